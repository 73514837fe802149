"""Fit the prices of work to the forced runs, and compare each method's work with its estimate."""

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from sncd.compiled.work import KINDS
from sncd.exact.costs import PRICES

NANOSECONDS = 1e9
PRIOR = 0.3  # the pull toward the price in use, which settles one that the runs hardly meet


def fit_prices(runs: pd.DataFrame) -> pd.Series:
    """Minimize the squared log of counted work over measured time, so that short runs count too."""
    counts = runs[list(KINDS)].to_numpy()
    times = NANOSECONDS * runs["route_seconds"].to_numpy()
    in_use = np.log([PRICES[kind] for kind in KINDS])

    def errors(log_prices: np.ndarray) -> np.ndarray:
        return np.append(np.log(counts @ np.exp(log_prices) / times), PRIOR * (log_prices - in_use))

    return pd.Series(np.exp(least_squares(errors, in_use).x), KINDS)


def time_over_work(runs: pd.DataFrame, prices: pd.Series) -> pd.Series:
    return NANOSECONDS * runs["route_seconds"] / (runs[list(KINDS)] @ prices)


def fit_biases(runs: pd.DataFrame) -> pd.Series:
    ratios = (runs["spent"] / runs["predicted"])[(runs["spent"] > 0) & (runs["predicted"] > 0)]
    ratios = ratios[ratios > 0]  # a fallback has no estimate
    return np.exp(np.log(ratios).groupby(runs["method"]).mean())
