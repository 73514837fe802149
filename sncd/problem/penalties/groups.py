"""The group lasso, Σ ‖l1 ∘ β‖ over the groups, with a ridge part. `group_norms` explains it."""

from functools import cached_property
from typing import Any

import numpy as np

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.problem.group_norms import Groups, relative_gap
from sncd.problem.model import Point, Problem
from sncd.problem.penalties.base import ConvexPenalty, ProximalMap, Scratch


def _renumbered(labels: Ints) -> Ints:
    """Close the gaps among the numbers, without sorting."""
    return np.cumsum(np.bincount(labels) > 0)[labels] - 1


def _norms(group: Ints, values: Floats) -> Floats:
    return np.sqrt(np.bincount(group, values * values))


def _with_sums(by_column: Any, group: Ints, weights: Floats) -> Any:
    """Add a row for each group: the weighted sum of its rows."""
    from scipy import sparse

    shape = group.max(initial=-1) + 1, len(group)
    sums = sparse.csr_array((weights, (group, np.arange(len(group)))), shape) @ by_column
    if sparse.issparse(by_column):
        return sparse.vstack([by_column, sums], format="csr")
    return np.vstack([by_column, sums])


class GroupNorms(ConvexPenalty):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self._group = _renumbered(problem.groups)
        self._l1 = np.where(problem.l1 > 0, problem.l1, 1.0)

    @cached_property
    def widths(self) -> Ints:
        return np.bincount(self._group)

    @cached_property
    def groups(self) -> Groups:
        return Groups(np.argsort(self._group, kind="stable"), np.append(0, np.cumsum(self.widths)))

    def value(self, beta: Floats) -> float:
        return float(
            _norms(self._group, self.problem.l1 * beta).sum()
            + 0.5 * (self.problem.l2 * beta) @ beta
        )

    def feasible_correlations(self, c: Floats) -> Floats:
        return self._l1 * _norms(self._group, c / self._l1)[self._group]

    def likely(self, beta: Floats, c: Floats, strength: float) -> Flags:
        return np.bincount(self._group, super().likely(beta, c, strength))[self._group] > 0

    def noise_thresholds(self) -> Floats:
        return self.problem.l1 / np.sqrt(self.widths)[self._group]

    def as_elastic_net(self, c: Floats, allowances: Floats) -> tuple[Floats, Floats, Floats]:
        """Each group's most penalized column stands for it."""
        heads = np.lexsort((-self._l1, self._group))[self.groups.first[:-1]]
        beyond = np.maximum(np.abs(c) - allowances[:, None], 0.0)
        return (
            np.array([self.feasible_correlations(row)[heads] for row in beyond]),
            self.problem.l1[heads],
            self.problem.l2[heads],
        )

    def gap(
        self, point: Point, columns: Ints, strength: float, scratch: Scratch
    ) -> tuple[float, float]:
        chosen = np.flatnonzero(np.bincount(self._group[columns]))
        return relative_gap(self.problem, self.groups, point, chosen, strength, scratch)

    def proximal_map(
        self, columns: Ints, beta: Floats, c: Floats, step: float, strength: float
    ) -> ProximalMap:
        return _BlockThreshold(self.problem, columns, beta, c, step, strength)

    def as_ridge(self, columns: Ints, beta: Floats, by_column: Any) -> tuple[Any, Floats]:
        """A group is a ridge of curvature 1/‖z‖, but along z itself, which gets a column of its own."""
        l1 = self.problem.l1[columns]
        l2 = self.problem.l2[columns]
        group = _renumbered(self._group[columns])
        lengths = _norms(group, l1 * beta)
        lengths[lengths == 0] = 1.0  # an unpenalized column, which its double changes nothing for
        sizes = _norms(group, beta)
        ratios = np.zeros(len(lengths))
        sizes[sizes == 0] = 1.0
        ratios[group] = l2 / self._l1[columns] ** 2
        along = ratios * (1 + ratios * lengths) * (lengths / sizes) ** 2
        block = _with_sums(by_column, group, beta / sizes[group])
        return block, np.append(l2 + l1**2 / lengths[group], along)


class _BlockThreshold(ProximalMap):
    """Distances are those of w ∘ β, with w = l1 over its group's least, in which a group's penalty is round."""

    def __init__(
        self, problem: Problem, columns: Ints, beta: Floats, c: Floats, step: float, strength: float
    ) -> None:
        self._group = group = _renumbered(problem.groups[columns])
        l1 = problem.l1[columns]
        least = np.full(group.max(initial=-1) + 1, np.inf)
        np.minimum.at(least, group, l1)
        self._w = w = np.divide(l1, least[group], out=np.ones(len(l1)), where=l1 > 0)
        self._centre = beta
        self._step = step
        self._threshold = step * strength * least
        self._damping = np.ones(len(least))
        self._damping[group] = 1 / (1 + step * strength * problem.l2[columns] / w**2)
        self._v = w * beta + step * c / w
        self._length = _norms(group, self._v)

    def _shrinking(self, change: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the point to shrink, its groups' lengths, and the share of each that is left."""
        shift = self._step * change / self._w
        v = self._v + shift
        length = _norms(self._group, v) + np.finfo(float).tiny
        growth = np.bincount(self._group, shift * (v + self._v)) / (length + self._length)
        left = np.maximum(0.0, self._length - self._threshold + growth) / length
        return v, length, np.where(self._threshold > 0, np.minimum(left, 1.0), 1.0)

    def at(self, change: Floats) -> Floats:
        v, _, left = self._shrinking(change)
        return v * (left * self._damping)[self._group] / self._w + 0.0

    def distance(self, beta: Floats) -> float:
        return float(np.sum((self._w * (beta - self._centre)) ** 2)) / self._step

    def derivative(self, change: Floats, by_column: Any) -> tuple[Any, Floats]:
        v, length, left = self._shrinking(change)
        active = np.flatnonzero(left[self._group] > 0)
        group = self._group[active]
        w = self._w[active]
        scale = self._step * self._damping
        block = _with_sums(by_column[active], _renumbered(group), v[active] / (length[group] * w))
        weights = np.append((scale * left)[group] / w**2, (scale * (1 - left))[left > 0])
        return block[np.flatnonzero(weights > 0)], weights[weights > 0]
