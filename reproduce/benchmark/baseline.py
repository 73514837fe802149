"""`--baseline`: fail on a loss of accuracy, or on a time that rose beyond the noise."""

import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from baselines._running.process import OK
from reproduce.benchmark.stored_rows import current_rows, describe_data
from reproduce.benchmark.summary import DEFAULT_TOL, complete
from reproduce.errors import InputError
from reproduce.harness.arguments import values_of
from reproduce.harness.experiment import Row, Settings
from reproduce.harness.publish import busy_notes
from reproduce.harness.regression import TIME_LIMIT, lasting_faults
from reproduce.harness.render import digits, scientific
from reproduce.harness.results import Result, read_result

SAME_MACHINE_LIMIT = 1.4  # half way to twice the time, on a log scale
RETRY_SECONDS = 6.0  # an attempt lasts so long, since a spell of load may last some seconds
SLOWER = "times as slow"
EXCESS_LIMIT = 3.0
ROUNDING = 1e-11
TIMES = ["seconds", "calibration", "interpreted"]


class Setting(NamedTuple):
    case: str
    data: str
    solver: str
    tol: float

    def __str__(self) -> str:
        return (
            f"{self.solver} at {f'tol {self.tol:g}' if self.tol else 'its default'}, on {self.case}"
        )


def check(settings: Settings, pairs: set[tuple[str, str]], own_file: Path) -> None:
    """`pairs` are this run's cases and solvers. A comparison of nothing would always pass, so it is refused."""
    path = Path(settings.options["baseline"])
    if path.resolve() == own_file.resolve():
        raise InputError(f"this run would overwrite its baseline {path}: give another --out")
    baseline = read_result(path)
    if "calibration" not in baseline.rows:
        raise InputError(f"{path} holds no times from `benchmark`")
    timed = current_rows(baseline).loc[lambda rows: rows["status"] == OK]
    is_shared = pd.MultiIndex.from_frame(timed[["case", "solver"]]).isin(pairs)
    if not is_shared.any():
        held = "; ".join((timed["solver"] + " on " + timed["case"]).unique()[:3])
        raise InputError(
            f"{path} has none of this run's cases and solvers. It has {held or 'no times'}"
        )
    responses = values_of(settings.options, "response") or [""]
    for case, stored in timed[is_shared].groupby("case")["data"].unique().items():
        ours = [describe_data(str(case), settings.recorded(), each) for each in responses]
        if not set(ours) & set(stored):
            raise InputError(f"{path} has other data for {case}: {stored[0]}, and not {ours[0]}")
    if busy_notes(baseline):
        print(f"note: {path} was taken on a busy machine, so it may excuse a slow solver")


def _by_setting(rows: pd.DataFrame) -> dict[Setting, pd.DataFrame]:
    """The least of a setting's repeats is compared, since noise only adds to a time."""
    rows = complete(rows).astype({"data": object}).fillna({"tol": DEFAULT_TOL, "data": ""})
    rows = rows.assign(seconds=rows["seconds_low"].fillna(rows["seconds"]))
    groups = rows.groupby(list(Setting._fields), sort=False)
    return {Setting(*key): runs.set_index("repetition") for key, runs in groups}


def _with_least_times(latest: pd.DataFrame, earlier: pd.DataFrame) -> pd.DataFrame:
    """Judged alone, some retry would meet a slow calibration by chance, and excuse a slow solver."""
    both = pd.concat([earlier, latest]).reindex(columns=["status", *TIMES])
    least = both[both["status"] == OK].groupby(level=0)[TIMES].min()
    return latest.assign(**{name: least[name] for name in TIMES})


def _fault(now: pd.DataFrame, then: pd.DataFrame, is_same_machine: bool) -> str:
    then = then[(then["status"] == OK) & then.index.isin(now.index)]
    now = now.loc[then.index]
    if now.empty:
        return ""
    if len(broken := now[now["status"] != OK]):
        return f"{broken['status'].iloc[0]} ({broken['remark'].iloc[0]})"
    is_worse = now["excess"] > EXCESS_LIMIT * then["excess"].clip(lower=0) + ROUNDING
    if is_worse.any():
        before, after = (scientific(rows.loc[is_worse, "excess"].iloc[0]) for rows in (then, now))
        return f"less accurate, with an excess of {after} against {before}"
    plain = now["seconds"] / then["seconds"]
    if is_same_machine:
        # Load slows a solver by between nothing and as much as the interpreter, so take the middle.
        ratio = (plain * (then["interpreted"] / now["interpreted"]) ** 0.5).median()
    else:
        ratio = (plain * then["calibration"] / now["calibration"]).median()
    is_slower = ratio > (SAME_MACHINE_LIMIT if is_same_machine else TIME_LIMIT)
    return f"{digits(ratio)} {SLOWER}" if is_slower else ""


def regressions(
    settings: Settings, result: Result, measure_again: Callable[[Setting, list[int]], list[Row]]
) -> list[str]:
    """A suspect is measured again, and counts only if it fails every time."""
    baseline = read_result(Path(settings.options["baseline"]))
    then, now = _by_setting(current_rows(baseline)), _by_setting(current_rows(result))
    is_same_machine = baseline.facts["hardware"] == result.facts["hardware"]
    entered = {setting[:-1] for setting in now}
    # A sweep that ended sooner than before must still answer for the tolerances that it skipped.
    compared = [s for s, runs in then.items() if s[:-1] in entered and (runs["status"] == OK).any()]
    repetitions = sorted(set(result.rows["repetition"].dropna().astype(int)))

    def faults_of(settings: Iterable[Setting], is_retry: bool) -> dict[Setting, str]:
        faults = {}
        for setting in settings:
            if is_retry or setting not in now:
                again = _by_setting(pd.DataFrame(measure_again(setting, repetitions)))[setting]
                now[setting] = _with_least_times(again, now.get(setting, again))
            faults[setting] = _fault(now[setting], then[setting], is_same_machine)
        return {setting: fault for setting, fault in faults.items() if fault}

    def attempt(number: int, suspects: Sequence[Setting]) -> dict[Setting, str]:
        if not suspects:
            return faults_of(compared, is_retry=False)
        print(f"Attempt {number}: measuring {len(suspects)} again", file=sys.stderr)
        deadline = time.monotonic() + RETRY_SECONDS
        faults = faults_of(suspects, is_retry=True)
        while time.monotonic() < deadline and any(SLOWER in each for each in faults.values()):
            faults = faults_of(faults, is_retry=True)
        return faults

    faults = lasting_faults(attempt)
    print(
        f"{'FAIL' if faults else 'PASS'}: {len(faults)} of {len(compared)} settings are worse than the baseline"
    )
    return [f"{setting}: {fault}" for setting, fault in faults.items()]
