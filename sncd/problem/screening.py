"""The strong rules of section 4, and the scan of all columns that checks them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.compiled.columns import add_column, correlate, correlate_from_memory
from sncd.compiled.jit import inlined, kernel, spliced
from sncd.compiled.vectors import clip, copy_scaled, dot
from sncd.problem import penalty
from sncd.problem.model import Point, Problem, largest_correlation

NO_RULE, STRONG_RULE, ADAPTIVE_RULE = 0, 1, 2
RULES = {"none": NO_RULE, "strong": STRONG_RULE, "adaptive": ADAPTIVE_RULE}
MAX_MULTIPLIER = 3.0
NO_CAP = 1e100  # not infinity, since it is multiplied by zero
VIOLATION_TOLERANCE = 1e-14
MAX_HISTORY = 128
CURRENT = MAX_HISTORY  # an origin whose bound always passes
SCAN_BLOCK = 512


class WorkingSet(NamedTuple):
    """The columns that a solver may use: the paper's eligible set E."""

    columns: Ints  # (p,), of which the first `size` are in use
    size: Ints  # (1,)
    contains: Flags  # (p,)
    is_active: Flags  # (p,) in a solver's active set, perhaps at zero: never screened out
    scratch: Floats  # (p,) any kernel may overwrite it


class Screen(NamedTuple):
    rule: int
    reads_all: bool  # the paper's M needs every cⱼ at every λ
    multiplier: Floats  # the paper's M
    max_multiplier: float
    strength: Floats  # nλ of the last solution
    near: Ints  # columns that the last scan found in the working set or close to it; their c is current
    n_near: Ints
    earlier: Floats  # c at the previous λ, NaN if it was not computed
    history: Floats  # recent dual vectors, a ring
    origin: NDArray[np.uint8]  # the row of `history` that c[j] was computed from
    n_scans: Ints
    n_read: Ints  # columns that the scans could not skip
    along: Floats  # by row of `history`: u = along · that + v
    across: Floats  # and ‖xⱼ‖‖v‖
    batch: Ints  # the columns of one block that must be read
    batch_values: Floats


def new_working_set(p: int) -> WorkingSet:
    contains, is_active = np.zeros((2, p), np.bool_)
    return WorkingSet(
        np.empty(p, np.int64), np.zeros(1, np.int64), contains, is_active, np.empty(p)
    )


def full_working_set(p: int) -> WorkingSet:
    working_set = new_working_set(p)
    working_set.columns[:] = np.arange(p)
    working_set.size[0] = p
    working_set.contains[:] = True
    return working_set


def new_screen(n: int, p: int, n_stored: int, rule: int, reads_all: bool) -> Screen:
    # The history takes at most 3% of the memory of X. One entry would never skip a column.
    depth = 1 if reads_all else min(MAX_HISTORY, 1 + n_stored // (32 * n))
    return Screen(
        rule=rule,
        reads_all=reads_all,
        multiplier=np.ones(1),
        max_multiplier=MAX_MULTIPLIER,
        strength=np.zeros(1),
        near=np.empty(p, np.int64),
        n_near=np.zeros(1, np.int64),
        earlier=np.full(p, np.nan),
        history=np.zeros((depth if depth > 1 else 0, n)),
        origin=np.zeros(p, np.uint8),
        n_scans=np.zeros(1, np.int64),
        n_read=np.zeros(1, np.int64),
        along=np.zeros(CURRENT + 1),
        across=np.full(CURRENT + 1, -np.inf),
        batch=np.empty(SCAN_BLOCK + 1, np.int64),
        batch_values=np.empty(SCAN_BLOCK),
    )


@spliced
def members(working_set: WorkingSet) -> Ints:
    return working_set.columns[: working_set.size[0]]


@inlined
def include(working_set: WorkingSet, j: int) -> None:
    working_set.columns[working_set.size[0]] = j
    working_set.contains[j] = True
    working_set.size[0] += 1


@kernel
def sort_members(working_set: WorkingSet) -> None:
    working_set.size[0] = 0
    for j in range(len(working_set.contains)):
        if working_set.contains[j]:
            include(working_set, j)


@kernel
def refresh_correlations(problem: Problem, point: Point, working_set: WorkingSet) -> None:
    """Compute c for the working set. Every solver leaves it current when it returns."""
    columns = members(working_set)
    correlate(problem.X, columns, point.u, working_set.scratch)
    for t in range(len(columns)):
        point.c[columns[t]] = working_set.scratch[t]


@kernel
def activate_nonzeros(
    problem: Problem, beta: Floats, working_set: WorkingSet, active: Ints, r: Floats
) -> int:
    """List and count the coefficients that are neither 0 nor at a bound. Put β's residuals in r."""
    copy_scaled(r, 1.0, problem.y)
    size = 0
    for j in range(len(beta)):
        floor, ceiling = penalty.interval(problem.bounds, j)
        working_set.is_active[j] = beta[j] != 0.0 and floor < beta[j] < ceiling
        if beta[j] != 0.0:
            add_column(r, -beta[j], problem.X, j)
        if working_set.is_active[j]:
            active[size] = j
            size += 1
    return size


@inlined
def rule_threshold(screen: Screen, multiplier: float, previous: float, strength: float) -> float:
    """Return the least |cⱼ|/l1ⱼ that the rule keeps: step (a) of section 4."""
    if screen.rule == NO_RULE:
        return 0.0
    return max(0.0, strength - multiplier * max(0.0, previous - strength))


@spliced
def choose_unpenalized(problem: Problem, working_set: WorkingSet) -> None:
    for j in range(len(problem.l1)):
        if penalty.is_free(problem.l1[j], problem.l2[j]) and not working_set.contains[j]:
            include(working_set, j)


@kernel
def choose_working_set(
    problem: Problem, point: Point, working_set: WorkingSet, screen: Screen, strength: float
) -> None:
    """Refill the working set by the rule."""
    threshold = rule_threshold(screen, screen.multiplier[0], screen.strength[0], strength)
    working_set.size[0] = 0
    for j in screen.near[: screen.n_near[0]]:
        working_set.contains[j] = False
        is_close = (
            penalty.violation(problem.bounds, j, point.c[j], threshold * problem.l1[j]) >= 0.0
        )
        if is_close or working_set.is_active[j] or point.beta[j] != 0.0:
            include(working_set, j)


@kernel
def _compare_with_history(screen: Screen, u: Floats, total_weight: float) -> int:
    """Split u along and across each earlier dual vector, then store it in place of the oldest."""
    if len(screen.history) == 0:
        screen.across[0] = math.inf
        return 0
    squared_norm = dot(u, u)
    for t in range(len(screen.history)):
        old = screen.history[t]
        overlap, old_squared_norm = dot(u, old), dot(old, old)
        screen.along[t] = overlap / old_squared_norm if old_squared_norm > 0.0 else 0.0
        # The margin covers rounding in this subtraction and in the stored c.
        remainder = (1.0 + 1e-10) * squared_norm - screen.along[t] * overlap
        screen.across[t] = math.sqrt(total_weight * remainder)
    slot = screen.n_scans[0] % len(screen.history)
    screen.n_scans[0] += 1
    screen.across[slot] = math.inf
    copy_scaled(screen.history[slot], 1.0, u)
    return slot


@kernel
def _list_unsettled(
    screen: Screen, first: int, c: Floats, l1: Floats, bounds: Floats, floor: float
) -> int:
    origin = screen.origin[first:]
    count = 0
    for t in range(len(c)):
        screen.batch[np.uint64(count)] = first + t
        along = penalty.feasible_correlation(bounds, first + t, screen.along[origin[t]] * c[t])
        count += along + screen.across[origin[t]] >= floor * l1[t]
    return count


@kernel
def scan(
    problem: Problem, point: Point, working_set: WorkingSet, screen: Screen, floor: float
) -> None:
    """List in `near` the working set and every other with |cⱼ| ≥ floor · l1ⱼ.

    With u = a·u_old + v, |xⱼᵀu| ≤ |a · xⱼᵀu_old| + ‖xⱼ‖‖v‖, which settles most columns unread.
    Overwrites `point.c` on the columns read, and the history.
    """
    slot = _compare_with_history(screen, point.u, problem.total_weight)
    c = point.c
    l1 = problem.l1
    origin = screen.origin
    batch = screen.batch
    for j in screen.near[: screen.n_near[0]]:
        origin[j] = slot  # forces a fresh value, for the trend
    for j in members(working_set):
        origin[j] = CURRENT
    n_near = 0
    for first in range(0, len(c), SCAN_BLOCK):
        count = _list_unsettled(
            screen, first, c[first : first + SCAN_BLOCK], l1[first:], problem.bounds, floor
        )
        correlate_from_memory(problem.X, batch[:count], point.u, screen.batch_values)
        screen.n_read[0] += count
        for t in range(count):
            j = batch[t]
            c[j] = screen.batch_values[t]
            origin[j] = slot
            if penalty.violation(problem.bounds, j, c[j], floor * l1[j]) >= 0.0:
                screen.near[n_near] = j
                n_near += 1
            elif not screen.reads_all:
                screen.earlier[j] = math.nan
    for j in members(working_set):
        screen.near[n_near] = j
        origin[j] = slot
        n_near += 1
    screen.n_near[0] = n_near


@kernel
def admit_violators(
    problem: Problem, point: Point, working_set: WorkingSet, screen: Screen, strength: float
) -> int:
    """Add the columns that fail the KKT check, and count them."""
    tolerance = VIOLATION_TOLERANCE * largest_correlation(problem.total_weight, point.u)
    before = working_set.size[0]
    for j in screen.near[: screen.n_near[0]]:
        violation = penalty.violation(problem.bounds, j, point.c[j], strength * problem.l1[j])
        if violation > tolerance and not working_set.contains[j]:
            include(working_set, j)
    return working_set.size[0] - before


@kernel
def update_trend(problem: Problem, point: Point, screen: Screen, strength: float) -> None:
    """Step (c) of the adaptive rule, over the columns known at both λ."""
    steepest = 0.0
    for t in range(len(point.c) if screen.reads_all else screen.n_near[0]):
        j = t if screen.reads_all else screen.near[t]
        change = abs(point.c[j] - screen.earlier[j])
        if change > steepest * problem.l1[j] and problem.l1[j] > 0.0:
            steepest = change / problem.l1[j]
        screen.earlier[j] = point.c[j]
    if screen.rule == ADAPTIVE_RULE and strength < screen.strength[0]:
        trend = steepest / (screen.strength[0] - strength)
        screen.multiplier[0] = clip(trend, 0.0, screen.max_multiplier)
    screen.strength[0] = strength
