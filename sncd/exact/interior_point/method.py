"""A primal-dual interior-point method for the quantile and Huber losses, with Mehrotra's corrector.

Its number of steps hardly depends on the start, on ties or on the size of the active set, and each
step is one factorization. So it suits a cold start on large data, where pivots would be many.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.exact import costs
from sncd.exact.base import OneLambdaMethod, fits_in_memory
from sncd.exact.forecast import Forecast
from sncd.exact.interior_point import barrier
from sncd.problem import penalty
from sncd.problem.blocks import (
    certify_point,
    dual_box,
    free_columns,
    orthonormal_basis,
    within_bounds,
)
from sncd.problem.calls import combine, correlate, project_dual
from sncd.problem.model import (
    Control,
    Point,
    Problem,
    is_bounded,
    is_over_limit,
    is_quantile,
    is_squared,
    skew,
    with_steps,
)
from sncd.problem.structure import Structure
from sncd.problem.workspace import Solution, WarmStart

MAX_STEPS = 200
TO_BOUNDARY = 0.9995
MOST_COLUMNS_SHARE = 0.6  # past which all are taken
GAP_BEFORE_CERTIFYING = 0.05  # the share of `tol` that the method's own gap must reach
LIKELY_SHARE = 0.5  # of its threshold, from which a column is likely to be needed
LEAST_CENTRED_SHARE = 0.03  # of a start from the last λ
CENTRING_POWER = 0.7  # a longer step in λ needs a larger share
MAX_FAILED_CERTIFICATES = 6
SLOPE_BEYOND_BOUND = 2.0  # times the largest |xⱼᵀu|, so that the bound holds exactly
PERFECT_FIT = 1e-6  # share of the first objective below which the gap is judged against this

STEP = costs.Task(calls=60, passes=5)
SETUP_STEPS = 3  # the work of starting and certifying, in steps


def _step_work(structure: Structure) -> Floats:
    """Count all but the factorization, which counts itself."""
    counts = STEP.counts(structure.rows, structure.block)
    counts[work.CALL] *= 2 if structure.sparse_values else 1
    counts[work.BARRIER_ROW] = structure.rows + structure.block.columns
    return counts


def estimate_solve_on(structure: Structure, digits: float) -> Floats:
    steps = math.log(structure.rows + 1) + 0.7 * digits
    counts = (steps + SETUP_STEPS) * _step_work(structure)
    structure.count_factors(counts, steps)
    return counts


class Centring(NamedTuple):
    """Where to join the central path."""

    spread: float  # μ, as a multiple of the mean loss of a row
    is_band: bool = False  # rows near the fit lie as often above it as below, whatever τ
    optimum: Point | None = None  # at a nearby strength, scaled to this one
    centred_share: float = 1.0  # of the start; the rest is that optimum


COLD, WARM = Centring(3.0), Centring(1.0)


class Kinks(NamedTuple):
    """The penalty as more rows, with residual `at` − βⱼ: each L1 term, then each floor and ceiling."""

    place: Ints  # of j among the columns
    at: Floats
    above: Floats  # the slope where the residual is positive,
    below: Floats  # and minus that where it is negative
    n_l1: int


def _kinks(problem: Problem, columns: Ints, strength: float) -> Kinks:
    l1 = strength * problem.l1[columns]
    ends = np.broadcast_arrays(*penalty.intervals(problem.bounds, columns), l1)[:2]
    kinked, floored, ceiled = np.flatnonzero(l1), *(np.flatnonzero(np.isfinite(e)) for e in ends)
    is_floor = np.arange(len(floored) + len(ceiled)) < len(floored)
    wall = SLOPE_BEYOND_BOUND * problem.total_weight
    return Kinks(
        place=np.concatenate([kinked, floored, ceiled]),
        at=np.concatenate([np.zeros(len(kinked)), ends[0][floored], ends[1][ceiled]]),
        above=np.concatenate([l1[kinked], wall * is_floor]),
        below=np.concatenate([l1[kinked], wall * ~is_floor]),
        n_l1=len(kinked),
    )


class CentralPath:
    """The iterate on the given columns, for one strength."""

    def __init__(
        self,
        problem: Problem,
        columns: Ints,
        beta: Floats,
        strength: float,
        centring: Centring,
        control: Control,
    ) -> None:
        from sncd.problem.normal_equations import NormalEquations  # it loads SciPy's LAPACK

        self.problem = problem
        self.columns = columns
        self.strength = strength
        self.beta = within_bounds(problem, beta)[columns]
        self._system = NormalEquations(problem, columns, strength, control)
        n = len(problem.y)
        self._counts = control.meter.counts
        self._step_counts = _step_work(self._system.structure)
        self._counts += SETUP_STEPS * self._step_counts
        self._kinks = kinks = _kinks(problem, columns, strength)
        self._l2 = strength * problem.l2[columns]
        self._is_linear = is_quantile(problem) and not self._l2.any()
        tilt = 0.0 if centring.is_band else skew(problem)
        self.boxes = boxes = barrier.new_boxes(n, len(kinks.place), problem.gamma, tilt)
        boxes.slack_above[:n] = problem.upper * problem.root_weight
        boxes.slack_below[:n] = -problem.lower * problem.root_weight
        boxes.slack_above[n:], boxes.slack_below[n:] = kinks.above, kinks.below
        r = self._set_residuals()
        self.objective = float(np.maximum(r * boxes.slack_above, -r * boxes.slack_below).sum())
        self._floor = PERFECT_FIT * self.objective
        mu = centring.spread * (self.objective or 1.0) / n
        self._damping = np.zeros(len(columns))
        if is_bounded(problem):
            # Where the optima reach far, as for β ≥ 0 on every level, the barrier would push β to
            # their middle. A ridge that vanishes with μ keeps it at the size of the data.
            floor, ceiling = penalty.intervals(problem.bounds, columns)
            is_free = penalty.is_free(strength * problem.l1[columns], self._l2)
            size = float(np.abs(problem.y).mean()) or 1.0
            is_damped = is_free & (np.isfinite(floor) | np.isfinite(ceiling))
            self._damping += is_damped * len(columns) / size**2
            # Go so far inside that a bound's dual is of a typical correlation's size.
            margin = np.minimum(mu / math.sqrt(problem.total_weight), 0.5 * (ceiling - floor))
            self.beta = np.clip(self.beta, floor + margin, ceiling - margin)
            self._set_residuals()
        barrier.centre(boxes, mu)
        if centring.optimum is not None:
            self._move_toward(centring.optimum, 1 - centring.centred_share)
        self.complementarity = barrier.complementarity(boxes, 0.0, 0.0)

    def _move_toward(self, optimum: Point, share: float) -> None:
        """Blend the centred start with an optimum, after Skajaa, Andersen and Ye (2013)."""
        boxes = self.boxes
        of_kinks = (self._l2 * self.beta - optimum.c[self.columns])[self._kinks.place]
        move = np.append(optimum.u, of_kinks) - boxes.u
        move = share * np.clip(move, -boxes.slack_below, boxes.slack_above)
        boxes.u[:] += move
        boxes.slack_above[:] -= move
        boxes.slack_below[:] += move
        boxes.high[:] += share * (np.maximum(boxes.r, 0.0) - boxes.high)
        boxes.low[:] += share * (np.maximum(-boxes.r, 0.0) - boxes.low)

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
        return self.complementarity <= tol * max(self.objective, self._floor)

    def step(self) -> bool:
        """Return False if the system cannot be factored, or the step is not finite."""
        boxes = self.boxes
        n = self.boxes.n
        self._counts += self._step_counts
        barrier.predict(boxes)
        ridge = self._l2 + self._damping * self.complementarity / (2 * len(boxes.r))
        if not self._system.factor(boxes.weight[:n], ridge + self._by_column(boxes.weight)):
            return False
        _, *lengths = self._direction(1.0, self._l2)
        reduction = max(0.0, barrier.complementarity(boxes, *lengths)) / self.complementarity
        mu = min(1.0, reduction) ** 3 * self.complementarity / (2 * len(boxes.r))
        barrier.correct(boxes, mu)
        change, u_step, step = self._direction(TO_BOUNDARY, self._l2 + self._damping * mu)
        complementarity = barrier.complementarity(boxes, u_step, step)
        if not 0.0 < complementarity < math.inf:
            return False
        self.complementarity = complementarity
        self.objective = barrier.advance(boxes, u_step, step)
        self.beta += step * change
        return True

    def _fit(self, beta: Floats, out: Floats) -> None:
        combine(self.problem.X, self.columns, beta, out[: self.boxes.n])
        out[self.boxes.n :] = beta[self._kinks.place]

    def _solve(self, ridge: Floats) -> Floats:
        """Return the change in β that the right side in `exchange` asks for, and leave its fit there."""
        boxes = self.boxes
        right = np.empty(len(self.columns))
        correlate(self.problem.X, self.columns, boxes.exchange[: boxes.n], right)
        right += self._by_column(boxes.exchange)
        change = self._system.solve(right - ridge * self.beta)
        self._fit(change, boxes.exchange)
        return change

    def _refined_dual(self) -> Floats:
        """Return u without the error that the last, ill-conditioned systems left in Xᵀu."""
        boxes = self.boxes
        u = self.boxes.u.copy()
        for _ in range(2):
            boxes.exchange[:] = u
            self._solve(self._l2)
            u -= boxes.weight * boxes.exchange
        return u

    def _direction(self, share: float, ridge: Floats) -> tuple[Floats, float, float]:
        """Solve for the change in β. Also return how far u and the other variables may go."""
        boxes = self.boxes
        change = self._solve(ridge)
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
            u = u.copy()
            free = free_columns(self.problem)
            project_dual(self.problem, u, orthonormal_basis(self.problem, free))
            yield beta, u

    def _rounded(self, u: Floats) -> tuple[Floats, Floats]:
        """Return β for all columns, exactly at each kink whose dual is inside its box, and u."""
        problem = self.problem
        boxes = self.boxes
        kinks = self._kinks
        n = self.boxes.n
        widths = kinks.above.copy()
        widths[kinks.n_l1 :] = math.sqrt(problem.total_weight)
        least_slack = np.minimum(boxes.slack_above[n:], boxes.slack_below[n:]) / widths
        size = max(self.objective, self._floor) / problem.total_weight
        is_at = np.abs(self.beta[kinks.place] - kinks.at) < size * least_slack
        beta = np.zeros(len(problem.l1))
        beta[self.columns] = self.beta
        beta[self.columns[kinks.place[is_at]]] = kinks.at[is_at]
        beta = within_bounds(problem, beta)
        return beta, np.clip(u[:n], *dual_box(problem))


def approach(path: CentralPath, tol: float, control: Control) -> int:
    """Step until the method's own gap is within `tol`, and return the number of steps."""
    for steps in range(min(MAX_STEPS, control.max_iter)):
        if control.stop[0]:
            raise KeyboardInterrupt
        if (steps > 0 and (path.is_within(tol) or is_over_limit(control))) or not path.step():
            return steps
    return min(MAX_STEPS, control.max_iter)


def solve_on_columns(
    problem: Problem,
    columns: Ints,
    beta: Floats,
    strength: float,
    centring: Centring,
    control: Control,
) -> Solution:
    """Return the best point found, with its gap over `columns` alone."""
    path = CentralPath(problem, columns, beta, strength, centring, control)
    best = None
    n_steps = 0
    for _ in range(MAX_FAILED_CERTIFICATES):
        taken = approach(
            path,
            GAP_BEFORE_CERTIFYING * control.tol,
            with_steps(control, control.max_iter - n_steps),
        )
        n_steps += taken
        for candidate in path.candidates(control.tol):
            point, gap = certify_point(problem, *candidate, columns, strength)
            if best is None or gap < best[1]:
                best = point, gap
            if gap <= control.tol or taken == 0:
                break
        if gap <= control.tol or taken == 0 or is_over_limit(control):
            break
    assert best is not None
    return Solution(*best, n_steps)


class InteriorPoint(OneLambdaMethod):
    """Solve on the columns that the start suggests, then with any others that the answer needs."""

    name = "interior"

    def applies(self, strength: float) -> bool:
        return super().applies(strength) and not is_squared(self.problem) and self.facts.p > 0

    def fits(self, forecast: Forecast) -> bool:
        return self._fits(self._columns(forecast.start.point, forecast.strength))

    def estimate_solve(self, forecast: Forecast) -> Floats:
        is_used = self._columns(forecast.start.point, forecast.strength)
        repeats = 0.0 if is_used.all() else min(1.0, forecast.distance / 3)  # for missed columns
        solves = (1 + repeats) * (1 + abs(skew(self.problem)) / 2)
        counts = solves * estimate_solve_on(self._structure(is_used), forecast.digits)
        work.count_passes(counts, 1, self.facts.everything)
        return counts

    def _structure(self, is_used: Flags) -> Structure:
        return self.facts.structure.part(1.0, int(is_used.sum()))

    def _fits(self, is_used: Flags) -> bool:
        return fits_in_memory(3 * self._structure(is_used).factored ** 2)

    def _columns(self, start: Point, strength: float) -> Flags:
        """Flag those that are in use at `start`, near their threshold there, or unknown."""
        is_used = self.facts.penalty.likely(start.beta, start.c, LIKELY_SHARE * strength)
        is_used |= np.isinf(start.c)
        return is_used | (is_used.mean() > MOST_COLUMNS_SHARE)

    def _is_last_optimum(self, start: WarmStart, strength: float) -> bool:
        is_known = start.distance == 0 and start.has_dual and start.has_correlations
        is_plain = is_quantile(self.problem) and not is_bounded(self.problem)
        return is_known and is_plain and start.n_nonzero > 0 and 0 < strength < start.strength

    @np.errstate(all="ignore")  # a step that overflows is refused, and the gap says so
    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution | None:
        problem = self.problem
        point = start.point
        is_used = self._columns(point, strength)
        n_steps = 0
        while self._fits(is_used):
            budget = with_steps(control, control.max_iter - n_steps)
            centring = WARM if point.beta.any() else COLD
            if point is start.point and self._is_last_optimum(start, strength):
                ratio = strength / start.strength
                share = max(LEAST_CENTRED_SHARE, 1 - ratio**CENTRING_POWER)
                centring = Centring(WARM.spread, False, point._replace(c=ratio * point.c), share)
            columns = np.flatnonzero(is_used)
            point, gap, taken, _ = solve_on_columns(
                problem, columns, point.beta, strength, centring, budget
            )
            n_steps += taken
            violations = penalty.violations(problem.bounds, point.c, strength * problem.l1)
            has_missed = (violations[~is_used] > 0).any()
            if has_missed:
                point, gap = certify_point(
                    problem, point.beta, point.u, np.arange(self.facts.p), strength
                )
            is_stopped = n_steps >= control.max_iter or is_over_limit(control)
            if gap <= control.tol or not has_missed or is_stopped:
                return Solution(point, gap, n_steps)
            is_used |= self._columns(point, strength)
        return None
