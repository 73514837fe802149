"""The tables and the picture of `peers`."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import gmean

from reproduce.benchmarks.peers._contest import RIVAL_LIMIT
from reproduce.benchmarks.peers._lines import remarks
from reproduce.benchmarks.peers.real_outputs import real_tables
from reproduce.harness.methods import LABELS
from reproduce.harness.render import Table, digits, scientific
from reproduce.harness.results import Result

RUNS, PATIENCE = 7, 0.7
SLOW_RIVAL_LIMIT = 500_000  # entries of X
SAMPLED = 10
CELL = ["group", "n", "p", "loss", "parameter"]
PLOTTED = (
    "One fit, flights",
    "Quantile path, diamonds",
    "Squared path, ratings",
    "Riboflavin",
    "Table 5, wide",
    "Table 3, Huber",
    "Table 3, squared",
    "Figure 2, 1000 × 1000",
    "Figure 2, 5000 × 500",
)
PANEL_TITLES = (
    "One median fit: flight delays",
    "Median path: diamond prices",
    "Least-squares path: lecture ratings",
    "Quantile paths: gene expression",
    "Quantile paths: simulated, wide",
    "Huber paths: simulated",
    "Least-squares paths: simulated",
    "Median path: simulated, square",
    "Median path: simulated, tall",
)
LEAST_PLOTTED_D = 1e-15
STYLES = {
    "exact": ("#0072B2", "*"),
    "ASR": ("#E69F00", "o"),
    "glmnet stand-in": ("#8C564B", "d"),
    "hqreg": ("#D55E00", "s"),
    "glmnet": ("#009E73", "D"),
    "HiGHS warm": ("#000000", "^"),
    "quantreg": ("#CC79A7", "v"),
    "scikit-learn": ("#B5B300", "P"),
    "skglm": ("#777777", "X"),
    "hdqr": ("#6A3D9A", "<"),
    "conquer": ("#000000", "p"),
    "statsmodels": ("#777777", ">"),
}


def _relative_to(rows: pd.DataFrame, method: str) -> pd.DataFrame:
    """Add each row's time and objective as ratios to `method`'s in the same cell."""
    base = rows[rows["method"] == method].set_index(CELL)[["seconds", "mean_log_ratio"]]
    rows = rows.join(base.add_suffix("_base"), on=CELL, how="inner")
    return rows.assign(
        ratio=rows["seconds"] / rows["seconds_base"],
        log_objective=rows["mean_log_ratio"] - rows["mean_log_ratio_base"],
    )


def tables(result: Result) -> list[Table]:
    rows = result.measured
    is_real = rows.reindex(columns=["task"])["task"].notna()
    found = [
        *real_tables(rows[is_real]),
        *_paper_tables(rows[~is_real & rows["seconds"].notna()]),
        *remarks(rows),
    ]
    if "only" not in result.settings:
        return found
    scope = f"Partial: only the groups matching {result.settings['only']!r}."
    return [table._replace(caption=f"{scope} {table.caption}") for table in found]


def _paper_tables(rows: pd.DataFrame) -> list[Table]:
    if rows.empty:
        return []
    lines = []
    for (group, method), part in _relative_to(rows, "exact").groupby(
        ["group", "method"], sort=False
    ):
        figures = [gmean(part["seconds"]), gmean(part["ratio"]), part["ratio"].min()]
        lines.append(
            [
                group,
                LABELS.get(method, method),
                str(len(part)),
                *map(digits, figures),
                scientific(part["worst_D"].max()),
                f"{part['nonzeros'].mean():.0f}",
            ]
        )
    lines.sort(key=lambda line: list(rows["group"]).index(line[0]))
    caption = (
        f"A path of 100 λ on one thread, each tool at its default tolerance (skglm at 1e-6), best of up to {RUNS} warm "
        "runs; geometric means over the cells. Above a speed-up of 1, the exact solver is faster. D is the worst relative excess over a dual bound that plain NumPy has checked, and the "
        f"nonzeros are the mean at the last λ. quantreg and scikit-learn's LP are timed on every {SAMPLED}th λ and scaled up. "
        f"They, HiGHS and skglm run only where n × p ≤ {SLOW_RIVAL_LIMIT:,}."
    )
    header = [
        "Work",
        "Method",
        "Cells",
        "Seconds",
        "Speed-up",
        "Least in a cell",
        "Worst D",
        "Nonzeros",
    ]
    return [
        Table(caption, header, lines, 2, "The paper's data and designs"),
        *_sncd_against_hqreg(rows),
    ]


def _sncd_against_hqreg(rows: pd.DataFrame) -> list[Table]:
    ours = _relative_to(rows, "hqreg").query("method == 'ASR'")
    scopes = {"Table 3": ("Table 3",), "Table 5": ("Table 5",), "Tables 3 and 5": ("Table",)}
    parts = {name: ours[ours["group"].str.startswith(start)] for name, start in scopes.items()}
    lines = [
        [
            name,
            str(len(part)),
            digits(1 / gmean(part["ratio"])),
            scientific(np.expm1(part["log_objective"].mean())),
        ]
        for name, part in parts.items()
        if len(part)
    ]
    caption = "SNCD-ASR against hqreg, in the geometric mean over cells and λ. A negative difference favours SNCD-ASR."
    return (
        [
            Table(
                caption,
                ["Work", "Cells", "Speed-up", "Relative difference in objective"],
                lines,
                1,
                "The paper's method, here and in hqreg",
            )
        ]
        if lines
        else []
    )


def draw(result: Result) -> Figure:
    rows = result.measured[result.measured["worst_D"].notna()]
    rows = rows.assign(method=rows["method"].str.replace(r"^quantreg .*", "quantreg", regex=True))
    stopped = result.measured[result.measured.reindex(columns=["stopped"])["stopped"].notna()]
    titles = dict(zip(PLOTTED, PANEL_TITLES, strict=True))
    groups = [group for group in PLOTTED if group in set(rows["group"])] or list(
        rows["group"].unique()
    )
    n_columns = min(3, len(groups))
    n_rows = -(-len(groups) // n_columns)
    figure = Figure(figsize=(max(6.0, 3.0 * n_columns), 2.4 * n_rows + 1.0))
    handles = {}
    for index, group in enumerate(groups):
        ax = figure.add_subplot(n_rows, n_columns, index + 1)
        for method, (colour, marker) in STYLES.items():
            part = rows[(rows["group"] == group) & (rows["method"] == method)]
            if len(part):
                handles[method] = ax.scatter(
                    part["seconds"],
                    part["worst_D"].clip(lower=LEAST_PLOTTED_D),
                    55 if marker == "*" else 20,
                    colour,
                    marker=marker,
                    alpha=0.85,
                    linewidths=0,
                )
        ax.set(
            xscale="log",
            yscale="log",
            ylim=(LEAST_PLOTTED_D / 10, 100),
            xlabel="seconds",
        )
        ax.set_title(
            _title(titles.get(group, group), rows[rows["group"] == group]), parse_math=False
        )
        _widen_to_decades(ax, rows.loc[rows["group"] == group, "seconds"])
        if len(names := stopped.loc[stopped["group"] == group, "method"]):
            note = f"Stopped after {RIVAL_LIMIT:g} s:\n{', '.join(names)}"
            ax.text(0.97, 0.5, note, transform=ax.transAxes, ha="right", fontsize=8)
        ax.set_yticks(10.0 ** np.arange(-15, 1, 3))
        ax.tick_params(axis="x", which="minor", labelbottom=False)
        ax.grid(alpha=0.25, linewidth=0.5)
        if index % n_columns == 0:
            ax.set_ylabel("worst relative excess D")
    shown = [method for method in STYLES if method in handles]
    figure.legend(
        [handles[method] for method in shown],
        [
            {"exact": "sncd: the exact solver", "ASR": "sncd: SNCD-ASR"}.get(method, method)
            for method in shown
        ],
        loc="outside lower center",
        ncols=min(len(shown), 3 if n_columns < 3 else 5),
        title=f"Lower and further left is better. D below {LEAST_PLOTTED_D:g} is drawn there.",
        columnspacing=1.0,
        handletextpad=0.1,
    )
    return figure


def _widen_to_decades(ax: Axes, seconds: pd.Series) -> None:
    """A narrower axis would have at most one label."""
    low, high = np.log10([seconds.min() / 1.2, seconds.max() * 1.2])
    ax.set_xlim(10 ** np.floor(low), 10 ** np.ceil(high))


def _title(name: str, rows: pd.DataFrame) -> str:
    shapes = [f"{n:,.0f} × {p:,.0f}" for n, p in rows.groupby(["n", "p"]).groups]
    return f"{name}\n{shapes[0] if len(shapes) == 1 else f'{len(shapes)} shapes'}"
