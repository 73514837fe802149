"""A concave penalty as L1 weights that depend on the coefficients: its local linear approximation."""

from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.jit import entry, inlined, kernel
from sncd.compiled.vectors import clip
from sncd.problem.model import Problem

SETTLED = 1e-10  # change in a weight, which is at most 1
MAX_ROUNDS = 1000


class Concave(NamedTuple):
    """A weight is 1 up to the knee. Then it falls to 0 at `parameter`, or by that power."""

    is_power_law: bool
    knee: float  # for a falling line, in units of the column's own λ
    parameter: float
    base: Floats  # (p,) l1 at weight 1
    stretch: Floats  # (p,) the penalty sees β times this


CONVEX = Concave(False, 0.0, 0.0, np.zeros(0), np.zeros(0))  # no column is reweighted


@inlined
def is_reweighted(concave: Concave, j: int, strength: float) -> bool:
    return len(concave.base) > 0 and strength * concave.base[j] > 0.0


@inlined
def weight(
    problem: Problem, concave: Concave, j: int, beta: float, strength: float
) -> tuple[float, float]:
    """Return the weight of a column that `is_reweighted`, and how fast it falls with |β|."""
    if concave.is_power_law:
        size = abs(beta) * concave.stretch[j] / concave.knee
        share = size**-concave.parameter if size > 1.0 else 1.0
        return share, concave.parameter * share / abs(beta) if size > 1.0 else 0.0
    per_lambda = concave.stretch[j] ** 2 * problem.total_weight / (strength * concave.base[j])
    width = concave.parameter - concave.knee
    share = (concave.parameter - abs(beta) * per_lambda) / width
    return clip(share, 0.0, 1.0), per_lambda / width if 0.0 < share < 1.0 else 0.0


@inlined
def bend(problem: Problem, concave: Concave, j: int, beta: float, strength: float) -> float:
    """Return the curvature that the penalty takes from the objective at β."""
    if beta == 0.0 or not is_reweighted(concave, j, strength):
        return 0.0
    return strength * concave.base[j] * weight(problem, concave, j, beta, strength)[1]


@inlined
def mean_l1(
    problem: Problem, concave: Concave, j: int, beta: float, move: float, strength: float
) -> float:
    """Average l1 over a move on one side of zero, by Simpson's rule. `problem.l1[j]` is β's own."""
    if move == 0.0 or not is_reweighted(concave, j, strength):
        return problem.l1[j]
    middle = weight(problem, concave, j, beta + 0.5 * move, strength)[0]
    end = weight(problem, concave, j, beta + move, strength)[0]
    return (problem.l1[j] + concave.base[j] * (4.0 * middle + end)) / 6.0


@inlined
def reweight(problem: Problem, concave: Concave, j: int, beta: float, strength: float) -> float:
    """Overwrite `problem.l1[j]` for this β, and return the change in its weight."""
    if not is_reweighted(concave, j, strength):
        return 0.0
    old = problem.l1[j] / concave.base[j]
    new = weight(problem, concave, j, beta, strength)[0] if beta != 0.0 else 1.0
    problem.l1[j] = new * concave.base[j]
    return abs(new - old)


@kernel
def reweight_all(problem: Problem, concave: Concave, beta: Floats, strength: float) -> None:
    for j in range(len(concave.base)):
        reweight(problem, concave, j, beta[j], strength)


@entry
def set_weights(
    problem: Problem, concave: Concave, columns: Ints, beta: Floats, strength: float
) -> float:
    """Reweight these columns, and return the largest change."""
    largest = 0.0
    for j in columns:
        largest = max(largest, reweight(problem, concave, j, beta[j], strength))
    return largest
