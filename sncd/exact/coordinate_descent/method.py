"""A smooth loss on sparse data with thousands of active features, where no factor is worth keeping."""

import math
from functools import cached_property

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, is_dense
from sncd.exact import costs
from sncd.exact.base import Context, OneLambdaMethod, fits_in_memory
from sncd.exact.coordinate_descent import on_gram, on_rows
from sncd.exact.extrapolation import Extrapolation
from sncd.exact.facts import Facts
from sncd.exact.forecast import MOST_DIGITS, ZONE_SHARE, Forecast
from sncd.problem import penalty
from sncd.problem.blocks import certify_with_loss, correlations, residuals, take_columns
from sncd.problem.concave import CONVEX
from sncd.problem.model import (
    Control,
    Point,
    Problem,
    is_over_limit,
    is_quantile,
    is_squared,
    with_steps,
)
from sncd.problem.workspace import Solution, WarmStart

MAX_STEPS = 5000
MARGINS = (0.7, 0.01)  # shares of `tol` that the estimated gap must reach, in turn

CERTIFICATE = costs.Task(calls=80, row_loops=6, column_loops=6, passes=2)
HUBER_STEP_FACTOR = 3.4


def _expected_steps(facts: Facts, forecast: Forecast) -> float:
    """They grow as a power of the digits and the conditioning. Dense columns tend to be correlated."""
    digits = forecast.digits if forecast.strength else MOST_DIGITS  # λ = 0 has no gap before that
    n_dense = facts.everything.dense / facts.n
    difficulty = math.sqrt(forecast.size) * (1 + n_dense) * forecast.conditioning(facts.n)
    return 0.1 * (3 + math.log1p(forecast.distance)) * (digits * difficulty) ** 0.6


def _sweep_order(problem: Problem) -> Ints:
    return np.argsort(penalty.is_free(problem.l1, problem.l2), kind="stable")


class GramDescent(OneLambdaMethod):
    """For least squares. It keeps the sparse Gram matrix."""

    name = "gram sweeps"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._line = Extrapolation(self.problem)
        self._state: on_gram.GramState | None = None

    def applies(self, strength: float) -> bool:
        return (
            super().applies(strength) and is_squared(self.problem) and not is_dense(self.problem.X)
        )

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

    def fits(self, forecast: Forecast) -> bool:
        return fits_in_memory(4 * self._entries())

    def estimate(self, forecast: Forecast) -> Floats:
        """Its kernel reweights a concave penalty as it goes, so one solve is enough."""
        counts = self._certificate_work()
        steps = _expected_steps(self.facts, forecast)
        active_entries = self._entries() * forecast.size / self.facts.p
        on_gram.count_products(counts, steps, self.facts.p, active_entries, steps / 3)
        return counts

    def estimate_setup(self, start: WarmStart) -> Floats:
        counts = costs.no_counts()
        if self._state is None:
            counts[work.CALL] = 4 * CERTIFICATE.calls
            counts[work.SCATTERED] = 2 * self._products + 4 * self._entries()
        return counts

    def _certificate_work(self) -> Floats:
        counts = CERTIFICATE.counts(self.facts.n, self.facts.everything)
        counts[work.SPARSE] += self._entries()
        return counts

    def _new_state(self) -> on_gram.GramState:
        from sncd.problem.normal_equations import compressed  # it loads SciPy's LAPACK

        problem = self.problem
        p = self.facts.p
        by_column = take_columns(problem, np.arange(p))
        xy = correlations(problem, problem.y)
        gram = compressed(by_column @ by_column.T.tocsr())
        yy = float(problem.y @ problem.y)
        order = _sweep_order(problem)
        support = np.empty(p, np.int64)
        scratch = np.empty((6, p))
        return on_gram.GramState(
            gram, order, xy, yy, self.context.concave or CONVEX, support, *scratch
        )

    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution:
        control.meter.counts[:] += self.estimate_setup(start)
        self._state = state = self._state or self._new_state()
        problem = self.problem
        n_steps = 0
        beta = self._line.point_at(strength, start).beta.copy()
        point = Point(beta, start.point.u, np.empty(len(beta)))
        for margin in MARGINS:
            budget = with_steps(control, min(MAX_STEPS, control.max_iter) - n_steps)
            n_steps += on_gram.minimize(
                state, problem, point, strength, budget._replace(tol=margin * control.tol)
            )
            if control.stop[0]:
                raise KeyboardInterrupt
            control.meter.counts[:] += self._certificate_work()
            found, gap, loss = certify_with_loss(
                problem, beta, residuals(problem, beta), state.order, strength
            )
            # G's rounding would show in the c of unpenalized columns, so Xᵀy takes it back.
            state.xy[:] += found.c - point.c
            if gap <= control.tol or n_steps >= control.max_iter or is_over_limit(control):
                break
        if gap <= control.tol:
            self._line.add(found, strength)
        return Solution(found, gap, n_steps, loss)


class RowDescent(OneLambdaMethod):
    """For any smooth loss. It works on X itself."""

    name = "row sweeps"

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._line = Extrapolation(self.problem)

    def applies(self, strength: float) -> bool:
        return super().applies(strength) and not (
            is_quantile(self.problem) or is_dense(self.problem.X)
        )

    def estimate(self, forecast: Forecast) -> Floats:
        facts = self.facts
        steps = 2 / 3 * _expected_steps(facts, forecast)  # fewer, since they are preconditioned
        active = zone = facts.block(forecast.size)
        if not is_squared(self.problem):
            steps *= HUBER_STEP_FACTOR
            zone = facts.block(forecast.size, 2 * ZONE_SHARE)
        counts = costs.no_counts()
        counts[work.CALL] = CERTIFICATE.calls
        on_rows.count_rounds(counts, 1 + steps / 10, facts.n, facts.everything, active)
        on_rows.count_gradient_steps(counts, steps, zone)
        return counts

    @cached_property
    def _state(self) -> on_rows.RowState:
        n = self.facts.n
        p = self.facts.p
        capacity = len(self.problem.X.values) + 1
        zone = Columns(
            np.empty(capacity), np.empty(capacity, np.int32), *np.zeros((2, p), np.int64)
        )
        indices = np.empty(n, np.int64), np.empty(p, np.int64)
        scratch = *np.empty((2, n)), *np.empty((7, p))
        order = _sweep_order(self.problem)
        return on_rows.RowState(order, self.context.concave or CONVEX, zone, *indices, *scratch)

    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution:
        problem = self.problem
        beta = self._line.point_at(strength, start).beta.copy()
        point = Point(beta, np.empty(self.facts.n), np.empty(self.facts.p))
        self._state.r[:] = residuals(problem, beta)
        control.meter.counts[work.CALL] += CERTIFICATE.calls
        budget = with_steps(control, min(MAX_STEPS, control.max_iter))
        n_steps, gap, loss = on_rows.minimize(self._state, problem, point, strength, budget)
        if control.stop[0]:
            raise KeyboardInterrupt
        if gap <= control.tol:
            self._line.add(point, strength)
        return Solution(point, gap, n_steps, loss)
