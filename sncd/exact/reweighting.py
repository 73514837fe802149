"""Wrap an active-set solver, so that at each λ it reweights and solves until the weights settle.

With a smooth loss or a ridge term the weights would only creep to their limit. So after each solve
a Newton step predicts that limit on the current active set, from the solver's own factor, and the
next weights are taken there. Only the last rounds need be plain, since plain ones always descend.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sncd.compiled import cholesky
from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.conjugate_gradients import advance, first_direction
from sncd.compiled.jit import chooses_for, kernel
from sncd.compiled.vectors import add_scaled, copy_scaled, dot, fill
from sncd.exact.semismooth_newton.steps import Newton
from sncd.exact.simplex.edges import FREE
from sncd.exact.simplex.solver import Simplex
from sncd.problem.concave import MAX_ROUNDS, SETTLED, Concave, bend, reweight
from sncd.problem.dispatch import State, solve, solves
from sncd.problem.model import Control, Point, Problem, Status, with_steps
from sncd.problem.screening import WorkingSet, members

PREDICTED_ROUNDS = 30
MAX_GRADIENT_STEPS = 25
PREDICTION_ERROR = 0.1 * SETTLED  # in the weights, to which conjugate gradients run


class Reweighted(NamedTuple):
    inner: Any  # a Newton or a Simplex
    concave: Concave
    active: Ints  # (k,) the inner solver's own list
    vectors: Floats  # (8, k) scratch, by active coefficient


def new_reweighted(inner: State, concave: Concave) -> Reweighted:
    active = inner.active if isinstance(inner, Newton) else inner.vertex.basis.active  # type: ignore[attr-defined]
    return Reweighted(inner, concave, active, np.empty((8, len(active))))


def _newton_movable(state: Newton, strength: float) -> int:
    return state.size[0] if state.factored_strength[0] == strength else 0


def _simplex_movable(state: Simplex, strength: float) -> int:
    basis = state.vertex.basis
    has_free = False
    for s in range(basis.size[0]):
        has_free |= basis.owner[s] == FREE
    return basis.size[0] if has_free else 0


def _newton_response(
    state: Newton, gamma: float, strength: float, push: Floats, out: Floats
) -> None:
    copy_scaled(out, gamma, push)
    cholesky.solve(state.factor, out)


def _simplex_response(
    state: Simplex, gamma: float, strength: float, push: Floats, out: Floats
) -> None:
    basis = state.vertex.basis
    fill(out, 0.0)
    for s in range(len(push)):
        if basis.owner[s] == FREE:
            add_scaled(out, dot(push, basis.edges[s]) / strength, basis.edges[s])


def _movable(state: Any, strength: float) -> int:
    """Count the active columns, or return 0 if the solver cannot say how they would respond."""
    return (_newton_movable if isinstance(state, Newton) else _simplex_movable)(state, strength)


def _respond(state: Any, gamma: float, strength: float, push: Floats, out: Floats) -> None:
    """Set `out` (k,) to the move in the active coefficients if their slopes fell by `push`: H⁻¹ · push."""
    (_newton_response if isinstance(state, Newton) else _simplex_response)(
        state, gamma, strength, push, out
    )


@chooses_for(_movable)
def _compiled_movable(state: Any, *others: Any) -> Callable[..., int]:
    return _newton_movable if state.instance_class is Newton else _simplex_movable


@chooses_for(_respond)
def _compiled_respond(state: Any, *others: Any) -> Callable[..., None]:
    return _newton_response if state.instance_class is Newton else _simplex_response


@kernel
def _predict(
    state: Reweighted, problem: Problem, beta: Floats, active: Ints, strength: float
) -> None:
    """Take the weights at β + d, where (H − F)d is the fall in slope that reweighting just made.

    F holds how fast each slope falls, and `vectors[0]` comes in as that fall, b. The solver knows only
    H⁻¹, so with S = √F conjugate gradients solve (I − S H⁻¹ S)w = S H⁻¹b, and d = H⁻¹(b + Sw). They
    stop where H − F is not positive, since β then leaves this piece anyway.
    """
    k = len(active)
    concave = state.concave
    vectors = state.vectors
    push, root, move, w = vectors[0, :k], vectors[1, :k], vectors[2, :k], vectors[3, :k]
    residual, scale, direction, product = (
        vectors[4, :k],
        vectors[5, :k],
        vectors[6, :k],
        vectors[7, :k],
    )
    _respond(state.inner, problem.gamma, strength, push, move)
    enough = math.inf
    for t, j in enumerate(active):
        fall = bend(problem, concave, j, beta[j], strength)
        if fall > 0.0:
            enough = min(enough, (PREDICTION_ERROR * strength * concave.base[j]) ** 2 / fall)
        root[t] = math.sqrt(fall)
        residual[t] = root[t] * move[t]
        scale[t] = 1.0
        w[t] = 0.0
    squares = first_direction(residual, scale, direction)
    for _ in range(MAX_GRADIENT_STEPS):
        if not squares > enough:
            break
        for t in range(k):
            move[t] = root[t] * direction[t]
        _respond(state.inner, problem.gamma, strength, move, product)
        for t in range(k):
            product[t] = direction[t] - root[t] * product[t]
        squares = advance(w, residual, scale, direction, product, squares)
    if enough < math.inf:
        for t in range(k):
            push[t] += root[t] * w[t]
        _respond(state.inner, problem.gamma, strength, push, move)
    share = 1.0
    for t, j in enumerate(active):  # no further than the first change of sign
        if beta[j] * (beta[j] + share * move[t]) < 0.0 and concave.base[j] > 0.0:
            share = -beta[j] / move[t]
    if math.isfinite(dot(move, move)):
        for t, j in enumerate(active):
            reweight(problem, concave, j, beta[j] + share * move[t], strength)


@solves(Reweighted)
def solve_reweighted(
    state: Reweighted,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    strength: float,
    attempt: int,
    control: Control,
) -> tuple[Status, int]:
    """Overwrites `problem.l1` too. Unless they settle, the weights end as β's own, so the gap tells."""
    concave = state.concave
    beta = point.beta
    fall = state.vectors[0]
    n_steps = 0
    for j in members(working_set):
        reweight(problem, concave, j, beta[j], strength)
    for rounds in range(MAX_ROUNDS):
        budget = with_steps(control, control.max_iter - n_steps)
        status, taken = solve(state.inner, problem, point, working_set, strength, attempt, budget)
        n_steps = n_steps + taken
        change = 0.0
        for j in members(working_set):
            used = problem.l1[j]
            change = max(change, reweight(problem, concave, j, beta[j], strength))
            working_set.scratch[j] = problem.l1[j]
            problem.l1[j] = used
        if status == Status.SOLVED and change <= SETTLED:
            return status, n_steps
        active = state.active[: _movable(state.inner, strength)]
        for t, j in enumerate(active):
            fall[t] = (
                strength * (problem.l1[j] - working_set.scratch[j]) * math.copysign(1.0, beta[j])
            )
        for j in members(working_set):
            problem.l1[j] = working_set.scratch[j]
        if status != Status.SOLVED:
            return status, n_steps
        if len(active) and rounds < PREDICTED_ROUNDS:
            _predict(state, problem, beta, active, strength)
    return Status.UNSETTLED, n_steps
