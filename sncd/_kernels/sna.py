"""The semismooth Newton algorithm of Appendix B, undamped."""

import math
from typing import NamedTuple

import numpy as np

from sncd._kernels import cholesky
from sncd._kernels.certificate import project_dual
from sncd._kernels.columns import add_column, add_columns, correlate
from sncd._kernels.jit import Floats, Ints, kernel
from sncd._kernels.model import (
    DIVERGED,
    INTERRUPTED,
    SOLVED,
    Control,
    Point,
    Problem,
    square_workspace,
)
from sncd._kernels.screening import Eligible, members, refresh_correlations
from sncd._kernels.vectors import add_scaled, clip, fill

SINGULAR = 1e-13  # share of ‖xⱼ‖²


class Sna(NamedTuple):
    r: Floats
    s: Floats
    model: Floats  # d − Ψ X D: the derivative of the loss that the Newton model predicts
    inside: Floats
    z: Floats
    active: Ints
    hessian: Floats
    direction: Floats
    diagonal: Floats
    scratch: Floats
    free_basis: Floats
    full_basis: Floats


def new_sna(point: Point, r: Floats, capacity: int, bases: tuple[Floats, Floats]) -> Sna:
    model, inside, z = np.empty((3, len(r)))
    direction, diagonal, scratch = np.empty((3, capacity))
    s, active, hessian = (
        np.zeros_like(point.beta),
        np.empty(capacity, np.int64),
        square_workspace(capacity),
    )
    return Sna(r, s, model, inside, z, active, hessian, direction, diagonal, scratch, *bases)


@kernel
def _subtract_fit(problem: Problem, state: Sna) -> None:
    """Apply a change of `z` in the fit to the residuals and to the model."""
    add_scaled(state.r, -1.0, state.z)
    for i in range(len(state.z)):
        state.model[i] -= state.inside[i] * state.z[i] / problem.gamma


@kernel
def _iterate(problem: Problem, point: Point, eligible: Eligible, state: Sna, level: float) -> bool:
    """Take one Newton step. Return False if its system is singular or too large to hold."""
    beta, s, size = point.beta, state.s, 0
    for i in range(len(state.r)):
        state.model[i] = point.u[i]
        state.inside[i] = abs(state.r[i]) <= problem.gamma * problem.weight[i]
    fill(state.z, 0.0)
    for j in members(eligible):  # step (i)
        eligible.held[j] = abs(beta[j] + s[j]) > 1.0 or level * problem.l1[j] == 0.0
        if eligible.held[j]:
            if size == len(state.active):
                return False
            s[j], state.active[size] = math.copysign(1.0, beta[j] + s[j]), j
            size += 1
        elif beta[j] != 0.0:
            add_column(state.z, -beta[j], problem.X, j)
            beta[j] = 0.0
    _subtract_fit(problem, state)

    active, direction = state.active[:size], state.direction[:size]  # step (ii), times nγ
    correlate(problem.X, active, state.model, direction)
    for t in range(size):
        j = active[t]
        direction[t] -= level * (problem.l1[j] * s[j] + problem.l2[j] * beta[j])
        direction[t] *= problem.gamma
        state.diagonal[t] = problem.gamma * level * problem.l2[j]
        fill(state.z, 0.0)
        add_column(state.z, 1.0, problem.X, j)
        for i in range(len(state.z)):
            state.z[i] *= state.inside[i]
        correlate(problem.X, active[t:], state.z, state.hessian[t, t:])
    hessian = state.hessian
    if not cholesky.factorize(
        hessian, hessian, state.diagonal[:size], SINGULAR * problem.n, state.scratch
    ):
        return False
    cholesky.solve(hessian, direction)

    fill(state.z, 0.0)  # step (iii); the paper prints the sign of Ψ X_A D_A wrongly
    add_columns(state.z, problem.X, active, direction)
    _subtract_fit(problem, state)
    for t in range(size):
        beta[active[t]] += direction[t]
    columns = members(eligible)
    correlate(problem.X, columns, state.model, eligible.scratch)
    for t in range(len(columns)):
        if not eligible.held[columns[t]]:
            s[columns[t]] = eligible.scratch[t] / (level * problem.l1[columns[t]])
    return True


@kernel
def _update_dual(problem: Problem, u: Floats, state: Sna) -> float:
    """Set u = h′(r), and return its distance from the model's prediction, relative to its norm."""
    error = norm = 0.0
    for i in range(len(u)):
        u[i] = clip(state.r[i] / problem.gamma, -problem.weight[i], problem.weight[i])
        error += (u[i] - state.model[i]) ** 2
        norm += u[i] ** 2
    return math.sqrt(error / norm) if error != 0.0 else 0.0


def solve_sna(
    state: Sna,
    problem: Problem,
    point: Point,
    eligible: Eligible,
    level: float,
    attempt: int,
    control: Control,
) -> tuple[int, int]:
    """Iterate until (2.11) holds. Return the status and the number of Newton steps."""
    beta, s = point.beta, state.s
    _update_dual(problem, point.u, state)
    for steps in range(1, control.max_iter + 1):
        if not _iterate(problem, point, eligible, state, level):
            return DIVERGED, steps
        solved = _update_dual(problem, point.u, state) <= control.tol
        for j in members(eligible):
            if level * problem.l1[j] > 0.0:
                solved &= beta[j] * s[j] >= 0.0 and abs(s[j]) <= 1.0 + control.tol
        if solved:
            project_dual(problem, point.u, state.free_basis if level > 0.0 else state.full_basis)
            refresh_correlations(problem, point, eligible)
            return SOLVED, steps
        if control.stop[0]:
            return INTERRUPTED, steps
    return DIVERGED, control.max_iter
