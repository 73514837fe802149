"""The exact line search. Where γ is tiny the slope all but jumps, so it first sorts out the rows' zones."""

import math
from typing import NamedTuple

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.jit import kernel
from sncd.compiled.vectors import clip
from sncd.exact.line_search import narrow
from sncd.exact.semismooth_newton.steps import Newton
from sncd.problem.model import Problem

FIRST_LONGEST_STEP = 2.0
STEP_GROWTH = 30.0
LONGEST_STEP = 1e12
TOLERANCE = 1e-2  # of the slope, as a share of the first
MAX_SECANTS = 40


class Line(NamedTuple):
    """The objective along a direction. The arrays have one entry for each group that is curved there."""

    rate: float  # minus the first slope
    ridge: float  # that term's curvature
    strength: float
    length: Floats  # ‖z‖
    along: Floats  # the direction's part along z,
    across: Floats  # and the squared norm of the rest


@kernel
def _list_crossing(problem: Problem, u: Floats, state: Newton, longest: float) -> tuple[int, float]:
    """Count the rows that change zone within `longest`, listed in `crossed`. Also return the others' curvature."""
    r = state.r
    z = state.z
    root_weight = problem.root_weight
    inverse = 1.0 / problem.gamma
    count = 0
    squares = 0.0
    for i in range(len(r)):
        free = (r[i] - longest * z[i]) * inverse
        moved = clip(free, problem.lower * root_weight[i], problem.upper * root_weight[i])
        stays_inside = state.inside[i] & (moved == free)
        squares += z[i] * z[i] * stays_inside
        state.crossed[count] = i
        count += (moved != u[i]) & (not stays_inside)
    return count, squares * inverse


@kernel
def _slope(
    problem: Problem, u: Floats, state: Newton, line: Line, rows: Ints, bend: float, step: float
) -> float:
    turning = 0.0
    for g in range(len(line.length)):
        ahead = line.length[g] + step * line.along[g]
        aside = step * line.across[g]
        if aside > 0.0:
            # The slope of the length, less its first value, written so that nothing cancels.
            length = math.sqrt(ahead * ahead + step * aside)
            turning += aside / length * (1.0 - step * line.along[g] / (abs(ahead) + length))
    slope = line.strength * turning + (bend + line.ridge) * step - line.rate
    inverse = 1 / problem.gamma
    for i in rows:
        free = (state.r[i] - step * state.z[i]) * inverse
        weight = problem.root_weight[i]
        slope += state.z[i] * (u[i] - clip(free, problem.lower * weight, problem.upper * weight))
    return slope


@kernel
def search(
    problem: Problem, u: Floats, state: Newton, line: Line, limit: float, slack: float, ends: Floats
) -> float:
    """Return the step in [0, limit] where the slope has all but vanished.

    A whole step is taken if its slope is within `slack`, and no row changes zone on the way.
    Overwrites `crossed` and `ends` (2n + 1,).
    """
    longest = min(limit, FIRST_LONGEST_STEP)
    whole = min(limit, 1.0)
    count, bend = _list_crossing(problem, u, state, longest)
    rows = state.crossed[:count]
    low = 0.0
    high = whole
    falling = -line.rate
    rising = _slope(problem, u, state, line, rows, bend, whole)
    if abs(rising) <= slack and count == 0:
        return whole
    while not rising > 0.0:
        if high >= min(limit, LONGEST_STEP):
            return high
        if high == longest:
            longest = min(limit, STEP_GROWTH * longest)
            count, bend = _list_crossing(problem, u, state, longest)
            rows = state.crossed[:count]
        low = high
        high = longest
        falling = rising
        rising = _slope(problem, u, state, line, rows, bend, longest)
    count = 0
    for i in rows:
        for bound in (problem.lower, problem.upper):
            ends[count] = (state.r[i] - problem.gamma * bound * problem.root_weight[i]) / state.z[i]
            count += low < ends[count] < high
    while count:  # halve the list of the steps at which a row changes zone
        step = ends[count // 2]
        slope = _slope(problem, u, state, line, rows, bend, step)
        low, high, _ = narrow(low, high, step, slope, 0.0)
        falling, rising = (slope, rising) if slope < 0.0 else (falling, slope)
        listed = count
        count = 0
        for t in range(listed):
            ends[count] = ends[t]
            count += low < ends[t] < high
    step = low + (high - low) * falling / (falling - rising)
    for n_secants in range(1, MAX_SECANTS):
        slope = _slope(problem, u, state, line, rows, bend, step)
        if abs(slope) <= TOLERANCE * min(line.rate, rising - falling):
            break
        falling, rising = (slope, rising) if slope < 0.0 else (falling, slope)
        secant = (rising - falling) / (high - step if slope < 0.0 else step - low)
        low, high, step = narrow(low, high, step, slope, secant if n_secants % 3 != 2 else 0.0)
    return step
