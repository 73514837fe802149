"""Weighted shares and quantiles of D, with intervals from resampling whole data sets."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from baselines.model import Floats
from reproduce.paper.figure2.sampling import OVER_BUDGET, is_over_budget, weights

RESAMPLES = 400
COVERAGE = 0.95
MOST_UNDEFINED = 0.05  # share of the resamples that may hold no finished fit beyond the budget
MOST_LEFT_OUT = 0.05  # share of the fits that may be over budget if none of those is finished


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


class Sample:
    """Some fits of one solver. Every estimate is of all those fits, as if each had been finished."""

    def __init__(
        self, rows: pd.DataFrame, solver: str = "sncd", resamples: int = RESAMPLES
    ) -> None:
        is_cut = rows["sncd_status"] == OVER_BUDGET
        rows = rows[is_cut | rows[f"{solver}_D"].notna()].sort_values(f"{solver}_D", kind="stable")
        is_over = is_over_budget(rows).to_numpy()
        is_finished = (rows["sncd_status"] != OVER_BUDGET).to_numpy()
        names, dataset = np.unique(rows["dataset"], return_inverse=True)
        drawn = np.random.default_rng(0).poisson(1.0, (1 + resamples, len(names))).astype(float)
        drawn[0] = 1.0
        every = weights(
            is_over.astype(float), is_finished.astype(float), drawn.take(dataset, axis=1)
        )
        self.rows = rows[is_finished]
        self._weights = every.compress(is_finished, axis=1)
        self.D: Floats = self.rows[f"{solver}_D"].to_numpy(float)
        self.n_over = int(is_over.sum())
        self.n_finished_over = int((is_over & is_finished).sum())
        if self.n_over > MOST_LEFT_OUT * len(rows) and not self.n_finished_over:
            self._weights = self._weights * math.nan

    @property
    def effective_size(self) -> float:
        """How many fits of equal weight would say as much, by Kish's formula."""
        own = self._weights[0]
        return float(own.sum() ** 2 / (own @ own)) if len(own) else 0.0

    def mean(self, values: object) -> Estimate:
        """`values` has an entry for each of `rows`; of flags, this is their share."""
        with np.errstate(invalid="ignore"):
            totals = self._weights @ np.asarray(values, float)
            found = _summarize(totals / self._weights.sum(axis=1))
        if np.asarray(values).dtype != np.bool_ or not self._has_interval(found):
            return found
        return _widened(found, *self._share_interval(found.value))

    def _has_interval(self, estimate: Estimate) -> bool:
        return len(self._weights) > 1 and not math.isnan(estimate.value)

    def _share_interval(self, share: float) -> tuple[float, float]:
        """Clopper and Pearson's, at the effective size. Resampling a few fits shows no spread."""
        hits = share * self.effective_size
        size = self.effective_size
        tail = (1 - COVERAGE) / 2
        low = stats.beta.ppf(tail, hits, size - hits + 1) if share > 0 else 0.0
        high = stats.beta.isf(tail, hits + 1, size - hits) if share < 1 else 1.0
        return float(low), float(high)

    def quantile(self, share: float) -> Estimate:
        if len(self.D) == 0:
            return Estimate(math.nan, math.nan, math.nan)
        below = np.cumsum(self._weights, axis=1)
        reached = np.argmax(below >= share * below[:, -1:] * (1 - 1e-12), axis=1)
        found = _summarize(np.where(below[:, -1] > 0, self.D[reached], math.nan))
        if not self._has_interval(found):
            return found
        places = np.searchsorted(below[0], np.multiply(self._share_interval(share), below[0, -1]))
        low, high = self.D[np.minimum(places, len(self.D) - 1)]
        # So few fits may all lie on one side of the quantile.
        tail = (1 - COVERAGE) / 2
        low = min(low, 0.0) if (1 - share) ** self.effective_size > tail else low
        high = math.inf if share**self.effective_size > tail else high
        return _widened(found, low, high)


def _widened(estimate: Estimate, low: float, high: float) -> Estimate:
    return Estimate(estimate.value, np.fmin(estimate.low, low), np.fmax(estimate.high, high))


def _summarize(values: Floats) -> Estimate:
    value = values[0]
    resampled = values[1:]
    if len(resampled) == 0 or np.isnan(resampled).mean() > MOST_UNDEFINED:
        return Estimate(value, math.nan, math.nan)
    low, high = np.nanquantile(resampled, [(1 - COVERAGE) / 2, (1 + COVERAGE) / 2])
    return Estimate(value, low, high)
