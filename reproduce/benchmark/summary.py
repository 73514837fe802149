"""From rows to the benchmark's measure: the least time in which a solver reaches an accuracy."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from baselines._running.process import CANNOT_SOLVE, FAILED, NOT_INSTALLED, OK, STOPPED
from baselines.model import Flags, Floats
from reproduce.harness.arguments import values_of
from reproduce.harness.results import Result

ACCURACIES = (1e-3, 1e-6, 1e-9)
ACCURATE = 1e-6
DEFAULT_TOL = 0.0  # stands for a default `tol` in a key
NEVER, NO_DEFAULT = "never", "no default"
ROUGHER = (1e-3, 1e-2, 1e-1)  # for the ratio, if the reference is not accurate
NUMBERS = ["tol", "seconds", "excess", "median_excess", "seconds_low", "seconds_high", "time_limit"]
COLUMNS = ["case", "work", "data", "repetition", "solver", "status", *NUMBERS, "remark"]


class Time(NamedTuple):
    """The median over repetitions, or why there is none. A stopped solver needs more than `seconds`."""

    status: str
    seconds: float = math.nan
    low: float = math.nan
    high: float = math.nan


def complete(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that no row happened to fill."""
    rows = rows.reindex(columns=rows.columns.union(COLUMNS, sort=False))
    return rows.astype(dict.fromkeys(NUMBERS, float))


def _why_not(statuses: NDArray[np.object_], seconds: Floats) -> Time:
    if STOPPED in statuses:
        return Time(STOPPED, seconds[statuses == STOPPED].min())
    if OK in statuses:
        return Time(NEVER)
    return Time(
        next((s for s in (NOT_INSTALLED, CANNOT_SOLVE, FAILED) if s in statuses), NO_DEFAULT)
    )


def _median(times: list[Time]) -> Time:
    """A repetition with no time counts as endless, so half of them decide."""
    values = np.array([time.seconds if time.status == OK else math.inf for time in times])
    if math.isinf(median := float(np.median(values))):
        return next(time for time in times if time.status != OK)
    return Time(OK, median, values.min(), values.max())


def _least_times(rows: pd.DataFrame, is_tried: Flags, succeeds: Flags) -> list[Time]:
    """In each repetition, the least time of the runs that are tried and succeed."""
    repetitions = rows["repetition"].to_numpy()
    statuses = rows["status"].to_numpy(object)
    seconds = rows["seconds"].to_numpy()
    times = []
    for repetition in np.unique(repetitions[is_tried]):
        is_in = is_tried & (repetitions == repetition)
        least = seconds[is_in & succeeds].min(initial=math.inf)
        is_reached = least < math.inf
        times.append(Time(OK, least) if is_reached else _why_not(statuses[is_in], seconds[is_in]))
    return times


def times_by_repetition(rows: pd.DataFrame, accuracy: float) -> list[Time]:
    """`rows` are one solver's on one case. Only a run that ended well has an excess."""
    return _least_times(rows, np.ones(len(rows), bool), rows["excess"].to_numpy() <= accuracy)


def time_to(rows: pd.DataFrame, accuracy: float) -> Time:
    return _median(times_by_repetition(rows, accuracy))


def at_default(rows: pd.DataFrame) -> tuple[Time, float]:
    """Also return the worst excess there."""
    is_default = np.isnan(rows["tol"].to_numpy())
    if not is_default.any():
        return Time(NO_DEFAULT), math.nan
    times = _least_times(rows, is_default, rows["status"].to_numpy(object) == OK)
    return _median(times), np.fmax.reduce(rows["excess"].to_numpy()[is_default])


def reference_of(result: Result, rows: pd.DataFrame) -> str:
    """Return the solver that ratios are against: by default, the first that was named."""
    named = result.settings.get("reference")
    return str(named if named in set(rows["solver"]) else rows["solver"].iloc[0])


def targets_of(settings: Mapping[str, Any]) -> list[float]:
    return sorted(values_of(settings, "target") or ACCURACIES, reverse=True)


def ratio_targets(result: Result, own: pd.DataFrame) -> list[float]:
    """`own` are the reference's rows. Unless the user says, take an accuracy that it reaches in most cases."""
    if "target" in result.settings:
        return targets_of(result.settings)
    cases = [runs for _, runs in own[own["status"] == OK].groupby("case")]
    for target in (ACCURATE, *ROUGHER):
        if 2 * sum(time_to(runs, target).status == OK for runs in cases) > len(cases):
            return [target]
    return [ACCURATE]
