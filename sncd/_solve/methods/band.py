"""The interior-point method on tall data: solve a sample, then only the rows near that fit.

Rows well above the fit act through their mean alone, and so do those well below (Portnoy and
Koenker). The smaller problem's solution is the true one if none of them changes side.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.calls import correlate
from sncd._kernels.model import Control, Point, Problem, is_bounded
from sncd._problem.blocks import certify_with_loss, residuals, row_norms, take_rows
from sncd._solve.methods.base import Solution
from sncd._solve.methods.interior import COLD, CentralPath, Entry, approach, solve_on_columns
from sncd._solve.methods.smoothing import approach_by_smoothing
from sncd._solve.route import shapes

Sides = NDArray[np.int8]

SAMPLE_ERROR = 0.3  # share of the sample's own error, p/m, to which it is solved
FEW_WRONG = 0.1  # of the band; so few are simply added to it, and more widen it
FIRST_SMOOTHED, LAST_SMOOTHED = 0.6, 0.1  # rows inside the smoothed zone, as shares of the band
NARROWING, WIDENING = 0.4, 1.5  # of the band, after smoothing a start and after a failure
MAX_SHARE = 0.7  # of the rows, which ties can put in the band
MAX_ROUNDS, MAX_BAND_STEPS = 4, 60
BAND_SPREAD = 3.0  # μ at the start, against the width of the band


def solve_tall(problem: Problem, start: Point, level: float, control: Control) -> Solution | None:
    """`start.beta` is all zero for a cold start."""
    size, n_steps, beta = shapes.band_size(problem), 0, start.beta
    if size == 0:
        return None
    everything, norms = np.arange(len(beta)), row_norms(problem)
    shares = FIRST_SMOOTHED * size / len(norms), LAST_SMOOTHED * size / len(norms)
    if beta.any() and not is_bounded(problem):
        beta, size = (
            approach_by_smoothing(problem, beta, level, norms, shares, control.stop),
            int(size * NARROWING),
        )
    else:
        beta, n_steps = _fit_sample(problem, norms, size, level, control)
    side, spread = _sides(problem, residuals(problem, beta), norms, size)
    for _ in range(MAX_ROUNDS):
        band = np.flatnonzero(side == 0)
        if len(band) > MAX_SHARE * len(side):
            break
        reduced, masses = _reduce(problem, band, side)
        budget = control._replace(max_iter=min(MAX_BAND_STEPS, control.max_iter - n_steps))
        found = solve_on_columns(
            reduced, everything, beta, level, Entry(spread * len(band) / len(side), True), budget
        )
        n_steps += found.n_iter
        wrong = _on_the_wrong_side(problem, found.point.beta, side)
        if len(wrong) > FEW_WRONG * size or found.gap > control.tol:
            if not is_bounded(problem):  # smoothing knows no bounds
                beta = approach_by_smoothing(problem, beta, level, norms, shares, control.stop)
            size = int(WIDENING * size)
            side, spread = _sides(problem, residuals(problem, beta), norms, size)
            continue
        u = _spread_dual(problem, found.point.u, band, side, masses)
        point, gap, loss = certify_with_loss(problem, found.point.beta, u, everything, level)
        if gap <= control.tol or len(wrong) == 0:
            return Solution(point, gap, n_steps, loss)
        beta, side[wrong] = point.beta, 0
    budget = control._replace(max_iter=max(1, control.max_iter - n_steps))
    found = solve_on_columns(problem, everything, beta, level, COLD, budget)
    return found._replace(n_iter=found.n_iter + n_steps)


def _on_the_wrong_side(problem: Problem, beta: Floats, side: Sides) -> Ints:
    distance = residuals(problem, beta)
    distance *= side
    return np.flatnonzero((distance < problem.gamma * problem.root_weight) & (side != 0))


def _fit_sample(
    problem: Problem, norms: Floats, size: int, level: float, control: Control
) -> tuple[Floats, int]:
    """Rows are drawn in proportion to their norm and weighted back, so rare levels are seen."""
    ends = np.cumsum(norms)
    spacing = ends[-1] / size
    # One draw in each stretch, with a fixed seed to keep fits repeatable.
    draws = (np.arange(size) + np.random.default_rng(0).random(size)) * spacing
    rows, counts = np.unique(np.searchsorted(ends[:-1], draws), return_counts=True)
    sample = take_rows(problem, rows, np.sqrt(counts * spacing / norms[rows]))
    p = len(problem.l1)
    path = CentralPath(sample, np.arange(p), np.zeros(p), level, COLD, control.stop)
    return path.beta, approach(path, SAMPLE_ERROR * p / size, control)


def _sides(problem: Problem, r: Floats, norms: Floats, size: int) -> tuple[Sides, float]:
    """Return −1, 0 or 1 for rows below, in or above the band, and the spread to start with."""
    distance = np.abs(r)
    mean = distance.mean() or 1.0
    if problem.gamma:
        distance -= problem.gamma * problem.root_weight
    distance /= norms
    sampled = distance[:: max(1, size // 1000)]
    place = min(len(sampled) - 1, len(sampled) * size // len(r))
    limit = max(0.0, np.partition(sampled, place)[place])
    side = (r > 0).view(np.int8) - (r < 0).view(np.int8)
    side *= distance > limit
    width = max(0.1 * size / len(r), limit * math.sqrt(len(problem.l1)) / mean)
    return side, BAND_SPREAD * min(1.0, width)


def _reduce(problem: Problem, band: Ints, side: Sides) -> tuple[Problem, dict[int, float]]:
    """Return the band's rows, then one for each side that has any. Also return their √Σw."""
    everything, extra, masses = np.arange(len(problem.l1)), [], {}
    for sign in (-1, 1):
        weights = problem.root_weight * (side == sign)
        if mass := math.sqrt(weights @ weights):
            row = np.empty(len(everything))
            correlate(problem.X, everything, weights, row)
            extra.append([*row / mass, weights @ problem.y / mass, mass])
            masses[sign] = mass
    return take_rows(problem, band, 1.0, np.reshape(extra, (-1, len(everything) + 2))), masses


def _spread_dual(
    problem: Problem, reduced: Floats, band: Ints, side: Sides, masses: dict[int, float]
) -> Floats:
    shares = np.zeros(3)
    for (sign, mass), u in zip(masses.items(), reduced[len(band) :], strict=True):
        shares[sign] = u / mass
    u = np.where(side > 0, shares[1], shares[-1])
    u *= problem.root_weight
    u[band] = reduced[: len(band)]
    return u
