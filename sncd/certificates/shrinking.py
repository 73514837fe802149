"""The kernel that makes dual vectors feasible, and finds the bound that each proves."""

import math
from typing import NamedTuple

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import entry, kernel
from sncd.compiled.vectors import clip, copy_scaled
from sncd.problem import penalty
from sncd.problem.model import Problem


class Conjugate(NamedTuple):
    """The penalty as an elastic net, with each of k duals' correlations."""

    c: Floats  # (k, p)
    l1: Floats
    l2: Floats
    allowances: Floats  # (k,) violations that are rounding


@kernel
def _to_users_units(problem: Problem, u: Floats, shares: Floats, has_intercept: bool) -> None:
    """Whoever checks u on uncentred columns multiplies the rounding of its mean by theirs, so that is removed."""
    lower, upper = problem.lower, problem.upper
    mean = inside = 0.0
    for i in range(len(u)):
        u[i] = clip(u[i] / problem.root_weight[i], lower, upper)
        mean += shares[i] * u[i]
        inside += shares[i] * ((lower < u[i]) & (u[i] < upper))
    if has_intercept and inside > 0.0:
        shift = mean / inside
        for i in range(len(u)):
            u[i] = clip(u[i] - shift * ((lower < u[i]) & (u[i] < upper)), lower, upper)


@kernel
def _shrinks(bounds: Floats, conjugate: Conjugate, k: int, strength: float) -> tuple[float, float]:
    """Return what u must be multiplied by to be feasible, and to be so without the ridge term."""
    needed = strict = 1.0
    for j in range(len(conjugate.l1)):
        c, l1 = conjugate.c[k, j], strength * conjugate.l1[j]
        if abs(c) > l1 and penalty.violation(bounds, j, c, l1) > conjugate.allowances[k]:
            strict = min(strict, l1 / abs(c))
            is_unbounded = penalty.distance_to_bound(bounds, j, c) == math.inf
            if is_unbounded and strength * conjugate.l2[j] == 0.0:
                needed = min(needed, l1 / abs(c))
    return needed, strict


@kernel
def _conjugate_sum(
    bounds: Floats, conjugate: Conjugate, k: int, strength: float, shrink: float
) -> float:
    """Leave out the columns whose conjugate is 0 or infinite, which `_shrinks` has seen to."""
    total = 0.0
    for j in range(len(conjugate.l1)):
        beyond = shrink * abs(conjugate.c[k, j]) - strength * conjugate.l1[j]
        if beyond > conjugate.allowances[k]:
            l2 = strength * conjugate.l2[j]
            best = min(beyond / l2, penalty.distance_to_bound(bounds, j, conjugate.c[k, j]))
            total += best * (beyond - 0.5 * l2 * best) if best < math.inf else 0.0
    return total


@entry
def shrink_duals(
    problem: Problem,
    conjugate: Conjugate,
    strengths: Floats,
    y: Floats,
    shares: Floats,
    has_intercept: bool,
    duals: Floats,
    values: Floats,
) -> None:
    """Shrink each dual until it is feasible, or is so without the ridge term, or to zero, as is best.

    `duals` (k, n) go from the kernels' units to the user's. Fills `values` (k,).
    """
    for k in range(len(strengths)):
        u = duals[k]
        _to_users_units(problem, u, shares, has_intercept)
        linear = quadratic = 0.0
        for i in range(len(u)):
            linear += shares[i] * u[i] * y[i]
            quadratic += shares[i] * u[i] * u[i]
        best = values[k] = 0.0
        for shrink in _shrinks(problem.bounds, conjugate, k, strengths[k]):
            charge = _conjugate_sum(problem.bounds, conjugate, k, strengths[k], shrink)
            value = shrink * (linear - 0.5 * problem.gamma * shrink * quadratic)
            value -= charge / problem.total_weight
            if value > values[k]:
                best, values[k] = shrink, value
        if best != 1.0:
            copy_scaled(u, best, u)
