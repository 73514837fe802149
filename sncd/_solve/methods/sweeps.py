"""A smooth loss on sparse data with thousands of active features, where no factor is worth keeping."""

import math

import numpy as np

from sncd._kernels import huber_sweeps, penalty, sweeps
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.calls import correlate
from sncd._kernels.concave import CONVEX, Concave
from sncd._kernels.linalg.columns import Columns
from sncd._kernels.model import Control, Point, Problem
from sncd._problem.blocks import certify_with_loss, residuals, take_columns, within_bounds
from sncd._problem.normal_equations import compressed
from sncd._solve.methods.base import Solution

MAX_STEPS = 5000
MARGINS = (0.7, 0.01)  # shares of `tol` that the estimated gap must reach, in turn
PAUSE = 4  # the kth failure leaves this many solves, to the power k, to the other solvers


class Line:
    """The last two solutions, on whose line the next level starts."""

    def __init__(self) -> None:
        self._solved: list[tuple[float, Floats]] = []

    def add(self, level: float, beta: Floats) -> None:
        earlier = [solved for solved in self._solved if solved[0] != level]
        self._solved = [*earlier[-1:], (level, beta)]

    def guess(self, problem: Problem, beta: Floats, level: float) -> Floats:
        if len(self._solved) < 2 or not level < self._solved[1][0] < self._solved[0][0] < math.inf:
            return beta.copy()
        (first_level, first), (last_level, last) = self._solved
        guess = last + (last - first) * min(1.0, (last_level - level) / (first_level - last_level))
        return within_bounds(problem, np.where(guess * last > 0, guess, 0.0))


def _sweep_order(problem: Problem) -> Ints:
    return np.argsort(penalty.is_free(problem.l1, problem.l2), kind="stable")


class GramSweeps:
    """A `LevelSolver` for least squares, which keeps the Gram matrix."""

    def __init__(self, problem: Problem, concave: Concave | None = None) -> None:
        p = len(problem.l1)
        by_column, xy = take_columns(problem, np.arange(p)), np.empty(p)
        correlate(problem.X, np.arange(p), problem.y, xy)
        order = _sweep_order(problem)
        gram, yy = compressed(by_column @ by_column.T.tocsr()), float(problem.y @ problem.y)
        support, scratch = np.empty(p, np.int64), np.empty((6, p))
        self._state = sweeps.Sweeps(gram, order, xy, yy, concave or CONVEX, support, *scratch)
        self._line = Line()

    def __call__(self, problem: Problem, start: Point, level: float, control: Control) -> Solution:
        point = Point(self._line.guess(problem, start.beta, level), start.u, start.c.copy())
        weights, n_steps = problem.l1.copy(), 0
        for margin in MARGINS:
            left = min(MAX_STEPS, control.max_iter) - n_steps
            budget = Control(left, margin * control.tol, control.stop)
            n_steps += sweeps.minimize(self._state, problem, point, level, budget)
            if control.stop[0]:
                raise KeyboardInterrupt
            r = residuals(problem, point.beta)
            found, gap, loss = certify_with_loss(problem, point.beta, r, self._state.order, level)
            # G's rounding would show in the c of unpenalized columns, so Xᵀy takes it back.
            self._state.xy[:] += found.c - point.c
            if gap <= control.tol or n_steps >= control.max_iter:
                break
        if not gap <= control.tol:  # the next solver makes a plain round
            problem.l1[:] = weights
        self._line.add(level, point.beta)
        return Solution(found, gap, n_steps, loss)


class RowSweeps:
    """A `LevelSolver` for the Huber loss, which goes on from a solution at another level or weights."""

    def __init__(self, problem: Problem, concave: Concave | None) -> None:
        n, p, room = len(problem.y), len(problem.l1), len(problem.X.values) + 1
        zone = Columns(np.empty(room), np.empty(room, np.int32), *np.zeros((2, p), np.int64))
        indices = np.empty(n, np.int64), np.empty(p, np.int64)
        scratch = *np.empty((2, n)), *np.empty((7, p))
        self._state = huber_sweeps.HuberSweeps(
            _sweep_order(problem), concave or CONVEX, zone, *indices, *scratch
        )
        self._line, self._n_failures, self._pause = Line(), 0, 0

    def __call__(
        self, problem: Problem, start: Point, level: float, control: Control
    ) -> Solution | None:
        self._pause -= 1
        if not (0 < level < math.inf and len(start.u) and self._pause < 0):
            return None
        point = Point(self._line.guess(problem, start.beta, level), start.u.copy(), start.c.copy())
        self._state.r[:], weights = residuals(problem, point.beta), problem.l1.copy()
        budget = control._replace(max_iter=min(MAX_STEPS, control.max_iter))
        n_steps, gap, loss = huber_sweeps.minimize(self._state, problem, point, level, budget)
        if control.stop[0]:
            raise KeyboardInterrupt
        if not gap <= control.tol:  # the next solver makes a plain round
            problem.l1[:] = weights
            if n_steps < control.max_iter:  # or it met the user's limit
                self._n_failures += 1
                self._pause = PAUSE**self._n_failures
        self._line.add(level, point.beta)
        return Solution(point, gap, n_steps, loss)
