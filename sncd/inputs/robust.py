"""Location and spread that no few rows can move. A row of weight w stands for w rows."""

import numpy as np
from numpy.typing import ArrayLike

from sncd.compiled.arrays import Floats

NORMAL_MAD = 0.6745  # the median |noise| of a normal distribution, in deviations


def quantiles(values: Floats, weights: Floats | None, shares: ArrayLike) -> Floats:
    """Interpolate as NumPy and R do. Weights below 1 count in units of the least."""
    if weights is None:
        # Sorting is quicker than NumPy's own selection, at any size.
        return np.interp(
            np.asarray(shares) * (len(values) - 1), np.arange(len(values)), np.sort(values)
        )
    order = np.argsort(values)
    order = order[weights[order] > 0]
    largest = weights.max()
    one_row = min(1.0, weights[order].min()) / largest
    ends = np.cumsum(weights[order] / largest)
    starts = np.concatenate([[0.0], ends[:-1]])
    ranks = np.column_stack([starts, np.maximum(starts, ends - one_row)]).ravel()
    return np.interp(np.asarray(shares) * ranks[-1], ranks, np.repeat(values[order], 2))


def typical_size(values: Floats, weights: Floats | None = None) -> float:
    """Return the lower median of the nonzero |values|, or 0 if there is none."""
    counted = values != 0 if weights is None else (values != 0) & (weights > 0)
    sizes = np.abs(values[counted])
    if len(sizes) == 0:
        return 0.0
    if weights is None:
        middle = (len(sizes) - 1) // 2
        sizes.partition(middle)
        return float(sizes[middle])
    order = np.argsort(sizes)
    ends = np.cumsum(weights[counted][order] / weights.max())
    return float(sizes[order[np.searchsorted(ends, 0.5 * ends[-1] * (1 - 1e-12))]])


def typical_deviation(values: Floats, weights: Floats | None) -> float:
    """Return the median absolute deviation, leaving out the values at the median itself."""
    return typical_size(values - quantiles(values, weights, 0.5), weights)


def robust_scale(values: Floats, weights: Floats | None) -> float:
    """Estimate the standard deviation of the bulk. Constant values get 1."""
    return typical_deviation(values, weights) / NORMAL_MAD or 1.0


def paper_gamma(y: Floats, weights: Floats | None) -> float:
    """Return IQR(y)/10, the paper's γ, kept positive where most values are equal."""
    first, median, third = quantiles(y, weights, [0.25, 0.5, 0.75])
    spread = third - first
    if spread == 0:  # as the mean deviation, but with every row off the median at a typical one
        relative = None if weights is None else weights / weights.max()
        spread = np.average(y != median, weights=relative) * typical_size(y - median, weights)
    return float(spread or 1.0) / 10
