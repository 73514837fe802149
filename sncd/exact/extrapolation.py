"""Start the next strength on the line through the last two solutions."""

import numpy as np

from sncd.problem.blocks import within_bounds
from sncd.problem.model import Point, Problem
from sncd.problem.workspace import WarmStart


class Extrapolation:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._solved: list[WarmStart] = []

    def add(self, point: Point, strength: float) -> None:
        earlier = [solved for solved in self._solved if solved.strength != strength]
        self._solved = [*earlier[-1:], WarmStart(point, strength)]

    def point_at(self, strength: float, start: WarmStart) -> Point:
        """Return the start's own point, unless it is the last of two solutions above `strength`."""
        if len(self._solved) < 2:
            return start.point
        first, last = self._solved
        if not strength < start.strength == last.strength < first.strength:
            return start.point
        share = min(1.0, (last.strength - strength) / (first.strength - last.strength))
        beta, u, c = start.point
        moved = beta + share * (beta - first.point.beta)
        beta = within_bounds(self._problem, np.where(moved * beta > 0, moved, 0.0))
        return Point(beta, u + share * (u - first.point.u), c)
