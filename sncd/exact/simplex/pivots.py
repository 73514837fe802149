"""Pivot on a given set of rows and columns: price, run the ratio test, update the basis.

Between pivots, beside the invariants of `edges`:

1. `rows.r` holds the residuals of `basis.coef`, and `rows.side` their signs, 0 for a tight row.
2. On a row that is not tight, u is at the bound that its side names.
3. `basis.loose_c` is Xᵀu over those rows, on the active columns.
4. An inactive coefficient rests at zero or at a bound, and `Coefficients.rest` says which.
5. The objective has not risen.

The ratio test takes long steps: it passes every breakpoint up to the minimum along the edge.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sncd.compiled import work
from sncd.compiled.arrays import LINE, Floats, Ints
from sncd.compiled.columns import Columns, add_columns, correlate, is_dense, read_row
from sncd.compiled.jit import formula, kernel, spliced, variable
from sncd.compiled.selection import select_kink
from sncd.compiled.vectors import add_scaled, copy_scaled, dot, fill, multiply
from sncd.exact.simplex import edges
from sncd.exact.simplex.edges import FREE, NO_EDGE, RELEASED, Basis
from sncd.problem import penalty
from sncd.problem.model import Control, Status, is_over_limit
from sncd.problem.screening import WorkingSet, members

SMALLEST_PIVOT = 1e-11  # as a share of the direction's norm, like the next
MAX_DRIFT = 1e-9
IDLE_STEPS_TO_REBUILD, MAX_IDLE_STEPS = 5, 20  # Newton steps that only chase rounding
HORIZON_GROWTH = 4.0
DENSE_ROW_COST, SPARSE_ROW_COST = 12, 100  # of reading one row, against its share of a pass
LEAST_PRICED = 32  # columns
PRICED_SHARE = 0.35  # their values, against those of the basis
SLOPE_AT_BOUND = 1e300  # the rise in slope at a bound


class Move(Enum):
    NONE = 0  # the point is optimal
    NEWTON = 1  # along the free edges
    RELEASE_ROW = 2
    ENTER_COLUMN = 3


class Rows(NamedTuple):
    """The m rows in view."""

    X: Columns
    r: Floats  # (m,), like the next three
    u: Floats
    side: NDArray[np.float32]  # the sign of r, kept apart from its rounding; 0 for a tight row
    root_weight: Floats
    source: NDArray[np.int32]  # (m,) each row's number in the whole data; empty if this is it
    n_moving: Ints  # (1,) the rows from here on are all tight, so that steps need not read them
    outside: Floats  # (p,) xⱼᵀu over the rows left out
    lower: float
    upper: float
    is_partial: bool


class Coefficients(NamedTuple):
    """By column."""

    l1: Floats
    l2: Floats
    bounds: Floats
    rest: Floats  # the value of an inactive coefficient


class Steps(NamedTuple):
    """What one pivot works out. Only `stride` and the candidates outlive it."""

    direction: Floats  # (k,)
    z: Floats  # (m,) X_A · direction
    times: Floats  # (m + k + 1,) the breakpoints along it: rows, coefficients, the first bound
    jumps: Floats  # (m + k + 1,) the rise in slope at each
    order: NDArray[np.int32]  # (m + k + 2,)
    stride: Floats  # (1,) a recent step length, as a guess at the next
    candidates: Ints  # (p,) the working set that are not active
    n_candidates: Ints  # (1,)
    next_priced: Ints  # (1,) the place among them at which pricing goes on


def steps_size(m: int, capacity: int) -> int:
    return LINE * (4 * _lines(m, capacity) - _lines(m, capacity) // 2 + 1 + _lines(0, capacity))


def _lines(m: int, capacity: int) -> int:
    return (m + capacity) // LINE + 1


def new_steps(memory: Floats, m: int, p: int, capacity: int, stride: Floats) -> Steps:
    """Lay the arrays of length m out in `memory`, which has `steps_size`."""
    first = LINE * _lines(0, capacity)
    length = LINE * _lines(m, capacity)
    direction = memory[:first]
    z, times, jumps = memory[first : first + 3 * length].reshape(3, -1)
    order: NDArray[np.int32] = memory[first + 3 * length :].view(np.int32)
    candidates = np.empty(p, np.int64)
    counts = np.zeros((2, 1), np.int64)
    return Steps(direction, z, times, jumps, order, stride, candidates, *counts)


@formula
def n_priced(m: work.Amount, k: work.Amount) -> work.Amount:
    """Return how many dense columns a pivot reads, unless it finds no move among them."""
    return LEAST_PRICED + PRICED_SHARE * k * k / m


@formula
def dense_reading(
    m: work.Amount, n_moving: work.Amount, k: work.Amount, n_eligible: work.Amount
) -> work.Block:
    """Return what a pivot reads of dense columns."""
    priced = np.minimum(n_priced(m, k), n_eligible - k)
    return work.Block(1.0 * k + priced, 1.0 * k * n_moving + priced * m, 0.0)


@kernel
def set_side(rows: Rows, basis: Basis, i: int, side: float) -> None:
    """Put row i above, below or on the fit, leaving its active entries in `basis.normal`."""
    old = rows.u[i] if rows.side[i] != 0.0 else 0.0
    rows.side[i] = side
    rows.u[i] = abs(side) * rows.root_weight[i] * (rows.upper if side > 0.0 else rows.lower)
    size = basis.size[0]
    read_row(rows.X, i, basis.active[:size], basis.normal)
    add_scaled(basis.loose_c[:size], rows.u[i] - old, basis.normal)


@kernel
def sum_loose_rows(rows: Rows, basis: Basis) -> None:
    """Compute `basis.loose_c` afresh. Sets u to 0 on the tight rows, until the next pricing."""
    size = basis.size[0]
    for s in range(size):
        if basis.owner[s] >= 0:
            rows.u[basis.owner[s]] = 0.0
    correlate(rows.X, basis.active[:size], rows.u, basis.loose_c)
    for t in range(size):
        basis.loose_c[t] += rows.outside[basis.active[t]]


@kernel
def _load_descent(basis: Basis, l1: Floats, strength: float) -> None:
    for t in range(basis.size[0]):
        slope = penalty.slope(basis.coef[t], basis.sign[t], l1[basis.active[t]], basis.l2[t])
        basis.descent[t] = basis.loose_c[t] - strength * slope


@kernel
def _aim_along_free_edges(basis: Basis, steps: Steps, noise: float) -> bool:
    """If a free edge descends, aim `direction` and say so."""
    size = basis.size[0]
    descends = False
    for s in range(size):
        descends |= (basis.owner[s] == FREE) & (basis.slopes[s] ** 2 > noise**2 * basis.length[s])
    if descends:
        fill(steps.direction[:size], 0.0)
        for s in range(size):
            if basis.owner[s] == FREE:
                add_scaled(steps.direction[:size], basis.slopes[s], basis.edges[s])
    return descends


@kernel
def _price(
    rows: Rows,
    basis: Basis,
    steps: Steps,
    c: Floats,
    terms: Coefficients,
    strength: float,
    noise: float,
) -> tuple[Move, int, float]:
    """Choose the steepest edge. Return the move, and the edge or the place among the candidates.

    For a column, also return its rate of descent. Dense candidates are read a few at a time, in
    turn. Overwrites u on the tight rows, and `c` with the correlations of those read.
    """
    move = Move.NONE
    chosen = 0
    steepest = noise**2
    total_length = 0.0
    for s in range(basis.size[0]):
        i = basis.owner[s]
        if i >= 0:
            u = rows.u[i] = -basis.slopes[s]
            beyond = max(u - rows.upper * rows.root_weight[i], rows.lower * rows.root_weight[i] - u)
            total_length += basis.length[s]
            if beyond * abs(beyond) > steepest * basis.length[s]:
                move = Move.RELEASE_ROW
                chosen = s
                steepest = beyond**2 / basis.length[s]
    # For a typical column the new edge is about as long as all owned edges together.
    least = math.sqrt(steepest * (1.0 + total_length))
    count = left = steps.n_candidates[0]
    width = int(n_priced(len(rows.r), basis.size[0])) if is_dense(rows.X) else count
    while left > 0:
        first = steps.next_priced[0] if steps.next_priced[0] < count else 0
        last = steps.next_priced[0] = min(count, first + width) if count > 1.5 * width else count
        correlate(rows.X, steps.candidates[first:last], rows.u, c[first:])
        for t in range(first, last):
            j = steps.candidates[t]
            c[t] += rows.outside[j]
            l1, l2 = strength * terms.l1[j], strength * terms.l2[j]
            violation = penalty.rate_of_release(terms.bounds, j, terms.rest[j], c[t], l1, l2)
            if violation > least:
                move = Move.ENTER_COLUMN
                chosen = t
                least = violation
        left = left - (last - first) if move == Move.NONE else 0
    return move, chosen, least


@spliced
def _enter_column(
    rows: Rows, basis: Basis, steps: Steps, working_set: WorkingSet, terms: Coefficients, place: int
) -> int:
    """Activate a candidate that `_price` chose, aim `direction`, and return the released edge."""
    j, c = steps.candidates[place], working_set.scratch[place]
    steps.n_candidates[0] -= 1
    steps.candidates[place] = steps.candidates[steps.n_candidates[0]]
    working_set.is_active[j] = True
    edge = edges.add_coefficient(basis, rows.X, j, terms.l2[j], rows.u, c)
    orientation = basis.sign[edge]
    if terms.rest[j] != 0.0:  # it leaves a bound, toward zero
        basis.coef[edge], orientation = terms.rest[j], -math.copysign(1.0, terms.rest[j])
        basis.sign[edge] = -orientation
    copy_scaled(steps.direction[: basis.size[0]], orientation, basis.edges[edge])
    return edge


@spliced
def _set_moving(rows: Rows, basis: Basis, columns: Ints, edge: int) -> None:
    """Bring an edge's row among the moving ones, by a swap with the first tight row after them."""
    row = basis.owner[edge]
    first = rows.n_moving[0]
    values = rows.X.values
    if row < first:
        return
    for j in columns:
        a, b = rows.X.start[j] + row, rows.X.start[j] + first
        values[a], values[b] = values[b], values[a]
    rows.u[row], rows.u[first] = rows.u[first], rows.u[row]
    rows.root_weight[row], rows.root_weight[first] = rows.root_weight[first], rows.root_weight[row]
    rows.source[row], rows.source[first] = rows.source[first], rows.source[row]
    for s in range(basis.size[0]):
        basis.owner[s] = row if basis.owner[s] == first else basis.owner[s]
    basis.owner[edge] = first
    rows.n_moving[0] += 1


@spliced
def _release_row(rows: Rows, basis: Basis, steps: Steps, edge: int) -> float:
    """Let an edge's row leave the fit, aim `direction`, and return the rate of descent."""
    row = basis.owner[edge]
    basis.owner[edge] = RELEASED
    orientation = math.copysign(1.0, basis.slopes[edge])
    set_side(rows, basis, row, -orientation)
    copy_scaled(steps.direction[: basis.size[0]], orientation, basis.edges[edge])
    return orientation * (basis.slopes[edge] + rows.u[row])


@kernel
def _list_breakpoints(
    rows: Rows, basis: Basis, steps: Steps, terms: Coefficients, strength: float, norm: float
) -> tuple[float, float, int]:
    """Fill `z`, `times` and `jumps` for `direction`, whose norm is given.

    Return the ridge term's curvature, the tight rows' movement, which is zero but for drift, and
    the coefficient that would meet a bound first.
    """
    m = len(rows.r)
    size = basis.size[0]
    width = rows.upper - rows.lower
    tiny = SMALLEST_PIVOT * norm
    r, side, root_weight = rows.r, rows.side, rows.root_weight
    z = steps.z[:m]
    times = steps.times
    jumps = steps.jumps
    fill(z, 0.0)
    add_columns(z[: rows.n_moving[0]], rows.X, basis.active[:size], steps.direction)
    curvature = drift = 0.0
    for i in range(m):
        speed, distance = side[i] * z[i], side[i] * r[i]
        closing = speed > tiny * root_weight[i]
        times[i] = (distance if distance > 0.0 else 0.0) / speed if closing else math.inf
        jumps[i] = width * root_weight[i] * speed
        drift += z[i] * z[i] if side[i] == 0.0 else 0.0
    bounded = 0
    times[m + size] = math.inf
    jumps[m + size] = SLOPE_AT_BOUND
    for t in range(size):
        j, change = basis.active[t], steps.direction[t]
        speed = -basis.sign[t] * change
        kink = strength * terms.l1[j]
        to_bound = penalty.distance_to_bound(terms.bounds, j, change)
        closing = speed > tiny and kink > 0.0 and to_bound > 0.0
        times[m + t] = max(0.0, basis.sign[t] * basis.coef[t]) / speed if closing else math.inf
        jumps[m + t] = 2.0 * kink * speed
        curvature += strength * basis.l2[t] * speed * speed if abs(speed) > tiny else 0.0
        if to_bound < math.inf and abs(change) > tiny:
            time = max(0.0, (math.copysign(to_bound, change) - basis.coef[t]) / change)
            if time < times[m + size]:
                bounded = t
                times[m + size] = time
    return curvature, math.sqrt(drift), bounded


@kernel
def _ratio_test(
    steps: Steps, count: int, rate: float, curvature: float, norm: float, is_partial: bool
) -> tuple[float, int, bool]:
    """Minimize along the direction, ranking only the breakpoints within a horizon that suffices.

    Return the step, how many breakpoints it passes, and whether it ends on one. `order` lists those
    passed, then the one that it ends on.
    """
    times = steps.times[:count]
    jumps = steps.jumps
    horizon = steps.stride[0] / norm
    while True:
        gained = 0.0
        later = 0
        for i in range(count):
            gained += jumps[i] if times[i] <= horizon else 0.0
            later += (horizon < times[i]) & (times[i] < math.inf)
        if later == 0 or gained + curvature * horizon > rate:
            break
        horizon *= HORIZON_GROWTH
    n_kinks = 0
    for i in range(count):
        steps.order[n_kinks] = i
        n_kinks += times[i] <= horizon
    step, n_passed, at_kink = select_kink(times, jumps, steps.order[:n_kinks], rate, curvature)
    if is_partial and later == 0 and n_passed == n_kinks:
        return math.inf, n_passed, False  # past every row in view
    if 0.0 < step < math.inf:
        steps.stride[0] = 0.5 * steps.stride[0] + step * norm
    return step, n_passed, at_kink


@spliced
def _advance(rows: Rows, basis: Basis, steps: Steps, step: float, n_passed: int) -> None:
    """Move `coef` and `r`, and flip the signs of the breakpoints passed."""
    add_scaled(basis.coef[: basis.size[0]], step, steps.direction)
    add_scaled(rows.r, -step, steps.z)
    m = len(rows.r)
    is_few = (
        n_passed * (DENSE_ROW_COST if is_dense(rows.X) else SPARSE_ROW_COST) < m + 1
    )  # or one pass over the columns is quicker
    for i in steps.order[:n_passed]:
        if i >= m:
            basis.sign[i - m] *= -1.0
        elif is_few:
            set_side(rows, basis, variable(i), -1.0 * rows.side[i])
        else:
            rows.side[i] *= -1.0
            rows.u[i] = rows.root_weight[i] * (rows.upper if rows.side[i] > 0.0 else rows.lower)
    if not is_few:
        sum_loose_rows(rows, basis)


@spliced
def _exchange(
    rows: Rows,
    basis: Basis,
    steps: Steps,
    working_set: WorkingSet,
    terms: Coefficients,
    released: int,
    blocking: int,
    bounded: int,
) -> None:
    """Give the blocking row an edge, or make the blocking coefficient inactive, at zero or at its bound."""
    if blocking < len(rows.r):
        rows.r[blocking] = 0.0
        edges.tighten_row(basis, released, blocking)
    else:
        is_bound = blocking == len(rows.r) + basis.size[0]
        position = bounded if is_bound else blocking - len(rows.r)
        j = steps.candidates[steps.n_candidates[0]] = basis.active[position]
        steps.n_candidates[0] += 1
        floor, ceiling = penalty.interval(terms.bounds, j)
        bound = ceiling if steps.direction[position] > 0.0 else floor
        working_set.is_active[j], terms.rest[j] = False, bound if is_bound else 0.0
        edges.remove_coefficient(basis, released, position)


@spliced
def descend(
    rows: Rows,
    basis: Basis,
    steps: Steps,
    working_set: WorkingSet,
    terms: Coefficients,
    strength: float,
    noise: float,
    control: Control,
) -> tuple[Status, int]:
    """Pivot until no edge slopes by more than `noise`. Return the status and the pivots taken.

    Overwrites `basis`, `steps`, `working_set.is_active` and `.scratch`, `terms.rest`, and the rows'
    r, u and side.
    """
    steps.n_candidates[0] = idle = 0
    for j in members(working_set):
        steps.candidates[steps.n_candidates[0]] = j
        steps.n_candidates[0] += not working_set.is_active[j]
    block = work.block_of(rows.X, members(working_set), len(rows.r))
    has_slopes = False
    for count in range(control.max_iter + 1):
        m, k = len(rows.r), basis.size[0]
        if is_dense(rows.X):
            read = dense_reading(m, rows.n_moving[0], k, block.columns)
            work.count_pivots(control.meter.counts, 1.0, m, k, read)
        else:
            work.count_pivots(control.meter.counts, 1.0, m, k, block)
        move = Move.NEWTON
        chosen = 0
        rate = 0.0
        if not has_slopes:
            _load_descent(basis, terms.l1, strength)
            multiply(basis.edges, basis.descent[: basis.size[0]], basis.slopes[: basis.size[0]])
        if not _aim_along_free_edges(basis, steps, noise) or idle > MAX_IDLE_STEPS:
            move, chosen, rate = _price(
                rows, basis, steps, working_set.scratch, terms, strength, noise
            )
        if move == Move.NONE:
            return Status.SOLVED, count
        if count == control.max_iter:
            break

        released = NO_EDGE
        row = 0
        if move == Move.ENTER_COLUMN:
            if basis.size[0] == len(basis.active):
                return Status.TOO_LARGE, count
            released = _enter_column(rows, basis, steps, working_set, terms, chosen)
        elif move == Move.RELEASE_ROW:
            _set_moving(rows, basis, members(working_set), chosen)
            released = chosen
            row = basis.owner[chosen]
            rate = _release_row(rows, basis, steps, released)
        else:
            rate = dot(steps.direction[: basis.size[0]], basis.descent)

        norm = math.sqrt(dot(steps.direction[: basis.size[0]], steps.direction))
        if not math.isfinite(norm + rate):
            return Status.DIVERGED, count
        curvature, drift, bounded = _list_breakpoints(rows, basis, steps, terms, strength, norm)
        step, n_passed, is_blocked = _ratio_test(
            steps, len(rows.r) + basis.size[0] + 1, rate, curvature, norm, rows.is_partial
        )
        if step == math.inf:  # take the move back
            if move == Move.RELEASE_ROW:
                basis.owner[released] = row
                rows.side[row] = 0.0
                rows.u[row] = 0.0
            elif move == Move.ENTER_COLUMN:
                basis.size[0] -= 1
                working_set.is_active[basis.active[released]] = False
            return Status.UNBOUNDED, count + 1

        _advance(rows, basis, steps, step, n_passed)
        blocking = variable(steps.order[n_passed])
        has_slopes = is_blocked or move != Move.NEWTON
        if is_blocked and blocking < len(rows.r):
            set_side(rows, basis, blocking, 0.0)
        _load_descent(basis, terms.l1, strength)
        if is_blocked:
            _exchange(rows, basis, steps, working_set, terms, released, blocking, bounded)
        elif move != Move.NEWTON:
            edges.make_free(basis, released)
        idle = idle + 1 if move == Move.NEWTON and n_passed == 0 and not is_blocked else 0
        if drift > MAX_DRIFT * norm or idle == IDLE_STEPS_TO_REBUILD:
            edges.rebuild(basis, rows.X)
            work.count_squares(control.meter.counts, 1.0 * basis.size[0], basis.size[0])
        if control.stop[0]:
            return Status.INTERRUPTED, count
        if is_over_limit(control):
            return Status.OVER_LIMIT, count + 1
    return Status.OUT_OF_STEPS, control.max_iter
