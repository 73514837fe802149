"""The elastic net between bounds, in which each coefficient stands alone."""

from typing import Any

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.problem import penalty
from sncd.problem.calls import relative_gap
from sncd.problem.model import Point, Problem
from sncd.problem.penalties.base import ConvexPenalty, ProximalMap, Scratch


class ElasticNet(ConvexPenalty):
    def value(self, beta: Floats) -> float:
        return float(penalty.value(beta, self.problem.l1, self.problem.l2).sum())

    def feasible_correlations(self, c: Floats) -> Floats:
        return penalty.feasible_correlations(self.problem.bounds, c)

    def noise_thresholds(self) -> Floats:
        return self.problem.l1

    def as_elastic_net(self, c: Floats, allowances: Floats) -> tuple[Floats, Floats, Floats]:
        return c, self.problem.l1, self.problem.l2

    def gap(
        self, point: Point, columns: Ints, strength: float, scratch: Scratch
    ) -> tuple[float, float]:
        return relative_gap(self.problem, point, columns, strength, scratch)

    def proximal_map(
        self, columns: Ints, beta: Floats, c: Floats, step: float, strength: float
    ) -> ProximalMap:
        return _SoftThreshold(self.problem, columns, beta, c, step, strength)

    def as_ridge(self, columns: Ints, beta: Floats, by_column: Any) -> tuple[Any, Floats]:
        return by_column, self.problem.l2[columns]


class _SoftThreshold(ProximalMap):
    def __init__(
        self, problem: Problem, columns: Ints, beta: Floats, c: Floats, step: float, strength: float
    ) -> None:
        l1 = strength * problem.l1[columns]
        self._centre = beta
        self._step = step
        self._l2 = step * strength * problem.l2[columns]
        self._high, self._low = beta + step * (c - l1), beta + step * (c + l1)
        self._floor, self._ceiling = penalty.intervals(problem.bounds, columns)

    def at(self, change: Floats) -> Floats:
        shift = self._step * change
        beta = penalty.proximal_map(self._high + shift, self._low + shift, self._l2)
        return np.clip(beta, self._floor, self._ceiling)

    def distance(self, beta: Floats) -> float:
        return float(np.sum((beta - self._centre) ** 2)) / self._step

    def derivative(self, change: Floats, by_column: Any) -> tuple[Any, Floats]:
        beta = self.at(change)
        is_smooth = (beta != 0) | (self._low == self._high)
        active = np.flatnonzero(is_smooth & (self._floor < beta) & (beta < self._ceiling))
        return by_column[active], self._step / (1.0 + self._l2[active])
