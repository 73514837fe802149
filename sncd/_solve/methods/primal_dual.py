"""A first-order method for any loss, with no factor: restarted Halpern PDHG (Lu and Yang).

It suits active sets that approach n, where every Newton system is ill-conditioned, and a loose
`tol`. The restarts and the balance between the two step sizes follow PDLP (Applegate and others).
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sncd._kernels import penalty, work
from sncd._kernels.arrays import Flags, Floats, Ints
from sncd._kernels.calls import combine, correlate, project_dual
from sncd._kernels.concave import Concave
from sncd._kernels.driver import Plan
from sncd._kernels.linalg.columns import Columns, is_dense
from sncd._kernels.linalg.gram import add_row_squares
from sncd._kernels.model import (
    UNLIMITED,
    Control,
    Point,
    Problem,
    is_bounded,
    is_over_limit,
    is_quantile,
    with_steps,
)
from sncd._kernels.primal_dual import Iterate, Steps, advance
from sncd._kernels.screening import ADAPTIVE_RULE
from sncd._problem.blocks import (
    certify_point,
    certify_with_loss,
    dense_columns,
    free_columns,
    keep_columns,
    orthonormal_basis,
    residuals,
    take_dense,
    view_columns,
    within_bounds,
)
from sncd._problem.robust import typical_size
from sncd._solve.methods.active_set import ActiveSet, count_setup
from sncd._solve.methods.base import LevelByLevel, Solution, fits_in_memory, no_counts
from sncd._solve.methods.outlook import Facts, Outlook, Position
from sncd._solve.runtime.workspace import Workspace, raw_solutions

MAX_FREE = 30  # unpenalized columns; each costs four passes over the rows in every step
MAX_STEPS, STEPS_PER_CHECK = 200_000, 30
CALLS_PER_CHECK, CALLS_PER_ROUND = 25, 150
VERTEX_GAP = 2e-5  # from here a few pivots reach the vertex, which steps would only creep toward
RULE, MARGIN = 2.0, 0.9  # the strong rule's multiplier, and the share of its threshold that is used
SAFE_STEP, FIRST_POWERS, LATER_POWERS = 0.95, 20, 4
# Restart once the error has fallen to the first share, or to the second and then risen, or after the third of all steps.
SUFFICIENT, NECESSARY, LONGEST = 0.2, 0.8, 0.15
SINGLE_GAP = (
    1e-5  # down to here, dense columns are read in single precision, which is twice as fast
)
DENSE_STEPS = 3  # times as many, since dense columns tend to be correlated
DENSE_WIDTH, SPARSE_WIDTH = 16, 1024  # columns that are read at a time


class PrimalDual(LevelByLevel):
    name = "primal-dual"
    least_calls = 2 * CALLS_PER_ROUND

    def __init__(self, facts: Facts, concave: Concave | None) -> None:
        super().__init__(facts, concave)
        self._balance = 0.0  # the dual step over the primal one is its square
        self._solved: list[Position] = []  # the last two
        self._probe = np.empty(0)  # the direction that X last stretched most

    def applies(self, level: float) -> bool:
        if not (0 < level < math.inf and self.facts.n_free <= min(MAX_FREE, self.facts.p - 1)):
            return False
        return bool(np.isinf(penalty.intervals(self.problem.bounds, self._free)).all())

    def _own_gap(self, tol: float, size: float) -> float:
        """Return the gap that its steps go to. If that is above `tol`, the simplex method finishes."""
        is_linear = is_quantile(self.problem) and not (
            self.facts.has_ridge or is_bounded(self.problem)
        )
        return max(tol, VERTEX_GAP) if is_linear and fits_in_memory(5 * size**2) else tol

    def predict(self, outlook: Outlook) -> Floats | None:
        facts, k, counts = self.facts, max(1.0, outlook.size), no_counts()
        gap = self._own_gap(outlook.tol, k)
        if is_quantile(self.problem):
            steps = 15 * max(gap, 1e-7) ** -0.5
        else:
            steps = 50 * outlook.digits * (1.05 - min(1.0, k / facts.n)) ** -0.5
        steps *= (1 + math.log1p(outlook.distance)) * (
            DENSE_STEPS if is_dense(self.problem.X) else 1
        )
        columns = min(facts.p, k * (1.5 + 3 * min(1.0, outlook.distance)))
        self._count_round(counts, facts.block(columns))
        self._count_steps(counts, steps, facts.block(columns), gap)
        if gap > outlook.tol:
            counts += count_setup(facts, k)
            work.count_pivots(counts, 0.02 * k, facts.n, k, facts.block(columns))
        return counts * self.n_solves(outlook)

    def _count_round(self, counts: Floats, block: work.Block) -> None:
        counts[work.CALL] += CALLS_PER_ROUND
        counts[work.ROW] += 3 * (block.dense + block.sparse) + 20 * self.facts.p
        work.count_passes(counts, 2 * LATER_POWERS, block)
        work.count_passes(counts, 1, self.facts.everything)

    def _count_steps(self, counts: Floats, steps: float, block: work.Block, gap: float) -> None:
        checks = steps / STEPS_PER_CHECK
        passes = 0.7 if is_dense(self.problem.X) and gap >= SINGLE_GAP else 1.3
        work.count_passes(counts, passes * steps + 3 * checks, block)
        counts[work.ROW] += steps * ((2 + self.facts.n_free) * self.facts.n + block.columns)
        counts[work.CALL] += checks * CALLS_PER_CHECK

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
    def solve(self, start: Position, level: float, control: Control) -> Solution:
        problem, everything, n_steps = self.problem, np.arange(self.facts.p), 0
        point, is_used = self._guess(start, level)
        own = control._replace(
            tol=self._own_gap(control.tol, min(self.facts.n, int(is_used.sum())))
        )
        while True:
            is_used[self._free] = False
            budget = with_steps(own, min(MAX_STEPS, control.max_iter) - n_steps)
            beta, u, taken, is_done = self._run(np.flatnonzero(is_used), point, level, budget)
            point, gap, loss = certify_with_loss(problem, beta, u, everything, level)
            n_steps, is_used[self._free] = n_steps + taken, True
            is_missed = ~is_used & (
                penalty.violations(problem.bounds, point.c, level * problem.l1) > 0
            )
            if gap <= own.tol or not (is_done and is_missed.any()):
                break
            is_used |= penalty.violations(problem.bounds, point.c, MARGIN * level * problem.l1) >= 0
        found = Solution(point, gap, n_steps, loss)
        if control.tol < gap <= own.tol:
            found = self._finish(found, level, control)
        if found.gap <= control.tol:
            earlier = [solved for solved in self._solved if solved.level != level]
            self._solved = [*earlier[-1:], Position(found.point, level)]
        return found

    def _finish(self, near: Solution, level: float, control: Control) -> Solution:
        simplex = ActiveSet(self.facts, Workspace(self.problem, ADAPTIVE_RULE))
        out, plan = (
            raw_solutions(1, self.problem),
            Plan(np.array([level]), np.zeros(1, np.int64), True, UNLIMITED),
        )
        simplex.follow(plan, 0, Position(near.point, level), control, out)
        if not out.gaps[0] < near.gap:
            return near
        return Solution(
            simplex.workspace.point, out.gaps[0], near.n_iter + out.n_iter[0], out.losses[0]
        )

    def _guess(self, start: Position, level: float) -> tuple[Point, Flags]:
        """Return a point on the line through the last two solutions, and the columns likely to matter."""
        problem, (beta, u, c) = self.problem, start.point
        box = problem.lower * problem.root_weight, problem.upper * problem.root_weight
        if len(u) == 0:
            r, c = residuals(problem, beta), np.empty(len(beta))
            u = np.clip(r / (problem.gamma or 0.1 * typical_size(r) or 1.0), *box)
            correlate(problem.X, np.arange(len(beta)), u, c)
        threshold = MARGIN * max(0.5 * level, level - RULE * max(0.0, start.level - level))
        is_used = (beta != 0) | (penalty.violations(problem.bounds, c, threshold * problem.l1) >= 0)
        if (
            len(self._solved) == 2
            and level < start.level == self._solved[1].level < self._solved[0].level
        ):
            earlier, before, _ = self._solved[0]
            share = min(1.0, (start.level - level) / (before - start.level))
            guess = beta + share * (beta - earlier.beta)
            beta = within_bounds(problem, np.where(guess * beta > 0, guess, 0.0))
            u = np.clip(u + share * (u - earlier.u), *box)
        return Point(beta, u, c), is_used

    def _step_sizes(self, part: Problem) -> tuple[float, Floats]:
        """Return the largest stable step, and each row's share of it, which is less for a long row."""
        n, m, basis = self.facts.n, len(part.l1), self._basis
        squares, c = np.zeros(n), np.empty(m)
        add_row_squares(part.X, squares)
        shares = 1 / (squares + squares.mean() + 1)
        root, v = np.sqrt(shares / shares.mean()), np.random.default_rng(0).standard_normal(n)
        if len(self._probe):
            v = self._probe + 0.3 * v / math.sqrt(n)
        for _ in range(LATER_POWERS if len(self._probe) else FIRST_POWERS):  # the power method
            w = root * v / (np.linalg.norm(v) or 1.0)
            along = basis @ w
            correlate(part.X, np.arange(m), w - along @ basis, c)
            fit = _fit(part, c)
            v = root * (fit + (part.total_weight * along - basis @ fit) @ basis)
        norm = float(np.linalg.norm(v)) or 1.0
        self._probe = v / norm
        return SAFE_STEP / math.sqrt(norm), root**2

    def _run(
        self, columns: Ints, start: Point, level: float, control: Control
    ) -> tuple[Floats, Floats, int, bool]:
        """Solve on these penalized columns. Return β, u, the steps, and whether the gap on them was reached."""
        problem, basis, n = self.problem, self._basis, self.facts.n
        columns, part, X = _pack(problem, columns, control.tol)
        whole, block = view_columns(problem, np.append(self._free, columns)), Facts(part).everything
        self._count_round(control.meter.counts, block)
        (step, shares), r = self._step_sizes(part), residuals(problem, start.beta)
        self._balance = self._balance or math.sqrt(n) * (np.abs(start.u).mean() or 1.0) / (
            np.abs(r).mean() or 1.0
        )
        restarts = _Restarts(
            Iterate(start.beta[columns], basis @ (problem.y - r), start.u),
            shares,
            problem.total_weight,
        )
        plain, order, n_steps = _copy(restarts.anchor), np.arange(len(columns)), 0
        scratch = np.empty((2, n)), np.empty(DENSE_WIDTH if is_dense(problem.X) else SPARSE_WIDTH)
        while True:
            count, primal = min(STEPS_PER_CHECK, control.max_iter - n_steps), step / self._balance
            sizes = Steps(primal, primal * problem.total_weight, step * self._balance * shares)
            iterates = restarts.anchor, restarts.current, plain
            advance(part, X, order, level, basis, sizes, *iterates, restarts.since, count, *scratch)
            self._count_steps(control.meter.counts, count, block, control.tol)
            n_steps += count
            if control.stop[0]:
                raise KeyboardInterrupt
            free, u = self._to_free @ (plain.theta - basis @ _fit(part, plain.beta)), plain.u.copy()
            project_dual(problem, u, basis)
            gap = certify_point(
                whole, np.append(free, plain.beta), u, np.arange(len(whole.l1)), level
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
        self.anchor, self.current, self.since = _copy(start), _copy(start), 0
        self._shares, self._total_weight, self._first, self._last = shares, total_weight, 0.0, 0.0

    def review(self, plain: Iterate, count: int, n_steps: int, balance: float) -> float:
        """Hear of `count` more steps, and return the balance, which a restart moves toward that of the way made."""
        primal, dual = self._distances(plain, self.current)
        error = math.sqrt(primal**2 * balance + dual**2 / balance)
        self._first, last, self._last = self._first if self.since else error, self._last, error
        self.since += count
        is_due = error < SUFFICIENT * self._first or last < error < NECESSARY * self._first
        if not (is_due or self.since >= LONGEST * n_steps):
            return balance
        primal, dual = self._distances(plain, self.anchor)
        self.anchor, self.current, self.since = _copy(plain), _copy(plain), 0
        moved = math.sqrt(balance * dual / primal) if primal > 0 else 0.0
        return moved if 0 < moved < math.inf else balance

    def _distances(self, first: Iterate, second: Iterate) -> tuple[float, float]:
        beta, theta, u = (a - b for a, b in zip(first, second, strict=True))
        return math.sqrt(beta @ beta + theta @ theta / self._total_weight), math.sqrt(
            u @ (u / self._shares)
        )


def _pack(problem: Problem, columns: Ints, gap: float) -> tuple[Ints, Problem, Columns]:
    """Return the columns in the order to read them, the problem on them, and the copy that steps read."""
    if not is_dense(problem.X) and len(columns):
        # Columns of one length follow each other, so that the processor foresees each loop's end.
        columns = columns[np.argsort((problem.X.stop - problem.X.start)[columns], kind="stable")]
        part = keep_columns(problem, columns, 1)
        return columns, part, part.X
    part = view_columns(problem, columns)
    if gap < SINGLE_GAP or not is_dense(problem.X):
        return columns, part, part.X
    single: Any = np.empty((len(columns), len(problem.y)), np.float32)
    for column, first, last in zip(single, part.X.start, part.X.stop, strict=True):
        column[:] = part.X.values[first:last]
    return columns, part, dense_columns(single)


def _fit(part: Problem, beta: Floats) -> Floats:
    fit = np.empty(len(part.y))
    combine(part.X, np.arange(len(beta)), beta, fit)
    return fit


def _copy(iterate: Iterate) -> Iterate:
    return Iterate(*(values.copy() for values in iterate))
