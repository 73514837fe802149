"""Predict the way from a start to the next λ: how many columns enter, and how far the fit moves."""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.work import Amount
from sncd.exact.facts import Facts
from sncd.problem.workspace import WarmStart

CONTINUATION_RATIO = 0.75  # an active set solves no λ from a start further away than this
LEAST_CONTINUATION_SHARE = 1e-4  # of the strength that the path began at
USUAL_LARGEST_CORRELATION = 0.3  # of a column with the null fit's dual
SIGNAL_EXPONENT = 0.6  # signals in the fit grow about as this power of 1/λ
PRIOR_COLUMNS = 10  # so few say no more of the correlations' spread than the noise does
ENTERING_PER_VIOLATOR = 2  # at most, since the correlations move on the way
LARGEST_Z = 40.0  # beyond which the normal tail is 0
TAIL_SLOPE = 0.8  # exp(−z²/2) / (1 + this · z) is close to the chance that |N(0, 1)| > z
ZONE_SHARE = 0.15  # of the rows of tall data lie in the quadratic zone, at the default γ
FULL_CROWDING = 1.05  # active columns for each row, at which a system would be singular
MOST_DIGITS = 14.0
TINY = 1e-300


class Forecast(NamedTuple):
    """The way to a λ, in the steps that an active set would take. Other methods go straight there."""

    start: WarmStart
    strength: float
    tol: float
    n_left: int  # λ in the plan, with this one
    sizes: Floats  # active columns at the start, and after each step
    moves: Floats  # how far each step moves a typical threshold, in units of `Facts.noise`

    @property
    def size(self) -> float:
        return max(1.0, float(self.sizes[-1]))

    @property
    def distance(self) -> float:
        return float(self.moves.sum())

    @property
    def digits(self) -> float:
        return min(MOST_DIGITS, max(1.0, -math.log10(self.tol)))

    def conditioning(self, n: int) -> float:
        """A system is the worse conditioned, the more of the n rows its columns could fit exactly."""
        return 1 / (FULL_CROWDING - min(1.0, self.size / n))


def crossings(n: int, k: Amount, moves: Amount) -> Amount:
    """Return the rows that change side as k coefficients move."""
    return 0.5 * np.minimum(np.sqrt(n * k) * moves, n)


def continuation_steps(above: float, below: float, top: float) -> Floats:
    """Return the strengths that an active set passes between two others, on a path that began at `top`."""
    below = max(below, LEAST_CONTINUATION_SHARE * top)
    if not 0 < below < CONTINUATION_RATIO * above:
        return np.empty(0)
    count = math.ceil(math.log(below / above, CONTINUATION_RATIO))
    return above * (below / above) ** (np.arange(1, count) / count)


def forecast_of(
    facts: Facts, start: WarmStart, strength: float, tol: float, n_left: int = 1
) -> Forecast:
    noise = facts.noise(start.point.u)
    top = start.strength
    if start.is_cold:
        largest_c = USUAL_LARGEST_CORRELATION * noise * math.sqrt(facts.n)
        top = max(strength, largest_c / facts.l1) if facts.l1 else strength
    strengths = np.concatenate([[top], continuation_steps(top, strength, top), [strength]])
    sizes = _sizes(facts, start, strengths, noise)
    steps = np.abs(np.diff(strengths))
    # Columns still outside the fit show that the thresholds matter, however small beside the noise.
    waiting = np.maximum(0.5 * facts.has_ridge, 1 - sizes[1:] / facts.p)
    relative_steps = 2 * steps / (strengths[1:] + strengths[:-1] + TINY)
    moves = np.maximum(steps * (facts.l1 / noise), waiting * relative_steps)
    moves[0] += start.distance
    return Forecast(start, strength, tol, n_left, sizes, moves)


def _sizes(facts: Facts, start: WarmStart, strengths: Floats, noise: float) -> Floats:
    """Expect the columns outside the fit to enter as if they were noise, or as signals usually do."""
    beta, _, c = start.point
    k = int(np.count_nonzero(beta))
    outside = c[beta == 0]  # what they share with the fit is no longer in c
    variance = (outside @ outside + PRIOR_COLUMNS * noise**2) / (len(outside) + PRIOR_COLUMNS)
    z = np.minimum(strengths * (facts.l1 / min(noise, math.sqrt(variance))), LARGEST_Z)
    tail = np.exp(-0.5 * z * z) / (1 + TAIL_SLOPE * z)
    as_noise = (facts.p - k) * np.maximum(0.0, tail - tail[0]) / max(1e-9, 1 - tail[0])
    if start.has_correlations:  # they show how many could enter, whatever their distribution
        n_violators = np.count_nonzero(facts.penalty.likely(beta, c, strengths[-1])) - k
        as_noise = np.minimum(as_noise, ENTERING_PER_VIOLATOR * n_violators)
    depth = strengths[0] / np.maximum(strengths, LEAST_CONTINUATION_SHARE * strengths[0] + TINY)
    as_signals = np.minimum(facts.p - k, max(1, k - facts.n_free) * (depth**SIGNAL_EXPONENT - 1))
    n_places = max(1, facts.n * (1 + facts.has_ridge) - k)
    sizes = k - n_places * np.expm1(-np.maximum(as_noise, as_signals) / n_places)
    sizes = np.maximum(sizes, facts.n_free if facts.l1 else facts.p)
    sizes[0] = k
    if strengths[-1] == 0:
        sizes[-1] = min(facts.n, facts.p)
    return sizes
