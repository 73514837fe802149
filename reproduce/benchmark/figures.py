"""Excess against time for each case, and the performance profile over all of them."""

import textwrap
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, NullFormatter, NullLocator

from baselines._running.process import CANNOT_SOLVE, NOT_INSTALLED, OK
from reproduce.benchmark.stored_rows import entered_rows
from reproduce.benchmark.summary import DEFAULT_TOL, targets_of, times_by_repetition
from reproduce.benchmark.tables import power
from reproduce.harness.render import as_plain_text
from reproduce.harness.results import Result
from reproduce.harness.solvers import OURS

LEAST_EXCESS = 1e-12
MOST_PANELS = 12
OUR_COLOUR = "#0072B2"
COLOURS = (
    "#D55E00",
    "#009E73",
    "#CC79A7",
    "#E69F00",
    "#000000",
    "#6A3D9A",
    "#8C564B",
    "#56B4E9",
    "#999933",
    "#777777",
    "#E31A1C",
)
MARKERS = "os^Dv<>Pph"
Styles = dict[str, dict[str, Any]]


def _styles(rows: pd.DataFrame) -> Styles:
    others = [name for name in rows["solver"].unique() if name != OURS]
    styles = {
        n: {"color": c, "marker": m} for n, c, m in zip(others, cycle(COLOURS), cycle(MARKERS))
    }
    styles[OURS] = {"color": OUR_COLOUR, "marker": "X"}
    return {name: styles[name] for name in rows["solver"].unique()}


def _legend(figure: Figure, rows: pd.DataFrame, styles: Styles, *more: Line2D) -> None:
    """A solver with nothing to draw is named too, with the reason."""
    handles = []
    for name, runs in rows.groupby("solver", sort=False):
        fault = "" if (runs["status"] == OK).any() else f" ({runs['status'].iloc[0]})"
        handles.append(
            Line2D([], [], markersize=5, label=as_plain_text(f"{name}{fault}"), **styles[str(name)])
        )
    handles += more
    longest = max(len(str(handle.get_label())) for handle in handles)
    n_columns = max(1, min(len(handles), int(figure.get_figwidth() / (0.6 + 0.065 * longest))))
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(handles) // n_columns))
    figure.legend(handles=handles, loc="outside lower center", ncols=n_columns)


def _curve(ax: Axes, runs: pd.DataFrame, style: dict[str, Any]) -> None:
    """Join the medians from the fastest on. Bars span the repetitions."""
    runs = runs.assign(excess=runs["excess"].clip(lower=LEAST_EXCESS))
    by_tol = runs.groupby(runs["tol"].fillna(DEFAULT_TOL))[["seconds", "excess"]]
    medians = by_tol.median().sort_values("seconds")
    below, above = medians - by_tol.min(), by_tol.max() - medians
    x, y = medians["seconds"], medians["excess"]
    spans: Any = [[each.loc[medians.index, name] for each in (below, above)] for name in medians]
    ax.errorbar(x, y, spans[1], spans[0], "none", ecolor=style["color"], alpha=0.45, linewidth=0.8)
    ax.plot(x, y, markersize=3.5, linewidth=1.2, **style)
    is_default = medians.index == DEFAULT_TOL
    ax.plot(x[is_default], y[is_default], markersize=9, markerfacecolor="none", **style)


def _panel(ax: Axes, case: str, rows: pd.DataFrame, styles: Styles) -> None:
    drawn = rows[(rows["status"] == OK) & rows["excess"].notna() & (rows["seconds"] > 0)]
    for name, runs in drawn.groupby("solver", sort=False):
        _curve(ax, runs, styles[str(name)])
    times = drawn["seconds"] if len(drawn) else pd.Series([1.0])
    limits = np.log10([times.min() / 1.3, times.max() * 1.3])
    ax.set(
        xscale="log",
        yscale="log",
        xlabel="seconds",
        xlim=(10 ** np.floor(limits[0]), 10 ** np.ceil(limits[1])),
    )
    ax.set_ylim(LEAST_EXCESS / 5, 5 * max([1.0, *drawn["excess"]]))
    ax.yaxis.set_major_locator(LogLocator(base=1000, numticks=8))
    ax.yaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_minor_formatter(NullFormatter())
    ax.grid(alpha=0.25, linewidth=0.5)
    ax.set_title(textwrap.fill(case, 40), fontsize=9, parse_math=False)
    absent = rows[
        ~rows["solver"].isin(drawn["solver"])
        & ~rows["status"].isin([OK, CANNOT_SOLVE, NOT_INSTALLED])
    ]
    notes = [
        f"{status}: {', '.join(some['solver'].unique())}"
        for status, some in absent.groupby("status")
    ]
    ax.set_xlabel(
        "\n".join(["seconds", *(textwrap.fill(note, 48) for note in notes)]),
        parse_math=False,
        fontsize=8,
    )


def curves(result: Result, cases: list[str] | None = None) -> Figure:
    """Of many cases it draws by default the first of each kind of work."""
    rows = entered_rows(result)
    styles = _styles(rows)
    if cases is None:
        is_many = rows["case"].nunique() > MOST_PANELS and rows["work"].notna().any()
        chosen = rows.dropna(subset="work").drop_duplicates("work") if is_many else rows
        cases = list(chosen["case"].unique()[: 2 * MOST_PANELS])
    n_columns = max(1, min(3 + (len(cases) > MOST_PANELS), len(cases)))
    n_rows = -(-len(cases) // n_columns)
    figure = Figure(
        figsize=(max(5.2, 3.1 * n_columns), (3.2 if len(cases) == 1 else 2.7) * max(1, n_rows))
    )
    for place, case in enumerate(cases):
        ax = figure.add_subplot(n_rows, n_columns, place + 1)
        _panel(ax, case, rows[rows["case"] == case], styles)
        if place % n_columns == 0:
            ax.set_ylabel("worst excess over the optimum")
    mark: dict[str, Any] = {"marker": "o", "markersize": 9, "markerfacecolor": "none"}
    default = Line2D([], [], color="0.4", linestyle="none", label="default tolerance", **mark)
    if cases:
        _legend(figure, rows[rows["case"].isin(cases)], styles, default)
    return figure


def _ratios(rows: pd.DataFrame, accuracy: float) -> dict[str, list[float]]:
    """Return, by solver, its time over the fastest one's for each problem that it takes."""
    ratios: dict[str, list[float]] = {}
    taken = rows[~rows["status"].isin([CANNOT_SOLVE, NOT_INSTALLED])]
    for _, problem in taken.groupby(["case", "repetition"], sort=False):
        times = {
            str(name): times_by_repetition(runs, accuracy)[0]
            for name, runs in problem.groupby("solver")
        }
        seconds = {
            name: max(t.seconds, 1e-9) if t.status == OK else np.inf for name, t in times.items()
        }
        fastest = min(seconds.values())
        for name, value in seconds.items():
            ratios.setdefault(name, []).append(value / fastest if value < np.inf else np.inf)
    return ratios


def profile(result: Result) -> Figure:
    """After Dolan and Moré (2002)."""
    rows = entered_rows(result)
    styles = _styles(rows)
    by_accuracy = {accuracy: _ratios(rows, accuracy) for accuracy in targets_of(result.settings)}
    figure = Figure(figsize=(max(5.2, 3.1 * len(by_accuracy)), 3.0))
    finite = [
        r for ratios in by_accuracy.values() for each in ratios.values() for r in each if r < np.inf
    ]
    end = max(10.0, 2 * max(finite, default=1.0))
    axes = figure.subplots(1, len(by_accuracy), sharey=True, squeeze=False)[0]
    for ax, (accuracy, ratios) in zip(axes, by_accuracy.items(), strict=True):
        for name, each in ratios.items():
            steps = np.sort([1.0, *(ratio for ratio in each if ratio < np.inf), end])
            shares = (np.array(each) <= steps[:, None]).mean(axis=1)
            ax.step(
                steps,
                shares,
                where="post",
                markevery=[1, -1],
                markersize=4,
                alpha=0.85,
                **styles[name],
            )
        ax.set(
            xscale="log",
            xlim=(0.9, 1.1 * end),
            ylim=(-0.04, 1.04),
            xlabel="time ÷ the fastest solver's",
        )
        ax.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        ax.set_title(f"To an excess of {power(accuracy)}")
        ax.grid(alpha=0.25, linewidth=0.5)
    axes[0].set_ylabel("share of its problems within that time")
    axes[0].yaxis.set_major_formatter("{x:.0%}")
    if len(rows):
        _legend(figure, rows, styles)
    return figure
