"""The interior-point method on tall data: solve a sample, then only the rows near that fit.

Rows well above the fit act through their mean alone, and so do those well below (Portnoy and
Koenker). The smaller problem's solution is the true one if none of them changes side.
"""

import math

import numpy as np
from numpy.typing import NDArray

from sncd._kernels import work
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.calls import correlate
from sncd._kernels.model import (
    Control,
    Problem,
    is_bounded,
    is_over_limit,
    is_quantile,
    is_squared,
    with_steps,
)
from sncd._problem.blocks import certify_with_loss, residuals, row_norms, take_rows
from sncd._solve.methods.base import LevelByLevel, Solution, fits_in_memory, no_counts
from sncd._solve.methods.interior import (
    CALLS_PER_STEP,
    COLD,
    CentralPath,
    Entry,
    approach,
    count_solves,
    solve_on_columns,
)
from sncd._solve.methods.outlook import Outlook, Position, look_ahead
from sncd._solve.methods.smoothing import approach_by_smoothing, count_smoothing

Sides = NDArray[np.int8]

BAND = 2.0  # times (n²p)^⅓, which balances the cost of a sample against the band's
NEAR = 0.2  # of the band: the rows that may change side on the way from a start that is used
SAFE_ROWS = 5  # for each column; with so few, the band is expected to cost double
SMOOTHING_STEPS = 5  # that a start is expected to need
SAMPLE_ERROR = 0.3  # share of the sample's own error, p/m, to which it is solved
FEW_WRONG = 0.1  # of the band; so few are simply added to it, and more widen it
FIRST_SMOOTHED, LAST_SMOOTHED = 0.6, 0.1  # rows inside the smoothed zone, as shares of the band
NARROWING, WIDENING = 0.4, 1.5  # of the band, after smoothing a start and after a failure
MAX_SHARE = 0.7  # of the rows, which ties can put in the band
MAX_ROUNDS, MAX_BAND_STEPS = 4, 60
BAND_SPREAD = 3.0  # μ at the start, against the width of the band


class Band(LevelByLevel):
    name = "band"
    least_calls = 20 * CALLS_PER_STEP

    def applies(self, level: float) -> bool:
        return (
            not is_squared(self.problem)
            and level < math.inf
            and self.facts.n >= 3
            and self.facts.p > 0
        )

    def _size(self) -> int:
        return min(int(BAND * (self.facts.n**2 * self.facts.p) ** (1 / 3)), self.facts.n // 3)

    def _is_near(self, outlook: Outlook) -> bool:
        """Say whether the start beats a sample. Another fit does, for it too has the signal."""
        start = outlook.start
        distance = outlook.distance - start.doubt / outlook.n_lambdas * bool(start.point.beta.any())
        crossing = 0.5 * math.sqrt(self.facts.n * outlook.size) * distance
        # Smoothing knows no bounds.
        return crossing < NEAR * self._size() and not is_bounded(self.problem)

    def predict(self, outlook: Outlook) -> Floats | None:
        n, p, whole = self.facts.n, self.facts.p, self.facts.structure
        share, times, counts = self._size() / n, self.n_solves(outlook), no_counts()
        if self._is_near(outlook):
            count_smoothing(counts, SMOOTHING_STEPS * times, whole)
            whole.count_factors(counts, SMOOTHING_STEPS * times)
            share *= NARROWING
        else:
            count_solves(counts, times, whole.part(share, p), 2)
        band = whole.part(share, p)
        if band.sparse_values:  # the two rows that stand for the others are dense
            band = band._replace(thin=p - band.full, eliminated=0, scattered=band.scattered + p * p)
        count_solves(counts, times, band, outlook.digits)
        self._count_rounds(counts, times)
        # The fewer rows it has for each column, the likelier it is to need another round, or to fail.
        return (
            counts * (1 + (SAFE_ROWS * p / band.rows) ** 2) if fits_in_memory(3 * p * p) else None
        )

    def _count_rounds(self, counts: Floats, times: float) -> None:
        work.count_passes(counts, 9 * times, self.facts.everything)
        counts[work.ROW] += 30 * times * self.facts.n
        counts[work.CALL] += 4 * times * CALLS_PER_STEP

    @np.errstate(all="ignore")  # a step that overflows is refused, and the gap says so
    def solve(self, start: Position, level: float, control: Control) -> Solution | None:
        problem, n_steps, beta = self.problem, 0, start.point.beta
        size, best = self._size(), None
        everything, norms = np.arange(len(beta)), row_norms(problem)
        shares = FIRST_SMOOTHED * size / len(norms), LAST_SMOOTHED * size / len(norms)
        if self._is_near(look_ahead(self.facts, start, level, math.inf, control.tol)):
            beta = approach_by_smoothing(problem, beta, level, norms, shares, control)
            size = math.ceil(size * NARROWING)
        else:
            beta, n_steps = _fit_sample(problem, norms, size, level, control)
        side, spread = _sides(problem, residuals(problem, beta), norms, size)
        for _ in range(MAX_ROUNDS):
            self._count_rounds(control.meter.counts, 1)
            band = np.flatnonzero(side == 0)
            if len(band) > MAX_SHARE * len(side):
                break
            reduced, masses = _reduce(problem, band, side)
            budget = with_steps(control, min(MAX_BAND_STEPS, control.max_iter - n_steps))
            entry = Entry(spread * len(band) / len(side), True)
            found = solve_on_columns(reduced, everything, beta, level, entry, budget)
            n_steps += found.n_iter
            wrong = _on_the_wrong_side(problem, found.point.beta, side)
            is_stopped = n_steps >= control.max_iter or is_over_limit(control)
            if (len(wrong) > FEW_WRONG * size or found.gap > control.tol) and not is_stopped:
                if not is_bounded(problem):
                    beta = approach_by_smoothing(problem, beta, level, norms, shares, control)
                size = math.ceil(WIDENING * size)
                side, spread = _sides(problem, residuals(problem, beta), norms, size)
                continue
            u = _spread_dual(problem, found.point.u, band, side, masses)
            point, gap, loss = certify_with_loss(problem, found.point.beta, u, everything, level)
            best = Solution(point, gap, n_steps, loss)
            if gap <= control.tol or len(wrong) == 0 or is_stopped:
                break
            beta, side[wrong] = point.beta, 0
        return best


def _zone(problem: Problem) -> float:
    """Return how far from the fit the loss may still bend."""
    return problem.gamma * max(problem.upper, -problem.lower)


def _on_the_wrong_side(problem: Problem, beta: Floats, side: Sides) -> Ints:
    distance = residuals(problem, beta)
    distance *= side
    return np.flatnonzero((distance < _zone(problem) * problem.root_weight) & (side != 0))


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
    path = CentralPath(sample, np.arange(p), np.zeros(p), level, COLD, control)
    return path.beta, approach(path, SAMPLE_ERROR * p / size, control)


def _sides(problem: Problem, r: Floats, norms: Floats, size: int) -> tuple[Sides, float]:
    """Return −1, 0 or 1 for rows below, in or above the band, and the spread to start with."""
    distance = np.abs(r)
    mean = distance.mean() or 1.0
    if not is_quantile(problem):
        distance -= _zone(problem) * problem.root_weight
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
