"""A new method, by the recipe in docs/development.md: ridge regression in closed form."""

import numpy as np

from sncd.exact.base import OneLambdaMethod
from sncd.exact.proximal_point import factor_work
from sncd.problem.blocks import certify_point, residuals, take_dense
from sncd.problem.model import is_bounded, is_squared
from sncd.problem.workspace import Solution


class ClosedForm(OneLambdaMethod):
    name = "closed form"

    def applies(self, strength):
        is_ridge = not (self.problem.l1.any() or is_bounded(self.problem))
        return strength > 0 and is_squared(self.problem) and is_ridge

    def estimate_solve(self, forecast):
        return self._work()

    def solve(self, start, strength, control):
        problem, everything = self.problem, np.arange(self.facts.p)
        control.meter.counts[:] += self._work()
        by_column = take_dense(problem, everything)
        hessian = by_column @ by_column.T + np.diag(strength * problem.l2)
        beta = np.linalg.solve(hessian, by_column @ problem.y)
        point, gap = certify_point(problem, beta, residuals(problem, beta), everything, strength)
        return Solution(point, gap, 1)

    def _work(self):
        n, p = self.facts.n, self.facts.p
        return factor_work(p, n, n * p, is_sparse=False)
