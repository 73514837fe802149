"""Bring rough coefficients close to a quantile fit, by Newton steps on an ever less smoothed loss."""

import numpy as np

from sncd._kernels import work
from sncd._kernels.arrays import EPSILON, Floats
from sncd._kernels.calls import combine, correlate
from sncd._kernels.model import Control, Problem
from sncd._problem.blocks import residuals
from sncd._problem.structure import Structure

SHRINKING = 0.5  # of the share of rows inside the smoothed zone, after a full step
MAX_STEPS, MAX_HALVINGS = 12, 8
OUTSIDE_CURVATURE = 0.01  # times the secant's, for columns with no row inside
SAMPLED_ROWS = 3000


def count_smoothing(counts: Floats, times: float, structure: Structure) -> None:
    """Count steps, but for the factorizations, which count themselves."""
    counts[work.CALL] += 50 * times
    counts[work.ROW] += 25 * times * structure.rows
    work.count_passes(counts, 3 * times, structure.block)


def approach_by_smoothing(
    problem: Problem,
    beta: Floats,
    level: float,
    norms: Floats,
    shares: tuple[float, float],
    control: Control,
) -> Floats:
    """Go from the first share of rows inside the zone to the last. A row's zone grows with its norm."""
    from sncd._problem.normal_equations import NormalEquations  # it loads SciPy's LAPACK

    everything, (share, last) = np.arange(len(beta)), shares
    system, r = NormalEquations(problem, everything, level, control), residuals(problem, beta)
    middle, half = (
        0.5 * (problem.upper + s * problem.lower) * problem.root_weight for s in (1, -1)
    )
    c, z, sample = (
        np.empty(len(beta)),
        np.empty(len(r)),
        slice(None, None, 1 + len(r) // SAMPLED_ROWS),
    )
    for _ in range(MAX_STEPS):
        distances = np.sort(np.abs(r[sample]) / norms[sample])
        width = distances[int(min(share, 0.5) * len(distances))]
        if share < last or not width > 0 or control.stop[0]:
            break
        count_smoothing(control.meter.counts, 1, system.structure)
        zone = width * norms + problem.gamma * problem.root_weight
        reach = np.maximum(np.abs(r), zone)
        correlate(problem.X, everything, middle + half * r / reach, c)
        # The L1 term is replaced by the parabola that touches it at β.
        bend = level * (problem.l2 + problem.l1 / np.maximum(np.abs(beta), EPSILON * width))
        if not system.factor(half / reach * np.where(reach == zone, 1.0, OUTSIDE_CURVATURE), bend):
            break
        change = system.solve(c - bend * beta)
        combine(problem.X, everything, change, z)
        step, rate = 1.0, change @ (c - bend * beta)
        for _ in range(MAX_HALVINGS):
            u = middle + half * np.clip((r - step * z) / zone, -1, 1)
            if change @ (bend * (beta + step * change)) - z @ u <= 0.5 * rate:
                break
            step /= 2
        beta, r = beta + step * change, r - step * z
        share *= SHRINKING if step == 1 else 1
    return beta
