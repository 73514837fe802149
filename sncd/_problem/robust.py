"""Location and spread that no few rows can move. A row of weight w stands for w rows."""

import numpy as np
from numpy.typing import ArrayLike

from sncd._kernels.arrays import Floats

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
