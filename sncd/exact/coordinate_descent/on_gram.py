"""Least squares on a sparse Gram matrix G: coordinate sweeps find the signs, conjugate gradients the rest.

A concave penalty's weights follow every change in β, so the gap is always that of β's own weights.
"""

import math
from typing import NamedTuple

from sncd.compiled import work
from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.conjugate_gradients import NOT_POSITIVE, advance, first_direction
from sncd.compiled.gram import Compressed
from sncd.compiled.jit import entry, formula, inlined, kernel
from sncd.compiled.vectors import add_scaled, clip, dot, fill
from sncd.problem import penalty
from sncd.problem.concave import Concave, bend, mean_l1, reweight, reweight_all
from sncd.problem.duality_gap import FEASIBILITY, column_terms, shrink_factors
from sncd.problem.model import Control, Point, Problem, is_over_limit

SWEEPS_PER_ROUND = 2
FIRST_GRADIENT_STEPS, MAX_GRADIENT_STEPS = 8, 200  # in a round; they grow while the signs hold
MAX_HALVINGS = 12


class GramState(NamedTuple):
    """Each array has shape (p,)."""

    gram: Compressed  # its diagonal is the problem's total weight
    order: Ints  # of a sweep: the unpenalized columns last, so that their c ends at zero
    xy: Floats  # Xᵀy
    yy: float
    concave: Concave
    support: Ints
    diagonal: Floats  # what the penalty adds to G in the Newton system on the support
    residual: Floats  # of that system
    search_direction: Floats
    product: Floats
    newton: Floats
    trial: Floats


@inlined
def coordinate_minimum(
    problem: Problem, j: int, beta: float, c: float, curvature: float, strength: float
) -> float:
    """Minimize the penalty plus a parabola whose slope at β is −c."""
    free = beta + c / curvature
    l1 = strength * problem.l1[j] / curvature
    new = penalty.proximal_map(free - l1, free + l1, strength * problem.l2[j] / curvature)
    return clip(new, *penalty.interval(problem.bounds, j))


@inlined
def is_moving(problem: Problem, j: int, beta: float) -> bool:
    floor, ceiling = penalty.interval(problem.bounds, j)
    return beta != 0.0 and floor < beta < ceiling


@inlined
def stopped_move(problem: Problem, j: int, beta: float, move: float, strength: float) -> float:
    """Stop a move at a bound, or at zero where the sign would change."""
    floor, ceiling = penalty.interval(problem.bounds, j)
    is_crossing = beta * (beta + move) < 0.0 and strength * problem.l1[j] > 0.0
    return -beta if is_crossing else clip(move, floor - beta, ceiling - beta)


@inlined
def penalty_rise(
    problem: Problem, concave: Concave, j: int, beta: float, move: float, strength: float
) -> float:
    """Return what a `stopped_move` adds to the penalty."""
    l1 = mean_l1(problem, concave, j, beta, move, strength)
    sign = math.copysign(1.0, beta)
    return move * strength * penalty.slope(beta + 0.5 * move, sign, l1, problem.l2[j])


@kernel
def _multiply(gram: Compressed, rows: Ints, v: Floats, out: Floats) -> None:
    for j in rows:
        total = 0.0
        for a in range(gram.pointers[j], gram.pointers[j + 1]):
            total += gram.values[a] * v[gram.columns[a]]
        out[j] = total


@kernel
def _sweep(state: GramState, problem: Problem, point: Point, strength: float) -> None:
    """Minimize in each coordinate once, keeping c = Xᵀy − Gβ."""
    gram = state.gram
    beta = point.beta
    c = point.c
    for j in state.order:
        new = coordinate_minimum(problem, j, beta[j], c[j], problem.total_weight, strength)
        step = new - beta[j]
        beta[j] = new
        if step != 0.0:
            reweight(problem, state.concave, j, new, strength)
            for a in range(gram.pointers[j], gram.pointers[j + 1]):
                c[gram.columns[a]] -= step * gram.values[a]


@kernel
def _loss_and_allowance(state: GramState, problem: Problem, point: Point) -> tuple[float, float]:
    """The allowance is an error in c that the certificate is sure to forgive."""
    loss = max(0.0, 0.5 * (state.yy - dot(point.beta, state.xy) - dot(point.beta, point.c)))
    return loss, 0.25 * FEASIBILITY * math.sqrt(2.0 * problem.total_weight * loss)


@kernel
def _gap(state: GramState, problem: Problem, point: Point, strength: float) -> float:
    """Estimate from G what the certificate will find from X."""
    loss, allowance = _loss_and_allowance(state, problem, point)
    gap = math.inf
    for shrink in shrink_factors(problem, point, state.order, strength, allowance):
        penalties, excess = column_terms(problem, point, state.order, strength, shrink, allowance)
        gap = min(gap, (excess + loss * (1.0 - shrink) ** 2) / (loss + penalties))
    return gap


@kernel
def _slide(state: GramState, problem: Problem, beta: Floats, support: Ints) -> None:
    """Nothing stops the descent along `search_direction`: add it until a penalized β is gone or doubled."""
    rate = 0.0
    for j in support:
        if problem.l1[j] > 0.0:
            rate = max(rate, abs(state.search_direction[j] / beta[j]))
    if 0.0 < rate < math.inf:
        add_scaled(state.newton, 1.0 / rate, state.search_direction)


@kernel
def _solve_on_support(
    state: GramState,
    problem: Problem,
    point: Point,
    strength: float,
    max_steps: int,
    reduction: float,
) -> int:
    """Fill `newton` by conjugate gradients with the signs fixed. Return the steps."""
    residual = state.residual
    search_direction = state.search_direction
    product = state.product
    is_in_support = state.trial
    size = 0
    for values in (residual, product, is_in_support, state.newton, state.diagonal):
        fill(values, 0.0)
    for j, beta in enumerate(point.beta):
        if is_moving(problem, j, beta):
            slope = penalty.slope(beta, math.copysign(1.0, beta), problem.l1[j], problem.l2[j])
            state.support[size], residual[j] = j, point.c[j] - strength * slope
            state.diagonal[j] = strength * problem.l2[j] - bend(
                problem, state.concave, j, beta, strength
            )
            is_in_support[j] = 1.0
            size += 1
    squares = first_direction(residual, is_in_support, search_direction)
    # Past the allowance they would chase rounding along the null space of collinear dummies.
    enough = max(reduction**2 * squares, _loss_and_allowance(state, problem, point)[1] ** 2)
    for steps in range(max_steps):
        if squares <= enough:
            return steps + 1
        _multiply(state.gram, state.support[:size], search_direction, product)
        for j in range(len(product)):
            product[j] += state.diagonal[j] * search_direction[j]
        squares = advance(state.newton, residual, is_in_support, search_direction, product, squares)
        if squares == NOT_POSITIVE:
            _slide(state, problem, point.beta, state.support[:size])
            return steps + 1
    return max_steps


@kernel
def _take_projected_step(state: GramState, problem: Problem, point: Point, strength: float) -> bool:
    """Follow `newton`, and return whether the whole step was taken with no move stopped."""
    beta = point.beta
    trial = state.trial
    step = 1.0
    for _ in range(MAX_HALVINGS):
        n_stopped = 0
        change = 0.0
        for j in range(len(beta)):
            move = step * state.newton[j]
            trial[j] = stopped_move(problem, j, beta[j], move, strength)
            n_stopped += trial[j] != move
        _multiply(state.gram, state.order, trial, state.product)
        for j in range(len(beta)):
            change += penalty_rise(problem, state.concave, j, beta[j], trial[j], strength)
            change += trial[j] * (0.5 * state.product[j] - point.c[j])
        if change <= 0.0:
            add_scaled(beta, 1.0, trial)
            add_scaled(point.c, -1.0, state.product)
            reweight_all(problem, state.concave, beta, strength)
            return step == 1.0 and n_stopped == 0
        step *= 0.3
    return False


@kernel
def _moving_entries(gram: Compressed, beta: Floats) -> float:
    total = 0.0
    for j in range(len(beta)):
        total += (beta[j] != 0.0) * (gram.pointers[j + 1] - gram.pointers[j])
    return total


@formula
def count_products(counts: Floats, times: float, p: int, entries: float, sweeps: float) -> None:
    """Count products with the support's rows of G. A sweep is one too, with a visit to each column."""
    work.count_passes(counts, times, work.Block(1.0 * p, 0.0, entries))
    counts[work.ROW] += times * p
    counts[work.SWEEP] += 4.0 * sweeps * p


@entry
def minimize(
    state: GramState, problem: Problem, point: Point, strength: float, control: Control
) -> int:
    """Overwrite β, c and a concave penalty's l1 until the estimated gap is within `tol`. Return the steps."""
    reweight_all(problem, state.concave, point.beta, strength)
    _multiply(state.gram, state.order, point.beta, state.product)
    for j in range(len(point.c)):
        point.c[j] = state.xy[j] - state.product[j]
    n_steps = 0
    allowed = FIRST_GRADIENT_STEPS
    counts = control.meter.counts
    p = len(point.c)
    while True:
        for _ in range(SWEEPS_PER_ROUND):
            _sweep(state, problem, point, strength)
            n_steps += 1
            gap = _gap(state, problem, point, strength)
            count_products(counts, 1.0, p, _moving_entries(state.gram, point.beta), 1.0)
            is_stopped = n_steps >= control.max_iter or control.stop[0] or is_over_limit(control)
            if is_stopped or not gap > control.tol:
                return n_steps
        reduction = 0.3 * control.tol / gap
        taken = _solve_on_support(state, problem, point, strength, allowed, reduction)
        count_products(counts, taken + 2.0, p, _moving_entries(state.gram, point.beta), 0.0)
        n_steps += taken
        if _take_projected_step(state, problem, point, strength):
            allowed = min(2 * allowed, MAX_GRADIENT_STEPS)
