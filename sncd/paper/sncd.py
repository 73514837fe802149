"""Semismooth Newton coordinate descent (SNCD), to be read beside sections 2.2 and 3 of the paper.

SNCD solves the KKT conditions (2.3) one pair (βⱼ, sⱼ) at a time, by one Newton step on (2.4).
Every equation here is the paper's times n, and the names are:

    first = Σ h′(rᵢ) xᵢⱼ        second = Σ ψ(rᵢ) xᵢⱼ²        l1 = nλα        l2 = nλ(1 − α)

The intercept is a column with no penalty. The smoothed quantile loss (3.2) is half a Huber loss of a
shifted residual, so the updates of section 3.1 are these same ones. The loop over λ and the strong
rules of section 4 are in `problem/driver.py`. Whatever is not in the paper comes from `departures`.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import stored
from sncd.compiled.jit import inlined, kernel
from sncd.compiled.selection import select_kink
from sncd.paper import departures
from sncd.paper.departures import Departures, PaperSetup
from sncd.paper.huber_rows import HuberRows, derivatives, loss_slope, shift
from sncd.problem.dispatch import solves
from sncd.problem.duality_gap import project_dual
from sncd.problem.model import Control, Point, Problem, Status, is_quantile
from sncd.problem.screening import WorkingSet, members, refresh_correlations, sort_members

GAMMA_PERCENTILE = 0.1
GAMMA_FLOOR = 0.001


class Sncd(NamedTuple):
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


def new_sncd(problem: Problem, start: PaperSetup) -> Sncd:
    secant, sizes = np.zeros((2, len(start.r)))
    order = np.arange(len(start.r))
    s = np.zeros_like(problem.l1)
    strength = np.full(1, np.nan)
    weights = problem.root_weight**2
    arrays = start.r, s, np.zeros(1), strength, secant, sizes, weights, order
    return Sncd(*arrays, bool((weights == 1).all()), start)


@inlined
def update(
    beta: float, s: float, first: float, second: float, l1: float, l2: float
) -> tuple[float, float]:
    """Return βⱼ and sⱼ after one Newton step, by the case of (2.7) that they are in."""
    if l1 == 0.0:  # (i): the step on (2.5)
        return beta + (first - l2 * beta) / (second + l2), 0.0
    if abs(beta + s) > 1.0:  # (ii)(a): the Newton derivative is (2.8)
        s = math.copysign(1.0, beta + s)
        return beta + (first - l1 * s - l2 * beta) / (second + l2), s
    return 0.0, (first + beta * second) / l1  # (ii)(b): it is (2.9)


@inlined
def _pending(beta: float, s: float, curvature: float, l1: float) -> float:
    """Return curvature × step² for the step that β = S(β + s) still asks of this pair."""
    if beta * s < 0.0:
        return curvature * beta * beta
    return ((abs(s) - 1.0) * l1) ** 2 / curvature if abs(s) > 1.0 else 0.0


@kernel
def _cycle(
    problem: Problem,
    beta: Floats,
    s: Floats,
    columns: Ints,
    rows: HuberRows,
    strength: float,
    least_curvature: float,
    departs: Departures,
) -> float:
    """Update β, s and `rows.r` for each column once, and return the largest curvature × step².

    That is NaN, and the cycle ends, if a step divides by zero or overflows.
    """
    largest = 0.0
    for j in columns:
        old = beta[j]
        l1 = strength * problem.l1[j]
        l2 = strength * problem.l2[j]
        first, second = derivatives(problem.X, j, rows)
        second = max(second, least_curvature)
        if departs.repeated_update and l1 > 0.0:
            new, s[j] = departures.repeated_update(old, first, second, l1, l2)
        else:
            new, s[j] = update(old, s[j], first, second, l1, l2)
            largest = max(largest, _pending(new, s[j], second + l2, l1))
        if new == old:
            continue
        if not math.isfinite(new):
            return math.nan
        first_after = shift(problem.X, j, rows, new - old)
        if departs.step_halving and departures.has_overshot(old, new, first, first_after, l1, l2):
            new = departures.halve_step(problem, j, rows, old, new, l1, l2)
        beta[j] = new
        largest = max(largest, (second + l2) * (new - old) ** 2)
    return largest


@kernel
def _next_gamma(problem: Problem, state: Sncd) -> None:
    """Choose γ for a new λ as in section 3.2, and move the shift in r, which is γ(2τ − 1)."""
    old = state.gamma[0]
    tilt = problem.lower + problem.upper
    sizes = state.sizes
    r = state.r if old > 0.0 else state.start.gamma_r
    for i in range(len(sizes)):
        sizes[i] = abs(r[i] / problem.root_weight[i] - old * tilt)
    rank = GAMMA_PERCENTILE * problem.total_weight
    gamma, _, _ = select_kink(sizes, state.weights, state.order, rank, 0.0)  # (a)
    gamma = min(gamma, old) if old > 0.0 else gamma  # (b)
    gamma = max(gamma, GAMMA_FLOOR)  # (c)
    state.gamma[0] = gamma
    for i in range(len(sizes)):
        state.r[i] += (gamma - old) * tilt * problem.root_weight[i]


@solves(Sncd)
def solve_sncd(
    state: Sncd,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    strength: float,
    attempt: int,
    control: Control,
) -> tuple[Status, int]:
    """Cycle through the working set until the steps are small. Return the status and the cycles."""
    if is_quantile(problem) and strength != state.strength[0]:
        _next_gamma(problem, state)
    state.strength[0] = strength
    slope = 0.5 / state.gamma[0] if is_quantile(problem) else 1.0 / problem.gamma
    fields = state.r, problem.root_weight, state.secant, slope, problem.lower, problem.upper
    rows = HuberRows(*fields, False)
    departs = state.start.departures
    work = state.start.work
    least = 0.0
    if departs.borrowed_curvature:
        least = departures.least_curvature(problem, state.start, slope)
    if not departs.entry_order:
        sort_members(working_set)
    columns = members(working_set)
    n_values = 0
    for j in columns:
        n_values += len(stored(problem.X, j))
    work[0] += len(problem.X.values)  # the KKT check that follows

    status = Status.OUT_OF_STEPS
    cycles = 0
    few = True
    while status == Status.OUT_OF_STEPS and cycles < control.max_iter:
        few = departs.borrowed_curvature and departures.borrow_curvature(rows, few)
        is_plain = state.is_unweighted and not few
        rows = HuberRows(*fields, is_plain)
        change = _cycle(problem, point.beta, state.s, columns, rows, strength, least, departs)
        cycles = cycles + 1
        work[0] = work[0] + n_values
        if math.isnan(change):
            return Status.DIVERGED, cycles
        if work[0] > work[1]:
            return Status.OUT_OF_WORK, cycles
        if change <= control.tol * state.start.null_loss:
            status = Status.SOLVED
        elif control.stop[0]:
            status = Status.INTERRUPTED

    # The rest is for the certificate, which the paper does not have.
    for i in range(len(point.u)):
        point.u[i] = loss_slope(rows, i)
    project_dual(
        problem, point.u, state.start.free_basis if strength > 0.0 else state.start.full_basis
    )
    refresh_correlations(problem, point, working_set)
    return status, cycles
