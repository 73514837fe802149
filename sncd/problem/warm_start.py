"""Where a method begins, and what it finds. All is in the kernels' units, and a strength is nλ."""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.problem.model import Point, Problem

OTHER_FIT_DISTANCE = 3.0  # how far a fit to other data usually is from the optimum


class WarmStart(NamedTuple):
    point: Point  # u is empty if it is not known, and c is infinite
    strength: float  # at which the point is optimal, or nearly
    distance: float = 0.0  # from that optimum, in the units of `Forecast.moves`
    is_cold: bool = False  # β is zero and λmax is unknown, so `strength` means nothing

    @property
    def has_dual(self) -> bool:
        return len(self.point.u) > 0

    @property
    def has_correlations(self) -> bool:
        return bool(np.isfinite(self.point.c[:1]).all())

    def without_dual(self) -> "WarmStart":
        return self._replace(point=self.point._replace(u=np.zeros(0)))

    @property
    def is_uninformed(self) -> bool:
        """Say whether it is zero for want of anything better."""
        return self.distance > 0 and not (self.has_dual or self.point.beta.any())

    @property
    def n_nonzero(self) -> int:
        return int(np.count_nonzero(self.point.beta))

    def is_beyond(self, strength: float) -> bool:
        """Say whether it is further down the path than `strength`."""
        return not self.is_cold and self.strength < strength


class Solution(NamedTuple):
    point: Point
    gap: float
    n_iter: int
    loss: float | None = None  # capped; given where it spares a pass over X


def start_at(problem: Problem, beta: Floats, strength: float) -> WarmStart:
    distance = OTHER_FIT_DISTANCE if beta.any() else math.sqrt(len(problem.y))
    return WarmStart(Point(beta, np.zeros(0), np.full(len(beta), np.inf)), strength, distance)


def cold_start(problem: Problem) -> WarmStart:
    return start_at(problem, np.zeros(len(problem.l1)), 0.0)._replace(is_cold=True)


def copy_of(point: Point) -> Point:
    return Point(point.beta.copy(), point.u.copy(), point.c.copy())
