"""Where `solver="sncd"` and `"sna"` depart from the paper's text, or fill a gap in it."""

import math
from typing import NamedTuple

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import inlined, kernel, spliced
from sncd.paper.huber_rows import HuberRows, loss_added, loss_slope, shift
from sncd.problem import penalty
from sncd.problem.model import Problem

FEW_INSIDE = 0.05  # of the rows
LEAST_CURVATURE = 1e-6
OVERSHOOT = 1e-4  # share of the first slope, reversed at the far end of a step
MAX_HALVINGS = 50


class Departures(NamedTuple):
    """docs/algorithms.md says why "sncd" and "sna" make each."""

    repeated_update: bool  # (a) and (b) are repeated on one quadratic model: soft-thresholding
    null_gamma: bool  # the first γ comes from the residuals at λmax, not from y
    capped_multiplier: bool  # the adaptive rule's M is at most 3
    exact_start: bool  # the path begins at the exact null fit, not at zero
    step_halving: bool  # a step that raises the objective is halved
    borrowed_curvature: bool  # rows outside the quadratic zone lend some when few are inside
    entry_order: bool  # columns are swept in the order that they joined the working set
    active_block: bool  # SNA forms only the active block of XᵀΨX


ALL_DEPARTURES = Departures(*[True] * len(Departures._fields))
FROM_ZERO = Departures(*[False] * len(Departures._fields))
# The paper states no start for the Huber loss, so it gets the better one, and that start's residuals.
AS_PRINTED = FROM_ZERO._replace(exact_start=True, null_gamma=True)


class PaperSetup(NamedTuple):
    """Where an algorithm begins, and which departures it makes."""

    r: Floats  # (n,) residuals at the start
    gamma_r: Floats  # (n,) those that set the first γ
    null_loss: float  # the scale of the stopping rule
    free_basis: Floats  # orthonormal rows of length n that span the unpenalized columns
    full_basis: Floats  # and all columns, for λ = 0
    departures: Departures
    work: Floats  # (2,) values of X that SNCD has visited, and the most that it may


@inlined
def repeated_update(
    beta: float, first: float, second: float, l1: float, l2: float
) -> tuple[float, float]:
    """Return the β and s at which updates (a) and (b) settle, if repeated on one quadratic model."""
    pull = first + beta * second
    if abs(pull) <= l1:
        return 0.0, pull / l1
    s = math.copysign(1.0, pull)
    return beta + (first - l1 * s - l2 * beta) / (second + l2), s


@kernel
def borrow_curvature(rows: HuberRows, was_few: bool) -> bool:
    """While few rows lie in the quadratic zone, give the others the curvature h′(r)/r."""
    n_inside = 0
    for i in range(len(rows.r)):
        n_inside += loss_slope(rows, i) == rows.slope * rows.r[i]
    few = n_inside < FEW_INSIDE * len(rows.r)
    if few or was_few:
        for i in range(len(rows.r)):
            rows.secant[i] = loss_slope(rows, i) / rows.r[i] if few and rows.r[i] != 0.0 else 0.0
    return few


@inlined
def least_curvature(problem: Problem, start: PaperSetup, slope: float) -> float:
    """Return a floor that keeps a step finite. Halving repairs one that it leaves too long."""
    scale = min(slope, problem.total_weight / start.null_loss)
    return LEAST_CURVATURE * problem.total_weight * scale


@inlined
def _slope_along(
    step: float, beta: float, side: float, first: float, l1: float, l2: float
) -> float:
    """Return the objective's slope times `step`. At β = 0 it is taken on the side of `side`."""
    return step * (
        penalty.slope(beta, math.copysign(1.0, beta if beta != 0.0 else side), l1, l2) - first
    )


@inlined
def has_overshot(old: float, new: float, before: float, after: float, l1: float, l2: float) -> bool:
    """A Newton step overshoots when rows enter the zone. `before` and `after` are Σ h′(rᵢ) xᵢⱼ."""
    step = new - old
    start = _slope_along(step, old, step, before, l1, l2)
    end = _slope_along(step, new, -step, after, l1, l2)
    return end > 1e-12 * abs(step * before) - OVERSHOOT * start


@spliced
def halve_step(
    problem: Problem, j: int, rows: HuberRows, old: float, new: float, l1: float, l2: float
) -> float:
    """Take back half of the step until the objective has fallen, and return the new βⱼ."""
    step = new - old
    beta = new
    for _ in range(MAX_HALVINGS):
        penalty_added = l1 * (abs(beta) - abs(old)) + 0.5 * l2 * step * (beta + old)
        if loss_added(problem.X, j, rows, step) + penalty_added <= 0.0:
            break
        step *= 0.5
        shift(problem.X, j, rows, -step)
        beta = old + step
    return beta
