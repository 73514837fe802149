"""Block coordinate descent for the least-squares group lasso, with at most one unpenalized column.

`point.u` holds the residuals. Each block takes proximal steps on its own Gram matrix, in z = l1 ∘ β.
"""

import math
from typing import Any, NamedTuple

from sncd.compiled import work
from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import add_column, add_columns, correlate
from sncd.compiled.jit import entry, kernel, spliced
from sncd.compiled.vectors import dot, fill
from sncd.problem.driver import NOT_RECORDED, Plan, Solutions, follow, keep_dual, record
from sncd.problem.duality_gap import gap_with
from sncd.problem.group_norms import (
    Groups,
    columns_of,
    dual_norm,
    group_terms,
    is_penalized,
    length,
)
from sncd.problem.model import Control, Point, Problem, Status, is_over_limit

BLOCK_STEPS = 3
LONGEST_EXTRAPOLATION = 1.5  # times the last step in λ
FIRST_CHANGE = 30.0  # a sweep's squared move that ends a round, in units of tol² · ‖u‖²
CHANGE_DECAY = 0.2  # for each failed certificate
LEAST_CHANGE = 1e-30  # of ‖u‖², which is rounding


class BlockState(NamedTuple):
    groups: Groups
    free: Ints  # the unpenalized column, if there is one
    grams: Floats  # group g's, row by row from `corners[g]`
    corners: Ints
    curvature: Floats  # (G,) bounds its largest eigenvalue; 0 until it is formed
    dual_norms: Floats  # (G,) at the last scan
    chosen: Ints  # (G,)
    earlier: Floats  # (p,) the solution before the last
    strengths: Floats  # (2,) of that one and the last; NaN if there is none
    block: Floats  # (3, widest) scratch, like the rest
    r: Floats
    support: Ints
    values: Floats


@spliced
def _form_gram(state: BlockState, problem: Problem, g: int, counts: Floats) -> None:
    columns = columns_of(state.groups, g)
    for s, j in enumerate(columns):
        row = state.grams[state.corners[g] + s * len(columns) :]
        fill(state.r, 0.0)
        add_column(state.r, 1.0 / problem.l1[j], problem.X, j)
        correlate(problem.X, columns, state.r, row)
        total = 0.0
        for t, k in enumerate(columns):
            row[t] /= problem.l1[k]
            total += abs(row[t])
        state.curvature[g] = max(state.curvature[g], total)  # Gershgorin's bound
    work.count_passes(counts, len(columns), work.block_of(problem.X, columns, len(state.r)))


@spliced
def _update_block(
    state: BlockState, problem: Problem, point: Point, g: int, strength: float, counts: Floats
) -> float:
    """Return about the squared length by which the fit moved."""
    columns = columns_of(state.groups, g)
    width = len(columns)
    l1 = problem.l1
    beta = point.beta
    pull, moved, trial = state.block[0], state.block[1], state.block[2]
    correlate(problem.X, columns, point.u, pull)
    squares = 0.0
    for t, j in enumerate(columns):
        pull[t] /= l1[j]
        moved[t] = 0.0
        squares += pull[t] ** 2
    if squares <= strength**2 and length(l1, beta, columns) == 0.0:
        return 0.0
    if state.curvature[g] == 0.0:
        _form_gram(state, problem, g, counts)
    gram = state.grams[state.corners[g] :]
    step = 1.0 / state.curvature[g]
    damping = 1.0 / (1.0 + step * strength * problem.l2[columns[0]] / l1[columns[0]] ** 2)
    shrink = 0.0
    for _ in range(BLOCK_STEPS):
        squares = 0.0
        for s, j in enumerate(columns):
            slope = pull[s]
            for t in range(width):
                slope -= gram[s * width + t] * moved[t]
            trial[s] = l1[j] * beta[j] + moved[s] + step * slope
            squares += trial[s] ** 2
        shrink = (
            damping * (1.0 - step * strength / math.sqrt(squares))
            if squares > (step * strength) ** 2
            else 0.0
        )
        for s, j in enumerate(columns):
            moved[s] = shrink * trial[s] - l1[j] * beta[j]
    change = 0.0
    for s, j in enumerate(columns):
        change += gram[s * width + s] * moved[s] ** 2
        new = shrink * trial[s] / l1[j] + 0.0
        pull[s] = beta[j] - new
        beta[j] = new
    add_columns(point.u, problem.X, columns, pull)
    return change


@kernel
def _update_free(state: BlockState, problem: Problem, point: Point) -> None:
    for j in state.free:
        correlate(problem.X, state.free, point.u, state.values)
        point.beta[j] += state.values[0] / problem.total_weight
        add_column(point.u, -state.values[0] / problem.total_weight, problem.X, j)


@kernel
def _choose(state: BlockState, problem: Problem, beta: Floats, floor: float) -> tuple[int, int]:
    """List the groups that are in use or reach the floor. Count them, and their columns in `support`."""
    count = size = 0
    for g in range(len(state.dual_norms)):
        columns = columns_of(state.groups, g)
        is_chosen = state.dual_norms[g] >= floor
        for j in columns:
            is_chosen |= beta[j] != 0.0
        if is_chosen:
            state.chosen[count] = g
            count += 1
            for j in columns:
                state.support[size] = j
                size += 1
    return count, size


@kernel
def _scan(state: BlockState, problem: Problem, point: Point, counts: Floats) -> None:
    groups = state.groups
    correlate(problem.X, groups.columns, point.u, state.values)
    for t, j in enumerate(groups.columns):
        point.c[j] = state.values[t]
    for g in range(len(state.dual_norms)):
        state.dual_norms[g] = math.inf
        if is_penalized(problem, groups, g):
            state.dual_norms[g] = dual_norm(problem.l1, point.c, columns_of(groups, g), 0.0)
    work.count_group_scans(
        counts, 1.0, len(point.u), work.block_of(problem.X, groups.columns, len(point.u))
    )


@spliced
def _extrapolate(state: BlockState, problem: Problem, point: Point, strength: float) -> None:
    before, last = state.strengths[0], state.strengths[1]
    share = (
        min(LONGEST_EXTRAPOLATION, (last - strength) / (before - last)) if before > last else 0.0
    )
    size = 0
    for j in range(len(point.beta)):
        change = share * (point.beta[j] - state.earlier[j])
        state.earlier[j] = point.beta[j]
        if point.beta[j] != 0.0 and change != 0.0:
            point.beta[j] += change
            state.support[size], state.values[size] = j, -change
            size += 1
    add_columns(point.u, problem.X, state.support[:size], state.values)


@spliced
def _solve(
    state: BlockState, problem: Problem, point: Point, strength: float, control: Control
) -> tuple[Status, int, float, float]:
    """Return how it ended, the sweeps, the gap and the loss."""
    counts = control.meter.counts
    n = len(point.u)
    previous = state.strengths[1]
    floor = 2.0 * strength - previous if previous > strength else strength  # the strong rule
    allowed = FIRST_CHANGE * control.tol**2
    n_sweeps = 0
    while True:
        count, size = _choose(state, problem, point.beta, floor)
        block = work.block_of(problem.X, state.support[:size], n)
        change = math.inf
        while change > max(allowed, LEAST_CHANGE) * dot(point.u, point.u):
            if control.stop[0]:
                return Status.INTERRUPTED, n_sweeps, math.inf, 0.0
            if n_sweeps and is_over_limit(control):
                return Status.OVER_LIMIT, n_sweeps, math.inf, 0.0
            if n_sweeps == control.max_iter:
                return Status.UNCERTIFIED, n_sweeps, math.inf, 0.0
            change = 0.0
            for g in state.chosen[:count]:
                if is_penalized(problem, state.groups, g):
                    change += _update_block(state, problem, point, g, strength, counts)
            _update_free(state, problem, point)
            work.count_group_sweeps(counts, 1.0, n, block)
            n_sweeps += 1
        _update_free(state, problem, point)  # again, for what rounding left
        _scan(state, problem, point, counts)
        count, _ = _choose(state, problem, point.beta, strength)
        terms = group_terms(problem, state.groups, point, state.chosen[:count], strength)
        columns = state.groups.columns
        gap, loss = gap_with(problem, point, columns, terms, state.r, state.support, state.values)
        if gap <= control.tol:
            return Status.SOLVED, n_sweeps, gap, loss
        if allowed < CHANGE_DECAY**3 * LEAST_CHANGE:
            return Status.UNCERTIFIED, n_sweeps, gap, loss
        allowed *= CHANGE_DECAY


@spliced
def _solve_step(
    arrays: Any, plan: Plan, step: int, control: Control, out: Solutions
) -> tuple[Status, int, int]:
    state, problem, point = arrays
    slot, strength = plan.slots[step], plan.strengths[step]
    _extrapolate(state, problem, point, strength)
    status, n_sweeps, gap, loss = _solve(state, problem, point, strength, control)
    n_features = NOT_RECORDED
    if status == Status.SOLVED:
        out.gaps[slot] = gap
        out.losses[slot] = loss
        keep_dual(out, slot, point.u)
        n_features = record(out, slot, point.beta, state.groups.columns)
        state.strengths[0] = state.strengths[1]
        state.strengths[1] = strength
    return status, n_sweeps, n_features


@entry
def follow_blocks(
    state: BlockState, problem: Problem, point: Point, plan: Plan, control: Control, out: Solutions
) -> tuple[int, Status]:
    """Return the number of strengths that it certified and recorded, and why no more."""
    _update_free(state, problem, point)
    _scan(state, problem, point, control.meter.counts)
    return follow(_solve_step, (state, problem, point), plan, control, out, 0)
