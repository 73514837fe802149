"""A smooth loss on sparse X, with no factor: coordinate sweeps, then a damped Newton step.

As in `on_gram.py`, a concave penalty's weights follow every change in β.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, add_columns, correlate, stored, stored_rows
from sncd.compiled.conjugate_gradients import NOT_POSITIVE, advance, first_direction
from sncd.compiled.jit import entry, formula, inlined, kernel
from sncd.compiled.vectors import add_scaled, clip, dot, fill
from sncd.exact.coordinate_descent.on_gram import (
    MAX_HALVINGS,
    SWEEPS_PER_ROUND,
    coordinate_minimum,
    is_moving,
    penalty_rise,
    stopped_move,
)
from sncd.problem import penalty
from sncd.problem.concave import Concave, bend, reweight, reweight_all
from sncd.problem.duality_gap import FEASIBILITY, relative_gap
from sncd.problem.model import Control, Point, Problem, is_over_limit, largest_correlation

MAX_GRADIENT_STEPS = 50  # in a round; rows change zone, so more would be wasted
REDUCTION = 0.03  # of the residual, at which conjugate gradients stop
# These are shares of a column's `majorant`.
LEAST_CURVATURE = 0.1
LEAST_PRECONDITIONER = 0.01
FIRST_DAMPING = 0.01
LEAST_DAMPING = 1e-9
LOOSEN = 0.3  # multiplies the damping after a full step
TIGHTEN = 5.0  # multiplies it for each halving


class RowState(NamedTuple):
    """`majorant` is by column, and the arrays after it by place in `support`. Each has shape (p,)."""

    order: Ints  # of a sweep: the unpenalized columns last, so that their c ends at zero
    concave: Concave
    zone: Columns  # the support's entries in the rows of the quadratic zone; room for X's and one
    place: Ints  # (n,) of a row in `zone`, or −1
    support: Ints
    r: Floats  # (n,)
    z: Floats  # (n,) scratch
    majorant: Floats  # the curvature of a parabola that lies above the loss along that column
    diagonal: Floats  # what the penalty and the damping add to the Newton system
    preconditioner: Floats
    residual: Floats  # of that system
    search_direction: Floats
    product: Floats
    newton: Floats


@inlined
def _dual(problem: Problem, i: int | np.uint32, r: float) -> float:
    scale = problem.root_weight[i]
    return clip(r / problem.gamma, problem.lower * scale, problem.upper * scale)


@inlined
def _is_inside(problem: Problem, i: int | np.uint32, u: float) -> bool:
    scale = problem.root_weight[i]
    return (problem.lower * scale < u) & (u < problem.upper * scale)


@inlined
def _above_tangent(problem: Problem, i: int | np.uint32, u: float, r: float) -> float:
    """Return how far row i's loss at r lies above its tangent of slope u, without cancellation."""
    new = _dual(problem, i, r)
    return (new - u) * (r - 0.5 * problem.gamma * (new + u))


@kernel
def _visit(state: RowState, problem: Problem, point: Point, j: int, strength: float) -> None:
    """Take a Newton step in one coordinate, or the parabola's step if that one would climb."""
    x = stored(problem.X, j)
    rows = stored_rows(problem.X, j)
    r = state.r
    u = point.u
    beta = point.beta[j]
    c = 0.0
    curvature = 0.0
    majorant = 0.0
    for t in range(len(x)):
        c += x[t] * u[np.uint32(rows[t])]
    if beta == 0.0 and penalty.violation(problem.bounds, j, c, strength * problem.l1[j]) <= 0.0:
        return
    # The zone's middle, and 1 over half the width of the box. Least squares has neither.
    inverse = 2.0 / (problem.upper - problem.lower)
    middle = 0.5 * problem.gamma * (problem.upper + problem.lower) if inverse > 0.0 else 0.0
    for t in range(len(x)):
        i = np.uint32(rows[t])
        scale = problem.root_weight[i]
        majorant += (
            x[t] * x[t] * scale / max(problem.gamma * scale, abs(r[i] - middle * scale) * inverse)
        )
        curvature += x[t] * x[t] * _is_inside(problem, i, u[i])
    curvature = max(curvature / problem.gamma, LEAST_CURVATURE * majorant)
    new = coordinate_minimum(problem, j, beta, c, curvature, strength)
    rise = -c * (new - beta) + _convex_rise(problem, j, beta, new, strength)
    for t in range(len(x)):
        i = np.uint32(rows[t])
        rise += _above_tangent(problem, i, u[i], r[i] - (new - beta) * x[t])
    if rise > 0.0:
        new = coordinate_minimum(problem, j, beta, c, majorant, strength)
    point.beta[j] = new
    state.majorant[j] = majorant
    reweight(problem, state.concave, j, new, strength)
    for t in range(len(x)):
        i = np.uint32(rows[t])
        r[i] -= (new - beta) * x[t]
        u[i] = _dual(problem, i, r[i])


@inlined
def _convex_rise(problem: Problem, j: int, beta: float, new: float, strength: float) -> float:
    before, after = abs(beta), abs(new)
    slope = penalty.slope(0.5 * (after + before), 1.0, problem.l1[j], problem.l2[j])
    return strength * (after - before) * slope


@kernel
def _load_system(
    state: RowState, problem: Problem, point: Point, strength: float, damping: float
) -> tuple[int, int]:
    """Set up the Newton system with the signs fixed. Return its columns and its rows."""
    zone = state.zone
    n_rows = 0
    size = 0
    end = 0
    for i in range(len(point.u)):
        is_inside = _is_inside(problem, i, point.u[i])
        state.place[i] = n_rows if is_inside else -1
        n_rows += is_inside
    for j, beta in enumerate(point.beta):
        if not is_moving(problem, j, beta):
            continue
        x = stored(problem.X, j)
        rows = stored_rows(problem.X, j)
        zone.start[j] = end
        for t in range(len(x)):
            zone.values[end], zone.rows[end] = x[t], state.place[np.uint32(rows[t])]
            end += zone.rows[end] >= 0
        zone.stop[j], majorant = end, state.majorant[j]
        slope = penalty.slope(beta, math.copysign(1.0, beta), problem.l1[j], problem.l2[j])
        added = strength * problem.l2[j] + damping * majorant
        curvature = dot(stored(zone, j), stored(zone, j)) / problem.gamma
        state.support[size], state.residual[size] = j, point.c[j] - strength * slope
        state.diagonal[size] = added - bend(problem, state.concave, j, beta, strength)
        state.preconditioner[size] = 1.0 / (curvature + added + LEAST_PRECONDITIONER * majorant)
        size += 1
    return size, n_rows


@kernel
def _solve_system(
    state: RowState, gamma: float, size: int, n_rows: int, damping: float, noise: float
) -> int:
    """Fill `newton` by conjugate gradients, and return their steps."""
    support, residual, newton = state.support[:size], state.residual[:size], state.newton[:size]
    direction, product, z = state.search_direction[:size], state.product[:size], state.z[:n_rows]
    fill(newton, 0.0)
    enough = max(REDUCTION**2 * dot(residual, residual), noise**2)
    squares = first_direction(residual, state.preconditioner, direction)
    for steps in range(MAX_GRADIENT_STEPS):
        if dot(residual, residual) <= enough:
            return steps
        fill(z, 0.0)
        add_columns(z, state.zone, support, direction)
        correlate(state.zone, support, z, product)
        damped = 0.0
        for t, j in enumerate(support):
            product[t] = product[t] / gamma + state.diagonal[t] * direction[t]
            damped += damping * state.majorant[j] * direction[t] ** 2
        previous = squares
        squares = advance(newton, residual, state.preconditioner, direction, product, squares)
        if squares == NOT_POSITIVE:  # a concave penalty outweighs the loss, so go some way downhill
            add_scaled(newton, previous / max(damped, -dot(direction, product)), direction)
            return steps + 1
    return MAX_GRADIENT_STEPS


@kernel
def _descend(state: RowState, problem: Problem, point: Point, strength: float, size: int) -> int:
    """Follow `newton` as far as the objective falls, and return how often the step was cut."""
    support = state.support[:size]
    trial = state.product
    beta = point.beta
    r = state.r
    z = state.z
    step = 1.0
    for n_cuts in range(MAX_HALVINGS):
        rise = 0.0
        for t, j in enumerate(support):
            trial[t] = stopped_move(problem, j, beta[j], step * state.newton[t], strength)
            rise += penalty_rise(problem, state.concave, j, beta[j], trial[t], strength)
            rise -= trial[t] * point.c[j]
        fill(z, 0.0)
        add_columns(z, problem.X, support, trial)
        for i in range(len(r)):
            rise += _above_tangent(problem, i, point.u[i], r[i] - z[i])
        if rise <= 0.0:
            for t, j in enumerate(support):
                beta[j] += trial[t]
            add_scaled(r, -1.0, z)
            _follow_beta(state, problem, point, strength)
            return n_cuts
        step *= 0.3
    return MAX_HALVINGS


@kernel
def _follow_beta(state: RowState, problem: Problem, point: Point, strength: float) -> None:
    reweight_all(problem, state.concave, point.beta, strength)
    for i in range(len(state.r)):
        point.u[i] = _dual(problem, i, state.r[i])


@formula
def count_rounds(
    counts: Floats, times: float, n: int, everything: work.Block, active: work.Block
) -> None:
    work.count_passes(counts, (SWEEPS_PER_ROUND + 1.0) * times, everything)
    work.count_passes(counts, 3.0 * times, active)
    counts[work.SWEEP] += (
        SWEEPS_PER_ROUND * times * (active.dense + active.sparse + 4.0 * active.columns)
    )
    counts[work.ROW] += times * 6.0 * (n + everything.columns)


@formula
def count_gradient_steps(counts: Floats, times: float, zone: work.Block) -> None:
    work.count_passes(counts, 2.0 * times, zone)
    counts[work.GRADIENT] += times * zone.columns


@entry
def minimize(
    state: RowState, problem: Problem, point: Point, strength: float, control: Control
) -> tuple[int, float, float]:
    """Overwrite the point and a concave penalty's l1. Return the steps, the gap and the capped loss.

    `r` must hold β's residuals.
    """
    _follow_beta(state, problem, point, strength)
    n_steps = 0
    damping = FIRST_DAMPING
    order = state.order
    c = state.product
    everything = work.block_of(problem.X, order, len(state.r))
    active = work.Block(0, 0, 0)
    while True:
        for _ in range(min(SWEEPS_PER_ROUND, control.max_iter - n_steps)):
            n_steps += 1
            for j in order:
                _visit(state, problem, point, j, strength)
        correlate(problem.X, order, point.u, c)
        for t, j in enumerate(order):
            point.c[j] = c[t]
        gap, loss = relative_gap(problem, point, order, strength, state.z, state.support, c)
        count_rounds(control.meter.counts, 1.0, len(state.r), everything, active)
        is_stopped = n_steps >= control.max_iter or control.stop[0] or is_over_limit(control)
        if is_stopped or not control.tol < gap < math.inf:
            return n_steps, gap, loss
        # Below this, the steps would chase rounding along the null space of collinear dummies.
        noise = 0.1 * FEASIBILITY * largest_correlation(problem.total_weight, point.u)
        size, n_rows = _load_system(state, problem, point, strength, damping)
        taken = _solve_system(state, problem.gamma, size, n_rows, damping, noise)
        n_steps = n_steps + taken
        active = work.block_of(problem.X, state.support[:size], len(state.r))
        count_gradient_steps(
            control.meter.counts,
            1.0 * taken,
            work.block_of(state.zone, state.support[:size], n_rows),
        )
        n_cuts = _descend(state, problem, point, strength, size)
        damping = clip(damping * (TIGHTEN**n_cuts if n_cuts else LOOSEN), LEAST_DAMPING, 1.0)
