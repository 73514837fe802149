"""The paper's semismooth Newton coordinate descent (sections 2.2 and 3)."""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, stored, stored_rows
from sncd.compiled.jit import inlined, kernel
from sncd.compiled.selection import select_kink
from sncd.compiled.vectors import clip
from sncd.paper.departures import Departures, PaperSetup
from sncd.problem import penalty
from sncd.problem.dispatch import solves
from sncd.problem.duality_gap import project_dual
from sncd.problem.model import Control, Point, Problem, Status, is_quantile
from sncd.problem.screening import WorkingSet, members, refresh_correlations, sort_members

GAMMA_PERCENTILE = 0.1
GAMMA_FLOOR = 0.001
FEW_INSIDE = 0.05
OVERSHOOT = 1e-4  # share of the first slope, reversed at the far end of a step
MAX_HALVINGS = 50
LEAST_CURVATURE = 1e-6


class Smoothed(NamedTuple):
    """A smooth loss at the current fit: uᵢ = clip(slope · rᵢ, lower · weightᵢ, upper · weightᵢ)."""

    r: Floats
    root_weight: Floats
    secant: Floats  # curvature given to rows outside the quadratic zone
    slope: float
    lower: float
    upper: float
    is_plain: bool  # every weight is 1 and every secant 0, so the loops need read neither


class Coordinate(NamedTuple):
    r: Floats  # (n,) for quantiles, shifted so that the smoothed loss of (3.2) is a Huber loss
    s: Floats  # (p,) the paper's subgradient
    gamma: Floats  # (1,) of section 3.2; 0 until first set
    strength: Floats  # (1,) of the last solve
    secant: Floats  # (n,)
    sizes: Floats  # (n,) |r|, with its weights and their order, for the percentile that sets γ
    weights: Floats
    order: Ints
    is_unweighted: bool
    start: PaperSetup


def new_coordinate(problem: Problem, start: PaperSetup) -> Coordinate:
    secant, sizes = np.zeros((2, len(start.r)))
    order = np.arange(len(start.r))
    s = np.zeros_like(problem.l1)
    strength = np.full(1, np.nan)
    weights = problem.root_weight**2
    arrays = start.r, s, np.zeros(1), strength, secant, sizes, weights, order
    return Coordinate(*arrays, bool((weights == 1).all()), start)


@inlined
def _dual_at(rows: Smoothed, i: int, r: float) -> float:
    root_weight = 1.0 if rows.is_plain else rows.root_weight[i]
    return clip(rows.slope * r, rows.lower * root_weight, rows.upper * root_weight)


@inlined
def _dual(rows: Smoothed, i: int) -> float:
    return _dual_at(rows, i, rows.r[i])


@inlined
def _row_derivatives(rows: Smoothed, i: int, x: float) -> tuple[float, float]:
    u = _dual(rows, i)
    secant = 0.0 if rows.is_plain else rows.secant[i]
    return x * u, x * x * (rows.slope if u == rows.slope * rows.r[i] else secant)


@inlined
def _derivatives(X: Columns, j: int, rows: Smoothed) -> tuple[float, float]:
    """Return Σ h′(rᵢ) xᵢⱼ and Σ ψ(rᵢ) xᵢⱼ²."""
    x = stored(X, j)
    first = 0.0
    second = 0.0
    if len(x) == len(rows.r):
        for i in range(len(x)):
            gradient, curvature = _row_derivatives(rows, i, x[i])
            first, second = first + gradient, second + curvature
    else:
        index = stored_rows(X, j)
        for t in range(len(x)):
            gradient, curvature = _row_derivatives(rows, index[t], x[t])
            first, second = first + gradient, second + curvature
    return first, second


@inlined
def _shift(X: Columns, j: int, rows: Smoothed, step: float) -> float:
    """Subtract step · xⱼ from the residuals, and return the new Σ h′(rᵢ) xᵢⱼ."""
    x = stored(X, j)
    first = 0.0
    if len(x) == len(rows.r):
        for i in range(len(x)):
            rows.r[i] -= step * x[i]
            first += x[i] * _dual(rows, i)
    else:
        index = stored_rows(X, j)
        for t in range(len(x)):
            rows.r[index[t]] -= step * x[t]
            first += x[t] * _dual(rows, index[t])
    return first


@inlined
def _signed_step(beta: float, s: float, first: float, second: float, l1: float, l2: float) -> float:
    return beta + (first - l1 * s - l2 * beta) / (second + l2)


@inlined
def printed_update(
    beta: float, s: float, first: float, second: float, l1: float, l2: float
) -> tuple[float, float]:
    """Take one Newton step on (β, s): update (a) or (b) of section 2.2.1, or (i) without a kink."""
    if l1 == 0.0:
        return _signed_step(beta, 0.0, first, second, l1, l2), 0.0
    if abs(beta + s) > 1.0:
        s = math.copysign(1.0, beta + s)
        return _signed_step(beta, s, first, second, l1, l2), s
    return 0.0, (first + beta * second) / l1


@inlined
def _pending(beta: float, s: float, curvature: float, l1: float) -> float:
    """Return curvature × step² for the step that β = S(β + s) still asks of this pair."""
    if beta * s < 0.0:
        return curvature * beta * beta
    return ((abs(s) - 1.0) * l1) ** 2 / curvature if abs(s) > 1.0 else 0.0


@inlined
def paired_update(
    beta: float, s: float, first: float, second: float, l1: float, l2: float
) -> tuple[float, float]:
    """Repeat updates (a) and (b) of section 2.2.1 on one quadratic model until β and s agree."""
    moved, s = printed_update(beta, s, first, second, l1, l2)
    if l1 == 0.0 or moved * s > 0.0:
        return moved, s
    s = (first + beta * second) / l1
    if abs(s) <= 1.0:
        return 0.0, s
    s = math.copysign(1.0, s)
    return _signed_step(beta, s, first, second, l1, l2), s


@inlined
def _slope_along(
    step: float, beta: float, side: float, first: float, l1: float, l2: float
) -> float:
    """Return the objective's slope times `step`. At β = 0 it is taken on the side of `side`."""
    return step * (
        penalty.slope(beta, math.copysign(1.0, beta if beta != 0.0 else side), l1, l2) - first
    )


@inlined
def _row_loss(rows: Smoothed, i: int, r: float) -> float:
    u = _dual_at(rows, i, r)
    return u * (r - 0.5 * u / rows.slope)


@kernel
def _loss_added(X: Columns, j: int, rows: Smoothed, step: float) -> float:
    """Return what the last `_shift` by `step` did to the loss."""
    x = stored(X, j)
    added = 0.0
    if len(x) == len(rows.r):
        for i in range(len(x)):
            added += _row_loss(rows, i, rows.r[i]) - _row_loss(rows, i, rows.r[i] + step * x[i])
    else:
        for t, i in enumerate(stored_rows(X, j)):
            added += _row_loss(rows, i, rows.r[i]) - _row_loss(rows, i, rows.r[i] + step * x[t])
    return added


@kernel
def _sweep(
    problem: Problem,
    beta: Floats,
    s: Floats,
    columns: Ints,
    rows: Smoothed,
    strength: float,
    least: float,
    departures: Departures,
) -> float:
    """Update β, s and `rows.r` for each column once, and return the largest curvature × step².

    That is NaN, and the sweep ends, if a step divides by zero or overflows.
    """
    largest = 0.0
    for j in columns:
        old = beta[j]
        l1 = strength * problem.l1[j]
        l2 = strength * problem.l2[j]
        first, second = _derivatives(problem.X, j, rows)
        second = max(second, least)
        if departures.repeated_update:
            new, s[j] = paired_update(old, s[j], first, second, l1, l2)
        else:
            new, s[j] = printed_update(old, s[j], first, second, l1, l2)
            largest = max(largest, _pending(new, s[j], second + l2, l1))
        if new == old:
            continue
        if not math.isfinite(new):
            return math.nan
        step = new - old
        rounding = 1e-12 * abs(step * first)
        start = _slope_along(step, old, step, first, l1, l2)
        first = _shift(problem.X, j, rows, step)
        # A Newton step overshoots when rows enter the zone. Then halve it until it descends.
        end = _slope_along(step, new, -step, first, l1, l2)
        if departures.step_halving and end > rounding - OVERSHOOT * start:
            for _ in range(MAX_HALVINGS):
                penalty_added = l1 * (abs(new) - abs(old)) + 0.5 * l2 * step * (new + old)
                if _loss_added(problem.X, j, rows, step) + penalty_added <= 0.0:
                    break
                step *= 0.5
                _shift(problem.X, j, rows, -step)
                new = old + step
                s[j] = math.copysign(1.0, new)
        beta[j] = new
        largest = max(largest, (second + l2) * step * step)
    return largest


@kernel
def _next_gamma(problem: Problem, state: Coordinate) -> None:
    """Steps (a) to (c) of section 3.2."""
    old = state.gamma[0]
    tilt = problem.lower + problem.upper
    sizes = state.sizes
    r = state.r if old > 0.0 else state.start.gamma_r
    for i in range(len(sizes)):
        sizes[i] = abs(r[i] / problem.root_weight[i] - old * tilt)
    gamma, _, _ = select_kink(
        sizes, state.weights, state.order, GAMMA_PERCENTILE * problem.total_weight, 0.0
    )
    gamma = state.gamma[0] = max(min(gamma, old) if old > 0.0 else gamma, GAMMA_FLOOR)
    for i in range(len(sizes)):
        state.r[i] += (gamma - old) * tilt * problem.root_weight[i]


@kernel
def _set_secants(rows: Smoothed, was_few: bool) -> bool:
    """While few rows lie in the quadratic zone, give the others the curvature h′(r)/r."""
    n_inside = 0
    for i in range(len(rows.r)):
        n_inside += _dual(rows, i) == rows.slope * rows.r[i]
    few = n_inside < FEW_INSIDE * len(rows.r)
    if few or was_few:
        for i in range(len(rows.r)):
            rows.secant[i] = _dual(rows, i) / rows.r[i] if few and rows.r[i] != 0.0 else 0.0
    return few


@solves(Coordinate)
def solve_coordinate(
    state: Coordinate,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    strength: float,
    attempt: int,
    control: Control,
) -> tuple[Status, int]:
    """Sweep the working set until the steps are small. Return the status and the sweeps."""
    if is_quantile(problem) and strength != state.strength[0]:
        _next_gamma(problem, state)
    state.strength[0] = strength
    slope = 0.5 / state.gamma[0] if is_quantile(problem) else 1.0 / problem.gamma
    fields = state.r, problem.root_weight, state.secant, slope, problem.lower, problem.upper
    rows = Smoothed(*fields, False)
    departures = state.start.departures
    work = state.start.work
    least = 0.0
    if departures.borrowed_curvature:  # the halving repairs a step that this leaves too long
        scale = min(slope, problem.total_weight / state.start.null_loss)
        least = LEAST_CURVATURE * problem.total_weight * scale
    if not departures.entry_order:
        sort_members(working_set)
    columns = members(working_set)
    n_values = 0
    for j in columns:
        n_values += len(stored(problem.X, j))
    work[0] += len(problem.X.values)  # the KKT check that follows

    status = Status.OUT_OF_STEPS
    sweeps = 0
    few = True
    while status == Status.OUT_OF_STEPS and sweeps < control.max_iter:
        few = departures.borrowed_curvature and _set_secants(rows, few)
        is_plain = state.is_unweighted and not few
        rows = Smoothed(*fields, is_plain)
        change = _sweep(problem, point.beta, state.s, columns, rows, strength, least, departures)
        sweeps = sweeps + 1
        work[0] = work[0] + n_values
        if math.isnan(change):
            return Status.DIVERGED, sweeps
        if work[0] > work[1]:
            return Status.OUT_OF_WORK, sweeps
        if change <= control.tol * state.start.null_loss:
            status = Status.SOLVED
        elif control.stop[0]:
            status = Status.INTERRUPTED
    for i in range(len(point.u)):
        point.u[i] = _dual(rows, i)
    project_dual(
        problem, point.u, state.start.free_basis if strength > 0.0 else state.start.full_basis
    )
    refresh_correlations(problem, point, working_set)
    return status, sweeps
