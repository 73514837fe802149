"""A quantile fit's residuals and its dual vector, from which its standard errors are estimated."""

from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inference import exact_fits
from sncd.inference.design import Design

BALANCED = 1e-9  # of a level's weight


class Residuals(NamedTuple):
    tau: float
    u: Floats  # the weighted residuals, with 0 for what is rounding
    zero: Floats  # by row, the size of that rounding


def residuals_of(design: Design, tau: float, beta: Floats) -> Residuals:
    u = design.row_scale * (design.y - design.X @ beta)
    return _rounded(tau, u, exact_fits.zero_sizes(design, beta, u))


def _rounded(tau: float, u: Floats, zero: Floats) -> Residuals:
    return Residuals(tau, np.where(np.abs(u) <= zero, 0.0, u), zero)


def at_lowest_effects(design: Design, fit: Residuals, sign: float) -> Residuals:
    """A level's effect may lie anywhere between two of its rows. Take the lowest for `sign` times y.

    Otherwise the errors would depend on the solver's choice, and so on the order of the rows.
    """
    if (levels := design.levels) is None:
        return fit
    r = sign * fit.u / design.row_scale
    weights = np.ones(len(r)) if design.weights is None else design.weights
    share_below = fit.tau if sign > 0 else 1 - fit.tau
    excess = np.bincount(levels, weights * ((r < 0) - share_below + BALANCED))
    can_fall = (r < 0) & (excess[levels] >= 0)
    falls = np.full(len(excess), np.inf)
    np.minimum.at(falls, levels[can_fall], -r[can_fall])
    falls[np.isinf(falls)] = 0.0
    return _rounded(fit.tau, sign * design.row_scale * (r + falls[levels]), fit.zero)


def dual_scores(design: Design, fit: Residuals) -> Floats:
    """Return τ above the fit and τ − 1 below. Rows on it get what makes Xᵀu = 0, as in the dual.

    Counting them as below, as is usual, would tell y from −y. With ties, take the least change from
    the middle of the interval.
    """
    scores = fit.tau - 0.5 + 0.5 * np.sign(fit.u)
    on_fit = np.flatnonzero(fit.u == 0)
    change = design.geometry.balance(design.root_counts * scores, on_fit)
    scores[on_fit] -= change / design.root_counts[on_fit]
    return np.clip(scores, fit.tau - 1, fit.tau)
