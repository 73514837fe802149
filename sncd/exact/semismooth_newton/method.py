"""Semismooth Newton as one of the router's methods: its cost, and its start at given coefficients."""

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats
from sncd.exact.active_set import ActiveSet, Way, copied
from sncd.exact.facts import Facts
from sncd.exact.forecast import ZONE_SHARE
from sncd.exact.semismooth_newton.steps import Newton, new_newton, start_at_point
from sncd.problem.blocks import as_dense, take_columns
from sncd.problem.model import is_quantile, is_squared
from sncd.problem.workspace import WarmStart

UPDATES_PER_CROSSING = 3  # of the Gram matrix, and twice that of its factor


class SemismoothNewton(ActiveSet):
    name = "newton"

    def applies(self, strength: float) -> bool:
        return not is_quantile(self.problem) and super().applies(strength)

    @staticmethod
    def count_steps(counts: Floats, facts: Facts, way: Way) -> None:
        n, k = facts.n, way.k
        crossing = np.minimum(way.crossing, ZONE_SHARE * n + k)  # the rest cross it in one step
        crossing *= not is_squared(facts.problem)
        steps = 2 + np.log1p(crossing) / 2 + crossing * np.minimum(1, k / n) + way.entering / 8
        updates = UPDATES_PER_CROSSING * crossing
        factors = facts.has_ridge + np.log1p(2 * updates / k)
        work.count_newton_steps(counts, steps, n, facts.block(k), facts.block(way.working))
        work.count_newton_changes(counts, n, facts.block(k), way.entering, updates, factors)
        work.count_scans(counts, 1.0, n, facts.p, 0, facts.block((way.working + facts.p) / 2))

    @staticmethod
    def count_setup(counts: Floats, facts: Facts, k: float) -> None:
        counts[work.BLAS] += k * facts.block(k).dense
        counts[work.FACTOR] += k**3 / 6

    def _new_state(self, start: WarmStart, strength: float) -> Newton:
        problem, workspace = self.problem, self.workspace
        state = new_newton(problem, workspace.point, self._capacity)
        if start.point.beta.any():
            workspace.point.beta[:] = start.point.beta
            k = start_at_point(state, problem, workspace.point, workspace.working_set)
            block = take_columns(problem, state.active[:k])[:, np.flatnonzero(state.inside)]
            state.gram[:k, :k] = as_dense(block @ block.T)
            workspace.resume_at(strength)
        elif not start.is_cold:
            workspace.watch_all_columns(strength)
        return state

    def _enlarge(self) -> None:
        scratch = self.workspace.point._replace(u=np.empty(self.facts.n))
        self.state = copied(self.state, new_newton(self.problem, scratch, self._capacity))
