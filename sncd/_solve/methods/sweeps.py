"""A smooth loss on sparse data with thousands of active features, where no factor is worth keeping."""

import math
from functools import cached_property

import numpy as np

from sncd._kernels import huber_sweeps, penalty, sweeps, work
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.calls import correlate
from sncd._kernels.concave import CONVEX, Concave
from sncd._kernels.linalg.columns import Columns, is_dense
from sncd._kernels.model import (
    Control,
    Point,
    Problem,
    is_over_limit,
    is_quantile,
    is_squared,
    with_steps,
)
from sncd._problem.blocks import certify_with_loss, residuals, take_columns, within_bounds
from sncd._solve.methods.base import LevelByLevel, Solution, fits_in_memory, no_counts
from sncd._solve.methods.outlook import Facts, Outlook, Position

MAX_STEPS = 5000
MARGINS = (0.7, 0.01)  # shares of `tol` that the estimated gap must reach, in turn
CALLS = 80  # for one λ
ZONE_SHARE, HUBER_STEPS, STEPS_PER_ROUND = 0.3, 1.7, 10  # what is usual, for predictions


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


def _expected_steps(facts: Facts, outlook: Outlook) -> float:
    """The system is the worse conditioned, the more of the rows its columns could fit exactly."""
    crowding = (1.05 - min(1.0, outlook.size / facts.n)) ** -1.3
    digits = (
        outlook.digits if outlook.level else 13
    )  # at λ = 0 no gap is small before the gradient is
    effort = digits**0.6 * (0.4 + 0.3 * math.log1p(outlook.distance))
    return outlook.n_lambdas * effort * crowding * (1 + outlook.size) ** 0.45


class GramSweeps(LevelByLevel):
    """For least squares. It keeps the sparse Gram matrix."""

    name = "gram sweeps"
    least_calls = CALLS

    def __init__(self, facts: Facts, concave: Concave | None) -> None:
        super().__init__(facts, concave)
        self._line = Line()
        self._state: sweeps.Sweeps | None = None

    def applies(self, level: float) -> bool:
        return is_squared(self.problem) and not is_dense(self.problem.X) and level < math.inf

    @cached_property
    def _products(self) -> float:
        lengths = np.bincount(self.problem.X.rows)
        return float(lengths @ lengths)

    @cached_property
    def _expected_entries(self) -> float:
        """Count the pairs of columns that would share a row if their values lay at random."""
        X = self.problem.X
        lengths = np.maximum(X.stop - X.start, 1)
        octaves = np.log2(lengths).astype(np.int64)  # columns of like length are taken together
        counts = np.bincount(octaves)
        shares = np.bincount(octaves, lengths) / (np.maximum(counts, 1) * lengths.sum())
        has_shared_row = -np.expm1(-self._products * np.outer(shares, shares))
        return self.facts.p + float(counts @ has_shared_row @ counts)

    def _entries(self) -> float:
        return self._expected_entries if self._state is None else len(self._state.gram.values)

    def predict(self, outlook: Outlook) -> Floats | None:
        counts, p, steps = no_counts(), self.facts.p, _expected_steps(self.facts, outlook)
        sweeps.count_products(counts, steps, p, self._entries() * outlook.size / p, 0.3 * steps)
        self._count_certificates(counts, outlook.n_lambdas)
        return counts if fits_in_memory(4 * self._entries()) else None

    def _count_certificates(self, counts: Floats, times: float) -> None:
        counts[work.CALL] += CALLS * times
        counts[work.ROW] += 6 * times * (self.facts.n + self.facts.p)
        work.count_passes(counts, 2 * times, self.facts.everything)
        counts[work.SPARSE] += times * self._entries()

    def predict_setup(self, start: Position) -> Floats:
        counts = no_counts()
        if self._state is None:
            counts[work.CALL], counts[work.SCATTERED] = (
                4 * CALLS,
                2 * self._products + 4 * self._entries(),
            )
        return counts

    def _new_state(self) -> sweeps.Sweeps:
        from sncd._problem.normal_equations import compressed  # it loads SciPy's LAPACK

        problem, p = self.problem, self.facts.p
        by_column, xy = take_columns(problem, np.arange(p)), np.empty(p)
        correlate(problem.X, np.arange(p), problem.y, xy)
        gram, yy = compressed(by_column @ by_column.T.tocsr()), float(problem.y @ problem.y)
        order, support, scratch = _sweep_order(problem), np.empty(p, np.int64), np.empty((6, p))
        return sweeps.Sweeps(gram, order, xy, yy, self.concave or CONVEX, support, *scratch)

    def solve(self, start: Position, level: float, control: Control) -> Solution:
        control.meter.counts[:] += self.predict_setup(start)
        self._state = state = self._state or self._new_state()
        problem, n_steps = self.problem, 0
        beta = self._line.guess(problem, start.point.beta, level)
        point = Point(beta, start.point.u, np.empty(len(beta)))
        for margin in MARGINS:
            budget = with_steps(control, min(MAX_STEPS, control.max_iter) - n_steps)
            n_steps += sweeps.minimize(
                state, problem, point, level, budget._replace(tol=margin * control.tol)
            )
            if control.stop[0]:
                raise KeyboardInterrupt
            self._count_certificates(control.meter.counts, 1)
            found, gap, loss = certify_with_loss(
                problem, beta, residuals(problem, beta), state.order, level
            )
            # G's rounding would show in the c of unpenalized columns, so Xᵀy takes it back.
            state.xy[:] += found.c - point.c
            if gap <= control.tol or n_steps >= control.max_iter or is_over_limit(control):
                break
        if gap <= control.tol:
            self._line.add(level, beta)
        return Solution(found, gap, n_steps, loss)


class RowSweeps(LevelByLevel):
    """For any smooth loss. It works on X itself."""

    name = "row sweeps"
    least_calls = CALLS

    def __init__(self, facts: Facts, concave: Concave | None) -> None:
        super().__init__(facts, concave)
        self._line = Line()

    def applies(self, level: float) -> bool:
        return not (is_quantile(self.problem) or is_dense(self.problem.X)) and level < math.inf

    def predict(self, outlook: Outlook) -> Floats | None:
        facts, counts, steps = self.facts, no_counts(), _expected_steps(self.facts, outlook)
        in_zone = 1.0 if is_squared(self.problem) else ZONE_SHARE
        steps *= 1.0 if is_squared(self.problem) else HUBER_STEPS
        counts[work.CALL] = CALLS * outlook.n_lambdas
        rounds = outlook.n_lambdas + steps / STEPS_PER_ROUND
        huber_sweeps.count_rounds(
            counts, rounds, facts.n, facts.everything, facts.block(outlook.size)
        )
        huber_sweeps.count_gradient_steps(counts, steps, facts.block(outlook.size, in_zone))
        return counts

    @cached_property
    def _state(self) -> huber_sweeps.HuberSweeps:
        n, p, room = self.facts.n, self.facts.p, len(self.problem.X.values) + 1
        zone = Columns(np.empty(room), np.empty(room, np.int32), *np.zeros((2, p), np.int64))
        indices = np.empty(n, np.int64), np.empty(p, np.int64)
        scratch = *np.empty((2, n)), *np.empty((7, p))
        order = _sweep_order(self.problem)
        return huber_sweeps.HuberSweeps(order, self.concave or CONVEX, zone, *indices, *scratch)

    def solve(self, start: Position, level: float, control: Control) -> Solution:
        problem, beta = self.problem, self._line.guess(self.problem, start.point.beta, level)
        point = Point(beta, np.empty(self.facts.n), np.empty(self.facts.p))
        self._state.r[:] = residuals(problem, beta)
        control.meter.counts[work.CALL] += CALLS
        budget = with_steps(control, min(MAX_STEPS, control.max_iter))
        n_steps, gap, loss = huber_sweeps.minimize(self._state, problem, point, level, budget)
        if control.stop[0]:
            raise KeyboardInterrupt
        if gap <= control.tol:
            self._line.add(level, beta)
        return Solution(point, gap, n_steps, loss)
