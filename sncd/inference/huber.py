"""Huber regression with the scale estimated as MASS's rlm does it, and its covariance (Huber, 1981)."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats
from sncd.inference import exact_fits
from sncd.inference.columns import cells_of, is_nested
from sncd.inference.covariance import (
    Covariance,
    Sandwich,
    covariance_of,
    sandwich_root,
    unknown_covariance,
)
from sncd.inference.design import Design
from sncd.inference.leverage import warn_if_carried
from sncd.inference.notes import Notes, listed
from sncd.inference.sampling import Dependence, Sum
from sncd.inference.solving import UnpenalizedFitter, Weighted
from sncd.inference.support import effective_counts, unit_counts, with_degrees, without_support
from sncd.inputs.robust import NORMAL_MAD, quantiles, typical_size
from sncd.losses import Huber, Squared

METHODS = ("robust", "iid")
ONE = np.ones((1, 1))
MOST_LEVERAGE = 0.9  # a row that alone decides a coefficient has no residual to enlarge
SCALE_TOLERANCE = 1e-11
MAX_ROUNDS = 200
LEAST_SCALE = 1e-9  # of the typical |y|; a scale below this is heading for 0
MAX_SCALE_FACTOR = 4.0  # the factor by which a secant step may change the scale


class HuberEstimates(NamedTuple):
    beta: Floats
    residuals: Floats
    covariance: Covariance
    scale: float
    weights: Floats
    notes: Notes
    gap: float


def _fixed_point(update: Callable[[float], float], scale: float, least: float) -> float:
    """Go where repeating the update would, by secant steps, or return 0 if that is below `least`.

    The update is piecewise linear, so the steps end exactly.
    """
    low = 0.0
    high = math.inf
    last = None
    for _ in range(MAX_ROUNDS):
        if not scale > least:
            break
        change = update(scale) - scale
        if abs(change) <= SCALE_TOLERANCE * scale or high - low <= SCALE_TOLERANCE * scale:
            return scale
        low, high = (scale, high) if change > 0 else (low, scale)
        guess = scale + change
        if last is not None and (slope := (change - last[1]) / (scale - last[0])) < 0:
            limits = min(guess, scale / MAX_SCALE_FACTOR), max(guess, scale * MAX_SCALE_FACTOR)
            guess = float(np.clip(scale - change / slope, *limits))
        elif last is not None:
            guess = min(guess, scale / 2) if change < 0 else max(guess, 2 * scale)
        last = (scale, change)
        scale = guess if low < guess < high or guess <= least else 0.5 * (low + high)
    return 0.0


def _huber_factor(design: Design, psi: Floats, is_inside: Flags) -> float:
    """Return the deviation that stands in for the noise's, with Huber's correction for small samples."""
    n = design.n_rows
    p = len(design.names)
    share = design.count(is_inside) / n
    kappa = 1 + p / (n - 1) * (1 - share) / share
    squares = np.average(psi * psi, weights=design.counts) * n
    return kappa * math.sqrt(squares / (n - p)) / share


def _pooled_covariance(design: Design, psi: Floats, is_inside: Flags, notes: Notes) -> Covariance:
    geometry = design.geometry
    influence = geometry.influence(np.full(len(psi), 1 / _huber_factor(design, psi, is_inside)))
    is_singular = geometry.is_singular(influence, design.is_reported)
    sandwich = Sandwich(
        [sandwich_root(geometry, influence, design.is_reported)], [1.0], is_singular
    )
    return covariance_of(geometry, design.is_reported, [sandwich], ONE, is_singular[None], notes)


def _robust_covariance(design: Design, psi: Floats, is_inside: Flags, notes: Notes) -> Covariance:
    geometry = design.geometry
    dependence = design.robust_dependence
    influence = geometry.influence(is_inside.astype(float))
    root_weights = design.row_scale if _is_survey(design) else np.ones(len(psi))
    if dependence.is_independent:  # the jackknife's, or HC3 (MacKinnon and White, 1985)
        leverages = is_inside * geometry.leverages(influence) / design.root_counts**2
        sums = dependence.sums(root_weights * psi / (1 - np.minimum(leverages, MOST_LEVERAGE)))
    else:
        sums = dependence.sums(root_weights * design.root_counts * psi)
        n_charged = len(design.names) - _count_nested(design, dependence)
        sums = [_corrected(each, design.n_rows, n_charged) for each in sums]
    roots = [sandwich_root(geometry, influence, design.is_reported, each.matrix) for each in sums]
    is_singular = geometry.is_singular(influence, design.is_reported)
    sandwich = Sandwich(roots, [each.sign for each in sums], is_singular)

    units = unit_counts(design, dependence, design.weights if _is_survey(design) else None)
    is_unsupported = without_support(design, dependence, units, notes)
    if names := design.reported_names(is_singular & ~is_unsupported):
        notes.warn(
            f"There are no standard errors for {listed(names)}: all their rows are downweighted."
        )
    is_unknown = (is_singular | is_unsupported)[None]
    found = covariance_of(geometry, design.is_reported, [sandwich], ONE, is_unknown, notes)
    of_bread = effective_counts(design, Dependence(), influence, is_inside * root_weights**2)
    return with_degrees(found, design, dependence, units[None] - 1, of_bread[None])


def _count_nested(design: Design, dependence: Dependence) -> int:
    """Effects that lie inside the clusters take nothing from the clusters' sums."""
    is_effect = design.geometry.is_kept.copy()
    is_effect[is_effect] = ~design.is_reported
    return sum(
        int(is_effect[term.places.start : term.places.stop].sum())
        for term in design.terms
        if term.categorical and any(is_nested(cells_of(term), way) for way in dependence.clusters)
    )


def _corrected(part: Sum, n: int, p: int) -> Sum:
    """Apply the usual factor for small samples."""
    count = part.n_clusters or n
    return part._replace(matrix=part.matrix * math.sqrt(count / (count - 1) * (n - 1) / (n - p)))


def _is_survey(design: Design) -> bool:
    return design.sample.weight_type == "sampling"


def _without_scale(design: Design, solver: UnpenalizedFitter, notes: Notes) -> HuberEstimates:
    """As the scale goes to 0, the fit becomes the median's."""
    beta = solver.quantiles([0.5])[0][0]
    residuals = design.y - design.X @ beta
    u = design.row_scale * residuals
    is_on_fit = np.abs(u) <= exact_fits.zero_sizes(design, beta, u)
    notes.warn(
        f"There are no standard errors, since the scale of the residuals is 0: {exact_fits.explain(design, is_on_fit)}."
    )
    covariance = unknown_covariance(1, int(design.is_reported.sum()))
    return HuberEstimates(beta, residuals, covariance, 0.0, 1.0 * is_on_fit, notes, solver.gap)


def _problem(design: Design) -> Weighted:
    """Analytic weights scale the rows, and the other kinds their losses."""
    X, y, weights, root = design.X, design.y, design.weights, design.row_scale
    if weights is None or design.counts is not None:
        return Weighted(X, y, design.has_intercept, weights)
    if _is_survey(design):  # the lightest row counts once, so that their unit does not matter
        return Weighted(X, y, design.has_intercept, weights / weights.min())
    X = X * root[:, None]
    return Weighted(sparse.csc_array(X) if sparse.issparse(X) else X, y * root, False, None)


def estimate(design: Design, k: float, se: str) -> HuberEstimates:
    notes = Notes()
    problem = X, y, _, repeats = _problem(design)
    solver = UnpenalizedFitter(*problem)

    def spread(beta: Floats) -> float:
        return float(quantiles(np.abs(y - X @ beta), repeats, 0.5)) / NORMAL_MAD

    first = spread(solver(Squared()))
    fit = cache(lambda scale: solver(Huber(k * scale)))
    least = LEAST_SCALE * (typical_size(y) or 1.0)
    scale = _fixed_point(lambda scale: spread(fit(scale)), first, least)
    if scale == 0:
        return _without_scale(design, solver, notes)

    beta = fit(scale)
    u = y - X @ beta
    method = _pooled_covariance if se == "iid" else _robust_covariance
    covariance = method(design, np.clip(u, -k * scale, k * scale), np.abs(u) <= k * scale, notes)
    warn_if_carried(design, problem, beta, k * scale, notes)
    weights = k * scale / np.maximum(np.abs(u), k * scale)
    residuals = design.y - design.X @ beta
    return HuberEstimates(beta, residuals, covariance, scale, weights, notes, solver.gap)
