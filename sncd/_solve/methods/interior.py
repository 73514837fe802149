"""A primal-dual interior-point method for the quantile and Huber losses, with Mehrotra's corrector.

Its number of steps hardly depends on the start, on ties or on the size of the active set, and each
step is one factorization. So it suits a cold start on large data, where pivots would be many.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd._kernels import barrier, penalty
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.calls import combine, correlate
from sncd._kernels.model import Control, Point, Problem, is_bounded, is_quantile
from sncd._problem.blocks import certify_point, within_bounds
from sncd._problem.normal_equations import NormalEquations
from sncd._solve.methods.base import Solution
from sncd._solve.route.shapes import can_factor

MAX_STEPS = 200
TO_BOUNDARY = 0.9995
NEAR = 0.5  # a column this close to its threshold is taken in, since a miss costs a whole solve
MOST = 0.6  # share of the columns past which all are taken
READY = 0.05  # share of `tol` that the method's own gap must reach before a certificate is tried
MAX_FAILED_CERTIFICATES = 6
WALL = 2.0  # times the largest |xⱼᵀu|: the slope beyond a bound, which so holds exactly
PERFECT_FIT = 1e-6  # share of the first objective below which the gap is judged against this


class Entry(NamedTuple):
    """Where to join the central path."""

    spread: float  # μ, as a multiple of the mean loss of a row
    is_band: bool = False  # rows near the fit lie as often above it as below, whatever τ


COLD, WARM = Entry(3.0), Entry(0.1)


class Kinks(NamedTuple):
    """The penalty as more rows, with residual `at` − βⱼ: each L1 term, then each floor and ceiling."""

    place: Ints  # of j among the columns
    at: Floats
    above: Floats  # the slope where the residual is positive,
    below: Floats  # and minus that where it is negative
    n_l1: int


def _kinks(problem: Problem, columns: Ints, level: float) -> Kinks:
    l1 = level * problem.l1[columns]
    ends = np.broadcast_arrays(*penalty.intervals(problem.bounds, columns), l1)[:2]
    kinked, floored, ceiled = np.flatnonzero(l1), *(np.flatnonzero(np.isfinite(e)) for e in ends)
    is_floor = np.arange(len(floored) + len(ceiled)) < len(floored)
    wall = WALL * problem.total_weight
    return Kinks(
        place=np.concatenate([kinked, floored, ceiled]),
        at=np.concatenate([np.zeros(len(kinked)), ends[0][floored], ends[1][ceiled]]),
        above=np.concatenate([l1[kinked], wall * is_floor]),
        below=np.concatenate([l1[kinked], wall * ~is_floor]),
        n_l1=len(kinked),
    )


class CentralPath:
    """The iterate on the given columns, for one level."""

    def __init__(
        self, problem: Problem, columns: Ints, beta: Floats, level: float, entry: Entry, stop: Ints
    ) -> None:
        self.problem, self.columns, self.level = problem, columns, level
        self.beta = within_bounds(problem, beta)[columns]
        self._system, n = NormalEquations(problem, columns, level, stop), len(problem.y)
        self._kinks = kinks = _kinks(problem, columns, level)
        self._l2 = level * problem.l2[columns]
        self._is_linear = is_quantile(problem.gamma) and not self._l2.any()
        tilt = 0.0 if entry.is_band else problem.upper + problem.lower
        self.boxes = boxes = barrier.new_boxes(n, len(kinks.place), problem.gamma, tilt)
        boxes.room_above[:n] = problem.upper * problem.root_weight
        boxes.room_below[:n] = -problem.lower * problem.root_weight
        boxes.room_above[n:], boxes.room_below[n:] = kinks.above, kinks.below
        r = self._set_residuals()
        self.objective = float(np.maximum(r * boxes.room_above, -r * boxes.room_below).sum())
        self._floor = PERFECT_FIT * self.objective
        mu = entry.spread * (self.objective or 1.0) / n
        if is_bounded(problem):
            # Go so far inside that a bound's dual is of a typical correlation's size.
            floor, ceiling = penalty.intervals(problem.bounds, columns)
            margin = np.minimum(mu / math.sqrt(problem.total_weight), 0.5 * (ceiling - floor))
            self.beta = np.clip(self.beta, floor + margin, ceiling - margin)
            self._set_residuals()
        barrier.centre(boxes, mu)
        self.slack = barrier.complementarity(boxes, 0.0, 0.0)

    def _set_residuals(self) -> Floats:
        r, n = self.boxes.r, self.boxes.n
        self._fit(-self.beta, r)
        r[:n] += self.problem.y
        r[n:] += self._kinks.at
        return r

    def _by_column(self, by_row: Floats) -> Floats:
        """Sum the entries of the kinks."""
        sums = np.bincount(self._kinks.place, by_row[self.boxes.n :], len(self.columns))
        return sums.astype(np.float64, copy=False)

    def is_within(self, tol: float) -> bool:
        return self.slack <= tol * max(self.objective, self._floor)

    def step(self) -> bool:
        """Return False if the system cannot be factored, or the step is not finite."""
        boxes, n = self.boxes, self.boxes.n
        barrier.predict(boxes)
        if not self._system.factor(boxes.weight[:n], self._l2 + self._by_column(boxes.weight)):
            return False
        _, *lengths = self._direction(1.0)
        reduction = max(0.0, barrier.complementarity(boxes, *lengths)) / self.slack
        barrier.correct(boxes, min(1.0, reduction) ** 3 * self.slack / (2 * len(boxes.r)))
        change, u_step, step = self._direction(TO_BOUNDARY)
        slack = barrier.complementarity(boxes, u_step, step)
        if not 0.0 < slack < math.inf:
            return False
        self.slack, self.objective = slack, barrier.advance(boxes, u_step, step)
        self.beta += step * change
        return True

    def _fit(self, beta: Floats, out: Floats) -> None:
        combine(self.problem.X, self.columns, beta, out[: self.boxes.n])
        out[self.boxes.n :] = beta[self._kinks.place]

    def _solve(self) -> Floats:
        """Return the change in β that the right side in `exchange` asks for, and leave its fit there."""
        boxes, right = self.boxes, np.empty(len(self.columns))
        correlate(self.problem.X, self.columns, boxes.exchange[: boxes.n], right)
        right += self._by_column(boxes.exchange)
        change = self._system.solve(right - self._l2 * self.beta)
        self._fit(change, boxes.exchange)
        return change

    def refined_dual(self) -> Floats:
        """Return u without the error that the last, ill-conditioned systems left in Xᵀu."""
        boxes, u = self.boxes, self.boxes.u.copy()
        for _ in range(2):
            boxes.exchange[:] = u
            self._solve()
            u -= boxes.weight * boxes.exchange
        return u

    def _direction(self, share: float) -> tuple[Floats, float, float]:
        """Solve for the change in β. Also return how far u and the other variables may go."""
        boxes, change = self.boxes, self._solve()
        u_step, step = (share / max(share, inverse) for inverse in barrier.find_step(boxes))
        if not self._is_linear:
            u_step = step = min(u_step, step)
        return change, u_step, step

    def rounded(self, u: Floats) -> tuple[Floats, Floats]:
        """Return β for all columns, exactly at each kink whose dual is inside its box, and u."""
        problem, boxes, kinks, n = self.problem, self.boxes, self._kinks, self.boxes.n
        widths = kinks.above.copy()
        widths[kinks.n_l1 :] = math.sqrt(problem.total_weight)
        room = np.minimum(boxes.room_above[n:], boxes.room_below[n:]) / widths
        size = max(self.objective, self._floor) / problem.total_weight
        is_at = np.abs(self.beta[kinks.place] - kinks.at) < size * room
        beta = np.zeros(len(problem.l1))
        beta[self.columns] = self.beta
        beta[self.columns[kinks.place[is_at]]] = kinks.at[is_at]
        beta = within_bounds(problem, beta)
        bounds = problem.lower * problem.root_weight, problem.upper * problem.root_weight
        return beta, np.clip(u[:n], *bounds)


def approach(path: CentralPath, tol: float, control: Control) -> int:
    """Step until the method's own gap is within `tol`, and return the number of steps."""
    for steps in range(min(MAX_STEPS, control.max_iter)):
        if control.stop[0]:
            raise KeyboardInterrupt
        if (steps > 0 and path.is_within(tol)) or not path.step():
            return steps
    return min(MAX_STEPS, control.max_iter)


def solve_on_columns(
    problem: Problem, columns: Ints, beta: Floats, level: float, entry: Entry, control: Control
) -> Solution:
    """Return the best point found, with its gap over `columns` alone."""
    path = CentralPath(problem, columns, beta, level, entry, control.stop)
    best, n_steps = None, 0
    for _ in range(MAX_FAILED_CERTIFICATES):
        taken = approach(
            path, READY * control.tol, control._replace(max_iter=control.max_iter - n_steps)
        )
        n_steps += taken
        point, gap = certify_point(problem, *path.rounded(path.boxes.u), columns, level)
        if gap > control.tol and taken:
            point, gap = certify_point(problem, *path.rounded(path.refined_dual()), columns, level)
        if best is None or gap < best[1]:
            best = point, gap
        if gap <= control.tol or taken == 0:
            break
    assert best is not None
    return Solution(*best, n_steps)


def solve_screened(
    problem: Problem, start: Point, level: float, control: Control
) -> Solution | None:
    """Solve on the columns that `start` suggests, then with any others that the answer needs."""

    def violations(c: Floats, share: float) -> Floats:
        return penalty.violations(problem.bounds, c, share * level * problem.l1)

    is_used = (start.beta != 0) | (violations(start.c, NEAR) >= 0) | np.isinf(start.c)
    beta, n_steps, everything = start.beta, 0, np.arange(len(is_used))
    while True:
        if is_used.mean() > MOST and can_factor(problem, everything):
            is_used[:] = True
        if not can_factor(problem, columns := np.flatnonzero(is_used)):
            return None
        budget = control._replace(max_iter=control.max_iter - n_steps)
        entry = WARM if beta.any() else COLD
        point, gap, taken, _ = solve_on_columns(problem, columns, beta, level, entry, budget)
        beta, n_steps = point.beta, n_steps + taken
        is_violated = ~is_used & (violations(point.c, 1.0) > 0)
        if is_violated.any():
            point, gap = certify_point(problem, beta, point.u, everything, level)
        if gap <= control.tol or not is_violated.any() or n_steps >= control.max_iter:
            return Solution(point, gap, n_steps)
        is_used |= violations(point.c, NEAR) >= 0
