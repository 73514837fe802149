"""Judge an end of a rank interval by HiGHS, without the pivots that found it."""

import math

import numpy as np
from scipy import linalg, optimize, stats

from baselines.model import Floats, SolverError

ROUNDING = 1e-7  # of the mean loss of a row


def is_on_last_edge(
    X: Floats, y: Floats, tau: float, alpha: float, column: int, side: int, end: float
) -> bool:
    """Say whether `end` lies on the last edge of the profile loss that the rank test accepts.

    `side` is −1 for the lower end and 1 for the upper. The test's statistic is the profile's slope,
    so that edge ends where the loss less the critical slope is least.
    """
    n, p = X.shape
    Z, R = np.linalg.qr(X)
    target = side * linalg.solve_triangular(R, np.eye(p))[column]
    unit = float(np.abs(y - Z @ (Z.T @ y)).mean())
    norm = np.linalg.norm(target)
    centre = Z.T @ y
    y = (y - Z @ centre) / unit
    target, others = target / norm, Z @ linalg.null_space(target[None])
    at = (side * end / norm - target @ centre) / unit
    critical = stats.t.ppf(1 - alpha / 2, n - p) * math.sqrt(tau * (1 - tau))

    def profile(value: float) -> float:
        moved = y - value * Z @ target
        found = optimize.linprog(-moved, A_eq=others.T, b_eq=np.zeros(p - 1), bounds=(tau - 1, tau))
        return float(-found.fun)

    tilted = optimize.linprog(-y, A_eq=Z.T, b_eq=-critical * target, bounds=(tau - 1, tau))
    if tilted.status == 2:  # the profile is never so steep
        return math.isinf(end)
    if not tilted.success:
        raise SolverError(f"HiGHS failed: {tilted.message}")
    vertex = float(-target @ tilted.eqlin.marginals)
    if not at <= vertex + ROUNDING:
        return False
    chord = (profile(at) + profile(vertex)) / 2
    return chord - profile((at + vertex) / 2) <= ROUNDING
