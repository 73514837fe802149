"""The simplex method as one of the router's methods: its cost, and its starts."""

import math
from typing import Any

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats
from sncd.compiled.columns import is_dense
from sncd.exact.active_set import ActiveSet, Way, copied
from sncd.exact.facts import Facts
from sncd.exact.simplex import near_rows, warm_start
from sncd.exact.simplex.edges import new_basis
from sncd.exact.simplex.pivots import dense_reading
from sncd.exact.simplex.solver import Vertex, new_vertex, with_workspace
from sncd.problem.model import is_quantile
from sncd.problem.workspace import WarmStart, copy_of


def expected_pivots(crossing: Floats, k: Floats) -> Floats:
    """They grow as the logarithm of the rows that change side, since a long step passes many."""
    return 0.75 * k * np.log1p(6 * crossing / k)


class SimplexMethod(ActiveSet):
    name = "simplex"

    def applies(self, strength: float) -> bool:
        return is_quantile(self.problem) and super().applies(strength)

    @staticmethod
    def count_steps(counts: Floats, facts: Facts, way: Way) -> None:
        n, k, X = facts.n, way.k, facts.problem.X
        pivots = 1 + 3 * way.entering + expected_pivots(way.crossing, k) * (1 + 3 * k / n)
        rows = np.minimum(n, near_rows.least_rows(n, k) + 4 * way.crossing)
        capacity = near_rows.copy_capacity(X, n, facts.p)
        is_copied = rows <= near_rows.most_rows(X, n, k, way.working, capacity)
        rows = np.where(is_copied, rows, n)
        if is_dense(X):  # a pivot skips most tight rows of a copy
            moving = np.where(is_copied, np.maximum(0, rows - k) + k / 3, n)
            read = dense_reading(rows, moving, k, np.maximum(k, way.working))
        else:
            read = facts.block(way.working, rows / n)
        work.count_pivots(counts, pivots, rows, k, read)
        work.count_simplex_rounds(counts, 1.0 + is_copied, n, facts.block(way.working))
        work.count_scans(counts, 1.0, n, facts.p, 0, facts.block((way.working + facts.p) / 2))

    @staticmethod
    def count_setup(counts: Floats, facts: Facts, k: float) -> None:
        if facts.has_ridge:
            work.count_squares(counts, 3 * k, k)
        else:  # LAPACK factors and inverts the basis
            counts[work.BLAS] += 1.5 * k**3
            counts[work.ROW] += 15 * k**2

    def inherit(self, earlier: "SimplexMethod", strength: float) -> WarmStart:
        """Take the basis of a fit at this strength to another quantile. It is a vertex of this problem too."""
        self.workspace = earlier.workspace
        self.workspace.problem = self.problem
        self._capacity = earlier._capacity
        self.strength = self._top = strength
        self.state = warm_start.tilt(earlier.state, self.workspace, strength)
        distance = 2 * abs(self.problem.upper - earlier.problem.upper) * math.sqrt(self.facts.n)
        return WarmStart(copy_of(self.workspace.point), strength, distance)

    def _new_state(self, start: WarmStart, strength: float) -> Vertex:
        workspace = self.workspace
        state = new_vertex(self.problem, workspace.point, self._capacity)
        if start.point.beta.any():
            workspace.point.beta[:] = start.point.beta
            warm_start.load(state, workspace, strength)
            workspace.resume_at(strength)
        elif not start.is_cold:
            workspace.watch_all_columns(strength)
        return state

    def _state_for_call(self) -> tuple[Any, Floats]:
        """Its workspace is freed between calls, for others to use."""
        return with_workspace(self.state)

    def _enlarge(self) -> None:
        self.state = self.state._replace(basis=copied(self.state.basis, new_basis(self._capacity)))
