"""What λmax, the grid, the certificates, the degrees of freedom and the proximal method ask of a penalty."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.problem.model import Point, Problem

Scratch = tuple[Floats, Ints, Floats]  # (n,), (p,) and (p,)


class ProximalMap(ABC):
    """The β that minimizes the penalty − cᵀβ + half its `distance` from a centre, as c changes."""

    @abstractmethod
    def at(self, change: Floats) -> Floats:
        """Return that β. A large step size must not magnify the rounding of c itself."""

    @abstractmethod
    def distance(self, beta: Floats) -> float:
        """Return the squared distance from the centre, over the step size."""

    @abstractmethod
    def derivative(self, change: Floats, by_column: Any) -> tuple[Any, Floats]:
        """Return B and w such that X times the derivative of `at` times Xᵀ is Bᵀ · diag(w) · B."""


class ConvexPenalty(ABC):
    """A problem's penalty at strength 1. `columns` always hold whole groups."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def value(self, beta: Floats) -> float: ...

    @abstractmethod
    def feasible_correlations(self, c: Floats) -> Floats:
        """Return the size of c as each coefficient sees it. Zero is optimal up to strength · l1."""

    def entry_strength(self, c: Floats, l1: Floats | None = None) -> float:
        """Return the least strength at which zero is optimal for every column with l1 > 0."""
        l1 = self.problem.l1 if l1 is None else l1
        strengths = np.divide(self.feasible_correlations(c), l1, out=np.zeros_like(c), where=l1 > 0)
        return float(strengths.max(initial=0.0))

    def likely(self, beta: Floats, c: Floats, strength: float) -> Flags:
        """Flag the columns that are in use, or that c would bring in at this strength."""
        return (beta != 0) | (self.feasible_correlations(c) >= strength * self.problem.l1)

    @abstractmethod
    def noise_thresholds(self) -> Floats:
        """Return the |cⱼ| at which each column enters, if those that enter with it have the same."""

    @abstractmethod
    def as_elastic_net(self, c: Floats, allowances: Floats) -> tuple[Floats, Floats, Floats]:
        """Return c, l1 and l2 of an elastic net whose conjugate is the same, also as c is shrunk."""

    @abstractmethod
    def gap(
        self, point: Point, columns: Ints, strength: float, scratch: Scratch
    ) -> tuple[float, float]:
        """Return the relative duality gap over `columns`, and the capped loss."""

    @abstractmethod
    def proximal_map(
        self, columns: Ints, beta: Floats, c: Floats, step: float, strength: float
    ) -> ProximalMap:
        """β, the centre, and c are given on `columns` alone."""

    @abstractmethod
    def as_ridge(self, columns: Ints, beta: Floats, by_column: Any) -> tuple[Any, Floats]:
        """Return the columns and weights of a ridge regression that has the same hat matrix at β.

        `columns` are those in use. β and `by_column` are given on them alone.
        """
