"""Steps of the primal-dual hybrid gradient method, reflected and pulled toward an anchor (Halpern).

They need only products with X. The unpenalized columns are given by an orthonormal basis, and the
others are used less their parts in its span, which for an intercept means centred.
"""

from typing import NamedTuple

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, add_columns, correlate
from sncd.compiled.jit import entry, kernel
from sncd.compiled.vectors import add_scaled, clip, copy_scaled, dot, fill
from sncd.problem import penalty
from sncd.problem.model import Problem


class Iterate(NamedTuple):
    beta: Floats  # (m,) of the problem's columns, which are all penalized
    theta: Floats  # (f,) of the basis
    u: Floats  # (n,)


class Steps(NamedTuple):
    beta: float
    theta: float
    u: Floats  # (n,)


@kernel
def _move_coefficients(
    problem: Problem,
    step: float,
    strength: float,
    anchor: Iterate,
    current: Iterate,
    plain: Iterate,
    first: int,
    c: Floats,
    pull: float,
) -> None:
    """c holds the correlations from column `first` on, and is overwritten with the reflected β."""
    l1 = problem.l1[first:]
    l2 = problem.l2[first:]
    beta = current.beta[first:]
    new = plain.beta[first:]
    for t in range(len(c)):
        free = beta[t] + step * c[t]
        threshold = step * strength * l1[t]
        new[t] = penalty.proximal_map(free - threshold, free + threshold, step * strength * l2[t])
    for t in range(len(c) if len(problem.bounds) else 0):
        new[t] = clip(new[t], *penalty.interval(problem.bounds, first + t))
    for t in range(len(c)):
        c[t] = 2.0 * new[t] - beta[t]
    start = anchor.beta[first:]
    for t in range(len(c)):
        beta[t] = c[t] + pull * (start[t] - c[t])


@entry
def advance(
    problem: Problem,
    X: Columns,
    order: Ints,
    strength: float,
    basis: Floats,
    steps: Steps,
    anchor: Iterate,
    current: Iterate,
    plain: Iterate,
    first: int,
    count: int,
    scratch: Floats,
    c: Floats,
) -> None:
    """Take `count` steps, `first` having been taken since the anchor.

    X is the problem's, perhaps in single precision, and `order` counts its columns. `basis` is
    (f, n). `scratch` (2, n) and c are scratch, and as many columns as c holds are read twice while in cache.
    Overwrites `current`, and `plain` with the last step before its reflection, which is feasible.
    """
    projected = scratch[0]
    fit = scratch[1]
    u = current.u
    width = len(c)
    for done in range(first, first + count):
        pull = 1.0 / (done + 2)
        copy_scaled(projected, 1.0, u)
        for t in range(len(basis)):
            along = dot(u, basis[t])
            add_scaled(projected, -along, basis[t])
            plain.theta[t] = current.theta[t] + steps.theta * along
        fill(fit, 0.0)
        for left in range(0, len(order), width):
            right = min(left + width, len(order))
            correlate(X, order[left:right], projected, c)
            _move_coefficients(
                problem, steps.beta, strength, anchor, current, plain, left, c[: right - left], pull
            )
            add_columns(fit, X, order[left:right], c)
        for t in range(len(basis)):
            reflected = 2.0 * plain.theta[t] - current.theta[t]
            add_scaled(fit, reflected - dot(fit, basis[t]), basis[t])
            current.theta[t] = reflected + pull * (anchor.theta[t] - reflected)
        for i in range(len(u)):
            free = (u[i] + steps.u[i] * (problem.y[i] - fit[i])) / (
                1.0 + steps.u[i] * problem.gamma
            )
            scale = problem.root_weight[i]
            plain.u[i] = clip(free, problem.lower * scale, problem.upper * scale)
        for i in range(len(u)):
            reflected = 2.0 * plain.u[i] - u[i]
            u[i] = reflected + pull * (anchor.u[i] - reflected)
