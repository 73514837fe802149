"""The exact solver for smooth losses: safeguarded semismooth Newton on the active set."""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled import cholesky, work
from sncd.compiled.arrays import EPSILON, Flags, Floats, Ints, square_workspace
from sncd.compiled.columns import add_column, add_columns, correlate, read_row
from sncd.compiled.jit import entry, inlined, kernel, spliced, variable
from sncd.compiled.vectors import add_scaled, clip, dot, fill
from sncd.exact.line_search import narrow
from sncd.problem import penalty
from sncd.problem.dispatch import solves
from sncd.problem.model import Control, Point, Problem, Status, is_over_limit, largest_correlation
from sncd.problem.screening import WorkingSet, activate_nonzeros, members, refresh_correlations

# This share of ‖xⱼ‖² is added to the Hessian, so that a singular one yields its null direction.
RIDGE = 1e-13
ROUNDING_SLOPE = 2e-14  # share of ‖xⱼ‖‖u‖ below which a gradient is rounding
SEARCH_TOLERANCE = 1e-2
MAX_SEARCH_STEPS = 100
MAX_IDLE_STEPS = 4


class Newton(NamedTuple):
    """Arrays by coefficient have room for the largest k; the leading `size` entries are in use."""

    active: Ints  # (k,)
    size: Ints  # (1,)
    sign: Floats  # (k,) 0 where the penalty has no kink
    gram: Floats  # (k, k) upper triangle of X_QAᵀ X_QA, Q the rows in the quadratic zone
    factor: Floats  # (k, k) of gram + γ · strength · l2
    factored_strength: Floats  # (1,) NaN once the factor is stale
    descent: Floats  # (k,) minus the gradient
    direction: Floats  # (k,)
    scratch: Floats  # (k,) any kernel here may overwrite it
    r: Floats  # (n,)
    z: Floats  # (n,) X_A · direction during a step, and scratch between steps
    inside: Flags  # (n,) the set Q
    crossed: Ints  # (n + 1,) the rows that entered or left Q in the last step


def new_newton(problem: Problem, point: Point, capacity: int) -> Newton:
    n = len(problem.y)
    bounds = problem.lower * problem.root_weight, problem.upper * problem.root_weight
    np.clip(problem.y / problem.gamma, *bounds, out=point.u)
    sign, descent, direction, scratch = np.empty((4, capacity))
    return Newton(
        active=np.empty(capacity, np.int64),
        size=np.zeros(1, np.int64),
        sign=sign,
        gram=square_workspace(capacity),
        factor=square_workspace(capacity),
        factored_strength=np.zeros(1),
        descent=descent,
        direction=direction,
        scratch=scratch,
        r=problem.y.copy(),
        z=np.empty(n),
        inside=(bounds[0] < point.u) & (point.u < bounds[1]),
        crossed=np.empty(n + 1, np.int64),
    )


@entry
def start_at_point(state: Newton, problem: Problem, point: Point, working_set: WorkingSet) -> int:
    """Put all but `gram` at `point.beta`, and count the active columns. Overwrites `point.u`."""
    size = activate_nonzeros(problem, point.beta, working_set, state.active, state.r)
    for t in range(size):
        state.sign[t] = math.copysign(1.0, point.beta[state.active[t]])
    for i in range(len(state.r)):
        low, high = problem.lower * problem.root_weight[i], problem.upper * problem.root_weight[i]
        point.u[i] = clip(state.r[i] / problem.gamma, low, high)
        state.inside[i] = low < point.u[i] < high
    state.size[0] = size
    state.factored_strength[0] = math.nan
    return size


@inlined
def _diagonal(problem: Problem, strength: float, j: int) -> float:
    return problem.gamma * strength * problem.l2[j] + RIDGE * problem.total_weight


@inlined
def _piece(problem: Problem, state: Newton, t: int) -> tuple[float, float]:
    """Return the interval, between kink and bounds, on which active coefficient t has a smooth penalty."""
    floor, ceiling = penalty.interval(problem.bounds, state.active[t])
    return 0.0 if state.sign[t] > 0.0 else floor, 0.0 if state.sign[t] < 0.0 else ceiling


@inlined
def _end_ahead(problem: Problem, state: Newton, t: int) -> float:
    low, high = _piece(problem, state, t)
    return high if state.direction[t] > 0.0 else low


@kernel
def border_gram(problem: Problem, state: Newton, j: int) -> None:
    """Make column j the last active one. Leaves its entries of `gram` in `scratch`; overwrites `z`."""
    size = state.size[0]
    masked = state.z
    state.active[size] = j
    state.size[0] += 1
    fill(masked, 0.0)
    add_column(masked, 1.0, problem.X, j)
    for i in range(len(masked)):
        masked[i] *= state.inside[i]
    correlate(problem.X, state.active[: size + 1], masked, state.scratch)
    for t in range(size + 1):
        state.gram[t, size] = state.scratch[t]


@spliced
def _activate(problem: Problem, state: Newton, strength: float, j: int, sign: float) -> None:
    """Border `gram`, and `factor` if it is current, with column j."""
    size = state.size[0]
    column = state.scratch
    state.sign[size] = sign if strength * problem.l1[j] > 0.0 else 0.0
    border_gram(problem, state, j)
    if state.factored_strength[0] == strength:
        corner = column[size] + _diagonal(problem, strength, j)
        cholesky.append(state.factor, column[:size], corner, RIDGE * problem.total_weight)


@kernel
def _deactivate(state: Newton, working_set: WorkingSet, position: int) -> None:
    """Remove one coefficient from `gram` and `factor`; the later ones move up."""
    size = state.size[0]
    working_set.is_active[state.active[position]] = False
    cholesky.remove_index(state.gram, size, position)
    if not math.isnan(state.factored_strength[0]):
        cholesky.delete(state.factor, size, position, state.scratch)
    for t in range(position, size - 1):
        state.active[t], state.sign[t] = state.active[t + 1], state.sign[t + 1]
    state.size[0] -= 1


@kernel
def _worst_violator(
    problem: Problem, point: Point, working_set: WorkingSet, strength: float, worst: float
) -> int:
    chosen = -1
    for j in members(working_set):
        l1, l2 = strength * problem.l1[j], strength * problem.l2[j]
        violation = penalty.rate_of_release(problem.bounds, j, point.beta[j], point.c[j], l1, l2)
        if violation > worst and not working_set.is_active[j]:
            chosen = j
            worst = violation
    return chosen


@kernel
def _load_descent(problem: Problem, point: Point, state: Newton, strength: float) -> float:
    """Fill `descent` from c, and return its largest entry."""
    largest = 0.0
    for t in range(state.size[0]):
        j = state.active[t]
        slope = penalty.slope(point.beta[j], state.sign[t], problem.l1[j], problem.l2[j])
        state.descent[t] = point.c[j] - strength * slope
        largest = max(largest, abs(state.descent[t]))
    return largest


@spliced
def _find_direction(
    problem: Problem, point: Point, working_set: WorkingSet, state: Newton, strength: float
) -> None:
    """Fill `direction`, dropping the coefficients that it would move off their piece at once."""
    if state.factored_strength[0] != strength:
        diagonal = state.direction[: state.size[0]]
        for t in range(len(diagonal)):
            diagonal[t] = _diagonal(problem, strength, state.active[t])
        cholesky.factorize(
            state.factor, state.gram, diagonal, RIDGE * problem.total_weight, state.scratch
        )
        state.factored_strength[0] = strength
    size = -1
    while size != state.size[0]:
        size = state.size[0]
        _load_descent(problem, point, state, strength)
        for t in range(size):
            state.direction[t] = problem.gamma * state.descent[t]
        cholesky.solve(state.factor, state.direction[:size])
        for t in range(size - 1, -1, -1):
            is_at_end = point.beta[state.active[t]] == _end_ahead(problem, state, t)
            if is_at_end and state.direction[t] != 0.0:
                _deactivate(state, working_set, t)


@kernel
def _search(
    problem: Problem,
    u: Floats,
    state: Newton,
    rate: float,
    curvature: float,
    limit: float,
    rounding: float,
) -> float:
    """Return the step in (0, limit] where the slope, at first −rate, has all but vanished."""
    r = state.r
    z = state.z
    root_weight = problem.root_weight
    inverse = 1.0 / problem.gamma
    low, high = 0.0, math.inf
    step = min(1.0, limit)
    longest = 4.0 * math.sqrt(dot(r, r) / dot(z, z))  # a null direction is of no useful length
    if 0.0 < longest < step:
        step = longest
    for _ in range(MAX_SEARCH_STEPS):
        slope = bend = 0.0
        for i in range(len(r)):
            free = (r[i] - step * z[i]) * inverse
            moved = clip(free, problem.lower * root_weight[i], problem.upper * root_weight[i])
            slope += z[i] * (u[i] - moved)
            bend += z[i] * z[i] if moved == free else 0.0
        slope += curvature * step - rate
        if abs(slope) <= SEARCH_TOLERANCE * rate + rounding or (slope < 0.0 and step == limit):
            return step
        low, high, guess = narrow(low, high, step, slope, bend * inverse + curvature)
        step = min(guess, limit)
    return low


@kernel
def move_rows(problem: Problem, u: Floats, state: Newton, step: float, least_pivot: float) -> int:
    """Update r and u, and the Hessian for the rows that changed zone. Return their number.

    Reads `z`, then overwrites it. `least_pivot` is as in `cholesky.update`.
    """
    r = state.r
    z = state.z
    root_weight = problem.root_weight
    inverse = 1.0 / problem.gamma
    n_crossed = 0
    for i in range(len(r)):
        r[i] -= step * z[i]
        low, high = problem.lower * root_weight[i], problem.upper * root_weight[i]
        u[i] = clip(r[i] * inverse, low, high)
        z[i] = ((low < u[i]) & (u[i] < high)) != state.inside[i]
        n_crossed += z[i] != 0.0
    if n_crossed == 0:
        return 0
    count = 0
    for i in range(len(r)):
        state.crossed[count] = i
        count += z[i] != 0.0
    size = state.size[0]
    row = state.scratch[:size]
    if n_crossed > 1 + size // 16:  # refactoring is now the cheaper way
        state.factored_strength[0] = math.nan
    for i in state.crossed[:n_crossed]:
        state.inside[i] = not state.inside[i]
        sign = 1.0 if state.inside[i] else -1.0
        read_row(problem.X, i, state.active[:size], row)
        for t in range(size):
            if row[t] != 0.0:
                add_scaled(state.gram[t, t:size], sign * row[t], row[t:])
        if math.isnan(state.factored_strength[0]):
            continue
        if not cholesky.update(state.factor, row, sign, variable(0), least_pivot):
            state.factored_strength[0] = math.nan
    return n_crossed


@spliced
def _take_step(
    problem: Problem, point: Point, working_set: WorkingSet, state: Newton, strength: float
) -> tuple[bool, int]:
    """Move along the direction. Return whether a coefficient's piece ended, and the rows that crossed."""
    size = state.size[0]
    beta = point.beta
    active, direction = state.active[:size], state.direction[:size]
    rate = dot(direction, state.descent)
    # Collinear columns give directions along which only rounding descends, without end.
    rounding = (
        4
        * EPSILON
        * largest_correlation(problem.total_weight, point.u)
        * math.sqrt(dot(direction, direction))
    )
    if not rate > rounding:
        return False, 0
    limit = math.inf
    blocking = -1
    curvature = 0.0
    for t in range(size):
        curvature += strength * problem.l2[active[t]] * direction[t] ** 2
        distance = abs(_end_ahead(problem, state, t) - beta[active[t]])
        if distance < limit * abs(direction[t]):
            limit = distance / abs(direction[t])
            blocking = t
    fill(state.z, 0.0)
    add_columns(state.z, problem.X, active, direction)
    step = _search(problem, point.u, state, rate, curvature, limit, rounding)
    for t in range(size):
        beta[active[t]] += step * direction[t]
    blocked = step == limit
    if blocked:
        beta[active[blocking]] = _end_ahead(problem, state, blocking)
    for t in range(size - 1, -1, -1):
        low, high = _piece(problem, state, t)
        if beta[active[t]] <= low or beta[active[t]] >= high:
            beta[active[t]] = clip(beta[active[t]], low, high)
            _deactivate(state, working_set, t)
    return blocked, move_rows(problem, point.u, state, step, cholesky.SAFE_DOWNDATE)


@solves(Newton)
def solve_newton(
    state: Newton,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    strength: float,
    attempt: int,
    control: Control,
) -> tuple[Status, int]:
    """Minimize over the working set. Return the status and the number of Newton steps."""
    keeps_factor = attempt == 0 and not math.isnan(state.factored_strength[0])
    for t in range(state.size[0]):
        j = state.active[t]
        keeps_factor &= problem.l2[j] == 0.0 or state.factored_strength[0] == strength
        if strength * problem.l1[j] == 0.0:
            state.sign[t] = 0.0
        elif state.sign[t] == 0.0:  # reweighting gave it back its kink
            state.sign[t] = math.copysign(1.0, point.beta[j])
    state.factored_strength[0] = strength if keeps_factor else math.nan
    if state.size[0] == 0:
        refresh_correlations(problem, point, working_set)

    may_admit = False
    idle = 0
    n = len(state.r)
    block = work.block_of(problem.X, members(working_set), n)
    for steps in range(control.max_iter + 1):
        noise = ROUNDING_SLOPE * largest_correlation(problem.total_weight, point.u)
        stationary = _load_descent(problem, point, state, strength) <= noise
        size = state.size[0]
        if may_admit or stationary:
            for _ in range(4 + size // 4):
                j = _worst_violator(problem, point, working_set, strength, noise)
                if j < 0:
                    break
                if state.size[0] == len(state.active):
                    return Status.TOO_LARGE, steps
                working_set.is_active[j] = True
                side = point.beta[j] if point.beta[j] != 0.0 else point.c[j]
                _activate(problem, state, strength, j, math.copysign(1.0, side))
        if (stationary and state.size[0] == size) or idle > MAX_IDLE_STEPS:
            return Status.SOLVED, steps
        if control.stop[0]:
            return Status.INTERRUPTED, steps
        if steps == control.max_iter:
            break
        if steps > 0 and is_over_limit(control):
            return Status.OVER_LIMIT, steps
        n_entered = state.size[0] - size
        was_stale = state.factored_strength[0] != strength
        _find_direction(problem, point, working_set, state, strength)
        unchanged = state.size[0] == size
        blocked, n_crossed = _take_step(problem, point, working_set, state, strength)
        refresh_correlations(problem, point, working_set)
        active = work.block_of(problem.X, state.active[: state.size[0]], n)
        # A row costs three times as much if the factor follows it too, and a dropped column as one.
        updates = n_crossed * (3 if state.factored_strength[0] == strength else 1) + 2 * blocked
        work.count_newton_steps(control.meter.counts, 1.0, n, active, block)
        work.count_newton_changes(control.meter.counts, n, active, n_entered, updates, was_stale)
        # A full step that changes no set is exact; repeating it only refines rounding.
        idle = idle + 1 if unchanged and not blocked and n_crossed == 0 else 0
        may_admit = not blocked and (n_crossed == 0 or 4 * n_crossed < size)
    return Status.OUT_OF_STEPS, control.max_iter
