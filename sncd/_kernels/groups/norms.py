"""The penalty on one group, and its part of a certificate.

In z = l1 ∘ β it is level · (‖z‖ + ρ‖z‖²/2), where ρ = l2/l1² is the same for all of the group's
columns. So it is the elastic net on the one number ‖z‖, and ‖c/l1‖ is that number's correlation.
"""

import math
from typing import NamedTuple

from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.certificate import FEASIBILITY, Terms, gap_with
from sncd._kernels.jit import entry, inlined, kernel, spliced
from sncd._kernels.model import Point, Problem, largest_correlation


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
def strength(l1: Floats, c: Floats, columns: Ints, allowance: float) -> float:
    """Return ‖c/l1‖, with each |cⱼ| less the allowance. Zero is optimal unless this passes the level."""
    squares = 0.0
    for j in columns:
        if abs(c[j]) > allowance:
            squares += ((abs(c[j]) - allowance) / l1[j]) ** 2
    return math.sqrt(squares)


@kernel
def group_terms(
    problem: Problem, groups: Groups, point: Point, chosen: Ints, level: float
) -> Terms:
    """`chosen` must hold every group that is in use or has a violation."""
    allowance = FEASIBILITY * largest_correlation(problem.total_weight, point.u)
    needed = strict = 1.0
    total = along = conjugates = 0.0
    for g in chosen:
        columns, ridge = columns_of(groups, g), 0.0
        total += level * length(problem.l1, point.beta, columns)
        for j in columns:
            total += 0.5 * level * problem.l2[j] * point.beta[j] ** 2
            along += point.c[j] * point.beta[j]
        pull = strength(problem.l1, point.c, columns, allowance)
        if pull > level:
            strict = min(strict, level / pull)
            if problem.l2[columns[0]] > 0.0:
                ridge = level * problem.l2[columns[0]] / problem.l1[columns[0]] ** 2
            if ridge > 0.0:
                conjugates += (pull - level) ** 2 / (2.0 * ridge)
            else:
                needed = min(needed, level / pull)
    loose = abs(total + conjugates - needed * along)
    return Terms(total, (needed, strict), (loose, abs(total - strict * along)))


@entry
def relative_gap(
    problem: Problem,
    groups: Groups,
    point: Point,
    chosen: Ints,
    level: float,
    scratch: tuple[Floats, Ints, Floats],
) -> tuple[float, float]:
    r, support, values = scratch
    terms = group_terms(problem, groups, point, chosen, level)
    return gap_with(problem, point, groups.columns, terms, r, support, values)
