"""The summary of `peers`: for each kind of work, the fastest rival, and the fastest accurate one."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean

from reproduce.benchmarks.peers._contest import ACCURATE
from reproduce.benchmarks.peers._lines import completed, rounded
from reproduce.harness.outside import is_outside
from reproduce.harness.render import Table, scientific
from reproduce.harness.results import Result

NOT_RIVALS = "exact.*|ASR|glmnet stand-in|one pass.*"  # these are our own code
WORKS = {  # and the cells' groups
    "One median fit to a tall table": "One fit, ",
    "Median path on a real table": "Quantile path, ",
    "Huber path on a real table": "Huber path, ",
    "Least-squares path on a real table": "Squared path, ",
    "Quantile path on gene expression": "Riboflavin",
    "Quantile path on the paper's designs": "Table 5",
    "Huber path on the paper's designs": "Table 3, Huber",
    "Robust path, hundreds to thousands active": "Other shapes: Path",
    "Group lasso path, median or Huber": "Group lasso: (median|Huber)",
    "Group lasso path, least squares": "Group lasso: least",
    "99 quantiles": "Other shapes: 99",
    "One median fit to 200 rows": "Other shapes: One fit",
}
KINDS = ("fastest", "accurate")


def winners(rows: pd.DataFrame) -> pd.DataFrame:
    """Return, for each cell that has any, a row for its fastest rival and one for its fastest accurate one."""
    rows, found = completed(rows), []
    rows = rows[rows["seconds"].notna()]
    for work, pattern in WORKS.items():
        for _, cell in rows[rows["group"].str.match(pattern)].groupby(
            ["group", "n", "p", "loss", "parameter"], dropna=False
        ):
            exact = cell.loc[cell["method"] == "exact", "seconds"].iloc[0]
            rivals = cell[
                ~(cell["method"].str.fullmatch(NOT_RIVALS) | cell["method"].map(is_outside))
            ]
            for kind, chosen in zip(
                KINDS, (rivals, rivals[rivals["worst_D"] <= ACCURATE]), strict=True
            ):
                for best in chosen.nsmallest(1, "seconds").to_dict("records"):
                    kept = {
                        name: best[name]
                        for name in ("group", "method", "worst_D", "stopped", "commit")
                    }
                    found.append(
                        {"work": work, "kind": kind, "speed_up": best["seconds"] / exact} | kept
                    )
    return pd.DataFrame(found)


def _speed_up(part: pd.DataFrame) -> str:
    is_bound = bool(part["stopped"].count())
    return f"{'over ' * is_bound}{rounded(gmean(part['speed_up']), 2, is_bound):,g}×"


def _names(part: pd.DataFrame) -> str:
    return ", ".join(
        part["method"]
        .str.extract(r"(^[^ ,]+)")[0]
        .value_counts(sort=False)
        .sort_values(ascending=False, kind="stable")
        .index
    )


def _by_work(result: Result) -> list[tuple[str, pd.DataFrame, pd.DataFrame]]:
    return [
        (str(work), part[part["kind"] == "fastest"], part[part["kind"] == "accurate"])
        for work, part in completed(result.rows).groupby("work", sort=False)
    ]


def tables(result: Result) -> list[Table]:
    lines = []
    for work, fastest, accurate in _by_work(result):
        worst = fastest["worst_D"].astype(float).max()
        line = [
            work,
            _names(fastest),
            _speed_up(fastest),
            "stopped" if np.isnan(worst) else scientific(max(0.0, worst)),
        ]
        some = f", in {len(accurate)} of {len(fastest)} cases" * (len(accurate) < len(fastest))
        lines.append(
            [*line, f"{_names(accurate)}: {_speed_up(accurate)}{some}" if len(accurate) else "none"]
        )
    caption = (
        "The exact solver's speed-up on one thread, in the geometric mean over each work's cases. Above 1, it is faster. In each "
        f"case the rival is the fastest that ran. An accurate one is within {scientific(ACCURATE)} of the optimum, and “over” means that some "
        "rival was stopped at its time limit."
    )
    return [
        Table(
            caption,
            [
                "Work",
                "Fastest rival",
                "Our speed-up",
                "Rival's worst excess",
                "Fastest accurate rival",
            ],
            lines,
            2,
        )
    ]


def draw(result: Result) -> Figure:
    works = _by_work(result)
    figure = Figure(figsize=(8.0, 0.36 * len(works) + 1.2))
    ax, ends = figure.add_subplot(), []
    for place, (_, fastest, _) in enumerate(works):
        ends.append(value := gmean(fastest["speed_up"]))
        ax.barh(place, value - 1, 0.66, 1, color="#0072B2" if value > 1 else "#D55E00")
        text = f"{_speed_up(fastest)}  {_names(fastest)}"
        ax.annotate(
            text,
            (max(1, value), place),
            (5, 0),
            textcoords="offset points",
            va="center",
            fontsize=10,
        )
    ax.axvline(1, color="0.2", linewidth=1)
    ax.set(
        xscale="log",
        xlim=(min(0.7, min(ends) / 1.5), 25 * max(ends)),
        ylim=(len(works) - 0.5, -0.5),
    )
    ax.set_xlabel("times faster (below 1, the rival wins)", fontsize=10)
    ax.xaxis.set_major_formatter("{x:g}×")
    ax.set_yticks(range(len(works)), [work for work, _, _ in works], fontsize=10)
    ax.tick_params(axis="y", length=0)
    ax.spines["left"].set_visible(False)
    figure.suptitle("sncd's exact solver against the fastest rival", fontsize=13, fontweight="bold")
    return figure
