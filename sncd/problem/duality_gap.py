"""The duality gap: a bound on how far a point is above the optimum, whoever found it."""

import math
from typing import NamedTuple

from sncd.compiled.arrays import EPSILON, Floats, Ints
from sncd.compiled.columns import add_columns
from sncd.compiled.jit import kernel, spliced
from sncd.compiled.loss_sums import KINK_CURVATURE
from sncd.compiled.vectors import add_scaled, clip, copy_scaled, dot
from sncd.problem import penalty
from sncd.problem.model import Point, Problem, is_quantile, largest_correlation

# xⱼᵀu cannot be made exactly 0 or l1. An excess within this share of ‖xⱼ‖‖u‖ is charged at
# |βⱼ| instead of shrinking u, which for an unpenalized column would mean shrinking it to 0.
FEASIBILITY = 1e-13
RESIDUAL_ROUNDING = 16 * EPSILON
MAX_CANCELLATION = 1e4  # huge coefficients must not excuse a poor fit as rounding
FLOOR_GAP = 1e-10


@kernel
def project_dual(problem: Problem, u: Floats, basis: Floats) -> None:
    """Make u (n,) orthogonal to the orthonormal rows of `basis`, then shrink it into its box."""
    for _ in range(2):  # the second pass removes the rounding of the first
        for t in range(len(basis)):
            add_scaled(u, -dot(u, basis[t]), basis[t])
    overshoot = 1.0
    for i in range(len(u)):
        bound = problem.root_weight[i] * (problem.upper if u[i] > 0.0 else problem.lower)
        if abs(u[i]) > overshoot * abs(bound):
            overshoot = u[i] / bound
    copy_scaled(u, 1.0 / overshoot, u)


@kernel
def _row_terms(
    problem: Problem, r: Floats, u: Floats, shrink: float
) -> tuple[float, float, float, float]:
    """Return the loss, its Fenchel gap to shrink · u, its slopes' squared norm, and the capped loss."""
    gamma, root_weight = problem.gamma, problem.root_weight
    curvature = KINK_CURVATURE if is_quantile(problem) else 1.0 / gamma
    loss = excess = slopes = capped = 0.0
    for i in range(len(r)):
        best = clip(
            curvature * r[i], problem.lower * root_weight[i], problem.upper * root_weight[i]
        )
        loss += best * (r[i] - 0.5 * gamma * best)
        excess += (best - shrink * u[i]) * (r[i] - 0.5 * gamma * (best + shrink * u[i]))
        slopes += best * best
        cap = problem.cap * root_weight[i]
        capped += best * (clip(r[i], -cap, cap) - 0.5 * gamma * best)
    return loss, excess, slopes, capped


@kernel
def column_terms(
    problem: Problem, point: Point, columns: Ints, strength: float, shrink: float, allowance: float
) -> tuple[float, float]:
    """Return the penalty and its Fenchel gap to shrink · c."""
    total = excess = 0.0
    for j in columns:
        l1, l2 = strength * problem.l1[j], strength * problem.l2[j]
        total += penalty.value(point.beta[j], l1, l2)
        c = shrink * point.c[j]
        to_bound = penalty.distance_to_bound(problem.bounds, j, point.c[j])
        excess += penalty.conjugate_gap(point.beta[j], c, l1, l2, to_bound, allowance)
    return total, excess


@spliced
def shrink_factors(
    problem: Problem, point: Point, columns: Ints, strength: float, allowance: float
) -> tuple[float, float]:
    """Return what u must be multiplied by to be feasible, and to be so by the L1 term alone."""
    needed = strict = 1.0
    for j in columns:
        l1 = strength * problem.l1[j]
        c = point.c[j]
        if penalty.violation(problem.bounds, j, c, l1) > allowance:
            strict = min(strict, l1 / abs(c))
            if (
                strength * problem.l2[j] == 0.0
                and penalty.distance_to_bound(problem.bounds, j, c) == math.inf
            ):
                needed = min(needed, l1 / abs(c))
    return needed, strict


@kernel
def _rounding(problem: Problem, coef_sum: float, slopes: float) -> float:
    """Bound the change in the loss that rounding in the residuals can cause."""
    y_norm = math.sqrt(dot(problem.y, problem.y))
    root_n = math.sqrt(problem.total_weight)
    error = RESIDUAL_ROUNDING * (y_norm + min(root_n * coef_sum, MAX_CANCELLATION * y_norm))
    bound = error * root_n * max(problem.upper, -problem.lower)
    if not is_quantile(problem):
        return min(bound, error * (math.sqrt(slopes) + error / problem.gamma))
    return bound


@kernel
def _gap_of_moved_rows(problem: Problem, r: Floats, u: Floats, shrink: float) -> float:
    """Bound the relative gap on the part of the objective that clipping outliers removed."""
    worst = 0.0
    if problem.clip_level < math.inf:
        for i in range(len(r)):
            y, root_weight = problem.y[i], problem.root_weight[i]
            if abs(y) >= problem.clip_level * root_weight > 0.0 and r[i] / y > 0.5:
                bound = root_weight * (problem.upper if y > 0.0 else problem.lower)
                worst = max(worst, 1.0 - shrink * u[i] / bound)
    return worst


class Terms(NamedTuple):
    """The penalty's part of a certificate.

    A ridge term makes any u feasible, but a rough one still does better shrunk as for the lasso.
    So there are two factors for u, each with the penalty's Fenchel gap to Xᵀu times that factor.
    """

    total: float
    shrinks: tuple[float, float]
    excesses: tuple[float, float]


@kernel
def relative_gap(
    problem: Problem,
    point: Point,
    columns: Ints,
    strength: float,
    r: Floats,
    support: Ints,
    values: Floats,
) -> tuple[float, float]:
    """Do as `gap_with` for the elastic net. `columns` must hold every j with a violation too."""
    allowance = FEASIBILITY * largest_correlation(problem.total_weight, point.u)
    needed, strict = shrink_factors(problem, point, columns, strength, allowance)
    total, first = column_terms(problem, point, columns, strength, needed, allowance)
    second = first
    if strict != needed:
        second = column_terms(problem, point, columns, strength, strict, allowance)[1]
    terms = Terms(total, (needed, strict), (first, second))
    return gap_with(problem, point, columns, terms, r, support, values)


@kernel
def gap_with(
    problem: Problem,
    point: Point,
    columns: Ints,
    terms: Terms,
    r: Floats,
    support: Ints,
    values: Floats,
) -> tuple[float, float]:
    """Return (objective − dual bound) / objective, and the capped loss.

    β must be within its bounds, and `columns` hold every j with βⱼ ≠ 0. The gap is summed as Fenchel
    gaps of single rows and columns, each non-negative, so nothing large cancels. Leaves the
    residuals in r (n,), and overwrites `support` and `values` (p,).
    """
    size = 0
    coef_sum = 0.0
    for j in columns:
        if point.beta[j] != 0.0:
            support[size], values[size] = j, -point.beta[j]
            size = size + 1
            coef_sum = coef_sum + abs(point.beta[j])
    copy_scaled(r, 1.0, problem.y)
    add_columns(r, problem.X, support[:size], values)

    excess = math.inf
    moved = 0.0
    capped = 0.0
    for attempt in range(2):
        shrink, column_excess = terms.shrinks[attempt], terms.excesses[attempt]
        loss, row_excess, slopes, capped = _row_terms(problem, r, point.u, shrink)
        objective = loss + terms.total
        if not math.isfinite(objective + row_excess) or math.isnan(column_excess):
            return math.inf, capped
        if row_excess + column_excess < excess:
            moved = _gap_of_moved_rows(problem, r, point.u, shrink)
        excess = min(excess, row_excess + column_excess, objective)  # u = 0 bounds it by 0
        if excess <= FLOOR_GAP * objective or shrink == terms.shrinks[1]:
            break
    if excess <= 0.0:
        return moved, capped
    rounding = _rounding(problem, coef_sum, slopes)
    if not math.isfinite(rounding):  # it would excuse any excess
        return math.inf, capped
    gap = excess / (max(objective, rounding / FLOOR_GAP) if excess <= rounding else objective)
    return max(gap, min(1.0, moved)), capped
