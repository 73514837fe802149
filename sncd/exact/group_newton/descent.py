"""Minimize a smooth loss over some groups, by conjugate gradients with the Hessian as preconditioner.

Every step lowers the objective. A group enters with a negligible size along its correlation. One that a Newton
step would take through zero is sent straight there, with the others making up for it.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled import cholesky, work
from sncd.compiled.arrays import EPSILON, Floats, Ints
from sncd.compiled.columns import add_columns, correlate
from sncd.compiled.jit import kernel, spliced
from sncd.compiled.vectors import dot, fill
from sncd.exact.group_newton import hessian as hessians
from sncd.exact.group_newton.hessian import (
    IN,
    LEAVING,
    LEAVING_CURVATURE,
    OUT,
    Hessian,
    active_groups,
)
from sncd.exact.group_newton.search import TOLERANCE, Line, search
from sncd.exact.semismooth_newton.steps import ROUNDING_SLOPE, Newton, move_rows
from sncd.problem.group_norms import Groups, columns_of, dual_norm, is_penalized, length, width
from sncd.problem.model import Control, Point, Problem, Status, is_over_limit, largest_correlation

NEGLIGIBLE_GROUP_SHARE = 1e-12  # of the size that a group may come to
LEAST_PIVOT = 1e-11  # a preconditioner can lose more digits to a downdate than an exact factor
ENTERING_VIOLATION_SHARE = 0.25  # of the worst violation, from which others enter with it
LAST_STEP_SLACK = 0.5  # of a whole step, which alone leaves no gradient on the unpenalized columns
FACTOR_WORK_PER_STEP_WORK = 2.0  # times their own work, that steps earn toward a new factor
STEADY_STEPS = 8  # with no change of set, after which even this drift counts:
SMALL_DRIFT = 1e-3
MAX_IDLE_STEPS = 25  # with no new least gradient either


class Descent(NamedTuple):
    hessian: Hessian
    typical: float  # |y|
    negligible: Floats  # (G,) the largest |β| with which a group entered
    earlier: Floats  # (2, p) the last step's descent and direction, by position
    lines: Floats  # (3, G) the arrays of a `Line`
    ends: Floats  # (2n + 1,) scratch
    dual_norm: Floats  # (G,) ‖c/l1‖ or a bound on it, for groups that are out
    batch: Ints  # (p,) scratch
    values: Floats  # (p,) scratch


def new_descent(newton: Newton, groups: Groups, typical: float) -> Descent:
    p = len(groups.columns)
    count = len(groups.first) - 1
    scratch = np.zeros((2, p)), np.empty((3, count)), np.empty(2 * len(newton.r) + 1)
    rest = np.full(count, np.inf), np.empty(p, np.int64), np.empty(p)
    return Descent(hessians.new_hessian(newton, groups), typical, np.zeros(count), *scratch, *rest)


@kernel
def refresh(problem: Problem, point: Point, columns: Ints, values: Floats, counts: Floats) -> None:
    correlate(problem.X, columns, point.u, values)
    for t, j in enumerate(columns):
        point.c[j] = values[t]
    work.count_passes(counts, 1.0, work.block_of(problem.X, columns, len(point.u)))


@kernel
def read_groups(
    problem: Problem, point: Point, state: Descent, chosen: Ints, noise: float, counts: Floats
) -> float:
    """Compute c and `dual_norm` for those that are out, and return the largest."""
    groups = state.hessian.groups
    mode = state.hessian.mode
    count = 0
    largest = 0.0
    for g in chosen:
        if mode[g] == OUT:
            for j in columns_of(groups, g):
                state.batch[count] = j
                count += 1
    refresh(problem, point, state.batch[:count], state.values, counts)
    for g in chosen:
        if mode[g] == OUT:
            state.dual_norm[g] = dual_norm(problem.l1, point.c, columns_of(groups, g), noise)
            largest = max(largest, state.dual_norm[g])
    return largest


@spliced
def _admit(
    problem: Problem,
    point: Point,
    state: Descent,
    waiting: Ints,
    strength: float,
    least: float,
    counts: Floats,
) -> bool:
    """Add the groups whose dual norm is at least `least`. Return False if the workspace is full."""
    hessian = state.hessian
    n_places = 2 + state.hessian.n_active[0] // 4
    for g in waiting:
        if hessian.mode[g] == OUT and state.dual_norm[g] >= least and n_places > 0:
            if not hessians.add_group(problem, hessian, g, counts):
                return False
            columns = columns_of(hessian.groups, g)
            largest = 0.0
            n_places = n_places - 1
            size = state.typical
            for j in columns:
                point.beta[j] = point.c[j] / problem.l1[j] / problem.l1[j]
                if abs(point.beta[j]) > largest:
                    largest = abs(point.beta[j])
                    size = min(state.typical, abs(point.c[j]) / (strength * problem.l2[j]))
            state.negligible[g] = NEGLIGIBLE_GROUP_SHARE * size
            for j in columns:
                point.beta[j] *= state.negligible[g] / largest
    return True


@kernel
def _load_descent(
    problem: Problem, point: Point, hessian: Hessian, strength: float, noise: float
) -> tuple[float, float]:
    """Fill `descent` and the lengths. Return the largest ‖descent/l1‖, and the largest of a free column."""
    descent = hessian.newton.descent
    l1 = problem.l1
    t = 0
    largest = 0.0
    free = 0.0
    for g in active_groups(hessian):
        columns = columns_of(hessian.groups, g)
        squares = 0.0
        hessian.length[g] = length(l1, point.beta, columns)
        for j in columns:
            descent[t] = point.c[j]
            if l1[j] > 0.0:
                descent[t] -= (
                    strength * point.beta[j] * (l1[j] ** 2 / hessian.length[g] + problem.l2[j])
                )
                squares += (max(0.0, abs(descent[t]) - noise) / l1[j]) ** 2
            else:
                free = max(free, abs(descent[t]))
            t += 1
        largest = max(largest, squares)
    return math.sqrt(largest), free


@kernel
def _find_direction(problem: Problem, beta: Floats, state: Descent, last_rate: float) -> float:
    """Fill `direction`, conjugate to the last unless `last_rate` is 0. Return the rate without that."""
    hessian = state.hessian
    newton = state.hessian.newton
    t = 0
    direction = newton.direction[: newton.size[0]]
    descent = newton.descent
    for g in active_groups(hessian):
        for j in columns_of(hessian.groups, g):
            is_held = hessian.mode[g] == LEAVING
            direction[t] = (
                -LEAVING_CURVATURE * problem.total_weight * beta[j]
                if is_held
                else problem.gamma * descent[t]
            )
            t += 1
    cholesky.solve(newton.factor, direction)
    rate = dot(direction, descent)
    memory = 0.0
    t = 0
    if last_rate > 0.0:  # Polak and Ribière's
        memory = max(0.0, rate - dot(direction, state.earlier[0])) / last_rate
    for g in active_groups(hessian):
        for j in columns_of(hessian.groups, g):
            is_held = hessian.mode[g] == LEAVING
            direction[t] = -beta[j] if is_held else direction[t] + memory * state.earlier[1, t]
            state.earlier[0, t], state.earlier[1, t] = descent[t], direction[t]
            t += 1
    return rate


@kernel
def _describe_line(problem: Problem, beta: Floats, state: Descent) -> tuple[float, float]:
    """Fill `lines`. Return the step at which a group first stops pointing as it did, and Σ l2·d²."""
    hessian = state.hessian
    l1 = problem.l1
    direction = state.hessian.newton.direction
    position = 0
    limit = math.inf
    ridge = 0.0
    for place, g in enumerate(active_groups(hessian)):
        columns = columns_of(hessian.groups, g)
        size = hessian.length[g]
        along = 0.0
        across = 0.0
        if hessian.mode[g] == LEAVING:
            along = -size
        elif is_penalized(problem, hessian.groups, g):
            for s, j in enumerate(columns):
                along += l1[j] * beta[j] / size * l1[j] * direction[position + s]
            for s, j in enumerate(columns):
                across += (l1[j] * (direction[position + s] - along / size * beta[j])) ** 2
        for s, j in enumerate(columns):
            ridge += problem.l2[j] * direction[position + s] ** 2
        state.lines[0, place] = size
        state.lines[1, place] = along
        state.lines[2, place] = across * (len(columns) > 1)
        limit = min(limit, -size / along) if along < 0.0 else limit
        position += len(columns)
    return limit, ridge


@kernel
def _drop_negligible(beta: Floats, state: Descent) -> bool:
    """Remove the groups that are shrinking and of no size. Return whether there were any."""
    hessian = state.hessian
    before = state.hessian.n_active[0]
    for place in range(before - 1, -1, -1):
        g = hessian.order[place]
        largest = 0.0
        if state.lines[1, place] < 0.0:
            for j in columns_of(hessian.groups, g):
                largest = max(largest, abs(beta[j]))
            if largest <= 2.0 * state.negligible[g]:
                hessians.remove_group(hessian, beta, g)
    return hessian.n_active[0] < before


@kernel
def _update_modes(state: Descent, step: float, is_cut_short: bool) -> bool:
    """Return whether any group is leaving, or has just stopped doing so."""
    hessian = state.hessian
    is_changed = False
    for place, g in enumerate(active_groups(hessian)):
        size, along = state.lines[0, place], state.lines[1, place]
        if hessian.mode[g] == LEAVING:
            hessian.mode[g] = LEAVING if is_cut_short else IN
            is_changed = True
        elif size + min(1.0, 2.0 * step) * along < 0.0 and width(hessian.groups, g) > 1:
            hessian.mode[g] = LEAVING
            is_changed = True
    return is_changed


@spliced
def _take_step(
    problem: Problem,
    point: Point,
    state: Descent,
    strength: float,
    slack: float,
    limit: float,
    ridge: float,
) -> tuple[float, int]:
    """Return the step, and the number of rows that changed zone."""
    newton = state.hessian.newton
    count = state.hessian.n_active[0]
    active, direction = newton.active[: newton.size[0]], newton.direction[: newton.size[0]]
    rate = dot(direction, newton.descent)
    # Collinear columns give directions along which only rounding descends, without end.
    rounding = EPSILON * largest_correlation(problem.total_weight, point.u)
    if not rate > 4.0 * rounding * math.sqrt(dot(direction, direction)):
        return 0.0, 0
    fill(newton.z, 0.0)
    add_columns(newton.z, problem.X, active, direction)
    parts = state.lines
    line = Line(
        rate, strength * ridge, strength, parts[0, :count], parts[1, :count], parts[2, :count]
    )
    step = search(problem, point.u, newton, line, limit, slack * rate, state.ends)
    for t, j in enumerate(active):
        point.beta[j] += step * direction[t]
    return step, move_rows(problem, point.u, newton, step, LEAST_PIVOT)


@spliced
def _count_step(problem: Problem, hessian: Hessian, n_crossed: int, meter: work.Meter) -> None:
    newton = hessian.newton
    before = work.spent(meter)
    n = len(newton.r)
    is_updated = not math.isnan(newton.factored_strength[0])
    active = work.block_of(problem.X, newton.active[: newton.size[0]], n)
    work.count_newton_steps(meter.counts, 1.0, n, active, work.Block(0, 0, 0))
    hessian.credit[0] += FACTOR_WORK_PER_STEP_WORK * (work.spent(meter) - before)
    work.count_newton_changes(meter.counts, n, active, 0, n_crossed * (1 + 2 * is_updated), 0)


@kernel
def minimize(
    problem: Problem,
    point: Point,
    state: Descent,
    waiting: Ints,
    strength: float,
    accuracy: float,
    control: Control,
) -> tuple[Status, int]:
    """Solve over the active and the `waiting` groups, until no gradient passes `accuracy` · strength.

    `problem.gamma` must be positive. c is current on the active columns before and after.
    """
    hessian = state.hessian
    newton = state.hessian.newton
    counts = control.meter.counts
    calm = 0
    idle = 0
    rate = 0.0
    least = math.inf
    step = 1.0
    for steps in range(control.max_iter + 1):
        noise = ROUNDING_SLOPE * largest_correlation(problem.total_weight, point.u)
        largest, free = _load_descent(problem, point, hessian, strength, noise)
        is_close = largest <= accuracy * strength
        idle = 0 if largest + free < 0.9 * least else idle + 1
        least = min(least, largest + free)
        is_done = (is_close and free <= noise) or idle > MAX_IDLE_STEPS
        if is_done or calm == 1:
            excess = read_groups(problem, point, state, waiting, noise, counts) - strength
            if excess > accuracy * strength:
                if not _admit(
                    problem,
                    point,
                    state,
                    waiting,
                    strength,
                    strength + ENTERING_VIOLATION_SHARE * excess,
                    counts,
                ):
                    return Status.TOO_LARGE, steps
                _load_descent(problem, point, hessian, strength, noise)
                is_close = False
                calm = 0
                idle = 0
                least = math.inf
            elif is_done:
                return Status.SOLVED, steps
        if control.stop[0]:
            return Status.INTERRUPTED, steps
        if steps == control.max_iter:
            break
        if steps > 0 and is_over_limit(control):
            return Status.OVER_LIMIT, steps
        near = (
            hessians.DRIFT_TO_CONSIDER_REFACTORING
            if step > 0.0 and (calm + 1) % STEADY_STEPS
            else SMALL_DRIFT
        )
        if hessians.renew(problem, hessian, point.beta, strength, near, control.meter):
            _load_descent(problem, point, hessian, strength, noise)
            rate = 0.0
        rate = _find_direction(problem, point.beta, state, 0.0 if is_close or calm == 0 else rate)
        limit, ridge = _describe_line(problem, point.beta, state)
        while _drop_negligible(point.beta, state):
            _load_descent(problem, point, hessian, strength, noise)
            rate = _find_direction(problem, point.beta, state, 0.0)
            limit, ridge = _describe_line(problem, point.beta, state)
        slack = LAST_STEP_SLACK if is_close else TOLERANCE
        step, n_crossed = _take_step(problem, point, state, strength, slack, limit, ridge)
        is_changed = _update_modes(state, step, n_crossed > 0 or step == limit)
        is_changed |= _drop_negligible(point.beta, state)
        refresh(problem, point, newton.active[: newton.size[0]], state.values, counts)
        _count_step(problem, hessian, n_crossed, control.meter)
        calm = 0 if is_changed or n_crossed else calm + 1
        if calm == 0 and step > 0.0:
            least = math.inf
        rate *= step > 0.0
    return Status.OUT_OF_STEPS, control.max_iter
