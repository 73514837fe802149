"""The penalty on one group, and its part of a certificate.

In z = l1 ∘ β it is strength · (‖z‖ + ρ‖z‖²/2), where ρ = l2/l1² is the same for all of the group's
columns. So it is the elastic net on the one number ‖z‖, and ‖c/l1‖ is that number's correlation.
"""

import math
from typing import NamedTuple

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.jit import entry, inlined, kernel, spliced
from sncd.problem import penalty
from sncd.problem.duality_gap import FEASIBILITY, Terms, gap_with
from sncd.problem.model import Point, Problem, largest_correlation


class Groups(NamedTuple):
    """Group g has the columns[first[g]:first[g + 1]]."""

    columns: Ints  # (p,)
    first: Ints


@spliced
def columns_of(groups: Groups, g: int) -> Ints:
    return groups.columns[groups.first[g] : groups.first[g + 1]]


@inlined
def width(groups: Groups, g: int) -> int:
    return groups.first[g + 1] - groups.first[g]


@inlined
def is_penalized(problem: Problem, groups: Groups, g: int) -> bool:
    return problem.l1[groups.columns[groups.first[g]]] > 0.0


@kernel
def length(l1: Floats, beta: Floats, columns: Ints) -> float:
    """Return ‖z‖."""
    squares = 0.0
    for j in columns:
        squares += (l1[j] * beta[j]) ** 2
    return math.sqrt(squares)


@kernel
def dual_norm(l1: Floats, c: Floats, columns: Ints, allowance: float) -> float:
    """Return ‖c/l1‖, with each |cⱼ| less the allowance. Zero is optimal unless this passes the strength."""
    squares = 0.0
    for j in columns:
        if abs(c[j]) > allowance:
            squares += ((abs(c[j]) - allowance) / l1[j]) ** 2
    return math.sqrt(squares)


@kernel
def _one_group(
    problem: Problem, point: Point, columns: Ints, strength: float, shrink: float, allowance: float
) -> tuple[float, float]:
    """Return its penalty, and its Fenchel gap to shrink · c."""
    head = columns[0]
    if problem.l1[head] == 0.0:  # an unpenalized column, alone in its group
        c = shrink * point.c[head]
        return 0.0, penalty.conjugate_gap(point.beta[head], c, 0.0, 0.0, math.inf, allowance)
    ridge = strength * problem.l2[head] / problem.l1[head] ** 2
    size = length(problem.l1, point.beta, columns)
    pull = shrink * dual_norm(problem.l1, point.c, columns, 0.0)
    rounding = pull - shrink * dual_norm(problem.l1, point.c, columns, allowance)
    along = 0.0
    for j in columns:
        along += shrink * point.c[j] * point.beta[j]
    askew = max(0.0, pull * size - along)  # 0 if c points along z
    gap = penalty.conjugate_gap(size, pull, strength, ridge, math.inf, rounding)
    return penalty.value(size, strength, ridge), askew + gap


@kernel
def group_terms(
    problem: Problem, groups: Groups, point: Point, chosen: Ints, strength: float
) -> Terms:
    """`chosen` must hold every group that is in use or has a violation."""
    allowance = FEASIBILITY * largest_correlation(problem.total_weight, point.u)
    needed = strict = 1.0
    for g in chosen:
        columns = columns_of(groups, g)
        pull = dual_norm(problem.l1, point.c, columns, allowance)
        if pull > strength:
            strict = min(strict, strength / pull)
            if problem.l2[columns[0]] == 0.0:
                needed = min(needed, strength / pull)
    total = first = second = 0.0
    for g in chosen:
        columns = columns_of(groups, g)
        own, gap = _one_group(problem, point, columns, strength, needed, allowance)
        total += own
        first += gap
        if strict != needed:
            gap = _one_group(problem, point, columns, strength, strict, allowance)[1]
        second += gap
    return Terms(total, (needed, strict), (first, second))


@entry
def relative_gap(
    problem: Problem,
    groups: Groups,
    point: Point,
    chosen: Ints,
    strength: float,
    scratch: tuple[Floats, Ints, Floats],
) -> tuple[float, float]:
    r, support, values = scratch
    terms = group_terms(problem, groups, point, chosen, strength)
    return gap_with(problem, point, groups.columns, terms, r, support, values)
