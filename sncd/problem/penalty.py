"""The penalty on one coefficient, l1·|β| + l2·β²/2 between its bounds, with the strength multiplied in.

The methods that know only this penalty share these formulas, which serve NumPy arrays as well as
kernels. Code that serves any penalty asks `_problem.penalties` instead. `bounds` is `Problem.bounds`.
"""

import math
from typing import Any

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import formula, inlined


@formula
def is_free(l1: Any, l2: Any) -> Any:
    return l1 + l2 == 0.0


@formula
def value(beta: Any, l1: Any, l2: Any) -> Any:
    return abs(beta) * (l1 + 0.5 * l2 * abs(beta))


@formula
def slope(beta: Any, sign: Any, l1: Any, l2: Any) -> Any:
    """Return the derivative on the side of zero that `sign` names."""
    return l1 * sign + l2 * beta


@inlined
def interval(bounds: Floats, j: int) -> tuple[float, float]:
    return (bounds[j, 0], bounds[j, 1]) if len(bounds) else (-math.inf, math.inf)


def intervals(bounds: Floats, columns: Any = slice(None)) -> tuple[Any, Any]:
    """Return the floors and ceilings of some columns, for NumPy."""
    return (bounds[columns, 0], bounds[columns, 1]) if len(bounds) else (-math.inf, math.inf)


@inlined
def distance_to_bound(bounds: Floats, j: int, c: float) -> float:
    """Return how far from zero coefficient j may go in the direction of c."""
    floor, ceiling = interval(bounds, j)
    return ceiling if c > 0.0 else -floor


@inlined
def feasible_correlation(bounds: Floats, j: int, c: float) -> float:
    """Return |c| if coefficient j may leave zero in the direction of c, and −|c| if a bound is there."""
    return -abs(c) if len(bounds) and distance_to_bound(bounds, j, c) == 0.0 else abs(c)


def feasible_correlations(bounds: Floats, c: Floats) -> Floats:
    """Do as `feasible_correlation` for every column, in NumPy."""
    if len(bounds) == 0:
        return np.abs(c)
    return np.where(bounds[:, 0] == 0, c, np.where(bounds[:, 1] == 0, -c, np.abs(c)))


@inlined
def violation(bounds: Floats, j: int, c: float, l1: float) -> float:
    """The threshold test: zero is optimal for coefficient j unless this is positive."""
    return feasible_correlation(bounds, j, c) - l1


def violations(bounds: Floats, c: Floats, l1: Floats) -> Floats:
    return feasible_correlations(bounds, c) - l1


@inlined
def rate_of_release(bounds: Floats, j: int, beta: float, c: float, l1: float, l2: float) -> float:
    """Return how steeply the objective falls as an inactive coefficient leaves zero or its bound."""
    if len(bounds) and beta != 0.0:
        return l1 + l2 * abs(beta) - (c if beta > 0.0 else -c)
    return violation(bounds, j, c, l1)


@formula
def proximal_map(below: Any, above: Any, l2: Any) -> Any:
    """Minimize the penalty plus (β − v)²/2, given v − l1 and v + l1. Clip the result to the bounds.

    The caller forms those two, since it can often do so without cancellation.
    """
    return (np.maximum(below, 0.0) + np.minimum(above, 0.0)) / (1.0 + l2)


@inlined
def conjugate_gap(
    beta: float, c: float, l1: float, l2: float, to_bound: float, allowance: float
) -> float:
    """Return penalty(β) + conjugate(c) − cβ, as a sum of terms that are not negative.

    The conjugate is the most that (|c| − l1)·b − l2·b²/2 reaches for 0 ≤ b ≤ `to_bound`. A violation
    within `allowance` may be charged at |β| instead.
    """
    beyond = max(0.0, abs(c) - l1)
    along = beta if c > 0.0 else -beta
    rest = math.inf
    if beyond > l2 * to_bound:
        rest = (beyond - 0.5 * l2 * (to_bound + along)) * (to_bound - along)
    elif l2 > 0.0:
        rest = (l2 * along - beyond) ** 2 / (2.0 * l2)
    if (l2 == 0.0 and to_bound == math.inf) or beyond <= allowance:
        rest = min(rest, value(beta, beyond, l2))
    return l1 * abs(beta) - min(abs(c), l1) * along + rest
