"""Descent from kink to kink of the quantile objective, on a given set of rows and columns."""

import math
from typing import NamedTuple

import numpy as np

from sncd._kernels import edges
from sncd._kernels.columns import Columns, add_columns, correlate, read_row
from sncd._kernels.edges import FREE, RELEASED, Basis
from sncd._kernels.jit import Floats, Ints, inlined, kernel, variable
from sncd._kernels.model import DIVERGED, INTERRUPTED, OUT_OF_STEPS, SOLVED, TOO_LARGE, Control
from sncd._kernels.screening import Eligible, members
from sncd._kernels.selection import select_kink
from sncd._kernels.vectors import add_scaled, copy_scaled, dot, fill, multiply

UNBOUNDED = -1  # on these rows alone; more are needed
SMALLEST_PIVOT = 1e-11
MAX_DRIFT = 1e-9
MAX_IDLE_STEPS = 20


class Rows(NamedTuple):
    X: Columns
    r: Floats
    u: Floats
    side: Floats  # the sign of r, kept apart from its rounding; 0 where the row holds an edge
    weight: Floats
    outside: Floats  # by column: xⱼᵀu over the rows left out
    lower: float
    upper: float
    is_partial: bool


class Steps(NamedTuple):
    descent: Floats  # minus the gradient, held rows aside
    slopes: Floats  # by edge
    direction: Floats
    z: Floats  # X_A · direction
    times: Floats  # kinks along the direction: first the rows, then the coefficients
    jumps: Floats
    order: Ints
    stride: Floats  # a recent step length, as a guess at the next
    candidates: Ints


def new_steps(n: int, p: int, capacity: int) -> Steps:
    descent, slopes, direction = np.empty((3, capacity))
    times, jumps = np.empty((2, n + capacity))
    order, candidates = np.empty(n + capacity + 1, np.int64), np.empty(p, np.int64)
    return Steps(
        descent, slopes, direction, np.empty(n), times, jumps, order, np.ones(1), candidates
    )


@kernel
def set_side(rows: Rows, basis: Basis, i: int, side: float) -> None:
    """Put row i above, below or on the fit, leaving its active entries in `basis.normal`."""
    old = rows.u[i] if rows.side[i] != 0.0 else 0.0
    rows.side[i] = side
    rows.u[i] = abs(side) * rows.weight[i] * (rows.upper if side > 0.0 else rows.lower)
    size = basis.size[0]
    read_row(rows.X, i, basis.active[:size], basis.normal)
    add_scaled(basis.pull[:size], rows.u[i] - old, basis.normal)


@kernel
def _measure_edges(basis: Basis, steps: Steps, l1: Floats, level: float, noise: float) -> bool:
    """Find the slope along each edge. If a free one descends, aim the Newton step and say so."""
    size = basis.size[0]
    for t in range(size):
        penalty_slope = l1[basis.active[t]] * basis.sign[t] + basis.l2[t] * basis.coef[t]
        steps.descent[t] = basis.pull[t] - level * penalty_slope
    multiply(basis.edges, steps.descent[:size], steps.slopes[:size])
    descends = False
    for s in range(size):
        descends |= (basis.holder[s] == FREE) & (steps.slopes[s] ** 2 > noise**2 * basis.length[s])
    if descends:
        fill(steps.direction[:size], 0.0)
        for s in range(size):
            if basis.holder[s] == FREE:
                add_scaled(steps.direction[:size], steps.slopes[s], basis.edges[s])
    return descends


@kernel
def _price_rows(rows: Rows, basis: Basis, slopes: Floats, noise: float) -> tuple[int, float, float]:
    """Set u on the held rows. Return the steepest edge, its squared slope and all edges' length."""
    best, steepest, total_length = -1, noise**2, 0.0
    for s in range(basis.size[0]):
        i = basis.holder[s]
        if i >= 0:
            u = rows.u[i] = -slopes[s]
            beyond = max(u - rows.upper * rows.weight[i], rows.lower * rows.weight[i] - u)
            total_length += basis.length[s]
            if beyond * abs(beyond) > steepest * basis.length[s]:
                best, steepest = s, beyond**2 / basis.length[s]
    return best, steepest, total_length


@kernel
def _price_columns(
    rows: Rows, eligible: Eligible, candidates: Ints, l1: Floats, level: float, least: float
) -> tuple[int, float]:
    """Return the inactive column that violates its bound most, if by over `least`, and its c."""
    best, best_c = -1, 0.0
    correlate(rows.X, candidates, rows.u, eligible.scratch)
    for t in range(len(candidates)):
        j = candidates[t]
        c = eligible.scratch[t] + rows.outside[j]
        if abs(c) - level * l1[j] > least:
            best, best_c, least = t, c, abs(c) - level * l1[j]
    return best, best_c


@kernel
def _list_kinks(
    rows: Rows, basis: Basis, steps: Steps, l1: Floats, level: float, norm: float
) -> float:
    """Fill in when each residual and coefficient reaches zero, and how much the slope then rises.

    Return the largest movement of a held row, which is zero but for drift.
    """
    m, width, tiny = len(rows.r), rows.upper - rows.lower, SMALLEST_PIVOT * norm
    r, side, weight, z, times, jumps = (
        rows.r,
        rows.side,
        rows.weight,
        steps.z,
        steps.times,
        steps.jumps,
    )
    drift = 0.0
    for i in range(m):
        speed, distance = side[i] * z[i], side[i] * r[i]
        closing = speed > tiny * weight[i]
        times[i] = (distance if distance > 0.0 else 0.0) / speed if closing else math.inf
        jumps[i] = width * weight[i] * speed
        drift += z[i] * z[i] if side[i] == 0.0 else 0.0
    for t in range(basis.size[0]):
        speed, kink = -basis.sign[t] * steps.direction[t], level * l1[basis.active[t]]
        closing = speed > tiny and kink > 0.0
        times[m + t] = max(0.0, basis.sign[t] * basis.coef[t]) / speed if closing else math.inf
        jumps[m + t] = 2.0 * kink * speed
    return math.sqrt(drift)


@kernel
def _search(
    steps: Steps, count: int, rate: float, curvature: float, norm: float, is_partial: bool
) -> tuple[float, int, bool]:
    """Minimize along the direction. Only kinks within a horizon that holds the answer are ranked."""
    times, jumps = steps.times[:count], steps.jumps
    horizon = steps.stride[0] / norm
    while True:
        gained, later = 0.0, 0
        for i in range(count):
            gained += jumps[i] if times[i] <= horizon else 0.0
            later += (horizon < times[i]) & (times[i] < math.inf)
        if later == 0 or gained + curvature * horizon > rate:
            break
        horizon *= 4.0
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


@inlined
def _list_candidates(eligible: Eligible, candidates: Ints) -> int:
    count = 0
    for j in members(eligible):
        if not eligible.held[j]:
            candidates[count] = j
            count += 1
    return count


@kernel
def descend(
    rows: Rows,
    basis: Basis,
    steps: Steps,
    eligible: Eligible,
    l1: Floats,
    l2: Floats,
    level: float,
    noise: float,
    control: Control,
) -> tuple[int, int]:
    """Follow the steepest edges to the optimum. `basis.pull` must be current."""
    m, candidates = len(rows.r), steps.candidates
    n_candidates = _list_candidates(eligible, candidates)
    idle = 0
    for count in range(control.max_iter + 1):
        released, row, rate = -1, -1, 0.0
        if not _measure_edges(basis, steps, l1, level, noise) or idle > MAX_IDLE_STEPS:
            released, steepest, total_length = _price_rows(rows, basis, steps.slopes, noise)
            # For a typical column the new edge is about as long as all held edges together.
            least = math.sqrt(steepest * (1.0 + total_length))
            entering, c = _price_columns(
                rows, eligible, candidates[:n_candidates], l1, level, least
            )
            if entering < 0 and released < 0:
                return SOLVED, count
            if count == control.max_iter:
                break
            if entering >= 0:
                if basis.size[0] == len(basis.active):
                    return TOO_LARGE, count
                j = candidates[entering]
                n_candidates -= 1
                candidates[entering], eligible.held[j] = candidates[n_candidates], True
                released = edges.add_coefficient(basis, rows.X, j, l2[j], rows.u, c)
                heading, rate = basis.sign[released], abs(c) - level * l1[j]
            else:
                row, basis.holder[released] = basis.holder[released], RELEASED
                heading = math.copysign(1.0, steps.slopes[released])
                set_side(rows, basis, row, -heading)
                rate = heading * (steps.slopes[released] + rows.u[row])
            copy_scaled(steps.direction[: basis.size[0]], heading, basis.edges[released])
        elif count == control.max_iter:
            break

        size = basis.size[0]
        direction, z, curvature = steps.direction[:size], steps.z[:m], 0.0
        if released < 0:
            rate = dot(direction, steps.descent)
        norm = math.sqrt(dot(direction, direction))
        for t in range(size):
            moves = abs(direction[t]) > SMALLEST_PIVOT * norm
            curvature += level * basis.l2[t] * direction[t] ** 2 if moves else 0.0
        fill(z, 0.0)
        add_columns(z, rows.X, basis.active[:size], direction)
        if not math.isfinite(norm + rate):
            return DIVERGED, count
        drift = _list_kinks(rows, basis, steps, l1, level, norm)
        step, n_passed, at_kink = _search(steps, m + size, rate, curvature, norm, rows.is_partial)
        if step == math.inf:
            if row >= 0:
                basis.holder[released], rows.side[row], rows.u[row] = row, 0.0, 0.0
            elif released >= 0:
                basis.size[0] -= 1
                eligible.held[basis.active[released]] = False
            return UNBOUNDED, count + 1

        add_scaled(basis.coef[:size], step, direction)
        add_scaled(rows.r, -step, z)
        for i in steps.order[:n_passed]:
            if i < m:
                set_side(rows, basis, i, -rows.side[i])
            else:
                basis.sign[i - m] *= -1.0
        stop = steps.order[n_passed]
        if not at_kink:
            if released >= 0:
                edges.make_free(basis, released)
        elif stop < m:
            set_side(rows, basis, stop, 0.0)
            rows.r[stop] = 0.0
            edges.hold_row(basis, released, stop)
        else:
            for s in range(size):
                basis.overlap[s] = basis.edges[s, stop - m]
            j = candidates[n_candidates] = basis.active[stop - m]
            n_candidates += 1
            eligible.held[j] = False
            edges.remove_coefficient(
                basis, stop - m, edges.constrain(basis, released, variable(RELEASED))
            )
        idle = idle + 1 if released < 0 and n_passed == 0 and not at_kink else 0
        if drift > MAX_DRIFT * norm or idle == MAX_IDLE_STEPS // 4:
            edges.rebuild(basis, rows.X, steps.order)
        if control.stop[0]:
            return INTERRUPTED, count
    return OUT_OF_STEPS, control.max_iter
