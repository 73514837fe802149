"""The densities behind `nid`, `ker` and `iid`, row by row, as R's quantreg makes them.

Residuals here are multiplied by their rows' weights, unless those are `counts` of repeats.
See Koenker (2005), chapter 3.
"""

import math

import numpy as np
from scipy.special import ndtri

from sncd.compiled.arrays import Floats
from sncd.inference.solving import TAU_DIGITS, UnpenalizedFitter
from sncd.inputs.memory import require_memory
from sncd.inputs.robust import quantiles

NORMAL_IQR = 1.34
BYTES_PER_ROW = 200  # of a fit with two columns


def normal_density(z: Floats | float) -> Floats:
    return np.asarray(np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))


def tail(tau: float) -> float:
    """Return the share of rows beyond the quantile, to the same bits for τ as for 1 − τ."""
    return round(min(tau, 1 - tau), TAU_DIGITS)


def hall_sheather(tau: float, n: int) -> float:
    z = ndtri(tail(tau))
    return float(
        (ndtri(0.975) ** 2 * 1.5 * normal_density(z) ** 2 / (2 * z * z + 1) / n) ** (1 / 3)
    )


def bandwidth(tau: float, n: int) -> float:
    h = hall_sheather(tau, n)
    while not h < tail(tau):
        h /= 2
    return h


def _normal_width(tau: float, n: int) -> float:
    h = bandwidth(tau, n)
    return float(ndtri(tau + h) - ndtri(tau - h))


def _count(u: Floats, counts: Floats | None) -> int:
    return len(u) if counts is None else int(counts.sum())


def by_differences(rises: Floats, h: float, zero: Floats) -> Floats:
    """`nid`. `rises` is the fit at τ + h less the fit at τ − h."""
    return np.divide(2 * h, rises, np.zeros(len(rises)), where=rises > zero)


def by_kernel(u: Floats, counts: Floats | None, tau: float) -> Floats:
    """`ker`, which is Powell's."""
    n = _count(u, counts)
    variance = np.average((u - np.average(u, weights=counts)) ** 2, weights=counts) * n / (n - 1)
    spread = min(math.sqrt(variance), np.ptp(quantiles(u, counts, [0.25, 0.75])) / NORMAL_IQR)
    width = _normal_width(tau, n) * spread
    return normal_density(u / width) / width if width > 0 else np.zeros(len(u))


def pooled(u: Floats, counts: Floats | None, tau: float, p: int) -> Floats:
    """`iid`: one over the slope of the residuals' own quantile function near 0."""
    n = _count(u, counts)
    order = np.argsort(np.abs(u), kind="stable")
    ends = np.arange(1, n + 1) if counts is None else np.cumsum(counts[order])
    n_zero = int(ends[u[order] == 0].max(initial=0))
    count = max(p + 1, math.ceil(n * hall_sheather(tau, n))) + 1
    if n_zero + count > n:
        return np.zeros(len(u))
    require_memory(BYTES_PER_ROW * count, f'se="iid" on {n:,} rows')
    ranks = np.arange(n_zero + 1, n_zero + count + 1)
    nearest = np.sort(u[order[np.searchsorted(ends, ranks)]])
    line = np.column_stack([np.ones(count), ranks / (n - p)])
    slope = UnpenalizedFitter(line, nearest, True).quantiles([0.5])[0][0, 1]
    return np.full(len(u), 1 / slope if slope > 1e-9 * np.abs(nearest).max() else 0.0)
