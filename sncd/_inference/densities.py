"""Estimates of the density of y at the fitted quantile, row by row, as quantreg makes them.

Residuals here are multiplied by their rows' weights. See Koenker (2005), chapter 3.
"""

import math

import numpy as np
from scipy.special import ndtri

from sncd._inference.solving import Solver
from sncd._kernels.arrays import Floats
from sncd._problem.robust import quantiles
from sncd.losses import Quantile

NORMAL_IQR = 1.34


def _normal_density(z: Floats | float) -> Floats:
    return np.asarray(np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi))


def hall_sheather(tau: float, n: int) -> float:
    z = ndtri(tau)
    return float(
        (ndtri(0.975) ** 2 * 1.5 * _normal_density(z) ** 2 / (2 * z * z + 1) / n) ** (1 / 3)
    )


def bandwidth(tau: float, n: int) -> float:
    h = hall_sheather(tau, n)
    while not h < min(tau, 1 - tau):
        h /= 2
    return h


def _normal_width(tau: float, n: int) -> float:
    h = bandwidth(tau, n)
    return float(ndtri(tau + h) - ndtri(tau - h))


def by_differences(rises: Floats, tau: float, zero: Floats) -> Floats:
    """`nid`. `rises` is the fit at τ + h less the fit at τ − h."""
    return np.divide(
        2 * bandwidth(tau, len(rises)), rises, np.zeros(len(rises)), where=rises > zero
    )


def by_kernel(u: Floats, tau: float) -> Floats:
    """`ker`, which is Powell's."""
    width = _normal_width(tau, len(u)) * min(
        u.std(ddof=1), np.ptp(quantiles(u, None, [0.25, 0.75])) / NORMAL_IQR
    )
    return _normal_density(u / width) / width if width > 0 else np.zeros(len(u))


def by_window(u: Floats, tau: float) -> Floats:
    """For clusters, after Parente and Santos Silva (2016)."""
    width = _normal_width(tau, len(u)) * np.median(np.abs(u - np.median(u)))
    return (np.abs(u) < width) / (2 * width) if width > 0 else np.zeros(len(u))


def pooled(u: Floats, tau: float, p: int) -> Floats:
    """`iid`: one over the slope of the residuals' own quantile function near 0."""
    n, n_zero = len(u), int(np.count_nonzero(u == 0))
    count = max(p + 1, math.ceil(n * hall_sheather(tau, n))) + 1
    if n_zero + count > n:
        if n_zero > p:
            return np.zeros(n)
        raise ValueError(
            f'se="iid" needs at least {n_zero + count} rows for {p} coefficients, and there are {n}'
        )
    nearest = np.sort(u[np.argsort(np.abs(u), kind="stable")[n_zero : n_zero + count]])
    line = np.column_stack([np.ones(count), np.arange(n_zero + 1, n_zero + count + 1) / (n - p)])
    slope = Solver(line, nearest, True)([Quantile()])[0][0, 1]
    return np.full(n, 1 / slope if slope > 1e-9 * np.abs(nearest).max() else 0.0)
