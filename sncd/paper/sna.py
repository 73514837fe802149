"""The semismooth Newton algorithm (SNA), to be read beside section 2.3.1 and Appendix B of the paper.

SNA takes undamped Newton steps on all of the KKT conditions at once, F(Z) = 0 in (2.10). Each step
splits the coefficients into the sets A and B of (2.11). Our one departure is in `_form_hessian`.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled import cholesky
from sncd.compiled.arrays import Floats, Ints, square_workspace
from sncd.compiled.columns import add_column, add_columns, correlate, is_dense
from sncd.compiled.jit import kernel, spliced
from sncd.compiled.vectors import add_scaled, clip, fill
from sncd.paper.departures import PaperSetup
from sncd.problem import penalty
from sncd.problem.dispatch import solves
from sncd.problem.duality_gap import project_dual
from sncd.problem.model import Control, Point, Problem, Status
from sncd.problem.screening import WorkingSet, members, refresh_correlations

SINGULAR = 1e-13  # share of ‖xⱼ‖²
MAX_ACTIVE = 4000
MAX_DENSE_ACTIVE = 6000


class Sna(NamedTuple):
    r: Floats  # (n,)
    s: Floats  # (p,) the paper's subgradient
    model: Floats  # (n,) d − Ψ X D: the derivative of the loss that the Newton model predicts
    inside: Floats  # (n,) the diagonal of γΨ
    z: Floats  # (n,) a change in the fit, or a column times `inside`
    active: Ints  # (k,)
    hessian: Floats  # (k, k), factored in place
    direction: Floats  # (k,), like the next two
    diagonal: Floats
    scratch: Floats
    whole: Floats  # (p, p) upper triangle of γXᵀΨX; empty if only the active block is formed
    every: Ints  # (p,) 0 to p − 1
    start: PaperSetup


def new_sna(problem: Problem, start: PaperSetup) -> Sna:
    n, p = len(start.r), len(problem.l1)
    by_rows = min(n + n // 2, MAX_DENSE_ACTIVE) if is_dense(problem.X) else 0
    capacity = min(p, max(MAX_ACTIVE, by_rows))
    model, inside, z = np.empty((3, n))
    direction, diagonal, scratch = np.empty((3, capacity))
    s = np.zeros(p)
    active = np.empty(capacity, np.int64)
    hessian = square_workspace(capacity)
    whole = np.empty((0, 0) if start.departures.active_block else (p, p))
    by_active = active, hessian, direction, diagonal, scratch
    return Sna(start.r, s, model, inside, z, *by_active, whole, np.arange(p, dtype=np.int64), start)


@kernel
def _subtract_fit(problem: Problem, state: Sna) -> None:
    """Apply a change of `z` in the fit to the residuals and to the model."""
    add_scaled(state.r, -1.0, state.z)
    for i in range(len(state.z)):
        state.model[i] -= state.inside[i] * state.z[i] / problem.gamma


@kernel
def _weighted_products(
    problem: Problem, state: Sna, columns: Ints, out: Floats, stop: Ints
) -> None:
    """Fill the upper triangle of `out` with γXᵀΨX on `columns`. Overwrites `z`."""
    for t in range(len(columns)):
        if stop[0]:
            return
        fill(state.z, 0.0)
        add_column(state.z, 1.0, problem.X, columns[t])
        for i in range(len(state.z)):
            state.z[i] *= state.inside[i]
        correlate(problem.X, columns[t:], state.z, out[t, t:])


@kernel
def _form_hessian(problem: Problem, state: Sna, active: Ints, stop: Ints) -> None:
    """As printed, each step forms all of XᵀΨX, at O(np²), and partitions it (section 2.3.1)."""
    if state.start.departures.active_block:
        _weighted_products(problem, state, active, state.hessian, stop)
        return
    _weighted_products(problem, state, state.every, state.whole, stop)
    for t, j in enumerate(active):
        for v in range(t, len(active)):
            state.hessian[t, v] = state.whole[min(j, active[v]), max(j, active[v])]


@spliced
def _split(
    problem: Problem, beta: Floats, working_set: WorkingSet, state: Sna, strength: float
) -> int:
    """Step (i): list A of (2.11), and set s_A = sgn(β + s) and β_B = 0. Return |A|, or −1 if it is too large."""
    s = state.s
    size = 0
    fill(state.z, 0.0)
    for j in members(working_set):
        working_set.is_active[j] = abs(beta[j] + s[j]) > 1.0 or strength * problem.l1[j] == 0.0
        if working_set.is_active[j]:
            if size == len(state.active):
                return -1
            s[j] = math.copysign(1.0, beta[j] + s[j])
            state.active[size] = j
            size += 1
        elif beta[j] != 0.0:
            add_column(state.z, -beta[j], problem.X, j)
            beta[j] = 0.0
    _subtract_fit(problem, state)
    return size


@spliced
def _find_direction(
    problem: Problem, beta: Floats, state: Sna, size: int, strength: float, stop: Ints
) -> bool:
    """Step (ii), times nγ: solve for the change in β₀ and β_A. Return False if the system is singular."""
    active, direction = state.active[:size], state.direction[:size]
    correlate(problem.X, active, state.model, direction)
    for t, j in enumerate(active):
        direction[t] -= strength * penalty.slope(beta[j], state.s[j], problem.l1[j], problem.l2[j])
        direction[t] *= problem.gamma
        state.diagonal[t] = problem.gamma * strength * problem.l2[j]
    _form_hessian(problem, state, active, stop)
    hessian = state.hessian
    least_pivot = SINGULAR * problem.total_weight
    if not cholesky.factorize(hessian, hessian, state.diagonal[:size], least_pivot, state.scratch):
        return False
    cholesky.solve(hessian, direction)
    return True


@spliced
def _move(
    problem: Problem, beta: Floats, working_set: WorkingSet, state: Sna, size: int, strength: float
) -> None:
    """Step (iii): update β_A, and s_B from it. The paper prints the sign of Ψ X_A D_A wrongly."""
    active, direction = state.active[:size], state.direction[:size]
    fill(state.z, 0.0)
    add_columns(state.z, problem.X, active, direction)
    _subtract_fit(problem, state)
    for t, j in enumerate(active):
        beta[j] += direction[t]
    columns = members(working_set)
    correlate(problem.X, columns, state.model, working_set.scratch)
    for t, j in enumerate(columns):
        if not working_set.is_active[j]:
            state.s[j] = working_set.scratch[t] / (strength * problem.l1[j])


@kernel
def _iterate(
    problem: Problem, point: Point, working_set: WorkingSet, state: Sna, strength: float, stop: Ints
) -> bool:
    """Take one Newton step. Return False if its system is singular or too large to hold."""
    for i in range(len(state.r)):
        state.model[i] = point.u[i]
        state.inside[i] = abs(state.r[i]) <= problem.gamma * problem.root_weight[i]  # γψ of (2.6)
    size = _split(problem, point.beta, working_set, state, strength)
    if size < 0 or not _find_direction(problem, point.beta, state, size, strength, stop):
        return False
    _move(problem, point.beta, working_set, state, size, strength)
    return True


@kernel
def _update_dual(problem: Problem, u: Floats, state: Sna) -> float:
    """Set u = h′(r), and return its distance from the model's prediction, relative to its norm."""
    error = norm = 0.0
    for i in range(len(u)):
        u[i] = clip(state.r[i] / problem.gamma, -problem.root_weight[i], problem.root_weight[i])
        error += (u[i] - state.model[i]) ** 2
        norm += u[i] ** 2
    return math.sqrt(error / norm) if error != 0.0 else 0.0


@solves(Sna)
def solve_sna(
    state: Sna,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    strength: float,
    attempt: int,
    control: Control,
) -> tuple[Status, int]:
    """Iterate until (2.10) holds. Return the status and the number of Newton steps."""
    beta = point.beta
    s = state.s
    _update_dual(problem, point.u, state)
    for steps in range(1, control.max_iter + 1):
        is_regular = _iterate(problem, point, working_set, state, strength, control.stop)
        if control.stop[0]:
            return Status.INTERRUPTED, steps
        if not is_regular:
            return Status.DIVERGED, steps
        solved = _update_dual(problem, point.u, state) <= control.tol
        for j in members(working_set):
            if strength * problem.l1[j] > 0.0:
                solved &= beta[j] * s[j] >= 0.0 and abs(s[j]) <= 1.0 + control.tol
        if solved:
            project_dual(
                problem,
                point.u,
                state.start.free_basis if strength > 0.0 else state.start.full_basis,
            )
            refresh_correlations(problem, point, working_set)
            return Status.SOLVED, steps
    return Status.DIVERGED, control.max_iter
