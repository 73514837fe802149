"""Unpenalized columns may be nearly collinear, which a basis for their span is not: solve on that."""

import math
from collections.abc import Callable

import numpy as np

from sncd._kernels import work
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.concave import Concave
from sncd._kernels.model import Control, Problem, is_bounded
from sncd._problem.blocks import MAX_DENSE_ENTRIES, certify_point, free_columns, precise_objective
from sncd._problem.reductions import has_exact_basis, orthogonalize
from sncd._solve.methods.base import LevelByLevel, Solution, no_counts
from sncd._solve.methods.outlook import Facts, Outlook, Position

CALLS = 3000
SOLVE_PASSES = 300  # a guess at the solve that follows


class Orthogonal(LevelByLevel):
    name = "orthogonal"
    least_calls = CALLS

    def __init__(
        self,
        facts: Facts,
        concave: Concave | None,
        solve: Callable[[Problem, float, Control], Solution],
    ) -> None:
        """`solve` finds the optimum of another problem at one level, by the other methods."""
        super().__init__(facts, concave)
        self._solve = solve

    def _free(self, level: float) -> Ints:
        return np.arange(self.facts.p) if level == 0 else free_columns(self.problem)

    def applies(self, level: float) -> bool:
        facts = self.facts
        stays_small = facts.n * facts.p <= max(MAX_DENSE_ENTRIES, len(self.problem.X.values))
        n_free = facts.p if level == 0 else facts.n_free
        return n_free >= 2 and stays_small and not is_bounded(self.problem)

    def predict(self, outlook: Outlook) -> Floats | None:
        counts, n, k = self._count_basis(self._free(outlook.level)), self.facts.n, outlook.size
        work.count_passes(counts, SOLVE_PASSES + 10 * k, work.Block(k, n * k, 0))
        return counts * self.n_solves(outlook)

    def _count_basis(self, free: Ints) -> Floats:
        counts, n, k = no_counts(), self.facts.n, len(free)
        counts[work.CALL], counts[work.ROW] = CALLS, 10 * n * self.facts.p
        counts[work.BLAS] = 30 * n * k * min(n, k)
        counts[work.SCATTERED] = 3 * n * k * k * has_exact_basis(self.problem, free)
        return counts

    def solve(self, start: Position, level: float, control: Control) -> Solution:
        problem, free = self.problem, self._free(level)
        control.meter.counts[:] += self._count_basis(free)
        rotated, restore = orthogonalize(problem, free)
        found = self._solve(
            rotated, math.inf if level == 0 else level, control._replace(limit=math.inf)
        )
        checked, level = (free, 0.0) if level == math.inf else (np.arange(self.facts.p), level)
        beta, u, _ = found.point
        point, gap = certify_point(problem, restore(beta), u.copy(), checked, level)
        if has_exact_basis(problem, free):
            bound = precise_objective(rotated, beta, level) * (1 - found.gap)
            if (value := precise_objective(problem, point.beta, level)) > 0:
                gap = min(gap, max(found.gap, 1 - bound / value))
        return Solution(point, gap, found.n_iter)
