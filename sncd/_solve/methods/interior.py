"""A primal-dual interior-point method for the quantile and Huber losses, with Mehrotra's corrector.

Its number of steps hardly depends on the start, on ties or on the size of the active set, and each
step is one factorization. So it suits a cold start on large data, where pivots would be many.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sncd._kernels import barrier, penalty, work
from sncd._kernels.arrays import Flags, Floats, Ints
from sncd._kernels.calls import combine, correlate, project_dual
from sncd._kernels.model import (
    Control,
    Point,
    Problem,
    is_bounded,
    is_over_limit,
    is_quantile,
    is_squared,
    with_steps,
)
from sncd._problem.blocks import certify_point, free_columns, orthonormal_basis, within_bounds
from sncd._problem.structure import Structure
from sncd._solve.methods.base import LevelByLevel, Solution, fits_in_memory, no_counts
from sncd._solve.methods.outlook import Outlook, Position, likely_columns

MAX_STEPS = 200
TO_BOUNDARY = 0.9995
CALLS_PER_STEP, SETUP_STEPS = 60, 3
MOST = 0.6  # share of the columns past which all are taken
READY = 0.05  # share of `tol` that the method's own gap must reach before a certificate is tried
MAX_FAILED_CERTIFICATES = 6
WALL = 2.0  # times the largest |xⱼᵀu|: the slope beyond a bound, which so holds exactly
PERFECT_FIT = 1e-6  # share of the first objective below which the gap is judged against this


class Entry(NamedTuple):
    """Where to join the central path."""

    spread: float  # μ, as a multiple of the mean loss of a row
    is_band: bool = False  # rows near the fit lie as often above it as below, whatever τ


COLD, WARM = Entry(3.0), Entry(1.0)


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


def _skew(problem: Problem) -> float:
    """Return 2τ − 1, for a box of any width."""
    return (problem.upper + problem.lower) / (problem.upper - problem.lower)


def count_steps(counts: Floats, times: float, structure: Structure) -> None:
    """Count all but the factorizations, which count themselves."""
    counts[work.CALL] += times * CALLS_PER_STEP * (2 if structure.sparse_values else 1)
    counts[work.BARRIER_ROW] += times * (structure.rows + structure.block.columns)
    work.count_passes(counts, 5 * times, structure.block)


def count_solves(counts: Floats, times: float, structure: Structure, digits: float) -> None:
    """Predict whole solves. Their steps grow slowly with the rows and with the accuracy."""
    steps = 2.5 * math.log10(structure.rows + 1) + 0.6 * digits
    count_steps(counts, times * (steps + SETUP_STEPS), structure)
    structure.count_factors(counts, times * steps)


class CentralPath:
    """The iterate on the given columns, for one level."""

    def __init__(
        self,
        problem: Problem,
        columns: Ints,
        beta: Floats,
        level: float,
        entry: Entry,
        control: Control,
    ) -> None:
        from sncd._problem.normal_equations import NormalEquations  # it loads SciPy's LAPACK

        self.problem, self.columns, self.level = problem, columns, level
        self.beta = within_bounds(problem, beta)[columns]
        self._system, n = NormalEquations(problem, columns, level, control), len(problem.y)
        self._counts = control.meter.counts
        count_steps(self._counts, SETUP_STEPS, self._system.structure)
        self._kinks = kinks = _kinks(problem, columns, level)
        self._l2 = level * problem.l2[columns]
        self._is_linear = is_quantile(problem) and not self._l2.any()
        tilt = 0.0 if entry.is_band else _skew(problem)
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
        count_steps(self._counts, 1, self._system.structure)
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

    def _refined_dual(self) -> Floats:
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

    def candidates(self, tol: float) -> Iterator[tuple[Floats, Floats]]:
        """Yield β and u for a certificate, with more work spent on u each time."""
        yield self._rounded(self.boxes.u)
        beta, u = self._rounded(self._refined_dual())
        yield beta, u
        if self.is_within(tol):  # a trace of correlation with a free column makes the bound 0
            u, free = u.copy(), free_columns(self.problem)
            project_dual(self.problem, u, orthonormal_basis(self.problem, free))
            yield beta, u

    def _rounded(self, u: Floats) -> tuple[Floats, Floats]:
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
        if (steps > 0 and (path.is_within(tol) or is_over_limit(control))) or not path.step():
            return steps
    return min(MAX_STEPS, control.max_iter)


def solve_on_columns(
    problem: Problem, columns: Ints, beta: Floats, level: float, entry: Entry, control: Control
) -> Solution:
    """Return the best point found, with its gap over `columns` alone."""
    path = CentralPath(problem, columns, beta, level, entry, control)
    best, n_steps = None, 0
    for _ in range(MAX_FAILED_CERTIFICATES):
        taken = approach(path, READY * control.tol, with_steps(control, control.max_iter - n_steps))
        n_steps += taken
        for candidate in path.candidates(control.tol):
            point, gap = certify_point(problem, *candidate, columns, level)
            if best is None or gap < best[1]:
                best = point, gap
            if gap <= control.tol or taken == 0:
                break
        if gap <= control.tol or taken == 0 or is_over_limit(control):
            break
    assert best is not None
    return Solution(*best, n_steps)


class Interior(LevelByLevel):
    """Solve on the columns that the start suggests, then with any others that the answer needs."""

    name = "interior"
    least_calls = 10 * CALLS_PER_STEP

    def applies(self, level: float) -> bool:
        return not is_squared(self.problem) and (level < math.inf or self.facts.n_free > 0)

    def predict(self, outlook: Outlook) -> Floats | None:
        columns = self._columns(outlook.start.point, outlook.level)
        structure, counts = self.facts.structure.part(1.0, int(columns.sum())), no_counts()
        again = (
            0 if columns.all() else min(1.0, 0.3 * outlook.distance)
        )  # for columns that it missed
        skew = abs(_skew(self.problem))
        count_solves(
            counts,
            self.n_solves(outlook) * (1 + again) * (1 + 0.5 * skew),
            structure,
            outlook.digits,
        )
        work.count_passes(counts, self.n_solves(outlook), self.facts.everything)
        return counts if fits_in_memory(3 * structure.factored**2) else None

    def _columns(self, start: Point, level: float) -> Flags:
        if level == math.inf:
            return penalty.is_free(self.problem.l1, self.problem.l2)
        is_used = likely_columns(self.problem, start, level)
        return is_used | (is_used.mean() > MOST)

    @np.errstate(all="ignore")  # a step that overflows is refused, and the gap says so
    def solve(self, start: Position, level: float, control: Control) -> Solution | None:
        problem, everything, point = self.problem, np.arange(self.facts.p), start.point
        if level == math.inf:
            zeros = np.zeros(self.facts.p)
            return solve_on_columns(problem, free_columns(problem), zeros, 0.0, COLD, control)
        is_used, n_steps = self._columns(point, level), 0
        while fits_in_memory(3 * self.facts.structure.part(1.0, int(is_used.sum())).factored ** 2):
            budget, columns = (
                with_steps(control, control.max_iter - n_steps),
                np.flatnonzero(is_used),
            )
            entry = WARM if point.beta.any() else COLD
            point, gap, taken, _ = solve_on_columns(
                problem, columns, point.beta, level, entry, budget
            )
            n_steps += taken
            is_violated = ~is_used & (
                penalty.violations(problem.bounds, point.c, level * problem.l1) > 0
            )
            if is_violated.any():
                point, gap = certify_point(problem, point.beta, point.u, everything, level)
            is_stopped = n_steps >= control.max_iter or is_over_limit(control)
            if gap <= control.tol or not is_violated.any() or is_stopped:
                return Solution(point, gap, n_steps)
            is_used |= self._columns(point, level)
        return None
