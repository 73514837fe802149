"""The densities behind `se="robust"`: induced smoothing, after Brown and Wang (2007).

Each row's bandwidth is the standard error of its own fitted value. So it is wide in a rare level,
follows the noise where that is unequal, and needs no further fit.
"""

from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inference.columns import first_in_level
from sncd.inference.densities import bandwidth, normal_density, tail
from sncd.inference.design import Design
from sncd.inference.geometry import Influence
from sncd.inference.residuals import Residuals
from sncd.inputs.robust import quantiles

N_ROUNDS = 2  # a third would mostly follow its own noise
KEPT_SHARE = 0.1  # of the last round's density, so that none is 0
LEAST_BANDWIDTH = 0.5  # of Hall and Sheather's, so that a large sample uses many rows
TAIL_BIAS, MOST_LEVERAGE_RATIO = 3.5, 1.5  # chosen by `python -m reproduce coverage`
LEAST_NEIGHBOURS = 2  # on each side of the fit, for the first density
ANCHOR_WEIGHT = 1e4  # times the first density; it stands for infinity


class Smoothed(NamedTuple):
    densities: Floats  # 0 for an anchor
    influence: Influence


class _Pooled(NamedTuple):
    density: float
    of_ties: float  # in y's unit, for each row on the fit


def smoothed(design: Design, fit: Residuals, duals: Floats, sign: float) -> Smoothed:
    """`sign` breaks ties, so that y and −y get the same."""
    geometry = design.geometry
    counts = design.root_counts**2
    pooled = _pooled(design, fit)
    kinks, anchors = _kinks(design, fit, sign * duals)
    if anchors.any():
        leverages = geometry.leverages(geometry.influence(kinks + anchors))
    else:
        leverages = geometry.hat_diagonal
    leverages = np.maximum(leverages / counts, np.finfo(float).eps ** 2)
    variance = fit.tau * (1 - fit.tau)
    least = LEAST_BANDWIDTH * bandwidth(fit.tau, design.n_rows) * design.row_scale
    # These are the bandwidths at a density of 1.
    widths = np.sqrt(variance * leverages + least**2 / np.mean(design.row_scale**2))
    # A density is convex in its tails, so a kernel that reaches far toward the centre overstates it.
    leverage_ratio = np.minimum(leverages / variance, MOST_LEVERAGE_RATIO)
    bias = np.sqrt(1 + TAIL_BIAS * (2 * fit.tau - 1) ** 2 * leverage_ratio)
    on_fit = np.flatnonzero(fit.u == 0)
    local = np.full(len(counts), pooled.density)
    for step in range(N_ROUNDS):
        kernel = normal_density(fit.u * local / widths) * local / widths
        kernel[on_fit] = np.minimum(kernel[on_fit], pooled.of_ties / design.row_scale[on_fit])
        densities = kinks * ((1 - KEPT_SHARE) * kernel / bias + KEPT_SHARE * local)
        influence = geometry.influence(densities + pooled.density * anchors)
        if step < N_ROUNDS - 1:
            spreads = geometry.leverages(influence) / counts
            local = np.divide(leverages, spreads, out=local, where=spreads > 0)
    return Smoothed(densities, influence)


def _pooled(design: Design, fit: Residuals) -> _Pooled:
    """Read one density off the nearest rows on both sides.

    Any fit passes through p rows, which say nothing of it. Further rows on the fit are ties, and are
    spread as far as those neighbours.
    """
    n = design.n_rows
    wanted = max(LEAST_NEIGHBOURS, n * min(bandwidth(fit.tau, n), tail(fit.tau) / 2))
    n_near = width = 0.0
    for is_on_side in (fit.u > 0, fit.u < 0):
        if count := design.count(is_on_side):
            sizes = np.abs(fit.u[is_on_side]) / design.row_scale[is_on_side]
            repeats = None if design.counts is None else design.counts[is_on_side]
            n_near += min(wanted, count)
            width += float(quantiles(sizes, repeats, min(1.0, (wanted - 1) / max(1, count - 1))))
    n_on_fit = design.count(fit.u == 0)
    n_ties = max(0, n_on_fit - len(design.names))
    if n_ties >= n - n_on_fit:  # the quantile is an atom, which has no density
        return _Pooled(0.0, 0.0)
    per_weight = design.row_scale.sum() / (design.row_scale @ design.row_scale)
    return _Pooled((n_near + n_ties) / n / width * per_weight, n_ties / max(1, n_on_fit) / width)


def _kinks(design: Design, fit: Residuals, duals: Floats) -> tuple[Floats, Floats]:
    """Return how much the loss bends as each row crosses the fit, and the weights of the anchors.

    A small level's effect cannot be smoothed. It follows one of its rows, the anchor, and so drops
    out. Another row that crosses takes the anchor's place, which bends the loss by their duals' difference.
    """
    anchors = np.zeros(len(duals))
    if design.small_levels is None:
        return np.ones(len(duals)), anchors
    levels = design.small_levels
    anchor = first_in_level(levels, np.where(fit.u == 0, duals, 1.0))[levels]
    scale = design.row_scale
    kinks = np.minimum(1.0, np.abs(duals - duals[anchor]) * scale[anchor] / scale)
    anchors[anchor] = ANCHOR_WEIGHT / design.root_counts[anchor] ** 2
    return kinks, anchors
