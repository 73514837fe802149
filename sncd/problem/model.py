"""The problem as the kernels see it, the point that they improve, and how a solve can end.

Kernels minimize n times the paper's objective (1.1):

    Σᵢ ℓᵢ(yᵢ − xᵢᵀβ) + strength · Σⱼ (l1ⱼ |βⱼ| + l2ⱼ βⱼ²/2),        strength = nλ,

with ℓᵢ(r) = max of (u·r − γu²/2) over lower · √wᵢ ≤ u ≤ upper · √wᵢ. Each βⱼ may have bounds.
Rows of X and y are already multiplied by √wᵢ. The intercept is an unpenalized column, and
every column has ‖xⱼ‖² = Σw.

With `groups`, the L1 term is the sum over the groups of ‖l1 ∘ β‖. Only the kernels in the folder of
that name know this; to the others a problem with groups must come with no penalized column in use.

In the shapes that kernels state, n counts rows, p columns and k active columns.
"""

import math
from enum import Enum
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns
from sncd.compiled.jit import formula, kernel
from sncd.compiled.vectors import dot
from sncd.compiled.work import Meter, spent

UNLIMITED = 2**62
# The kinds of loss: γ = 0; γ > 0 and a finite box, which need not be symmetric; and no box at all.
KINKED, CLIPPED, QUADRATIC = range(3)
NO_BOUNDS = np.empty((0, 2))
NO_GROUPS = np.empty(0, np.int64)


class Status(Enum):
    SOLVED = 0
    OUT_OF_STEPS = 1  # it took `max_iter` steps
    TOO_LARGE = 2  # the active set outgrew its workspace
    DIVERGED = 3  # the iterate is not finite, or its system is singular
    INTERRUPTED = 4  # another thread set the stop flag
    UNCERTIFIED = 5  # the solver finished, but the gap is above `tol`
    TOO_MANY_FEATURES = 6  # the solution has more than `max_features`
    UNBOUNDED = 7  # on the rows in view, an edge descends without end
    OUT_OF_WORK = 8  # SNCD visited more values of X than its budget allows
    UNSETTLED = 9  # the weights of a concave penalty were still changing
    OVER_LIMIT = 10  # the work passed `Control.limit`; the solver can go on from where it is
    PAUSED = 11  # the work passed `Plan.pause`, between two strengths


class Problem(NamedTuple):
    X: Columns
    y: Floats  # (n,)
    root_weight: Floats  # (n,) √w
    l1: Floats  # (p,)
    l2: Floats  # (p,)
    kind: int  # of the loss
    lower: float
    upper: float
    gamma: float
    total_weight: float  # Σw, which is the number of rows before any compression
    clip_level: float  # responses beyond ± this were moved to it; infinity if none was
    cap: float = math.inf  # the largest |residual| that counts toward an information criterion
    bounds: Floats = NO_BOUNDS  # (p, 2) each βⱼ's floor and ceiling, around 0; or (0, 2)
    groups: Ints = NO_GROUPS  # (p,) each column's; an unpenalized one is alone in its own


class Point(NamedTuple):
    beta: Floats  # (p,)
    u: Floats  # (n,) the dual vector, inside its box
    c: Floats  # (p,) Xᵀu, where it was last computed


class Control(NamedTuple):
    """When the solve at one λ stops."""

    max_iter: int
    tol: float
    stop: Ints  # (1,) another thread sets it to end the fit
    meter: Meter
    limit: float = math.inf  # on the meter's total


@formula
def with_steps(control: Control, max_iter: int) -> Control:
    return Control(max_iter, control.tol, control.stop, control.meter, control.limit)


@formula
def with_gamma(problem: Problem, gamma: float) -> Problem:
    X, y, root_weight, l1, l2, kind, lower, upper, _, total, clip_level, cap, bounds, groups = (
        problem
    )
    return Problem(
        X, y, root_weight, l1, l2, kind, lower, upper, gamma, total, clip_level, cap, bounds, groups
    )


@formula
def is_over_limit(control: Control) -> bool:
    return spent(control.meter) > control.limit


@formula
def is_quantile(problem: Problem) -> bool:
    return problem.kind == KINKED


def kind_of(lower: float, upper: float, gamma: float) -> int:
    """The kind of a loss says what methods apply."""
    return KINKED if gamma == 0 else CLIPPED if math.isfinite(upper - lower) else QUADRATIC


def is_bounded(problem: Problem) -> bool:
    return len(problem.bounds) > 0


def skew(problem: Problem) -> float:
    """Return 2τ − 1, for a box of any width."""
    return (problem.upper + problem.lower) / (problem.upper - problem.lower)


def is_squared(problem: Problem) -> bool:
    return problem.kind == QUADRATIC


@kernel
def largest_correlation(total_weight: float, u: Floats) -> float:
    """Return ‖xⱼ‖‖u‖, the scale against which rounding in xⱼᵀu is judged."""
    return math.sqrt(total_weight * dot(u, u))
