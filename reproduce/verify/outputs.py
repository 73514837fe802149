"""The table and the picture of `verify`."""

from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from reproduce.harness.experiment import Output
from reproduce.harness.provenance import commit, describe_run
from reproduce.harness.publish import publish
from reproduce.harness.render import ADDED_COLOURS, Table, as_plain_text, scientific
from reproduce.harness.results import Result, write_result

LEAST_PLOTTED_D = 1e-15
ROWS_SHOWN = 10  # on the terminal, beside each solver's worst


def write_and_show(rows: pd.DataFrame, settings: dict[str, Any], out: Path) -> None:
    result = Result(rows.assign(commit=commit()), settings, describe_run(may_use_r=False))
    write_result(out / "results" / "verify.csv", result)
    publish(Output("verify", _tables, _draw, brief=_brief), "verify", out, result)


def _added(rows: pd.DataFrame) -> list[str]:
    return [name.removesuffix("_D") for name in rows.filter(regex="._D$")]


def _draw(result: Result) -> Figure:
    rows = result.rows.sort_values("lambda")
    figure = Figure(figsize=(6, 3.8))
    figure.set_layout_engine("none")  # finding a layout takes longer than the fits
    ax = figure.add_axes((0.13, 0.25, 0.84, 0.67))
    lines = [(result.settings["subject"], "D", "#0072B2")]
    lines += [(name, f"{name}_D", c) for name, c in zip(_added(rows), cycle(ADDED_COLOURS))]
    for name, column, colour in lines:
        D = rows[column].astype(float).clip(lower=LEAST_PLOTTED_D)
        label = as_plain_text(name) + (": failed" if not np.isfinite(D).any() else "")
        for place, (_, own) in enumerate(D.groupby(rows.get("tau", 0 * D.index))):
            points = rows.loc[own.index, "lambda"], own
            ax.plot(*points, marker=".", color=colour, label=None if place else label)
    if not np.isfinite(rows[[column for _, column, _ in lines]].astype(float)).any(axis=None):
        ax.set(
            xlim=rows["lambda"].agg(["min", "max"]) * [0.5, 2] + [0, 1e-300],
            ylim=(LEAST_PLOTTED_D, 1),
        )
    ax.set(xscale="log" if rows["lambda"].min() > 0 else "linear", yscale="log", xlabel="λ")
    ax.set(
        ylabel="relative excess D",
        title=f"Excess over the optimum (drawn at {LEAST_PLOTTED_D:g} if less)",
    )
    ax.invert_xaxis()
    for axis in (ax.xaxis, ax.yaxis):  # and so does typesetting powers
        axis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
    if ax.get_xscale() == "log" and rows["lambda"].max() < 1000 * rows["lambda"].min():
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    figure.legend(loc="lower center", ncols=min(3, len(lines)))
    return figure


def _table(rows: pd.DataFrame, caption: str) -> Table:
    added = _added(rows)
    lines = [
        [
            *([f"{row['tau']:g}"] if "tau" in row else []),
            f"{row['lambda']:.6g}",
            f"{row['nonzeros']:.0f}",
            f"{row['objective']:.10g}",
            f"{row['reference']:.10g}",
            *(scientific(row[name]) for name in ("D", "gap")),
            *("failed" if np.isnan(D := row[f"{name}_D"]) else scientific(D) for name in added),
        ]
        for row in rows.drop(columns="commit").astype(float).to_dict("records")
    ]
    header = [
        *["τ"] * ("tau" in rows),
        "λ",
        "Nonzeros",
        "Objective",
        "Reference",
        "D(λ)",
        "Certified gap",
    ]
    return Table(caption, [*header, *(f"D of {name}" for name in added)], lines, 0)


def _caption(result: Result) -> str:
    return f"{result.settings['description']}. D is (objective − reference) / reference."


def _tables(result: Result) -> list[Table]:
    return [_table(result.rows, ". ".join([*result.settings["verdicts"], _caption(result)]))]


def _brief(result: Result) -> list[Table]:
    rows = result.rows
    shown = set(np.linspace(0, len(rows) - 1, ROWS_SHOWN).round().astype(int))
    for column in ("D", *(f"{name}_D" for name in _added(rows))):
        shown.add(rows[column].astype(float).fillna(0).argmax())
    some = (
        f" These are {len(shown)} of {len(rows)} λ, with the worst."
        if len(shown) < len(rows)
        else ""
    )
    return [_table(rows.iloc[sorted(shown)], _caption(result) + some)]
