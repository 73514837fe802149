"""Rules on Tables 1 and 2 and Figure 2: how near SNCD comes to the optimum, and how soon."""

import math

import numpy as np
import pandas as pd

from reproduce.harness.render import scientific
from reproduce.paper.figure2.estimates import Estimate, Sample
from reproduce.paper.figure2.summaries import PAPER, percent, with_interval
from reproduce.paper.judging.claim import FAILS, HOLDS, INCONCLUSIVE, Figures, all_of, decided
from reproduce.paper.judging.intervals import log_ratios, log_times, mean, summary, within
from reproduce.sources.paper import PRINTED, TAUS

ALL_BUT_STRAYS = 0.999
MOST_SKEW = 0.2
SKEW_MARGIN = 1.96 * 1.36  # at 95%, over √n: Bowley's skewness of a normal sample


def _finished(rows: pd.DataFrame, method: str) -> pd.DataFrame:
    own = rows[rows["method"] == method]
    return own[~own["tau"].isin(own.dropna(subset="diverged_at")["tau"])]


def has_paths(rows: pd.DataFrame) -> bool:
    return len(_finished(rows, "ASR")) > 0


def is_close(rows: pd.DataFrame) -> Figures:
    worst = _finished(rows, "ASR").groupby("tau")["D"].max()
    limits = PRINTED["table1"][rows["dataset"].iloc[0]]["max"]
    holds = all(2 * limits[TAUS.index(tau)] >= D for tau, D in worst.items())
    return ", ".join(map(scientific, worst)), decided(holds)


def path_ratios(rows: pd.DataFrame, above: str, below: str) -> pd.DataFrame:
    """Compare two methods' times for a whole path, by τ."""
    paths = (_finished(rows, method).groupby("tau").first() for method in (above, below))
    whole = (part.filter(regex="^path_").rename(columns=lambda name: name[5:]) for part in paths)
    return log_ratios(*map(log_times, whole))


def has_times(rows: pd.DataFrame) -> bool:
    return len(path_ratios(rows, "quantreg", "ASR")) > 0


def beats_quantreg(rows: pd.DataFrame) -> Figures:
    leads = path_ratios(rows, "quantreg", "ASR")
    return summary(leads), within(mean(leads), 2)


def can_estimate(rows: pd.DataFrame) -> bool:
    samples = (Sample(rows[rows["tau"] == tau], resamples=0) for tau in TAUS)
    return all(np.isfinite(sample.quantile(0.5).value) for sample in samples)


def within_range(rows: pd.DataFrame) -> Figures:
    sample = Sample(rows)
    share = sample.mean((PAPER["lowest"] <= sample.D) & (PAPER["highest"] >= sample.D))
    text = f"{with_interval(share, percent)} of {len(rows):,} fits; the largest D is {scientific(sample.D[-1])}"
    return text, within(share, ALL_BUT_STRAYS)


def _share_small(rows: pd.DataFrame) -> Estimate:
    sample = Sample(rows)
    return sample.mean(PAPER["majority_below"] > sample.D)


def mostly_small(rows: pd.DataFrame) -> Figures:
    share = _share_small(rows)
    text = with_interval(share, percent)
    if len(wide := rows[rows["p"] > rows["n"]]):
        text += f"; for p > n, {with_interval(_share_small(wide), percent)}"
    return text, within(share, 0.5)


def median_is_best(rows: pd.DataFrame) -> Figures:
    medians = {tau: Sample(rows[rows["tau"] == tau]).quantile(0.5) for tau in TAUS}
    text = ", ".join(with_interval(median, scientific) for median in medians.values())
    own = medians.pop(0.5)
    return text, all_of(
        HOLDS if own.high < other.low else FAILS if other.high < own.low else INCONCLUSIVE
        for other in medians.values()
    )


def _skewness(sample: Sample) -> Estimate:
    """Bowley's, of log D: the quartiles' two distances from the median, as difference over sum."""
    with np.errstate(all="ignore"):
        low, middle, high = np.log([sample.quantile(share).value for share in (0.25, 0.5, 0.75)])
        skew = (high + low - 2 * middle) / (high - low)
    margin = SKEW_MARGIN / math.sqrt(sample.effective_size)
    return Estimate(skew, skew - margin, skew + margin)


def symmetric(rows: pd.DataFrame) -> Figures:
    skews = [_skewness(Sample(rows[rows["tau"] == tau], resamples=0)) for tau in TAUS]
    text = ", ".join(with_interval(skew, "{:+.2f}".format) for skew in skews)
    return text, all_of(within(skew, -MOST_SKEW, MOST_SKEW) for skew in skews)
