"""Tables 1 and 2 and Figure 1: lasso quantile paths on the GDP and riboflavin data (section 5.1)."""

import math
from collections.abc import Iterator
from itertools import cycle
from string import ascii_lowercase

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from baselines import Model, objective, standardize
from reproduce.harness import solvers
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import (
    Outcome,
    PathTask,
    entrants,
    is_added,
    label,
    make_case,
    time_methods,
)
from reproduce.harness.render import (
    ADDED_COLOURS,
    MISSING,
    Table,
    as_plain_text,
    digits,
    scientific,
)
from reproduce.harness.results import Result
from reproduce.sources.datasets import REAL_DATA, DataUnavailableError
from reproduce.sources.paper import N_LAMBDAS, PRINTED, TAUS

LP = "HiGHS cold"
LOOSE, CENTRED = "ASR, tol 3e-7", "printed ASR, y centred"  # which stored rows may have
REFERENCES = (LP, "HiGHS warm", "quantreg")
METHODS = ("ASR", "printed ASR", "hqreg", "exact", *REFERENCES)
QUICK_N_LAMBDAS = 5
STYLES = {  # label, colour, line and width
    LP: ("LP optimum", "0.78", "-", 4.5),
    "ASR": ("SNCD-ASR", "#E69F00", "--", 1.4),
    "printed ASR": ("SNCD-ASR as printed", "#009E73", "-.", 1.2),
    CENTRED: ("As printed, on centred y", "#000000", ":", 0.9),
    "hqreg": ("hqreg", "#CC79A7", "-", 0.9),
    "exact": ("Exact solver", "#0072B2", ":", 1.6),
}
LEAST_EXCESS = 1e-10  # that Figure 1 shows; below it is the LP's own tolerance


def units(settings: Settings) -> list[Unit]:
    return [
        {"dataset": name, "tau": tau}
        for name in REAL_DATA
        for tau in ((0.5,) if settings.quick else TAUS)
    ]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    try:
        data = REAL_DATA[unit["dataset"]]()
    except DataUnavailableError as error:
        return [{"skipped": str(error)}]
    model = Model("quantile", unit["tau"])
    case = make_case(
        standardize(data.X), data.y, model, QUICK_N_LAMBDAS if settings.quick else N_LAMBDAS
    )
    names = list(dict.fromkeys([*entrants(settings.options, METHODS), LP]))  # D needs the LP
    outcomes = time_methods(settings.options, names, case)
    return [{"method": each.name} | row for each in outcomes for row in _rows(each, case)]


def _rows(outcome: Outcome, case: PathTask) -> Iterator[Row]:
    if outcome.failure or outcome.timing is None:
        yield {"skipped": outcome.failure}
        return
    fit = outcome.fit
    if (solved := len(fit.intercepts)) < len(case.lambdas):
        yield {"index": solved + 1, "diverged_at": case.lambdas[solved]}
    each = fit.seconds if len(fit.seconds) == solved else np.full(solved, math.nan)
    whole = {f"path_{name}": value for name, value in outcome.timing._asdict().items()}
    for k, value in enumerate(objective(*case._replace(lambdas=case.lambdas[:solved]), fit)):
        yield {
            "index": k + 1,
            "lambda": case.lambdas[k],
            "objective": value,
            "seconds": each[k],
            **whole,
        }


def with_excess(rows: pd.DataFrame) -> pd.DataFrame:
    """Add D of (5.1), against the LP and against quantreg."""
    key = ["dataset", "tau", "index"]
    for name, reference in (("D", LP), ("D_quantreg", "quantreg")):
        values = (
            rows["objective"]
            .where(rows["method"] == reference)
            .groupby([rows[k] for k in key])
            .transform("max")
        )
        rows = rows.assign(**{name: rows["objective"] / values - 1})
    return rows


def _printed(table: str, dataset: str, name: str, tau: float) -> float:
    return PRINTED[table][dataset][name][TAUS.index(tau)]


def _label(method: str, part: pd.DataFrame) -> str:
    ended = part[part["objective"].isna()]
    return label(method) + "".join(f", diverged at λ no. {k:g}" for k in ended["index"])


def table1(result: Result) -> list[Table]:
    lines = []
    ours = result.measured[~result.measured["method"].isin(REFERENCES)]
    for (dataset, tau, method), part in ours.groupby(["dataset", "tau", "method"], sort=False):
        ranges = [
            part[name].astype(float).agg(end)
            for name in ("D", "D_quantreg")
            for end in ("min", "max")
        ]
        paper = [
            _printed("table1", dataset, end, tau) if method in ("ASR", "hqreg") else math.nan
            for end in ("min", "max")
        ]
        lines.append([dataset, f"{tau:g}", _label(method, part), *map(scientific, ranges + paper)])
    caption = "The range of D against both LP solvers. The paper's columns are hqreg against quantreg. Where a solver diverged, its range is that of the λ before."
    header = [
        "Data",
        "τ",
        "Method",
        "min vs LP",
        "max vs LP",
        "min vs quantreg",
        "max vs quantreg",
        "Paper's min",
        "Paper's max",
    ]
    every = Table(caption, header, lines, 3, "Every implementation")
    if result.settings["quick"]:
        return [_without_the_papers(every, "Table 1. The range of D against both LP solvers.")]
    return [_table1_as_printed(ours), every]


def _without_the_papers(table: Table, caption: str) -> Table:
    """The paper's figures are for 100 λ, so they say nothing beside a quick run's."""
    width = sum(not name.startswith("Paper's") for name in table.header)
    rows = [row[:width] for row in table.rows]
    return Table(f"{caption} The path has {QUICK_N_LAMBDAS} λ.", table.header[:width], rows, 3)


def _table1_as_printed(rows: pd.DataFrame) -> Table:
    lines = []
    for (dataset, method), part in rows[rows["method"].isin(["ASR", "exact"])].groupby(
        ["dataset", "method"], sort=False
    ):
        for end in ("min", "max") if method == "ASR" else ("max",):
            cells = [
                scientific(float(D.agg(end)))
                + (
                    f" ({scientific(_printed('table1', dataset, end, tau))})"
                    if method == "ASR"
                    else ""
                )
                for tau, D in part.groupby("tau")["D"]
            ]
            lines.append([dataset, _label(method, part), f"{end} D", *cells])
    caption = (
        "Table 1. D(λ), the relative excess of the lasso quantile objective over the LP's, along the path. "
        "In brackets are the paper's figures."
    )
    return Table(
        caption,
        ["Data", "Method", "", *_tau_titles(rows)],
        lines,
        3,
        "Our solvers, in the paper's layout",
    )


def _table2_as_printed(rows: pd.DataFrame) -> Table:
    lp = "quantreg" if "quantreg" in set(rows["method"]) else LP
    lines = []
    names = {"ASR": "hqreg", lp: "quantreg"}
    for (dataset, method), part in rows[rows["method"].isin([*names, "exact"])].groupby(
        ["dataset", "method"], sort=False
    ):
        cells = [
            digits(seconds)
            + (f" ({_printed('table2', dataset, names[method], tau):g})" if method in names else "")
            for tau, seconds in part.groupby("tau")["path_seconds"].max().items()
        ]
        lines.append([dataset, _label(method, part), *cells])
    caption = "Table 2. Seconds for a lasso quantile path on one thread. In brackets are the paper's seconds, on its own machine."
    return Table(
        caption,
        ["Data", "Method", *_tau_titles(rows)],
        lines,
        2,
        "Our solvers, in the paper's layout",
    )


def _tau_titles(rows: pd.DataFrame) -> list[str]:
    return [f"τ = {tau:g}" for tau in sorted(rows["tau"].unique())]


def table2(result: Result) -> list[Table]:
    lines = []
    for (dataset, tau, method), part in result.measured.groupby(
        ["dataset", "tau", "method"], sort=False
    ):
        each = part["seconds"].astype(float)
        times = [part["path_seconds"].iloc[0], each.iloc[0], each.iloc[-1]]
        names = {
            "ASR": ["hqreg"],
            "hqreg": ["hqreg"],
            LP: ["quantreg", "first", "last"],
            "quantreg": ["quantreg", "first", "last"],
        }.get(method, [])
        paper = [f"{_printed('table2', dataset, name, tau):g}" for name in names] + [MISSING] * (
            3 - len(names)
        )
        lines.append([dataset, f"{tau:g}", _label(method, part), *map(digits, times), *paper])
    caption = (
        "Seconds on one thread. HiGHS cold solves each λ from "
        "scratch, as quantreg does. The paper's columns are hqreg beside SNCD, and quantreg beside the two LP solvers."
    )
    header = [
        "Data",
        "τ",
        "Method",
        "Path",
        "First λ",
        "Last λ",
        "Paper's path",
        "Paper's first",
        "Paper's last",
    ]
    every = Table(caption, header, lines, 3, "Every implementation")
    if result.settings["quick"]:
        return [_without_the_papers(every, "Table 2. Seconds for a lasso quantile path.")]
    return [_table2_as_printed(result.measured), every]


def _styles(rows: pd.DataFrame) -> dict[str, tuple[str, str, str, float]]:
    methods = list(rows["method"].unique())
    added = zip(filter(is_added, methods), cycle(ADDED_COLOURS))
    own = {method: style for method, style in STYLES.items() if method in methods}
    return own | {method: (method, colour, "-", 1.4) for method, colour in added}


def figure1_values(result: Result) -> list[Table]:
    rows = result.measured
    shown = rows[(rows["index"] % 10 == 0) | (rows["index"] == 1) | result.settings["quick"]]
    styles = _styles(rows)
    table = shown.pivot_table("objective", ["dataset", "index", "lambda"], "method")
    lines = [
        [
            name,
            f"{index:g}",
            f"{lam:.4g}",
            *(MISSING if np.isnan(v) else f"{v:.8g}" for v in values),
        ]
        for (name, index, lam), *values in table.reindex(columns=list(styles)).itertuples()
    ]
    caption = "Figure 1. Some of the plotted objective values, τ = 0.5. A dash follows divergence."
    return [Table(caption, ["Data", "Index", "λ", *(style[0] for style in styles.values())], lines)]


def figure1(result: Result) -> Figure:
    groups = result.measured.groupby("dataset", sort=False)
    figure = Figure(figsize=(3.9 * len(groups), 5.4))
    axes = figure.subplots(2, len(groups), sharex="col", squeeze=False, height_ratios=(3, 2))
    for (dataset, rows), (top, bottom) in zip(groups, axes.T, strict=True):
        for method, (name, colour, style, width) in _styles(result.measured).items():
            part = rows[rows["method"] == method]
            if len(part):
                drawn = part[part["objective"].notna()].astype({"lambda": float, "D": float})
                line = {"color": colour, "linewidth": width, "linestyle": style}
                text = as_plain_text(name) + _label("", part)
                top.plot(drawn["lambda"], drawn["objective"], label=text, **line)
                if method != LP:
                    bottom.plot(drawn["lambda"], drawn["D"].clip(lower=LEAST_EXCESS), **line)
        top.set(ylabel="objective", xscale="log")
        bottom.set(xlabel="λ", ylabel=f"excess over the LP, from {LEAST_EXCESS:g}", yscale="log")
        bottom.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        bottom.xaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())
        top.set_title(f"{dataset}, τ = 0.5", loc="left")
        top.legend(fontsize=7, loc="upper left")
    for letter, ax in zip(ascii_lowercase, axes.flat, strict=False):
        ax.set_title(f"({letter}) {ax.get_title('left')}", loc="left")
    return figure


def _for_figure1(rows: pd.DataFrame) -> pd.DataFrame:
    is_shown = ~rows["method"].isin(["HiGHS warm", "quantreg", LOOSE])
    return with_excess(rows[(rows["tau"] == 0.5) & is_shown]).drop(columns="D_quantreg")


OUTPUTS = (
    Output("table1", table1, select=with_excess),
    Output("table2", table2),
    Output("figure1", figure1_values, figure1, _for_figure1),
)
EXPERIMENT = Experiment(
    "real_data",
    units,
    measure,
    OUTPUTS,
    is_timed=True,
    add_options=solvers.add_options,
    cost=lambda unit: 1 if unit["dataset"] == "GDP" else 30,
    block=("dataset",),
)
