"""Bring rough coefficients close to a quantile fit, by Newton steps on an ever less smoothed loss."""

import numpy as np

from sncd.compiled.arrays import EPSILON, Floats
from sncd.exact import costs
from sncd.problem.blocks import correlations, fitted, residuals
from sncd.problem.model import Control, Problem

SHRINKING = 0.5  # of the share of rows inside the smoothed zone, after a full step
MAX_STEPS = 12
MAX_HALVINGS = 8
OUTSIDE_CURVATURE = 0.01  # times the secant's, for columns with no row inside
SAMPLED_ROWS = 3000
STEP = costs.Task(calls=50, row_loops=25, passes=3)


def approach_by_smoothing(
    problem: Problem,
    beta: Floats,
    strength: float,
    norms: Floats,
    shares: tuple[float, float],
    control: Control,
) -> Floats:
    """Go from the first share of rows inside the zone to the last. A row's zone grows with its norm."""
    from sncd.problem.normal_equations import NormalEquations  # it loads SciPy's LAPACK

    share, last = shares
    system = NormalEquations(problem, np.arange(len(beta)), strength, control)
    r = residuals(problem, beta)
    middle = 0.5 * (problem.upper + problem.lower) * problem.root_weight
    half = 0.5 * (problem.upper - problem.lower) * problem.root_weight
    sample = slice(None, None, 1 + len(r) // SAMPLED_ROWS)
    for _ in range(MAX_STEPS):
        distances = np.sort(np.abs(r[sample]) / norms[sample])
        width = distances[int(min(share, 0.5) * len(distances))]
        if share < last or not width > 0 or control.stop[0]:
            break
        control.meter.counts[:] += STEP.counts(len(r), system.structure.block)
        zone = width * norms
        magnitude = np.maximum(np.abs(r), zone)
        c = correlations(problem, middle + half * r / magnitude)
        # The L1 term is replaced by the parabola that touches it at β.
        bend = strength * (problem.l2 + problem.l1 / np.maximum(np.abs(beta), EPSILON * width))
        if not system.factor(
            half / magnitude * np.where(magnitude == zone, 1.0, OUTSIDE_CURVATURE), bend
        ):
            break
        change = system.solve(c - bend * beta)
        z = fitted(problem, change)
        step = 1.0
        rate = change @ (c - bend * beta)
        for _ in range(MAX_HALVINGS):
            u = middle + half * np.clip((r - step * z) / zone, -1, 1)
            if change @ (bend * (beta + step * change)) - z @ u <= 0.5 * rate:
                break
            step /= 2
        beta = beta + step * change
        r = r - step * z
        share *= SHRINKING if step == 1 else 1
    return beta
