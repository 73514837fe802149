"""Sparse least squares with thousands of active features, where no factor is worth keeping."""

import math

import numpy as np

from sncd._kernels import penalty, sweeps
from sncd._kernels.arrays import Floats
from sncd._kernels.calls import correlate
from sncd._kernels.concave import CONVEX, Concave
from sncd._kernels.model import Control, Point, Problem
from sncd._problem.blocks import certify_with_loss, residuals, take_columns
from sncd._problem.normal_equations import compressed
from sncd._solve.methods import Solution

MAX_STEPS = 5000
MARGINS = (0.7, 0.01)  # shares of `tol` that the estimated gap must reach, in turn


class GramSweeps:
    """A `LevelSolver` that keeps the Gram matrix, and starts each level on the last two's line."""

    def __init__(self, problem: Problem, concave: Concave | None = None) -> None:
        p = len(problem.l1)
        by_column, xy = take_columns(problem, np.arange(p)), np.empty(p)
        correlate(problem.X, np.arange(p), problem.y, xy)
        order = np.argsort(penalty.is_free(problem.l1, problem.l2), kind="stable")
        gram, yy = compressed(by_column @ by_column.T.tocsr()), float(problem.y @ problem.y)
        support, scratch = np.empty(p, np.int64), np.empty((6, p))
        self._state = sweeps.Sweeps(gram, order, xy, yy, concave or CONVEX, support, *scratch)
        self._solved: list[tuple[float, Floats]] = []

    def __call__(self, problem: Problem, start: Point, level: float, control: Control) -> Solution:
        point, n_steps = Point(self._guess(start.beta, level), start.u, start.c.copy()), 0
        weights = problem.l1.copy()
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
        earlier = [solved for solved in self._solved if solved[0] != level]
        self._solved = [*earlier[-1:], (level, point.beta)]
        return Solution(found, gap, n_steps, loss)

    def _guess(self, beta: Floats, level: float) -> Floats:
        if len(self._solved) < 2 or not level < self._solved[1][0] < self._solved[0][0] < math.inf:
            return beta.copy()
        (first_level, first), (last_level, last) = self._solved
        guess = last + (last - first) * min(1.0, (last_level - level) / (first_level - last_level))
        return np.where(guess * last > 0, guess, 0.0)
