"""A first-order method for any loss, with no factor: restarted Halpern PDHG (Lu and Yang).

It suits active sets that approach n, where every Newton system is ill-conditioned, and a loose
`tol`. The restarts and the balance between the two step sizes follow PDLP (Applegate and others).
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.compiled.columns import Columns, is_dense
from sncd.compiled.gram import add_row_squares
from sncd.exact import costs
from sncd.exact.base import Context, OneLambdaMethod, fits_in_memory
from sncd.exact.extrapolation import Extrapolation
from sncd.exact.facts import Facts
from sncd.exact.forecast import Forecast
from sncd.exact.pdhg.steps import Iterate, Steps, advance
from sncd.exact.simplex.method import SimplexMethod
from sncd.inputs.robust import typical_size
from sncd.problem import penalty
from sncd.problem.blocks import (
    certify_point,
    certify_with_loss,
    correlations,
    dense_columns,
    dual_box,
    fitted,
    free_columns,
    keep_columns,
    orthonormal_basis,
    residuals,
    take_dense,
    view_columns,
)
from sncd.problem.calls import project_dual
from sncd.problem.model import (
    Control,
    Point,
    Problem,
    is_bounded,
    is_over_limit,
    is_quantile,
    with_steps,
)
from sncd.problem.workspace import Solution, WarmStart, plan_for, raw_solutions

MAX_FREE = 30  # unpenalized columns; each costs four passes over the rows in every step
MAX_STEPS = 200_000
VERTEX_GAP = 2e-5  # from here a few pivots reach the vertex, which steps would only creep toward
RULE_MULTIPLIER, THRESHOLD_SHARE = 2.0, 0.9  # of the strong rule
STEP_SHARE = 0.95  # of the largest stable step
FIRST_POWER_STEPS = 20
LATER_POWER_STEPS = 4
# Restart once the error has fallen to the first share, or to the second and then risen.
SUFFICIENT_DECAY = 0.2
NECESSARY_DECAY = 0.8
LONGEST_RUN_SHARE = 0.15  # of all steps, without a restart
SINGLE_PRECISION_GAP = 1e-5  # down to here, dense columns are read so, which is twice as fast
DENSE_WIDTH, SPARSE_WIDTH = 16, 1024  # columns that are read at a time
STEPS_PER_CHECK = 30

ROUND = costs.Task(calls=150, column_loops=20, passes=9, copies=3)
KINKED_STEPS = 13.5  # over the root of the gap
SMOOTH_STEPS_PER_DIGIT = 30
FAR_START_POWER = 1.75  # from far away, the steps on a dense quantile problem vary tenfold
DENSE_STEP_FACTOR = 3.5  # since dense columns tend to be correlated


class Pdhg(OneLambdaMethod):
    name = "primal-dual"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._balance = 0.0  # the dual step over the primal one is its square
        self._line = Extrapolation(self.problem)
        self._probe = np.empty(0)  # the direction that X last stretched most

    def applies(self, strength: float) -> bool:
        has_few_free = self.facts.n_free <= min(MAX_FREE, self.facts.p - 1)
        if not (strength > 0 and super().applies(strength) and has_few_free):
            return False
        return bool(np.isinf(penalty.intervals(self.problem.bounds, self._free)).all())

    def _own_gap(self, tol: float, size: float) -> float:
        """Return the gap that its steps go to. If that is above `tol`, the simplex method finishes."""
        is_linear = is_quantile(self.problem) and not (
            self.facts.has_ridge or is_bounded(self.problem)
        )
        return max(tol, VERTEX_GAP) if is_linear and fits_in_memory(5 * size**2) else tol

    def estimate_solve(self, forecast: Forecast) -> Floats:
        gap = self._own_gap(forecast.tol, forecast.size)
        facts, k = self.facts, forecast.size
        if is_quantile(self.problem):
            steps = KINKED_STEPS / math.sqrt(max(gap, 1e-7))
        else:
            conditioning = forecast.conditioning(facts.n)
            steps = SMOOTH_STEPS_PER_DIGIT * forecast.digits * math.sqrt(conditioning)
        is_dense_kink = is_quantile(self.problem) and is_dense(self.problem.X)
        steps *= (1 + math.log1p(forecast.distance)) ** (FAR_START_POWER if is_dense_kink else 1)
        steps *= DENSE_STEP_FACTOR if is_dense(self.problem.X) else 1
        block = facts.block(min(facts.p, k * (1.5 + 3 * min(1.0, forecast.distance))))
        counts = ROUND.counts(facts.n, block) + steps * self._step_work(block, gap)
        if gap > forecast.tol:
            counts += SimplexMethod.estimate_setup_on(facts, k)
        return counts

    def _step_work(self, block: work.Block, gap: float) -> Floats:
        """It includes a share of the check that follows some steps."""
        passes = 0.8 if _is_single(self.problem, gap) else 1.4
        step = costs.Task(calls=1, row_loops=2 + self.facts.n_free, column_loops=1, passes=passes)
        return step.counts(self.facts.n, block)

    @cached_property
    def _free(self) -> Ints:
        return free_columns(self.problem)

    @cached_property
    def _basis(self) -> Floats:
        return np.ascontiguousarray(orthonormal_basis(self.problem, self._free))

    @cached_property
    def _to_free(self) -> Floats:
        """The map from coefficients of the basis to those of the unpenalized columns."""
        return np.asarray(
            np.linalg.pinv(self._basis @ take_dense(self.problem, self._free).T), np.float64
        )

    @np.errstate(all="ignore")  # steps that were too long overflow, and the gap says so
    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution:
        problem = self.problem
        everything = np.arange(self.facts.p)
        n_steps = 0
        point, is_used = self._guess(start, strength)
        own = control._replace(
            tol=self._own_gap(control.tol, min(self.facts.n, int(is_used.sum())))
        )
        while True:
            is_used[self._free] = False
            budget = with_steps(own, min(MAX_STEPS, control.max_iter) - n_steps)
            beta, u, taken, is_done = self._run(np.flatnonzero(is_used), point, strength, budget)
            point, gap, loss = certify_with_loss(problem, beta, u, everything, strength)
            n_steps = n_steps + taken
            is_used[self._free] = True
            is_missed = ~is_used & (
                penalty.violations(problem.bounds, point.c, strength * problem.l1) > 0
            )
            if gap <= own.tol or not (is_done and is_missed.any()):
                break
            is_used |= (
                penalty.violations(problem.bounds, point.c, THRESHOLD_SHARE * strength * problem.l1)
                >= 0
            )
        found = Solution(point, gap, n_steps, loss)
        if control.tol < gap <= own.tol:
            found = self._finish(found, strength, control)
        if found.gap <= control.tol:
            self._line.add(found.point, strength)
        return found

    def _finish(self, near: Solution, strength: float, control: Control) -> Solution:
        out = raw_solutions(1, self.problem)
        plan = plan_for(np.array([strength]))
        simplex = SimplexMethod(self.context._replace(concave=None))
        outcome = simplex.follow(plan, WarmStart(near.point, strength), control, out)
        if outcome.end is None or not outcome.n_solved:
            return near
        return Solution(outcome.end.point, out.gaps[0], near.n_iter + out.n_iter[0], out.losses[0])

    def _guess(self, start: WarmStart, strength: float) -> tuple[Point, Flags]:
        """Return the point to begin at, and the columns that are likely to matter."""
        problem = self.problem
        beta, u, c = self._line.point_at(strength, start)
        if not start.has_dual:
            r = residuals(problem, beta)
            u = r / (problem.gamma or 0.1 * typical_size(r) or 1.0)
        u = np.clip(u, *dual_box(problem))
        if not start.has_dual:
            c = correlations(problem, u)
        drop = strength if start.is_cold else max(0.0, start.strength - strength)
        threshold = THRESHOLD_SHARE * max(0.5 * strength, strength - RULE_MULTIPLIER * drop)
        is_close = penalty.violations(problem.bounds, c, threshold * problem.l1) >= 0
        return Point(beta, u, c), is_close | (start.point.beta != 0)

    def _step_sizes(self, part: Problem) -> tuple[float, Floats]:
        """Return the largest stable step, and each row's share of it, which is less for a long row."""
        n = self.facts.n
        basis = self._basis
        squares = np.zeros(n)
        add_row_squares(part.X, squares)
        shares = 1 / (squares + squares.mean() + 1)
        root = np.sqrt(shares / shares.mean())
        v = np.random.default_rng(0).standard_normal(n)
        if len(self._probe):
            v = self._probe + 0.3 * v / math.sqrt(n)
        for _ in range(LATER_POWER_STEPS if len(self._probe) else FIRST_POWER_STEPS):
            w = root * v / (np.linalg.norm(v) or 1.0)
            along = basis @ w
            fit = fitted(part, correlations(part, w - along @ basis))
            v = root * (fit + (part.total_weight * along - basis @ fit) @ basis)
        norm = float(np.linalg.norm(v)) or 1.0
        self._probe = v / norm
        return STEP_SHARE / math.sqrt(norm), root**2

    def _run(
        self, columns: Ints, start: Point, strength: float, control: Control
    ) -> tuple[Floats, Floats, int, bool]:
        """Solve on these penalized columns. Return β, u, the steps, and whether the gap on them was reached."""
        problem = self.problem
        basis = self._basis
        n = self.facts.n
        columns, part, X = _pack(problem, columns, control.tol)
        whole = view_columns(problem, np.append(self._free, columns))
        block = Facts(part).everything
        control.meter.counts[:] += ROUND.counts(n, block)
        step_counts = self._step_work(block, control.tol)
        step, shares = self._step_sizes(part)
        r = residuals(problem, start.beta)
        self._balance = self._balance or math.sqrt(n) * (np.abs(start.u).mean() or 1.0) / (
            np.abs(r).mean() or 1.0
        )
        restarts = _Restarts(
            Iterate(start.beta[columns], basis @ (problem.y - r), start.u),
            shares,
            problem.total_weight,
        )
        plain = _copy(restarts.anchor)
        order = np.arange(len(columns))
        n_steps = 0
        scratch = np.empty((2, n)), np.empty(DENSE_WIDTH if is_dense(problem.X) else SPARSE_WIDTH)
        while True:
            count = min(STEPS_PER_CHECK, control.max_iter - n_steps)
            primal = step / self._balance
            sizes = Steps(primal, primal * problem.total_weight, step * self._balance * shares)
            iterates = restarts.anchor, restarts.current, plain
            advance(
                part, X, order, strength, basis, sizes, *iterates, restarts.since, count, *scratch
            )
            control.meter.counts[:] += count * step_counts
            n_steps += count
            if control.stop[0]:
                raise KeyboardInterrupt
            free = self._to_free @ (plain.theta - basis @ fitted(part, plain.beta))
            u = plain.u.copy()
            project_dual(problem, u, basis)
            gap = certify_point(
                whole, np.append(free, plain.beta), u, np.arange(len(whole.l1)), strength
            )[1]
            if (
                not control.tol < gap < math.inf
                or n_steps >= control.max_iter
                or is_over_limit(control)
            ):
                beta = np.zeros(self.facts.p)
                beta[self._free], beta[columns] = free, plain.beta
                return beta, u, n_steps, gap <= control.tol
            self._balance = restarts.review(plain, count, n_steps, self._balance)


class _Restarts:
    """The anchor, the iterate, and when the one moves to the other."""

    def __init__(self, start: Iterate, shares: Floats, total_weight: float) -> None:
        self.anchor = _copy(start)
        self.current = _copy(start)
        self.since = 0
        self._shares = shares
        self._total_weight = total_weight
        self._first = 0.0
        self._last = 0.0

    def review(self, plain: Iterate, count: int, n_steps: int, balance: float) -> float:
        """Hear of `count` more steps, and return the balance, which a restart moves toward that of the way made."""
        primal, dual = self._distances(plain, self.current)
        error = math.sqrt(primal**2 * balance + dual**2 / balance)
        self._first, last, self._last = self._first if self.since else error, self._last, error
        self.since += count
        is_due = (
            error < SUFFICIENT_DECAY * self._first or last < error < NECESSARY_DECAY * self._first
        )
        if not (is_due or self.since >= LONGEST_RUN_SHARE * n_steps):
            return balance
        primal, dual = self._distances(plain, self.anchor)
        self.anchor = _copy(plain)
        self.current = _copy(plain)
        self.since = 0
        moved = math.sqrt(balance * dual / primal) if primal > 0 else 0.0
        return moved if 0 < moved < math.inf else balance

    def _distances(self, first: Iterate, second: Iterate) -> tuple[float, float]:
        beta, theta, u = (a - b for a, b in zip(first, second, strict=True))
        return math.sqrt(beta @ beta + theta @ theta / self._total_weight), math.sqrt(
            u @ (u / self._shares)
        )


def _is_single(problem: Problem, gap: float) -> bool:
    return is_dense(problem.X) and gap >= SINGLE_PRECISION_GAP


def _pack(problem: Problem, columns: Ints, gap: float) -> tuple[Ints, Problem, Columns]:
    """Return the columns in the order to read them, the problem on them, and the copy that steps read."""
    if not is_dense(problem.X) and len(columns):
        # Columns of one length follow each other, so that the processor foresees each loop's end.
        columns = columns[np.argsort((problem.X.stop - problem.X.start)[columns], kind="stable")]
        part = keep_columns(problem, columns, 1)
        return columns, part, part.X
    part = view_columns(problem, columns)
    if not _is_single(problem, gap):
        return columns, part, part.X
    single: Any = np.empty((len(columns), len(problem.y)), np.float32)
    for column, first, last in zip(single, part.X.start, part.X.stop, strict=True):
        column[:] = part.X.values[first:last]
    return columns, part, dense_columns(single)


def _copy(iterate: Iterate) -> Iterate:
    return Iterate(*(values.copy() for values in iterate))
