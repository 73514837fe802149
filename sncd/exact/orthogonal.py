"""Unpenalized columns may be nearly collinear, which a basis for their span is not: solve on that."""

import math

import numpy as np

from sncd.exact.base import OneLambdaMethod
from sncd.problem.blocks import MAX_DENSE_ENTRIES, certify_point, free_columns, precise_objective
from sncd.problem.model import Control, is_bounded
from sncd.problem.rotations import has_exact_basis, orthogonalize
from sncd.problem.workspace import Solution, WarmStart


class Orthogonal(OneLambdaMethod):
    name = "orthogonal"
    is_nested = True
    is_conclusive = True

    def applies(self, strength: float) -> bool:
        facts = self.facts
        stays_small = facts.n * facts.p <= max(MAX_DENSE_ENTRIES, len(self.problem.X.values))
        n_free = facts.p if strength == 0 else facts.n_free
        return n_free >= 2 and stays_small and not is_bounded(self.problem)

    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution:
        problem = self.problem
        everything = np.arange(self.facts.p)
        free = everything if strength == 0 else free_columns(problem)
        rotated, restore = orthogonalize(problem, free)
        found = self.context.solve_other(rotated, strength, control._replace(limit=math.inf), None)
        beta, u, _ = found.point
        point, gap = certify_point(problem, restore(beta), u, everything, strength)
        if has_exact_basis(problem, free):
            bound = precise_objective(rotated, beta, strength) * (1 - found.gap)
            if (value := precise_objective(problem, point.beta, strength)) > 0:
                gap = min(gap, max(found.gap, 1 - bound / value))
        return Solution(point, gap, found.n_iter)
