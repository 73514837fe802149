"""Ratios of times with their intervals, so that noise decides no verdict."""

import math

import numpy as np
import pandas as pd

from reproduce.harness.render import digits
from reproduce.paper.figure2.estimates import Estimate
from reproduce.paper.judging.claim import FAILS, HOLDS, INCONCLUSIVE, all_of

# Repeats miss the noise that lasts longer than they do, so a time is never surer than this.
LEAST_MARGIN, SINGLE_RUN_MARGIN = math.log(1.1), math.log(1.25)
SHARED_NOISE = 1 / 3  # of a cell's margin, which no mean over cells removes
BRIEF_SECONDS = 0.1


def log_times(rows: pd.DataFrame) -> pd.DataFrame:
    """Return each row's log of seconds, and its margin. The paper's times have `runs` 0, and none."""
    times = rows.reindex(columns=["seconds", "seconds_low", "seconds_high", "runs"]).astype(float)
    log, low, high = (np.log(times[name]) for name in times.columns[:3])
    least = np.select([times["runs"] == 0, times["runs"] > 1], [0, LEAST_MARGIN], SINGLE_RUN_MARGIN)
    margin = np.fmax(np.fmax(high - log, log - low), least)
    return pd.DataFrame(
        {"log": log, "margin": margin, "is_brief": times["seconds"] < BRIEF_SECONDS}
    )


def log_ratios(above: pd.DataFrame, below: pd.DataFrame) -> pd.DataFrame:
    """Divide two results of `log_times`, in the cells that both have."""
    both = above.join(below.add_suffix("_below"), how="inner")
    return pd.DataFrame(
        {
            "log": both["log"] - both["log_below"],
            "margin": np.hypot(both["margin"], both["margin_below"]),
            "is_brief": both["is_brief"] | both["is_brief_below"],
        }
    )


def _estimate(log: float, margin: float) -> Estimate:
    return Estimate(*np.exp([log, log - margin, log + margin]))


def _log_mean(ratios: pd.DataFrame) -> tuple[float, float]:
    margins = ratios["margin"]
    margin = max(math.hypot(*margins) / len(margins), SHARED_NOISE * margins.min())
    return ratios["log"].mean(), margin


def mean(ratios: pd.DataFrame) -> Estimate:
    """Return the geometric mean."""
    return _estimate(*_log_mean(ratios))


def growth(earlier: pd.DataFrame, later: pd.DataFrame) -> Estimate:
    """Return the ratio of two geometric means."""
    logs, margins = zip(_log_mean(earlier), _log_mean(later), strict=True)
    return _estimate(logs[1] - logs[0], math.hypot(*margins))


def within(found: Estimate, least: float = -math.inf, most: float = math.inf) -> str:
    """The verdict is inconclusive where the interval holds a limit."""
    if found.high < least or found.low > most:
        return FAILS
    return HOLDS if least <= found.low and found.high <= most else INCONCLUSIVE


def each_within(ratios: pd.DataFrame, least: float = -math.inf, most: float = math.inf) -> str:
    """No single brief cell decides: the worst of them is set aside."""
    verdicts = pd.Series(
        [within(_estimate(*cell), least, most) for cell in ratios[["log", "margin"]].to_numpy()]
    )
    brief = verdicts[ratios["is_brief"].to_numpy()]
    return all_of(verdicts.drop(brief.index[brief == all_of(brief)][:1]))


def times_as(found: Estimate) -> str:
    interval = f" ({digits(found.low)} to {digits(found.high)})" * int(found.low < found.high)
    return f"{digits(found.value)}×{interval}"


def summary(ratios: pd.DataFrame) -> str:
    least, most = np.exp(ratios["log"].agg(["min", "max"]))
    return f"{times_as(mean(ratios))}, with cells from {digits(least)} to {digits(most)}"
