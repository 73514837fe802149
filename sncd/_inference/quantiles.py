"""Fit quantile regressions, and estimate their joint covariance."""

import math
from typing import NamedTuple

import numpy as np

from sncd._inference import densities
from sncd._inference.bootstrap import Draws, Original, bootstrap
from sncd._inference.design import Design
from sncd._inference.geometry import cluster_sums
from sncd._inference.solving import Solver
from sncd._kernels.arrays import Flags, Floats
from sncd._output.messages import warn_caller
from sncd.losses import Quantile

MANY_TERMS, ROWS_BETWEEN, ROWS_IF_ABSORBED = 10, 3, 20  # the last two for each coefficient
TIED = 0.1  # of the rows, beyond those that any fit passes through
METHODS = ("nid", "iid", "ker", "boot")
ZERO, ROUNDING = (
    1.5e-8,
    1e-13,
)  # a residual counts as 0 below these shares of the typical one, and of its row's terms


class Estimates(NamedTuple):
    """By quantile, then by the design's columns."""

    betas: Floats
    residuals: Floats
    covariance: Floats  # of the reported terms; NaN where it is not known
    notes: list[str]


class Spread(NamedTuple):
    """One quantile's covariance is rootᵀroot, up to a factor."""

    root: Floats
    is_unknown: Flags


def _zero(design: Design, beta: Floats, u: Floats) -> Floats:
    """Return, by row, the size below which a weighted residual is rounding."""
    typical = float(np.median(np.abs(u)))
    return ZERO * typical + ROUNDING * design.row_scale * (
        np.abs(design.y) + abs(design.X) @ np.abs(beta) + np.abs(design.y).mean()
    )


def _explain_singular(design: Design, tau: float, n_zero: int, is_unknown: Flags) -> str:
    """Raise if no standard error is known. Otherwise return what to say of those that are not."""
    n, p = design.X.shape
    if is_unknown.all() or n_zero > p + n / 4:
        n_values = len(np.unique(design.y))
        cause = f"{n} rows are too few for {p} coefficients at this quantile"
        if n_zero == n:
            cause = "the fit is perfect"
        elif n_zero > p or 4 * n_values < n:
            cause = f"the response is discrete, with {n_values} distinct values, and {n_zero} of {n} rows lie exactly on the fit"
        raise ValueError(
            f"at tau={tau:g} the density of the response cannot be estimated, so the matrix H of the standard errors is "
            f'singular: {cause}. Try se="boot"'
        )
    names = design.reported_names(is_unknown)
    return (
        f"At tau={tau:g} there are no standard errors for {', '.join(names[:8])}{' and others' * (len(names) > 8)}: their rows are "
        'too few, or too often tied, to estimate a density, so H is singular. se="boot" gives them.'
    )


def _sandwich(
    design: Design, tau: float, se: str, fits: dict[float, Floats], notes: list[str]
) -> Spread:
    (n, p), geometry = design.X.shape, design.geometry
    u = design.row_scale * (design.y - design.X @ fits[tau])
    zero = _zero(design, fits[tau], u)
    u[np.abs(u) <= zero] = 0.0
    if se == "cluster":
        f = densities.by_window(u, tau)
    elif se == "nid":
        h = densities.bandwidth(tau, n)
        f = densities.by_differences(
            design.row_scale * (design.X @ (fits[tau + h] - fits[tau - h])), tau, zero
        )
        if n_flat := n - int(np.count_nonzero(f)):
            notes.append(
                f"At tau={tau:g}, the fit at tau + h is not above the fit at tau - h in {n_flat:,} of {n:,} rows, which get density 0."
            )
    else:
        f = densities.by_kernel(u, tau) if se == "ker" else densities.pooled(u, tau, p)
    influence, n_zero = geometry.influence(f), int(np.count_nonzero(u == 0))
    if influence.is_unknown.any():
        notes.append(_explain_singular(design, tau, n_zero, influence.is_unknown))
        warn_caller(notes[-1])
    elif n_zero > p + TIED * n:
        notes.append(
            f"At tau={tau:g}, {n_zero:,} of {n:,} rows lie exactly on the fit. These errors assume a continuous response, so trust them little."
        )
        warn_caller(notes[-1])
    if design.clusters is None:
        return Spread(geometry.root(influence), influence.is_unknown)
    return Spread(cluster_sums(influence, tau - (u <= 0), design.clusters), influence.is_unknown)


def _fitted_errors(design: Design, tau: float, beta: Floats) -> Floats:
    """Guess at each fitted value's standard error, as if the noise were alike in all rows."""
    r, h = np.sort(design.y - design.X @ beta), densities.bandwidth(tau, len(design.y))
    sparsity = (
        (r[int((tau + h) * len(r))] - r[int((tau - h) * len(r))]) / (2 * h)
        or np.abs(r).mean()
        or 1.0
    )
    Z = design.geometry.orthonormal
    leverage = np.einsum("ij,ij->i", Z, Z) + 1 / len(r) ** 2
    return np.asarray(math.sqrt(tau * (1 - tau)) * sparsity * np.sqrt(leverage) / design.row_scale)


def _from_draws(design: Design, tau: float, betas: Floats, notes: list[str]) -> Spread:
    root = (betas - betas.mean(axis=0)) / math.sqrt(len(betas) - 1)
    # A coefficient's own unit is its standard error under least squares with noise of y's size.
    unit = np.linalg.norm(design.geometry.influence(np.ones(len(design.y))).inverse, axis=0)
    is_stuck = np.linalg.norm(root, axis=0) <= ZERO * unit * np.median(
        np.abs(design.row_scale * design.y)
    ) + ROUNDING * np.abs(betas).max(axis=0)
    if is_stuck.any():
        names = design.reported_names(is_stuck)
        notes.append(
            f"At tau={tau:g} every draw gave the same value for {', '.join(names[:8])}{' and others' * (len(names) > 8)}, as happens when the response has many ties. A standard error of 0 says little."
        )
        warn_caller(notes[-1])
    return Spread(root * ~is_stuck, np.zeros(len(unit), np.bool_))


def settle_method(design: Design, taus: list[float], se: str) -> tuple[str, list[str]]:
    """Return the method to use, and what to say of it.

    `nid` and `iid` read the density off the rows between two nearby fits. With few of those for each
    coefficient, as with the fixed effects of small groups, their errors come out far too small.
    """
    n, p = design.X.shape
    if se == "boot" or design.clusters is not None:
        return se if se == "boot" else "cluster", []
    between = min(2 * densities.bandwidth(tau, n) for tau in taus) * n / p
    if (
        se == "ker"
        or p < MANY_TERMS
        or between >= (ROWS_IF_ABSORBED if design.geometry.absorbs else ROWS_BETWEEN)
    ):
        return se, []
    said = f'With {p:,} coefficients and {n:,} rows, se="{se}" gives errors that are too small. '
    said += (
        'These are from se="ker" instead.'
        if design.geometry.absorbs
        else 'Use se="ker" or se="boot".'
    )
    warn_caller(said)
    return "ker" if design.geometry.absorbs else se, [said]


def estimate(design: Design, taus: list[float], se: str, draws: Draws) -> Estimates:
    n, notes, wanted = len(design.y), list[str](), set(taus)
    if se == "nid":
        wanted |= {tau + side * densities.bandwidth(tau, n) for tau in taus for side in (-1, 1)}
    solver, order = Solver(design.X, design.y, design.has_intercept, design.weights), sorted(wanted)
    betas, refits = solver(
        [Quantile(tau) for tau in order], se == "boot" and not design.geometry.absorbs
    )
    fits = dict(zip(order, betas, strict=True))
    if se == "boot":
        originals = [
            Original(tau, refits[order.index(tau)], _fitted_errors(design, tau, fits[tau]))
            for tau in taus
        ]
        found = bootstrap(design, solver, originals, draws)
        spreads = [
            _from_draws(design, tau, each, notes) for tau, each in zip(taus, found, strict=True)
        ]
    else:
        spreads = [_sandwich(design, tau, se, fits, notes) for tau in taus]
    root = np.hstack([design.moved_back(spread.root) for spread in spreads])
    covariance, size = root.T @ root, len(spreads[0].is_unknown)
    if se not in ("boot", "cluster"):
        covariance *= np.kron(
            np.minimum.outer(taus, taus) - np.outer(taus, taus), np.ones((size, size))
        )
    is_unknown = np.array([spread.is_unknown for spread in spreads])
    if design.origin.any():
        is_unknown[:, 0] |= (is_unknown & (design.origin != 0)).any(axis=1)
    covariance[is_unknown.ravel()] = covariance[:, is_unknown.ravel()] = np.nan
    betas = np.array([fits[tau] for tau in taus])
    return Estimates(betas, design.y - (design.X @ betas.T).T, covariance, notes)
