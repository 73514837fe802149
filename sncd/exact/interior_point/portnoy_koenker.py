"""Portnoy and Koenker's preprocessing, for a quantile on tall data: solve a sample, then only a band of rows near that fit.

Rows well above the fit act through their mean alone, and so do those well below.
The smaller problem's solution is the true one if none of them changes side.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats, Ints
from sncd.exact import costs
from sncd.exact.base import OneLambdaMethod, fits_in_memory
from sncd.exact.forecast import Forecast, crossings, forecast_of
from sncd.exact.interior_point import smoothing
from sncd.exact.interior_point.method import (
    COLD,
    CentralPath,
    Centring,
    approach,
    estimate_solve_on,
    solve_on_columns,
)
from sncd.exact.interior_point.smoothing import approach_by_smoothing
from sncd.problem.blocks import (
    certify_with_loss,
    correlations,
    residuals,
    row_norms,
    sample_rows,
    take_rows,
)
from sncd.problem.model import Control, Problem, is_bounded, is_over_limit, is_quantile, with_steps
from sncd.problem.workspace import Solution, WarmStart

Sides = NDArray[np.int8]

BAND_SIZE = 2.0  # times (n²p)^⅓, which balances the cost of a sample against the band's
MOST_CROSSING_SHARE = 0.2  # of the band, that may change side after a start that is used
SAMPLE_ERROR = 0.3  # share of the sample's own error, p/m, to which it is solved
MOST_ADDED_SHARE = 0.1  # of the band; so few are simply added to it, and more widen it
FIRST_SMOOTHED, LAST_SMOOTHED = 0.6, 0.1  # rows inside the smoothed zone, as shares of the band
NARROWING = 0.4  # of the band, after smoothing a start
WIDENING = 1.5  # of the band, after a failure
MAX_SHARE = 0.7  # of the rows, which ties can put in the band
MAX_ROUNDS = 4
MAX_BAND_STEPS = 60
BAND_SPREAD = 3.0  # μ at the start, against the width of the band

ROUND = costs.Task(calls=240, row_loops=30, passes=9)
USUAL_SMOOTHING_STEPS = 5
RISKY_ROWS_PER_COLUMN = 5  # with so few, a band needs further rounds that double its cost


class PortnoyKoenker(OneLambdaMethod):
    name = "band"

    def applies(self, strength: float) -> bool:
        has_band = self.facts.n > 2 * self.facts.p > 0
        return super().applies(strength) and is_quantile(self.problem) and has_band

    def fits(self, forecast: Forecast) -> bool:
        return fits_in_memory(3 * self.facts.p**2)

    def estimate_solve(self, forecast: Forecast) -> Floats:
        is_near = self._is_near(forecast)
        size = math.ceil(self._size() * NARROWING) if is_near else self._size()
        n, p, whole = self.facts.n, self.facts.p, self.facts.structure
        part = whole.part(size / n, p)
        if is_near:
            counts = USUAL_SMOOTHING_STEPS * smoothing.STEP.counts(n, whole.block)
            whole.count_factors(counts, USUAL_SMOOTHING_STEPS)
        else:
            counts = estimate_solve_on(part, digits=2)
        if part.sparse_values:  # the two rows that stand for the others are dense
            part = part._replace(thin=p - part.full, eliminated=0, scattered=part.scattered + p * p)
        counts += estimate_solve_on(part, forecast.digits) + ROUND.counts(n, self.facts.everything)
        return counts * (1 + (RISKY_ROWS_PER_COLUMN * p / part.rows) ** 2)

    def _size(self) -> int:
        return min(int(BAND_SIZE * (self.facts.n**2 * self.facts.p) ** (1 / 3)), self.facts.n // 3)

    def _is_near(self, forecast: Forecast) -> bool:
        """Say whether the start beats a sample. Another fit does, for it too has the signal."""
        distance = forecast.distance
        if forecast.start.point.beta.any():
            distance -= forecast.start.distance
        crossing = crossings(self.facts.n, forecast.size, distance)
        # Smoothing knows no bounds.
        return crossing < MOST_CROSSING_SHARE * self._size() and not is_bounded(self.problem)

    @np.errstate(all="ignore")  # a step that overflows is refused, and the gap says so
    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution | None:
        problem = self.problem
        n_steps = 0
        beta = start.point.beta
        size = self._size()
        best = None
        everything = np.arange(len(beta))
        norms = row_norms(problem)
        shares = FIRST_SMOOTHED * size / len(norms), LAST_SMOOTHED * size / len(norms)
        if self._is_near(forecast_of(self.facts, start, strength, control.tol)):
            beta = approach_by_smoothing(problem, beta, strength, norms, shares, control)
            size = math.ceil(size * NARROWING)
        else:
            beta, n_steps = _fit_sample(problem, norms, size, strength, control)
        side, spread = _sides(problem, residuals(problem, beta), norms, size)
        for _ in range(MAX_ROUNDS):
            control.meter.counts[:] += ROUND.counts(self.facts.n, self.facts.everything)
            band = np.flatnonzero(side == 0)
            if len(band) > MAX_SHARE * len(side):
                break
            reduced, masses = _reduce(problem, band, side)
            budget = with_steps(control, min(MAX_BAND_STEPS, control.max_iter - n_steps))
            centring = Centring(spread * len(band) / len(side), True)
            found = solve_on_columns(reduced, everything, beta, strength, centring, budget)
            n_steps += found.n_iter
            wrong = _on_the_wrong_side(problem, found.point.beta, side)
            is_stopped = n_steps >= control.max_iter or is_over_limit(control)
            if (len(wrong) > MOST_ADDED_SHARE * size or found.gap > control.tol) and not is_stopped:
                if not is_bounded(problem):
                    beta = approach_by_smoothing(problem, beta, strength, norms, shares, control)
                size = math.ceil(WIDENING * size)
                side, spread = _sides(problem, residuals(problem, beta), norms, size)
                continue
            u = _spread_dual(problem, found.point.u, band, side, masses)
            point, gap, loss = certify_with_loss(problem, found.point.beta, u, everything, strength)
            best = Solution(point, gap, n_steps, loss)
            if gap <= control.tol or len(wrong) == 0 or is_stopped:
                break
            beta = point.beta
            side[wrong] = 0
        return best


def _on_the_wrong_side(problem: Problem, beta: Floats, side: Sides) -> Ints:
    distance = residuals(problem, beta)
    distance *= side
    return np.flatnonzero(distance < 0)


def _fit_sample(
    problem: Problem, norms: Floats, size: int, strength: float, control: Control
) -> tuple[Floats, int]:
    sample = take_rows(problem, *sample_rows(norms, size))
    p = len(problem.l1)
    path = CentralPath(sample, np.arange(p), np.zeros(p), strength, COLD, control)
    return path.beta, approach(path, SAMPLE_ERROR * p / size, control)


def _sides(problem: Problem, r: Floats, norms: Floats, size: int) -> tuple[Sides, float]:
    """Return −1, 0 or 1 for rows below, in or above the band, and the spread to start with."""
    distance = np.abs(r)
    mean = distance.mean() or 1.0
    distance /= norms
    sampled = distance[:: max(1, size // 1000)]
    place = min(len(sampled) - 1, len(sampled) * size // len(r))
    limit = np.partition(sampled, place)[place]
    side = (r > 0).view(np.int8) - (r < 0).view(np.int8)
    side *= distance > limit
    width = max(0.1 * size / len(r), limit * math.sqrt(len(problem.l1)) / mean)
    return side, BAND_SPREAD * min(1.0, width)


def _reduce(problem: Problem, band: Ints, side: Sides) -> tuple[Problem, dict[int, float]]:
    """Return the band's rows, then one for each side that has any. Also return their √Σw."""
    extra = []
    masses = {}
    for sign in (-1, 1):
        weights = problem.root_weight * (side == sign)
        if mass := math.sqrt(weights @ weights):
            row = correlations(problem, weights)
            extra.append([*row / mass, weights @ problem.y / mass, mass])
            masses[sign] = mass
    return take_rows(problem, band, None, np.reshape(extra, (-1, len(problem.l1) + 2))), masses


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
