"""Fit quantile regressions, and estimate their joint covariance."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inference import densities, exact_fits
from sncd.inference.bootstrap import Draws, Original, bootstrap
from sncd.inference.columns import first_in_level
from sncd.inference.covariance import (
    Covariance,
    Root,
    Sandwich,
    covariance_of,
    sandwich_root,
    unknown_covariance,
)
from sncd.inference.design import Design
from sncd.inference.doubts import judge, note_flat_rows, warn_of_ties
from sncd.inference.notes import Notes
from sncd.inference.ranks import RankTests
from sncd.inference.refits import Refits
from sncd.inference.residuals import Residuals, at_lowest_effects, dual_scores, residuals_of
from sncd.inference.sampling import Dependence
from sncd.inference.smoothing import smoothed
from sncd.inference.solving import UnpenalizedFitter
from sncd.inference.support import effective_counts, unit_counts, with_degrees, without_support
from sncd.inputs.robust import typical_size
from sncd.output.messages import counted

METHODS = ("robust", "nid", "iid", "ker", "boot", "rank")
SAME_DRAWS = 1e-6  # of a coefficient's error under least squares with noise of y's size


class Uncertainty(NamedTuple):
    covariance: Covariance
    draws: Floats | None = None  # by quantile, draw and reported term
    ranks: RankTests | None = None


class Estimates(NamedTuple):
    """By quantile, then by the design's columns."""

    betas: Floats
    residuals: Floats
    uncertainty: Uncertainty
    notes: Notes
    gap: float


def _at_vertex(design: Design, beta: Floats) -> Floats:
    """Move each level of the widest term to its nearest row, as the simplex method would have.

    With many levels another method may solve, and end between two rows where the loss is flat.
    The densities would then depend on which method it was.
    """
    absorbed = design.geometry.absorbed
    if absorbed is None or not absorbed.first.shape[1]:
        return beta
    levels = absorbed.first
    u = design.row_scale * design.root_counts * (design.y - design.X @ beta)
    steps = u[levels.indices] / levels.data
    columns = np.repeat(np.arange(levels.shape[1]), np.diff(levels.indptr))
    nearest = first_in_level(columns, np.abs(steps))
    moved = beta.copy()
    moved[design.geometry.absorbed_places[: levels.shape[1]]] += steps[nearest]
    return moved


def _densities(
    design: Design, fit: Residuals, se: str, betas: dict[float, Floats], sign: float
) -> Floats:
    if se == "nid":
        h = densities.bandwidth(fit.tau, design.n_rows)
        rises = design.row_scale * (design.X @ (betas[fit.tau + h] - betas[fit.tau - h]))
        return densities.by_differences(rises, h, fit.zero)
    if se == "iid":
        return densities.pooled(sign * fit.u, design.counts, fit.tau, len(design.names))
    if design.sample.weight_type != "sampling":
        return densities.by_kernel(fit.u, design.counts, fit.tau)
    # A sampling weight says nothing of a row's noise, so it must not narrow that row's bandwidth.
    return densities.by_kernel(fit.u / design.row_scale, None, fit.tau) / design.row_scale


def _fitted_errors(design: Design, fit: Residuals) -> Floats:
    """Guess at each fitted value's standard error, as if the noise were alike in all rows."""
    r = np.sort(fit.u / design.row_scale)
    tau = fit.tau
    h = densities.bandwidth(tau, len(r))
    rise = r[int((tau + h) * len(r))] - r[int((tau - h) * len(r))]
    sparsity = rise / (2 * h) or np.abs(r).mean() or 1.0
    Z = design.geometry.orthonormal
    leverage = np.einsum("ij,ij->i", Z, Z) + 1 / len(r) ** 2
    return np.asarray(
        math.sqrt(tau * (1 - tau))
        * sparsity
        * np.sqrt(leverage)
        / design.row_scale
        / design.root_counts
    )


def _from_draws(design: Design, drawn: Floats) -> list[Sandwich]:
    """`drawn` holds coefficients by quantile, draw and term."""
    geometry = design.geometry
    units = np.sqrt(sandwich_root(geometry, geometry.least_squares, design.is_reported).variances())
    least = SAME_DRAWS * units * typical_size(design.row_scale * design.y)
    sandwiches = []
    for betas in drawn:
        root = (betas - betas.mean(axis=0)) / math.sqrt(len(betas) - 1)
        rounding = exact_fits.ROUNDING * np.abs(betas).max(axis=0)
        is_constant = np.linalg.norm(root, axis=0) <= least + rounding
        sandwiches.append(Sandwich([Root(root)], [1.0], is_constant))
    return sandwiches


def _by_bootstrap(
    design: Design,
    solver: UnpenalizedFitter,
    fits: list[Residuals],
    refits: list[Refits | None],
    draws: Draws,
    notes: Notes,
) -> Uncertainty:
    originals = [
        Original(fit.tau, vertex, _fitted_errors(design, fit))
        for fit, vertex in zip(fits, refits, strict=True)
    ]
    drawn = bootstrap(design, solver, originals, draws)
    no_bread = np.full((len(fits), 1), np.inf) if design.dependence.clusters else None
    sandwiches = _from_draws(design, drawn)
    covariance = _covariance(design, design.dependence, fits, sandwiches, no_bread, "boot", notes)
    origin = design.coefficients(np.zeros(len(design.names)))[design.is_reported]
    return Uncertainty(covariance, draws=drawn + origin)


def _by_smoothing(design: Design, fits: list[Residuals], sign: float, notes: Notes) -> Uncertainty:
    """The middle of the sandwich holds each row's own score, so the model need not be linear at τ."""
    geometry = design.geometry
    dependence = design.robust_dependence
    repeats = 1.0 if dependence.is_independent else design.root_counts
    sandwiches, of_bread = [], []
    for fit in fits:
        fit = at_lowest_effects(design, fit, sign)
        duals = dual_scores(design, fit)
        f, influence = smoothed(design, fit, duals, sign)
        sums = dependence.sums(repeats * duals)
        roots = [sandwich_root(geometry, influence, design.is_reported, s.matrix) for s in sums]
        is_singular = influence.is_flat[design.is_reported] | (not f.any())
        sandwiches.append(Sandwich(roots, [each.sign for each in sums], is_singular))
        # H enters squared, so it has half as many degrees of freedom as rows behind it.
        of_bread.append(effective_counts(design, Dependence(), influence, f) / 2)
    return Uncertainty(
        _covariance(design, dependence, fits, sandwiches, np.array(of_bread), "robust", notes)
    )


def _as_in_r(
    design: Design,
    fits: list[Residuals],
    se: str,
    betas: dict[float, Floats],
    sign: float,
    notes: Notes,
) -> Uncertainty:
    geometry = design.geometry
    sandwiches, n_flat = [], []
    for fit in fits:
        f = _densities(design, fit, se, betas, sign)
        influence = geometry.influence(f)
        root = sandwich_root(geometry, influence, design.is_reported)
        is_singular = geometry.is_singular(influence, design.is_reported) | (not f.any())
        sandwiches.append(Sandwich([root], [1.0], is_singular))
        n_flat.append(design.count(f == 0))
    if se == "nid":
        note_flat_rows([fit.tau for fit in fits], n_flat, design.n_rows, notes)
    return Uncertainty(_covariance(design, design.dependence, fits, sandwiches, None, se, notes))


def _covariance(
    design: Design,
    dependence: Dependence,
    fits: list[Residuals],
    sandwiches: list[Sandwich],
    of_bread: Floats | None,
    se: str,
    notes: Notes,
) -> Covariance:
    """Without the degrees of freedom `of_bread`, every t has those of the residuals."""
    taus = [fit.tau for fit in fits]
    factors = np.ones((len(taus), len(taus)))
    if se in ("nid", "ker", "iid"):
        factors = np.minimum.outer(taus, taus) - np.outer(taus, taus)
    units = unit_counts(design, dependence)
    is_unsupported = without_support(
        design, dependence, units + (np.inf if se == "iid" else 0.0), notes
    )
    is_singular = np.array([sandwich.is_singular for sandwich in sandwiches])
    is_unknown = judge(design, fits, is_singular, is_unsupported, se, notes)
    found = covariance_of(
        design.geometry, design.is_reported, sandwiches, factors, is_unknown, notes
    )
    if of_bread is None:
        return found
    # In a tail, most of the spread comes from the few clusters that have rows beyond the quantile.
    shares = 2 * np.sqrt([tau * (1 - tau) for tau in taus])
    return with_degrees(found, design, dependence, np.outer(shares, units - 1), of_bread)


def _by_ranks(design: Design, fits: list[Residuals], notes: Notes) -> Uncertainty:
    ranks = RankTests(design, [fit.tau for fit in fits], notes)
    warn_of_ties(design, fits, notes)
    return Uncertainty(unknown_covariance(len(fits), int(design.is_reported.sum())), ranks=ranks)


def estimate(
    design: Design, taus: list[float], se: str, draws: Draws, noncrossing: bool
) -> Estimates:
    """The errors are always those of the separate fits (Bondell, Reich and Wang, 2010)."""
    notes = Notes()
    wanted = list(taus)
    if se == "boot" and len(design.dependence.clusters) > 1:
        raise ValueError('se="boot" draws one way of clusters, not two: leave out se')
    if se == "nid":
        n = design.n_rows
        wanted += [tau + side * densities.bandwidth(tau, n) for tau in taus for side in (-1, 1)]
    solver = UnpenalizedFitter(design.X, design.y, design.has_intercept, design.weights)
    found, refits = solver.quantiles(wanted, se == "boot" and not design.geometry.absorbed)
    betas = {tau: _at_vertex(design, beta) for tau, beta in zip(wanted, found, strict=True)}
    fits = [residuals_of(design, tau, betas[tau]) for tau in taus]
    if se == "boot":
        uncertainty = _by_bootstrap(design, solver, fits, refits, draws, notes)
    elif se == "rank":
        uncertainty = _by_ranks(design, fits, notes)
    elif se == "robust":
        uncertainty = _by_smoothing(design, fits, solver.sign, notes)
    else:
        uncertainty = _as_in_r(design, fits, se, betas, solver.sign, notes)

    coefficients = np.array([betas[tau] for tau in taus])
    n_crossed = _count_crossed(design, fits)
    if noncrossing and n_crossed:
        coefficients = solver.without_crossing(taus, coefficients)
        notes.append(
            f"The quantiles are fitted jointly, since apart they cross in {counted(n_crossed, 'row')}. "
            "The errors are those of the separate fits."
        )
    elif n_crossed:
        notes.append(
            f"The quantiles cross in {n_crossed:,} of {design.n_rows:,} rows. noncrossing=True keeps them in order."
        )
    residuals = design.y - (design.X @ coefficients.T).T
    if noncrossing:  # where two fits touch, rounding may swap them
        residuals[np.argsort(taus)[::-1]] = np.sort(residuals, axis=0)
    return Estimates(coefficients, residuals, uncertainty, notes, solver.gap)


def _count_crossed(design: Design, fits: list[Residuals]) -> int:
    is_crossed = np.zeros(len(design.y), np.bool_)
    for lower, upper in pairwise(sorted(fits, key=lambda fit: fit.tau)):
        is_crossed |= upper.u - lower.u > lower.zero + upper.zero
    return design.count(is_crossed)
