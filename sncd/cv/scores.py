"""Held-out errors, and what their curve says about λ.

A row far from every prediction adds one constant to its fold's error at each λ. That constant
says nothing about λ, but would swamp the standard error and the digits. So the choice rests on
errors with such outliers clipped, which leaves every difference between two λ as it was.
"""

from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.loss_sums import add_losses
from sncd.inputs.data import Data, Matrix
from sncd.inputs.robust import quantiles, typical_deviation
from sncd.losses import Loss, Quantile
from sncd.path.result import Path
from sncd.problem.objective import products_by_block

OUTLIER_SIZE = 10.0  # typical deviations of y, beyond all of a row's predictions
BOXES = {"mae": (-1.0, 1.0, 0.0), "mse": (-np.inf, np.inf, 0.5)}  # as a loss has one
ON_THE_FIT = 1e-9  # typical deviations of y
END_RANGE = 3.0  # the factor in λ over which the end of a curve is judged
NOTABLE_FALL = 0.01
PERFECT_FIT_SHARE = 1e-4  # an error below this share of the first has nothing left to gain


class FoldScores(NamedTuple):
    errors: Floats  # by λ; infinite past a divergence
    clipped: Floats  # the same with outliers clipped
    constant: float  # and that for one constant prediction
    mass: float
    coverage: Floats  # for a quantile, the share of rows at or below the fit


class Scorer:
    def __init__(self, data: Data, loss: Loss, scoring: str) -> None:
        self._box = np.array(loss._box() if scoring == "loss" else BOXES[scoring])
        self._centre = float(quantiles(data.y, data.weights, getattr(loss, "tau", 0.5)))
        _, upper, gamma = loss._box()
        spread = typical_deviation(data.y, data.weights)
        self._tie = ON_THE_FIT * spread if isinstance(loss, Quantile) else None
        self._clip_level = np.inf
        if scoring == "mae" or (scoring == "loss" and upper < np.inf):
            quadratic_zone = gamma if scoring == "loss" else 0.0
            self._clip_level = OUTLIER_SIZE * spread + quadratic_zone

    def score(self, X: Matrix, y: Floats, weights: Floats, path: Path, k: int) -> FoldScores:
        """Score a path of at most k λ on these rows."""
        shares = weights / weights.sum()
        intercepts = np.array(path.intercepts)
        errors, clipped = np.full((2, k), np.inf)
        errors[: len(intercepts)] = clipped[: len(intercepts)] = 0.0
        coverage = np.zeros(k)
        near = y.copy()
        is_far = np.abs(y - self._centre) > self._clip_level
        for rows, products in products_by_block(X, path.coefs):
            if self._tie is not None:
                is_below = products >= y[rows] - self._tie - intercepts[:, None]
                coverage[: len(intercepts)] += is_below @ shares[rows]
            far = np.flatnonzero(is_far[rows])
            predictions = products[:, far] + intercepts[:, None]
            low = predictions.min(axis=0, initial=self._centre) - self._clip_level
            high = predictions.max(axis=0, initial=self._centre) + self._clip_level
            near[rows][far] = np.clip(y[rows][far], low, high)
            sums = self._sums(products, intercepts, y[rows], shares[rows])
            errors[: len(sums)] += sums
            if len(far):
                sums = self._sums(products, intercepts, near[rows], shares[rows])
            clipped[: len(sums)] += sums
        (constant,) = self._sums(np.zeros((1, len(y))), np.array([self._centre]), near, shares)
        return FoldScores(errors, clipped, float(constant), float(weights.sum()), coverage)

    def _sums(self, products: Floats, intercepts: Floats, y: Floats, shares: Floats) -> Floats:
        sums = np.zeros(len(intercepts))
        add_losses(products, intercepts, y, shares, self._box, sums)
        return sums


class Curve(NamedTuple):
    fold_scores: Floats
    mean: Floats
    se: Floats
    choice_mean: Floats
    choice_se: Floats
    gain: Floats  # over the constant prediction, so that curves of different paths compare
    coverage: Floats


def summarize(folds: list[FoldScores]) -> Curve:
    errors, clipped, constant, masses, coverage = map(np.array, zip(*folds, strict=True))

    def mean_and_se(scores: Floats) -> tuple[Floats, Floats]:
        mean = np.average(scores, axis=0, weights=masses)
        with np.errstate(invalid="ignore"):  # a fold that diverged scores infinity
            variance = np.average((scores - mean) ** 2, axis=0, weights=masses)
        return mean, np.sqrt(variance / max(1, len(folds) - 1))

    choice_mean, choice_se = mean_and_se(clipped)
    # Heavy tails make folds differ alike at every λ; their gains do not.
    gain, gain_se = mean_and_se(constant[:, None] - clipped)
    return Curve(
        errors,
        *mean_and_se(errors),
        choice_mean,
        np.minimum(choice_se, gain_se),
        gain,
        np.average(coverage, axis=0, weights=masses),
    )


def falls_at_small_end(lambdas: Floats, errors: Floats) -> bool:
    """Say whether a smaller λ is likely to do notably better, also after a long plateau."""
    if len(lambdas) < 2 or lambdas[-1] == 0 or errors.argmin() < len(errors) - 1:
        return False
    earlier = max(0, int(np.sum(lambdas >= END_RANGE * lambdas[-1])) - 1)
    fall = errors[earlier] - errors[-1]
    whole_fall = errors[0] - errors[-1]
    is_notable = fall > max(NOTABLE_FALL * min(whole_fall, errors[-1]), 1e-10 * errors[-1])
    return bool(is_notable and errors[-1] > PERFECT_FIT_SHARE * errors[0])


def falls_at_large_end(lambdas: Floats, errors: Floats) -> bool:
    later = min(len(lambdas) - 1, int(np.sum(END_RANGE * lambdas > lambdas[0])))
    return bool(errors.argmin() == 0 and (1 + NOTABLE_FALL) * errors[0] < errors[later] < np.inf)
