"""The active groups, and a Cholesky factor of the Hessian on their columns.

The loss's part is kept as in `newton`. A group adds κ(I − aaᵀ) in z, with the curvature κ = strength/‖z‖
and the axis a = z/‖z‖. Those drift at every step, so the factor is only a preconditioner, and is
renewed from the first group that has drifted far. New groups drift most, as do small ones, so they come last.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled import cholesky, work
from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.jit import inlined, kernel, spliced
from sncd.compiled.vectors import copy_scaled
from sncd.exact.semismooth_newton.steps import RIDGE, Newton, border_gram
from sncd.problem.group_norms import Groups, columns_of, is_penalized, width
from sncd.problem.model import Problem, is_quantile

OUT, IN, LEAVING = range(3)  # a group that is leaving goes straight to zero
LEAVING_CURVATURE = 1e30  # times ‖xⱼ‖²: the curvature that makes it do so
AXIAL_CURVATURE_SHARE = 1e-14  # share of κ that is kept there, above what rounding may take away
DRIFT_TO_REFACTOR = 3.0
DRIFT_TO_CONSIDER_REFACTORING = 0.3  # once steps have cost as much as a factor
LEAST_COLUMNS_TO_SORT = 150


class Hessian(NamedTuple):
    newton: Newton  # its `factored_strength` is NaN once the factor has missed a row
    groups: Groups
    order: Ints  # (G,) the active groups, as their columns lie in `newton.active`
    n_active: Ints  # (1,)
    n_factored: Ints  # (1,) leading rows of the factor that are in place
    mode: Ints  # (G,)
    length: Floats  # (G,) ‖z‖
    curvature: Floats  # (G,) γκ in the factor; infinite if the group was leaving
    axis: Floats  # (p,) in the factor
    origin: Ints  # (2, p) scratch
    credit: Floats  # (1,) the work of the steps since the last factor


def new_hessian(newton: Newton, groups: Groups) -> Hessian:
    order, mode = np.zeros((2, len(groups.first) - 1), np.int64)
    sizes = np.zeros((2, 1), np.int64)
    length, curvature = np.zeros((2, len(mode)))
    axis = np.zeros(len(groups.columns))
    return Hessian(
        newton,
        groups,
        order,
        sizes[0],
        sizes[1],
        mode,
        length,
        curvature,
        axis,
        np.empty((2, len(axis)), np.int64),
        np.zeros(1),
    )


@spliced
def active_groups(hessian: Hessian) -> Ints:
    return hessian.order[: hessian.n_active[0]]


@kernel
def add_group(problem: Problem, hessian: Hessian, g: int, counts: Floats) -> bool:
    """Return False if there is no room for it."""
    newton = hessian.newton
    known = hessian.n_factored[0]
    if newton.size[0] + width(hessian.groups, g) > len(newton.active):
        return False
    for j in columns_of(hessian.groups, g):
        border_gram(problem, newton, j)
        cholesky.solve_transposed(newton.factor, newton.scratch[:known])
        for t in range(known):
            newton.factor[t, newton.size[0] - 1] = newton.scratch[t]
    hessian.order[hessian.n_active[0]] = g
    hessian.mode[g] = IN
    hessian.n_active[0] += 1
    block = work.block_of(problem.X, newton.active[: newton.size[0]], len(newton.r))
    work.count_newton_changes(counts, len(newton.r), block, width(hessian.groups, g), 0, 0)
    return True


@kernel
def remove_group(hessian: Hessian, beta: Floats, g: int) -> None:
    """The factor must be whole. The group must be too small to matter to the residuals."""
    newton = hessian.newton
    place = 0
    position = 0
    while hessian.order[place] != g:
        position += width(hessian.groups, hessian.order[place])
        place += 1
    for gone in range(position + width(hessian.groups, g) - 1, position - 1, -1):
        size = newton.size[0]
        beta[newton.active[gone]] = 0.0
        cholesky.remove_index(newton.gram, size, gone)
        cholesky.delete(newton.factor, size, gone, newton.scratch)
        for t in range(gone, size - 1):
            newton.active[t] = newton.active[t + 1]
        newton.size[0] = hessian.n_factored[0] = size - 1
    hessian.n_active[0] -= 1
    for later in range(place, hessian.n_active[0]):
        hessian.order[later] = hessian.order[later + 1]
    hessian.mode[g] = OUT


@kernel
def _drift(problem: Problem, hessian: Hessian, beta: Floats, g: int, strength: float) -> float:
    if (hessian.mode[g] == LEAVING) != (hessian.curvature[g] == math.inf):
        return math.inf
    if hessian.mode[g] == LEAVING or not is_penalized(problem, hessian.groups, g):
        return 0.0
    cosine = 0.0
    ratio = problem.gamma * strength / (hessian.length[g] * hessian.curvature[g])
    for j in columns_of(hessian.groups, g):
        cosine += hessian.axis[j] * problem.l1[j] * beta[j] / hessian.length[g]
    turn = math.sqrt(2.0 * abs(1.0 - cosine))
    return max(ratio - 1.0, 1.0 / ratio - 1.0, turn)


@inlined
def _products(size: int, first: int) -> float:
    return (size - first) ** 2 * (size + 2.0 * first) / 6.0


@kernel
def _first_to_renew(
    problem: Problem,
    hessian: Hessian,
    beta: Floats,
    strength: float,
    affordable: float,
    near: float,
) -> int:
    """Return a position among the active columns, where a group begins."""
    size = hessian.newton.size[0]
    position = 0
    for g in active_groups(hessian):
        if position >= hessian.n_factored[0]:
            break
        drift = _drift(problem, hessian, beta, g, strength)
        if not drift <= (near if _products(size, position) <= affordable else DRIFT_TO_REFACTOR):
            break
        position += width(hessian.groups, g)
    # At a kink a row's curvature dwarfs the rest, so no step can do without it.
    needs_rows = position < size or is_quantile(problem) or _products(size, 0) <= affordable
    return 0 if needs_rows and math.isnan(hessian.newton.factored_strength[0]) else position


@spliced
def _add_curvature(
    problem: Problem, hessian: Hessian, beta: Floats, g: int, strength: float, position: int
) -> None:
    """Put the group's rows of γ times the Hessian in the factor, but for `direction`, its diagonal."""
    newton = hessian.newton
    l1 = problem.l1
    columns = columns_of(hessian.groups, g)
    is_curved = hessian.mode[g] == IN and is_penalized(problem, hessian.groups, g)
    curvature = problem.gamma * strength / hessian.length[g] if is_curved else 0.0
    hessian.curvature[g] = math.inf if hessian.mode[g] == LEAVING else curvature
    least = (LEAVING_CURVATURE if hessian.mode[g] == LEAVING else RIDGE) * problem.total_weight
    for j in columns:
        hessian.axis[j] = l1[j] * beta[j] / hessian.length[g] if is_curved else 0.0
    curvature *= len(columns) > 1
    for s, j in enumerate(columns):
        t = position + s
        row = newton.factor[t, t : newton.size[0]]
        copy_scaled(row, 1.0, newton.gram[t, t:])
        for later, k in enumerate(columns[s:]):
            row[later] -= curvature * l1[j] * hessian.axis[j] * l1[k] * hessian.axis[k]
        row[0] += (1.0 + AXIAL_CURVATURE_SHARE) * curvature * l1[j] ** 2
        newton.direction[t] = problem.gamma * strength * problem.l2[j] + least


@kernel
def _sort_from(hessian: Hessian, first: int) -> None:
    """Put the groups from position `first` on in falling order of length. Spoils their rows of the factor."""
    newton = hessian.newton
    order = active_groups(hessian)
    origin = hessian.origin
    gram = newton.gram
    factor = newton.factor
    size = newton.size[0]
    position = 0
    head = 0
    for place in range(len(order)):
        g = order[place]
        head = head + (position < first)
        position += width(hessian.groups, g)
        while place > head and 0.0 < hessian.length[order[place - 1]] < (
            hessian.length[g] or math.inf
        ):
            order[place], place = order[place - 1], place - 1
        order[place] = g
    for t in range(size):
        origin[0, newton.active[t]] = t
    position = 0
    source = origin[1]
    for g in order:
        for j in columns_of(hessian.groups, g):
            newton.active[position], source[position] = j, origin[0, j]
            position += 1
    for i in range(first, size):
        for t in range(i, size):
            factor[i, t] = gram[min(source[i], source[t]), max(source[i], source[t])]
    for i in range(first, size):
        copy_scaled(gram[i, i:size], 1.0, factor[i, i:])
    for i in range(first):
        for row in (gram[i], factor[i]):
            for t in range(first, size):
                newton.scratch[t] = row[source[t]]
            copy_scaled(row[first:size], 1.0, newton.scratch[first:])


@kernel
def renew(
    problem: Problem,
    hessian: Hessian,
    beta: Floats,
    strength: float,
    near: float,
    meter: work.Meter,
) -> bool:
    """Bring the factor close enough to the Hessian, and return whether it changed. The columns may change places."""
    newton = hessian.newton
    size = hessian.newton.size[0]
    price = meter.prices[work.FACTOR]
    first = _first_to_renew(problem, hessian, beta, strength, hessian.credit[0] / price, near)
    if first == size:
        return False
    if size - first >= LEAST_COLUMNS_TO_SORT:
        _sort_from(hessian, first)
    position = 0
    for g in active_groups(hessian):
        if position >= first:
            _add_curvature(problem, hessian, beta, g, strength, position)
        position += width(hessian.groups, g)
    floor = RIDGE * problem.total_weight
    R = newton.factor
    cholesky.factorize_from(first, R, R, newton.direction[:size], floor, newton.scratch)
    newton.factored_strength[0] = strength
    hessian.n_factored[0] = size
    meter.counts[work.FACTOR] += _products(size, first)
    hessian.credit[0] = max(0.0, hessian.credit[0] - price * _products(size, first))
    return True
