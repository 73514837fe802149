"""One λ of the group lasso: screen, solve, check, certify, record.

A kink is solved by the method of multipliers. With a tiny γ, and γu added to the residuals, the
smooth solver's zone holds just the rows that lie on the fit. One more solve then puts them there.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sncd.compiled import cholesky, work
from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.compiled.columns import correlate
from sncd.compiled.jit import kernel, slow_entry, spliced, variable
from sncd.compiled.vectors import add_scaled, copy_scaled, dot, fill
from sncd.exact.group_newton.descent import (
    LEAST_PIVOT,
    NEGLIGIBLE_GROUP_SHARE,
    Descent,
    minimize,
    new_descent,
    read_groups,
    refresh,
)
from sncd.exact.group_newton.hessian import DRIFT_TO_REFACTOR, OUT, active_groups, add_group, renew
from sncd.exact.semismooth_newton.steps import Newton, move_rows
from sncd.problem.driver import (
    CONTINUATION,
    NOT_RECORDED,
    Plan,
    Solutions,
    follow,
    keep_dual,
    keep_if_best,
    record,
)
from sncd.problem.duality_gap import gap_with
from sncd.problem.group_norms import Groups, columns_of, group_terms, is_penalized
from sncd.problem.model import Control, Point, Problem, Status, is_quantile, with_gamma, with_steps

SMOOTHING_SHARE = 1e-5  # γ for a kink, as a share of the typical |y|
GRADIENT_TOLERANCE_SHARE = 0.3  # of `tol`
CONTINUATION_TOLERANCE = 1e-3  # of the gradient
MAX_RETRIES = 6
RETRY_FACTOR = 0.1


class Group(NamedTuple):
    """The solver's state."""

    descent: Descent
    widest: float  # γ of the smooth solver, until a certificate fails
    multiplier: float  # of the strong rule
    gamma: Floats  # (1,) the one in use
    strength: Floats  # (1,) of the last solution; NaN before the first
    centre: Floats  # (n,) the u that is added to the residuals
    is_centred: Flags  # (1,)
    scanned: Floats  # (n,) the u that `dual_norm` holds for
    sensitivity: Floats  # (G,) bounds the change in `dual_norm` for a change in u of length 1
    chosen: Ints  # (G,) scratch, like the next two
    waiting: Ints
    r: Floats  # (n,)


def new_group(
    problem: Problem, newton: Newton, groups: Groups, typical: float, multiplier: float
) -> Group:
    gamma = SMOOTHING_SHARE * typical if is_quantile(problem) else problem.gamma
    inverse = np.divide(1.0, problem.l1, out=np.zeros(len(problem.l1)), where=problem.l1 > 0)
    squares = np.add.reduceat(inverse[groups.columns] ** 2, groups.first[:-1])
    centre, scanned, r = np.zeros((3, len(problem.y)))
    lists = np.empty((2, len(squares)), np.int64)
    descent = new_descent(newton, groups, typical)
    sensitivity = np.sqrt(problem.total_weight * squares)
    sizes = np.full(1, gamma), np.full(1, np.nan)
    return Group(
        descent,
        gamma,
        multiplier,
        *sizes,
        centre,
        np.zeros(1, np.bool_),
        scanned,
        sensitivity,
        lists[0],
        lists[1],
        r,
    )


@kernel
def _recentre(state: Group, problem: Problem, point: Point, counts: Floats) -> None:
    """Give the smooth solver the residuals in `state.r`, which are free of its rounding."""
    newton = state.descent.hessian.newton
    gamma = state.gamma[0]
    state.is_centred[0] = True
    copy_scaled(state.centre, 1.0 * is_quantile(problem), point.u)
    copy_scaled(newton.r, 1.0, state.r)
    add_scaled(newton.r, gamma, state.centre)
    fill(newton.z, 0.0)
    move_rows(with_gamma(problem, gamma), point.u, newton, 0.0, LEAST_PIVOT)
    refresh(problem, point, newton.active[: newton.size[0]], state.descent.values, counts)


@spliced
def _put_on_fit(
    state: Group, smooth: Problem, point: Point, strength: float, meter: work.Meter
) -> None:
    """Move β by what takes the true residuals in the zone to zero, leaving u as it is."""
    hessian = state.descent.hessian
    newton = state.descent.hessian.newton
    renew(smooth, hessian, point.beta, strength, DRIFT_TO_REFACTOR, meter)
    active, change = newton.active[: newton.size[0]], newton.direction[: newton.size[0]]
    for i in range(len(newton.z)):
        newton.z[i] = newton.inside[i] * (newton.r[i] - smooth.gamma * state.centre[i])
    correlate(smooth.X, active, newton.z, change)
    cholesky.solve(newton.factor, change)
    for t, j in enumerate(active):
        point.beta[j] += change[t]


@kernel
def _list_strong(state: Group, floor: float, out: Ints) -> int:
    """Put the groups that are out, and whose `dual_norm` reaches the floor, in `out`. Count them."""
    count = 0
    for g in range(len(state.sensitivity)):
        if state.descent.hessian.mode[g] == OUT and not state.descent.dual_norm[g] < floor:
            out[count] = g
            count += 1
    return count


@kernel
def _scan(state: Group, problem: Problem, point: Point, floor: float, counts: Floats) -> int:
    """Read the groups whose dual norm may reach the floor, list them in `chosen`, and count them.

    With u = a·u_old + v, a dual norm is at most |a| times the old one plus sensitivity · ‖v‖.
    """
    old = state.scanned
    dual_norm = state.descent.dual_norm
    along = dot(point.u, old) / (dot(old, old) + 1e-300)
    across = math.sqrt(max(0.0, (1.0 + 1e-10) * dot(point.u, point.u) - along * dot(point.u, old)))
    for g in range(len(dual_norm)):
        dual_norm[g] = abs(along) * dual_norm[g] + state.sensitivity[g] * across
    copy_scaled(old, 1.0, point.u)
    count = _list_strong(state, floor, state.chosen)
    read_groups(problem, point, state.descent, state.chosen[:count], 0.0, counts)
    for g in active_groups(state.descent.hessian):
        dual_norm[g] = math.inf  # unknown, should it leave
    work.count_scans(counts, 1.0, len(old), len(dual_norm), 1, work.Block(0, 0, 0))
    return count


@spliced
def _threshold(state: Group, previous: float, strength: float) -> float:
    return max(0.0, strength - state.multiplier * max(0.0, previous - strength))


@kernel
def _certify(
    state: Group, problem: Problem, point: Point, strength: float, n_read: int
) -> tuple[float, float]:
    descent = state.descent
    hessian = state.descent.hessian
    count = n_read
    for g in active_groups(hessian):
        state.chosen[count] = g
        count += 1
    terms = group_terms(problem, hessian.groups, point, state.chosen[:count], strength)
    active = hessian.newton.active[: hessian.newton.size[0]]
    return gap_with(problem, point, active, terms, state.r, descent.batch, descent.values)


@spliced
def _initialize(state: Group, problem: Problem, point: Point, counts: Floats) -> None:
    """Begin at the point, whose residuals are in `state.r`. There must be room for its groups."""
    hessian = state.descent.hessian
    _recentre(state, problem, point, counts)
    for g in range(len(state.sensitivity)):
        size = 0.0
        for j in columns_of(hessian.groups, g):
            size = max(size, abs(point.beta[j]))
        state.descent.negligible[g] = NEGLIGIBLE_GROUP_SHARE * min(size, state.descent.typical)
        if size > 0.0 or not is_penalized(problem, hessian.groups, g):
            add_group(problem, hessian, g, counts)
    active = hessian.newton.active[: hessian.newton.size[0]]
    refresh(problem, point, active, state.descent.values, counts)
    _scan(state, problem, point, 0.0, counts)


@spliced
def _solve_step(
    arrays: Any, plan: Plan, step: int, control: Control, out: Solutions
) -> tuple[Status, int, int]:
    state, problem, point, best = arrays
    meter = control.meter
    descent = state.descent
    newton = descent.hessian.newton
    if not state.is_centred[0]:
        _recentre(state, problem, point, meter.counts)
    slot, strength = plan.slots[step], plan.strengths[step]
    threshold = _threshold(state, state.strength[0], strength)
    floor = _threshold(state, strength, plan.strengths[min(step + 1, len(plan.strengths) - 1)])
    accuracy = (
        CONTINUATION_TOLERANCE
        if slot == CONTINUATION
        else min(CONTINUATION_TOLERANCE, GRADIENT_TOLERANCE_SHARE * control.tol)
    )
    n_iter = n_violations = n_scanned = 0
    attempt = variable(0)
    gap = math.inf
    while True:
        smooth = with_gamma(problem, state.gamma[0])
        n_waiting = _list_strong(state, threshold, state.waiting)
        budget = with_steps(control, control.max_iter - n_iter)
        waiting = state.waiting[:n_waiting]
        status, taken = minimize(smooth, point, descent, waiting, strength, accuracy, budget)
        n_iter += taken
        for g in waiting:  # they were read at another u
            descent.dual_norm[g] = math.inf
        n_read = _scan(state, problem, point, floor, meter.counts)
        n_scanned += n_read
        if status == Status.OVER_LIMIT or status == Status.TOO_LARGE:
            slot = CONTINUATION  # it may go on, so there is nothing to record yet
            break
        n_missed = _list_strong(state, strength * (1.0 + 2.0 * accuracy), state.waiting)
        if status == Status.SOLVED and n_missed and taken:
            n_violations += n_missed
            continue
        if is_quantile(problem):
            _put_on_fit(state, smooth, point, strength, meter)
        gap, loss = _certify(state, problem, point, strength, n_read)
        if slot == CONTINUATION:
            break
        if gap <= control.tol:
            out.gaps[slot] = gap
            out.losses[slot] = loss
            break
        keep_if_best(out, slot, best, point.beta, gap, loss, attempt == 0)
        if status != Status.SOLVED or attempt == MAX_RETRIES:
            break
        attempt = attempt + 1
        accuracy = RETRY_FACTOR * accuracy
        state.gamma[0] *= RETRY_FACTOR if is_quantile(problem) and attempt > 1 else 1.0
        _recentre(state, problem, point, meter.counts)

    n_features = NOT_RECORDED
    is_certified = slot != CONTINUATION and gap <= control.tol
    if is_certified:
        n_features = record(out, slot, point.beta, newton.active[: newton.size[0]])
    elif slot != CONTINUATION:
        n_features = record(out, slot, best, descent.hessian.groups.columns)
    if slot != CONTINUATION:
        keep_dual(out, slot, point.u)
        out.n_violations[slot] = n_violations
        out.n_scanned[slot] = n_scanned
    if is_certified or (slot == CONTINUATION and status == Status.SOLVED):
        state.strength[0] = strength
        state.gamma[0] = min(state.widest, state.gamma[0] / RETRY_FACTOR)
        state.is_centred[0] = False  # not yet, since the caller may want this u
    return status, n_iter, n_features


@slow_entry
def follow_groups(
    state: Group,
    problem: Problem,
    point: Point,
    best: Floats,
    plan: Plan,
    control: Control,
    out: Solutions,
    first: int,
) -> tuple[int, Status]:
    """Do as `follow_path`, for positive and finite strengths."""
    if math.isnan(state.strength[0]):
        _initialize(state, problem, point, control.meter.counts)
        state.strength[0] = plan.strengths[first]
    return follow(_solve_step, (state, problem, point, best), plan, control, out, first)
