"""The summary of `peers`: for each kind of work, the fastest rival, and the fastest accurate one."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator
from scipy.stats import gmean

from baselines._running.process import OK, STOPPED
from reproduce.benchmark.standard_cases import EVERYDAY, WORKS
from reproduce.benchmark.summary import ACCURATE, Time, at_default, complete, time_to
from reproduce.benchmark.tables import rounded
from reproduce.harness.render import MISSING, Table, scientific
from reproduce.harness.results import Result
from reproduce.harness.solvers import OURS

WE_WIN, RIVAL_WINS = "#0072B2", "#D55E00"
UNSWEPT = "† Measured for sncd 0.3.0, with each rival at its default alone, and without adelie, hdhuber, pyqreg2 and rehline."
NOT_RIVALS = "sncd.*|SNCD.*|glmnet stand-in|one pass.*|.*:.*"  # our own code, and a user's
COLUMNS = [
    "work",
    "kind",
    "speed_up",
    "group",
    "method",
    "worst_D",
    "stopped",
    "we_stopped",
    "unswept",
    "commit",
]


def _comparison(rival: Time, ours: Time) -> dict[str, Any]:
    """Where one side was stopped, the ratio is a bound. Where we have no time at all, it is 0."""
    return {
        "speed_up": rival.seconds / ours.seconds if ours.status in (OK, STOPPED) else 0.0,
        "stopped": 1 if rival.status == STOPPED else None,
        "we_stopped": 1 if ours.status == STOPPED else None,
    }


def _case_winners(case: pd.DataFrame) -> list[dict[str, Any]]:
    """A rival's default meets our default, which is exact. At equal accuracy both may choose a tolerance."""
    own = case[case["solver"] == OURS]
    if own.empty:
        return []
    our_default = at_default(own)[0]
    our_accurate = time_to(own, ACCURATE)
    entries: dict[str, list[dict[str, Any]]] = {"fastest": [], "accurate": []}
    for name, runs in case[~case["solver"].str.fullmatch(NOT_RIVALS)].groupby("solver", sort=False):
        default, excess = at_default(runs)
        if default.status == OK or (default.status == STOPPED and our_default.status == OK):
            comparison = _comparison(default, our_default)
            entries["fastest"].append({"method": name, "worst_D": excess} | comparison)
        if (accurate := time_to(runs, ACCURATE)).status == OK:
            entries["accurate"].append({"method": name} | _comparison(accurate, our_accurate))
    found = [
        {"kind": kind} | min(each, key=lambda entry: entry["speed_up"])
        for kind, each in entries.items()
        if each
    ]
    return found or [{"kind": "undecided"}]


def _origin(case: pd.DataFrame) -> dict[str, Any]:
    """The rows of 0.3.0 and before, which swept no tolerance, have no calibration."""
    is_unswept = "calibration" not in case or not case["calibration"].count()
    return {"commit": case["commit"].iloc[0], "unswept": 1 if is_unswept else None}


def winners(rows: pd.DataFrame) -> pd.DataFrame:
    """Return, for each case, a row for its fastest rival at its default and one for its fastest accurate one."""
    rows = complete(rows).dropna(subset=["work", "status"])
    found = [
        {"work": work, "group": name} | _origin(case) | winner
        for (work, name, _), case in rows.groupby(
            ["work", "case", "data"], sort=False, dropna=False
        )
        for winner in _case_winners(case)
    ]
    places = {work: place for place, work in enumerate(WORKS)}
    return pd.DataFrame(
        sorted(found, key=lambda winner: places.get(winner["work"], len(WORKS))),
        columns=COLUMNS,
    )


def _figure(part: pd.DataFrame) -> str:
    """Write the geometric mean of these cases. A bound is rounded so that it stays one."""
    value = gmean(part["speed_up"]) if part["speed_up"].all() else 0.0
    is_over = bool(part["stopped"].count())
    is_under = bool(part["we_stopped"].count())
    if is_over and is_under:
        return f"roughly {rounded(value, 1, False):,g}"
    if is_over:
        return f"over {rounded(value, 2, True):,g}"
    if is_under:
        return f"under {-rounded(-value, 2, True):,g}"
    return f"{rounded(value, 2, False):,g}"


def _with_range(part: pd.DataFrame) -> str:
    if len(part) == 1:
        return f"{_figure(part)}×"
    ordered = part.sort_values("speed_up")
    return f"{_figure(part)}× ({_figure(ordered[:1])} to {_figure(ordered[-1:])})"


def _worst_excess(part: pd.DataFrame) -> str:
    excesses = part["worst_D"].astype(float).dropna()
    if excesses.empty:
        return "never finished"
    text = scientific(max(0.0, excesses.max()))
    return (
        text if len(excesses) == len(part) else f"{text}, in the {len(excesses)} that it finished"
    )


def _names(part: pd.DataFrame) -> str:
    """Name the most frequent rival first. Among rivals that were all stopped, none is the fastest."""
    finished = part.loc[part["stopped"].isna(), "method"]
    packages = finished.astype(str).str.extract(r"(^[^ ,]+)")[0]
    counts = packages.value_counts(sort=False).sort_values(ascending=False, kind="stable")
    return ", ".join(counts.index) or "none finishes"


class _Work(NamedTuple):
    name: str
    fastest: pd.DataFrame
    accurate: pd.DataFrame
    n_undecided: int

    @property
    def n_cases(self) -> int:
        return len({*self.fastest["group"], *self.accurate["group"]})


def _by_work(result: Result) -> list[_Work]:
    """Leave out a kind of work in which no case is decided."""
    rows = result.rows.reindex(columns=COLUMNS)
    return [
        _Work(
            f"{work} †" if part["unswept"].count() else str(work),
            part[part["kind"] == "fastest"],
            part[part["kind"] == "accurate"],
            int((part["kind"] == "undecided").sum()),
        )
        for work, part in rows.groupby("work", sort=False)
        if part["speed_up"].count()
    ]


def tables(result: Result) -> list[Table]:
    lines = []
    for work in _by_work(result):
        name, fastest, accurate, n_undecided = work
        n_cases = work.n_cases
        cases = f"{n_cases}, and {n_undecided} undecided" if n_undecided else str(n_cases)
        equal = ["none gets there", MISSING]
        if len(accurate):
            some = f", in {len(accurate)} of {n_cases}" if len(accurate) < n_cases else ""
            equal = [_names(accurate) + some, _with_range(accurate)]
        default = (
            [_names(fastest), _with_range(fastest), _worst_excess(fastest)]
            if len(fastest)
            else [MISSING] * 3
        )
        lines.append([name, cases, *equal, *default])
    caption = (
        "Our speed-up on one thread: the geometric mean over each work's cases, and their range. Above 1, we are faster. "
        f"In each case the rival is the fastest: first of those that come within {scientific(ACCURATE)} of the optimum at some tolerance, against our "
        "time to do so, and then of all at their defaults, against our default, which is exact. Excess is how far above the optimum that "
        "rival ends. “Over” means that it was stopped at the time limit, and “under” that we were. A rival that needs longer than that "
        "does not get there. A case is undecided if no rival takes it, or if no solver finishes."
    )
    if any(line[0].endswith("†") for line in lines):
        caption += f" {UNSWEPT}"
    header = [
        "Work",
        "Cases",
        "Rival at equal accuracy",
        "Speed-up",
        "Rival at its default",
        "Speed-up",
        "Its worst excess",
    ]
    return [Table(caption, header, lines)]


def _as_percent(excess: float) -> str:
    return f"{rounded(100 * excess, 2, False):f}".rstrip("0").rstrip(".") + "%"


def _verdict_on_default(part: pd.DataFrame) -> str:
    worst = part["worst_D"].astype(float).max()
    if np.isnan(worst):
        return "never finished"
    return "accurate" if worst <= ACCURATE else f"up to {_as_percent(worst)} off"


def _mean(work: _Work) -> float:
    speed_ups = work.fastest["speed_up"]
    return gmean(speed_ups) if speed_ups.all() else 0.0


def _pictured(works: list[_Work]) -> list[_Work]:
    """Return the everyday kinds of work and our worst, best first. One case says too little."""
    works = [work for work in works if len(work.fastest) > 1] or works
    ranked = sorted((work for work in works if len(work.fastest)), key=_mean, reverse=True)
    return [work for work in ranked if work.name.rstrip(" †") in EVERYDAY or work is ranked[-1]]


def draw(result: Result) -> Figure:
    works = _pictured(_by_work(result))
    means = np.array([_mean(work) for work in works])
    figure = Figure(figsize=(9, 0.4 * len(works) + 1.3))
    ax = figure.add_subplot(xscale="log")
    ax.barh(range(len(works)), means - 1, 0.66, 1, color=np.where(means > 1, WE_WIN, RIVAL_WINS))
    for place, (work, mean) in enumerate(zip(works, means, strict=True)):
        rival = _names(work.fastest).partition(",")[0]
        others = " and others" * ("," in _names(work.fastest))
        text = f"{_figure(work.fastest)}×   {rival}{others}: {_verdict_on_default(work.fastest)}"
        ax.annotate(text, (max(1, mean), place), (4, 0), textcoords="offset points", va="center")
    ax.axvline(1, color="0.2", linewidth=1)
    ax.set(xticks=[1, 10, 100], xlabel="times faster; below 1, the rival wins")
    ax.set(xlim=(means.min(initial=1) / 1.3, 150 * means.max(initial=1)), ylim=(len(works), -1))
    ax.xaxis.set(major_formatter="{x:g}×", minor_locator=NullLocator())
    ax.set_yticks(range(len(works)), [work.name for work in works])
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    if any(work.name.endswith("†") for work in works):
        figure.supxlabel(UNSWEPT, fontsize=8)
    title = "sncd, which is exact, beside the fastest rival at its default"
    figure.suptitle(title, fontsize=13, fontweight="bold")
    return figure
