"""The loop over λ for groups: screen, solve, check, certify, record.

A kink is solved by the method of multipliers. With a tiny γ, and γu added to the residuals, the
smooth solver's zone holds just the rows that lie on the fit. One more solve then puts them there.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd._kernels import work
from sncd._kernels.arrays import Flags, Floats, Ints
from sncd._kernels.certificate import gap_with
from sncd._kernels.driver import HIDDEN, Plan, Solutions, conclude, paying_slot, record
from sncd._kernels.groups.descent import (
    LEAST_PIVOT,
    SPECK,
    Descent,
    minimize,
    new_descent,
    read_groups,
    refresh,
)
from sncd._kernels.groups.hessian import FAR, OUT, active_groups, add_group, renew
from sncd._kernels.groups.norms import Groups, columns_of, group_terms, is_penalized
from sncd._kernels.jit import kernel, slow_entry, spliced
from sncd._kernels.linalg import cholesky
from sncd._kernels.linalg.columns import correlate
from sncd._kernels.linalg.vectors import add_scaled, copy_scaled, dot, fill
from sncd._kernels.model import Control, Point, Problem, Status, is_quantile, with_gamma
from sncd._kernels.newton import Newton, move_rows

SMOOTHING = 1e-5  # γ for a kink, as a share of the typical |y|
ACCURACY, ROUGH = 0.3, 1e-3  # of the gradient: as a share of `tol`, and at a hidden level
MAX_RETRIES, SHARPENING = 6, 0.1


class Group(NamedTuple):
    """The solver's state."""

    descent: Descent
    widest: float  # γ of the smooth solver, until a certificate fails
    multiplier: float  # of the strong rule
    gamma: Floats  # (1,) the one in use
    level: Floats  # (1,) of the last solution; NaN before the first
    centre: Floats  # (n,) the u that is added to the residuals
    is_centred: Flags  # (1,)
    scanned: Floats  # (n,) the u that `strength` holds for
    reach: Floats  # (G,) bounds the change in `strength` for a change in u of length 1
    chosen: Ints  # (G,) scratch, like the next two
    waiting: Ints
    r: Floats  # (n,)


def new_group(
    problem: Problem, newton: Newton, groups: Groups, typical: float, multiplier: float
) -> Group:
    gamma = SMOOTHING * typical if is_quantile(problem) else problem.gamma
    inverse = np.divide(1.0, problem.l1, out=np.zeros(len(problem.l1)), where=problem.l1 > 0)
    squares = np.add.reduceat(inverse[groups.columns] ** 2, groups.first[:-1])
    (centre, scanned, r), lists = (
        np.zeros((3, len(problem.y))),
        np.empty((2, len(squares)), np.int64),
    )
    descent, reach = new_descent(newton, groups, typical), np.sqrt(problem.total_weight * squares)
    sizes = np.full(1, gamma), np.full(1, np.nan)
    return Group(
        descent,
        gamma,
        multiplier,
        *sizes,
        centre,
        np.zeros(1, np.bool_),
        scanned,
        reach,
        lists[0],
        lists[1],
        r,
    )


@kernel
def _recentre(state: Group, problem: Problem, point: Point, counts: Floats) -> None:
    """Give the smooth solver the residuals in `state.r`, which are free of its rounding."""
    newton, gamma = state.descent.hessian.newton, state.gamma[0]
    state.is_centred[0] = True
    copy_scaled(state.centre, 1.0 * is_quantile(problem), point.u)
    copy_scaled(newton.r, 1.0, state.r)
    add_scaled(newton.r, gamma, state.centre)
    fill(newton.z, 0.0)
    move_rows(with_gamma(problem, gamma), point.u, newton, 0.0, LEAST_PIVOT)
    refresh(problem, point, newton.active[: newton.size[0]], state.descent.values, counts)


@spliced
def _put_on_fit(
    state: Group, smooth: Problem, point: Point, level: float, meter: work.Meter
) -> None:
    """Move β by what takes the true residuals in the zone to zero, leaving u as it is."""
    hessian, newton = state.descent.hessian, state.descent.hessian.newton
    renew(smooth, hessian, point.beta, level, FAR, meter)
    active, change = newton.active[: newton.size[0]], newton.direction[: newton.size[0]]
    for i in range(len(newton.z)):
        newton.z[i] = newton.inside[i] * (newton.r[i] - smooth.gamma * state.centre[i])
    correlate(smooth.X, active, newton.z, change)
    cholesky.solve(newton.factor, change)
    for t, j in enumerate(active):
        point.beta[j] += change[t]


@kernel
def _list_strong(state: Group, floor: float, out: Ints) -> int:
    """Put the groups that are out, and whose `strength` reaches the floor, in `out`. Count them."""
    count = 0
    for g in range(len(state.reach)):
        if state.descent.hessian.mode[g] == OUT and not state.descent.strength[g] < floor:
            out[count] = g
            count += 1
    return count


@kernel
def _scan(state: Group, problem: Problem, point: Point, floor: float, counts: Floats) -> int:
    """Read the groups whose strength may reach the floor, list them in `chosen`, and count them.

    With u = a·u_old + v, a strength is at most |a| times the old one plus reach · ‖v‖.
    """
    old, strength = state.scanned, state.descent.strength
    along = dot(point.u, old) / (dot(old, old) + 1e-300)
    across = math.sqrt(max(0.0, (1.0 + 1e-10) * dot(point.u, point.u) - along * dot(point.u, old)))
    for g in range(len(strength)):
        strength[g] = abs(along) * strength[g] + state.reach[g] * across
    copy_scaled(old, 1.0, point.u)
    count = _list_strong(state, floor, state.chosen)
    read_groups(problem, point, state.descent, state.chosen[:count], 0.0, counts)
    for g in active_groups(state.descent.hessian):
        strength[g] = math.inf  # unknown, should it leave
    work.count_scans(counts, 1.0, len(old), len(strength), 1, work.Block(0, 0, 0))
    return count


@spliced
def _threshold(state: Group, previous: float, level: float) -> float:
    return max(0.0, level - state.multiplier * max(0.0, previous - level))


@kernel
def _certify(
    state: Group, problem: Problem, point: Point, level: float, n_read: int
) -> tuple[float, float]:
    descent, hessian, count = state.descent, state.descent.hessian, n_read
    for g in active_groups(hessian):
        state.chosen[count] = g
        count += 1
    terms = group_terms(problem, hessian.groups, point, state.chosen[:count], level)
    active = hessian.newton.active[: hessian.newton.size[0]]
    return gap_with(problem, point, active, terms, state.r, descent.batch, descent.values)


@spliced
def _set_out(state: Group, problem: Problem, point: Point, counts: Floats) -> None:
    """Begin at the point, whose residuals are in `state.r`. There must be room for its groups."""
    hessian = state.descent.hessian
    _recentre(state, problem, point, counts)
    for g in range(len(state.reach)):
        size = 0.0
        for j in columns_of(hessian.groups, g):
            size = max(size, abs(point.beta[j]))
        state.descent.speck[g] = SPECK * min(size, state.descent.typical)
        if size > 0.0 or not is_penalized(problem, hessian.groups, g):
            add_group(problem, hessian, g, counts)
    active = hessian.newton.active[: hessian.newton.size[0]]
    refresh(problem, point, active, state.descent.values, counts)
    _scan(state, problem, point, 0.0, counts)


@slow_entry
def follow_groups(
    state: Group,
    problem: Problem,
    point: Point,
    plan: Plan,
    control: Control,
    out: Solutions,
    first: int,
) -> tuple[int, Status]:
    """Do as `follow_path`, for positive and finite levels."""
    limit, meter, descent = control.limit, control.meter, state.descent
    newton = descent.hessian.newton
    if math.isnan(state.level[0]):
        _set_out(state, problem, point, meter.counts)
        state.level[0] = plan.levels[first]
    for step in range(first, len(plan.levels)):
        if step > first and work.spent(meter) > plan.pause:
            return step, Status.PAUSED
        if not state.is_centred[0]:
            _recentre(state, problem, point, meter.counts)
        slot, level = plan.slots[step], plan.levels[step]
        threshold = _threshold(state, state.level[0], level)
        floor = _threshold(state, level, plan.levels[min(step + 1, len(plan.levels) - 1)])
        accuracy = ROUGH if slot == HIDDEN else min(ROUGH, ACCURACY * control.tol)
        n_iter = n_violations = n_scanned = attempt = 0
        while True:
            smooth, n_waiting = (
                with_gamma(problem, state.gamma[0]),
                _list_strong(state, threshold, state.waiting),
            )
            budget = Control(control.max_iter - n_iter, control.tol, control.stop, meter, limit)
            waiting = state.waiting[:n_waiting]
            status, taken = minimize(smooth, point, descent, waiting, level, accuracy, budget)
            n_iter += taken
            for g in waiting:  # they were read at another u
                descent.strength[g] = math.inf
            n_read = _scan(state, problem, point, floor, meter.counts)
            n_scanned += n_read
            if status == Status.OVER_LIMIT or status == Status.TOO_LARGE:
                slot = HIDDEN  # it may go on, so there is nothing to record yet
                break
            n_missed = _list_strong(state, level * (1.0 + 2.0 * accuracy), state.waiting)
            if status == Status.SOLVED and n_missed and taken:
                n_violations += n_missed
                continue
            if is_quantile(problem):
                _put_on_fit(state, smooth, point, level, meter)
            gap, loss = _certify(state, problem, point, level, n_read)
            if slot != HIDDEN:
                out.gaps[slot], out.losses[slot] = gap, loss
            is_last = slot == HIDDEN or gap <= control.tol or attempt == MAX_RETRIES
            if is_last or status != Status.SOLVED:
                break
            attempt, accuracy = attempt + 1, SHARPENING * accuracy
            state.gamma[0] *= SHARPENING if is_quantile(problem) and attempt > 1 else 1.0
            _recentre(state, problem, point, meter.counts)

        out.n_iter[paying_slot(plan, step)] += n_iter
        if slot != HIDDEN:
            out.n_violations[slot], out.n_scanned[slot] = n_violations, n_scanned
            n_features = record(out, slot, point.beta, newton.active[: newton.size[0]])
            status = conclude(plan, out, slot, status, n_features, control.tol)
        if status != Status.SOLVED:
            return step, status
        state.level[0], state.gamma[0] = level, min(state.widest, state.gamma[0] / SHARPENING)
        state.is_centred[0] = False  # not yet, since the caller may want this u
        if slot != HIDDEN:
            limit = work.spent(meter) + plan.allowance
    return len(plan.levels), Status.SOLVED
