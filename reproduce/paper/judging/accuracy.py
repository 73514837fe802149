"""Rules on Tables 1 and 2 and Figure 2: how near SNCD comes to the optimum, and how soon."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import gmean

from reproduce.harness.render import digits, scientific
from reproduce.paper.figure2.estimates import Sample
from reproduce.paper.figure2.summaries import (
    PAPER,
    hqreg_subsample,
    percent,
    unconverged,
    with_interval,
)
from reproduce.paper.judging.claim import Figures, Reason, Rule
from reproduce.sources.paper import PRINTED, TAUS

ALL_BUT_STRAYS = 0.999
NEARLY_ALL = 0.95
MOST_SKEW = 0.2


def _own(rows: pd.DataFrame, dataset: str) -> pd.DataFrame:
    return rows[(rows["dataset"] == dataset) & (rows["method"] == "ASR")]


def _n_diverged(rows: pd.DataFrame, dataset: str) -> int:
    return int(_own(rows, dataset).reindex(columns=["diverged_at"])["diverged_at"].count())


def has_data(dataset: str) -> Callable[[pd.DataFrame], bool]:
    return lambda rows: len(_own(rows, dataset)) > 0


def is_close(dataset: str) -> Rule:
    def judge(rows: pd.DataFrame) -> Figures:
        worst = _own(rows, dataset).groupby("tau")["D"].max()
        if count := _n_diverged(rows, dataset):
            return f"diverges for {count} of {len(worst)} τ", False
        limits = PRINTED["table1"][dataset]["max"]
        holds = all(2 * limits[TAUS.index(tau)] >= D for tau, D in worst.items())
        return ", ".join(map(scientific, worst)), holds

    return judge


def has_times(dataset: str) -> Callable[[pd.DataFrame], bool]:
    def needs(rows: pd.DataFrame) -> bool:
        methods = set(rows.loc[rows["dataset"] == dataset, "method"])
        return {"ASR", "quantreg"} <= methods and not _n_diverged(rows, dataset)

    return needs


def _leads(rows: pd.DataFrame, dataset: str) -> pd.DataFrame:
    """Return each method's time over SNCD's, by τ."""
    times = rows[rows["dataset"] == dataset].pivot_table("path_seconds", "tau", "method")
    return times.div(times["ASR"], axis=0)


def beats_quantreg(dataset: str) -> Rule:
    def judge(rows: pd.DataFrame) -> Figures:
        ratios = _leads(rows, dataset)
        text = f"{digits(gmean(ratios['quantreg']))}×"
        if "HiGHS warm" in ratios:
            text += f" ({digits(gmean(ratios['HiGHS warm']))}× against warm HiGHS)"
        return text, ratios["quantreg"].min() >= 2

    return judge


def where_hqreg_leads_least(dataset: str) -> Reason:
    def explain(rows: pd.DataFrame) -> str:
        leads = _leads(rows, dataset)["quantreg"]
        return (
            f"At τ = {leads.idxmin():g}, quantreg takes only {digits(leads.min())}× hqreg's time."
        )

    return explain


def can_estimate(rows: pd.DataFrame) -> bool:
    samples = (Sample(rows[rows["tau"] == tau], resamples=0) for tau in TAUS)
    return all(np.isfinite(sample.quantile(0.5).value) for sample in samples)


def _share_within(sample: Sample) -> tuple[str, float]:
    share = sample.mean((PAPER["lowest"] <= sample.D) & (PAPER["highest"] >= sample.D))
    return with_interval(share, percent), share.value


def within_range(rows: pd.DataFrame) -> Figures:
    sample = Sample(rows)
    text, share = _share_within(sample)
    text = f"{text} within; the largest is {scientific(sample.D[-1])}"
    if len(paired := hqreg_subsample(rows)):
        text += f", and hqreg's {scientific(paired['hqreg_D'].max())} in {len(paired)} fits"
    return text, share >= ALL_BUT_STRAYS


def nearly_within_range(rows: pd.DataFrame) -> Figures:
    above = rows[rows["sncd_D"] > PAPER["highest"]]
    text = f"At least {NEARLY_ALL:.0%} lie within it, but not all."
    if len(above):
        size = np.minimum(above["n"], above["p"]).median()
        text += f" Those above it have a median λ index of {above['index'].median():g} and min(n, p) of {size:g}."
    return text, _share_within(Sample(rows, resamples=0))[1] >= NEARLY_ALL


def _share_small(rows: pd.DataFrame, solver: str = "sncd") -> tuple[str, bool]:
    """Also say whether the share's whole interval is above a half."""
    sample = Sample(rows, solver)
    share = sample.mean(PAPER["majority_below"] > sample.D)
    return with_interval(share, percent), share.low > 0.5


def mostly_small(rows: pd.DataFrame) -> Figures:
    text, holds = _share_small(rows)
    if len(wide := rows[rows["p"] > rows["n"]]):
        text += f"; for p > n, {_share_small(wide)[0]}"
    if len(paired := hqreg_subsample(rows)):
        text += f"; hqreg, {_share_small(paired, 'hqreg')[0]}"
    return text, holds


def small_where_tall(rows: pd.DataFrame) -> Figures:
    tall = rows[rows["n"] > rows["p"]]
    holds = len(tall) > 0 and _share_small(tall)[1]
    return "It holds for n > p, but not clearly over all shapes.", holds


def _quartiles(rows: pd.DataFrame) -> np.ndarray:
    samples = [Sample(rows[rows["tau"] == tau], resamples=0) for tau in TAUS]
    return np.array([[one.quantile(share).value for share in (0.25, 0.5, 0.75)] for one in samples])


def median_is_best(rows: pd.DataFrame) -> Figures:
    medians = _quartiles(rows)[:, 1]
    return ", ".join(map(scientific, medians)), TAUS[np.argmin(medians)] == 0.5


def symmetric(rows: pd.DataFrame) -> Figures:
    """Bowley's skewness: the quartiles' two distances from the median, as difference over sum."""
    with np.errstate(all="ignore"):
        low, middle, high = np.log(_quartiles(rows)).T
        skews = (high + low - 2 * middle) / (high - low)
    return ", ".join(f"{skew:+.2f}" for skew in skews), bool((np.abs(skews) <= MOST_SKEW).all())


def always_converges(rows: pd.DataFrame) -> Figures:
    share = unconverged(Sample(rows))
    return f"{with_interval(share, percent)} of fits reach 10,000 sweeps", share.value == 0


def where_unconverged(rows: pd.DataFrame) -> str:
    sample = Sample(rows, resamples=0)
    is_wide = sample.rows["p"] >= sample.rows["n"]
    is_unconverged = sample.rows["sncd_status"] == "unconverged"
    share = sample.mean(is_wide & is_unconverged).value / unconverged(sample).value
    return f"Of those, {share:.0%} have p ≥ n, where sweeps crawl as the fit nears interpolation."


def two_kinds_of_shape(rows: pd.DataFrame) -> str:
    parts = rows[rows["n"] > rows["p"]], rows[rows["n"] <= rows["p"]]
    tall, wide = (scientific(Sample(part, resamples=0).quantile(0.5).value) for part in parts)
    return f"D mixes two kinds of shape: its median is {tall} for n > p, and {wide} otherwise."
