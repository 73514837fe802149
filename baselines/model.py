"""The problem statement, and the one plain objective that scores every solver."""

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]


class SolverError(RuntimeError):
    """A solver did not report an optimum."""


class UnavailableError(RuntimeError):
    """A rival is not installed or cannot state this problem. The message says why."""


@dataclass(frozen=True)
class Model:
    """The paper's (1.1). `parameter` is τ or γ; the penalty acts on `scales` times β.

    With `groups`, the L1 term is each group's Euclidean norm times the root of its size.
    """

    loss: Literal["quantile", "huber", "squared"]
    parameter: float = 0.5
    l1_ratio: float = 1.0
    penalty_factor: Floats | None = None
    weights: Floats | None = None
    scales: Floats | None = None
    fit_intercept: bool = True
    lower_bounds: Floats | float | None = field(default=None, kw_only=True)
    upper_bounds: Floats | float | None = field(default=None, kw_only=True)
    groups: NDArray[np.int64] | None = field(default=None, kw_only=True)  # by column, from 0

    def bounds(self, p: int) -> tuple[Floats, Floats]:
        lower = -np.inf if self.lower_bounds is None else self.lower_bounds
        upper = np.inf if self.upper_bounds is None else self.upper_bounds
        return np.full(p, lower, np.float64), np.full(p, upper, np.float64)

    def is_bounded(self) -> bool:
        return self.lower_bounds is not None or self.upper_bounds is not None

    def row_shares(self, n: int) -> Floats:
        return np.full(n, 1 / n) if self.weights is None else self.weights / np.sum(self.weights)

    def penalties(self, p: int) -> tuple[Floats, Floats, Flags]:
        """Return the factors of |βⱼ| and of βⱼ²/2 at λ = 1, and which columns may be nonzero."""
        factor = np.ones(p) if self.penalty_factor is None else self.penalty_factor
        scales = np.ones(p) if self.scales is None else self.scales
        if not self.fit_intercept:  # a constant column then matters, and is left unscaled
            scales = np.where(scales > 0, scales, 1.0)
        lower, upper = self.bounds(p)
        allowed = np.isfinite(factor) & ((scales > 0) | (lower > 0) | (upper < 0))
        factor = np.where(allowed, factor, 0.0)
        l1 = self.l1_ratio * factor * scales
        if self.groups is not None:
            l1 = l1 * np.sqrt(np.bincount(self.groups))[self.groups]
        return l1, (1 - self.l1_ratio) * factor * scales**2, allowed

    def norms(self, values: Floats) -> Floats:
        """Return the norm of each group's values, or of each value alone."""
        return (
            np.abs(values) if self.groups is None else np.sqrt(np.bincount(self.groups, values**2))
        )

    def is_linear_program(self) -> bool:
        """Bounds would leave it one, but not in the form that `solve_lp` and the rivals take."""
        is_lasso = self.l1_ratio == 1 and self.groups is None
        return self.loss == "quantile" and is_lasso and not self.is_bounded()

    def require_plain(self, rival: str, *, grouped: bool = False) -> None:
        if grouped != (self.groups is not None):
            raise UnavailableError(
                f"the {rival} adapter {'needs' if grouped else 'takes no'} groups"
            )
        extras = (
            self.penalty_factor,
            self.weights,
            self.scales,
            self.lower_bounds,
            self.upper_bounds,
        )
        if not self.fit_intercept or any(extra is not None for extra in extras):
            raise UnavailableError(
                f"the {rival} adapter needs an intercept and no weights, factors or bounds"
            )


class Fit(NamedTuple):
    intercepts: Floats
    coefs: Floats
    seconds: Floats  # per λ, or one total where the solver fits a whole path at once


def losses(model: Model, r: Floats) -> Floats:
    if model.loss == "quantile":
        return r * (model.parameter - (r < 0))
    if model.loss == "huber":
        gamma = model.parameter
        return np.where(np.abs(r) <= gamma, r**2 / (2 * gamma), np.abs(r) - gamma / 2)
    return r**2 / 2


def objective(X: Any, y: Floats, model: Model, lambdas: Floats, fit: Any) -> Floats:
    """Score each λ of anything that has `intercepts` and `coefs`."""
    l1, l2, allowed = model.penalties(X.shape[1])
    shares = model.row_shares(len(y))
    lower, upper = model.bounds(X.shape[1])
    values = []
    for lam, intercept, coef in zip(lambdas, fit.intercepts, fit.coefs, strict=True):
        used = np.flatnonzero(coef)
        fitted = X[:, used] @ coef[used] if 10 * len(used) < len(coef) else X @ coef
        penalty = model.norms(l1 * coef).sum() + l2[used] @ coef[used] ** 2 / 2
        value = shares @ losses(model, y - intercept - fitted) + lam * penalty
        is_within = allowed[used].all() and ((lower <= coef) & (coef <= upper)).all()
        values.append(value if is_within else np.inf)
    return np.array(values)


def column_scales(
    X: Floats, preprocess: str = "standardize", weights: Floats | None = None
) -> Floats:
    """Return each column's population standard deviation, its range, or 1."""
    if preprocess == "none":
        return np.ones(X.shape[1])
    extent = np.ptp(X if weights is None else X[weights > 0], axis=0)
    if preprocess == "rescale":
        return extent
    variance = np.average(
        (X - np.average(X, axis=0, weights=weights)) ** 2, axis=0, weights=weights
    )
    return np.where(extent > 0, np.sqrt(variance), 0.0)


def standardize(X: Floats) -> Floats:
    """Centre and scale the columns; a constant one becomes zero."""
    scales = column_scales(X)
    return (X - X.mean(axis=0)) / np.where(scales > 0, scales, np.inf)
