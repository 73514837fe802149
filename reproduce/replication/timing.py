"""What Tables 3, 4 and 5 share: one timed cell of section 5.2, and a grid of such cells."""

import re
from argparse import ArgumentError, ArgumentParser
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

import sncd
from baselines import Model, SolverError, standardize
from baselines.model import Floats
from reproduce.harness import outside
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.methods import (
    LABELS,
    OURS,
    Case,
    make_case,
    time_ours,
    time_rival,
    where_installed,
)
from reproduce.harness.render import MISSING, Table, digits, scientific
from reproduce.sources.designs import timing_design
from reproduce.sources.paper import L1_RATIO, N_LAMBDAS, PRINTED, shapes

RUNS, PATIENCE = 3, 20.0  # seconds, after which a cell is not run again
RUNS_TEXT = f"mean of {RUNS} runs on one thread, or of fewer once {PATIENCE:g} s are spent"
QUICK_SHAPES = [(400, 40), (50, 400)]
Column = tuple[str, float]  # a loss and its τ or γ
SQUARED: Column = ("squared", 1.0)


CONTROLS = ("printed SR", "printed ASR", "hqreg SR", "hqreg")
SLOW_CONTROLS = ("printed NVS", "hqreg NVS")
CONTROLS_TEXT = (
    "The printed solver and, where installed, the authors' hqreg separate the paper from our implementation. R times its own "
    "best run. × marks where a solver diverged, and * a path on which some λ did not converge."
)


def add_options(parser: ArgumentParser) -> None:
    outside.add_option(parser)
    with suppress(ArgumentError):  # `all` gets it from two experiments
        parser.add_argument(
            "--all-controls",
            action="store_true",
            help="run the printed solver and hqreg without screening too, which is slow",
        )


def methods(settings: Settings) -> list[str]:
    """Return the rows that Tables 3 and 5 share."""
    controls = *SLOW_CONTROLS * ("all_controls" in settings.options), *CONTROLS
    in_groups = sorted(controls, key=lambda method: method.startswith("hqreg"))
    return [
        "NVS",
        "SR",
        "ASR",
        *where_installed(*in_groups),
        "exact",
        *outside.given(settings.options),
    ]


def cells(settings: Settings, table: str, columns: Sequence[Column]) -> list[Unit]:
    sizes = QUICK_SHAPES if settings.quick else shapes(table)
    return [
        {"n": n, "p": p, "loss": loss, "parameter": parameter}
        for n, p in sizes
        for loss, parameter in columns
    ]


@lru_cache(maxsize=1)
def timing_data(seed: int, n: int, p: int) -> tuple[Floats, Floats]:
    X, y = timing_design(Settings(seed=seed).generator("timing", n, p), n, p)
    return standardize(X), y


def timing_case(settings: Settings, unit: Unit, n_lambdas: int = N_LAMBDAS) -> Case:
    model = Model(unit["loss"], unit["parameter"], L1_RATIO)
    return make_case(*timing_data(settings.seed, unit["n"], unit["p"]), model, n_lambdas)


def time_cell(
    settings: Settings, unit: Unit, n_lambdas: int = N_LAMBDAS, runs: int = RUNS
) -> list[Row]:
    case = timing_case(settings, unit, n_lambdas)
    if unit["method"] not in OURS:
        timer = outside.time_solver if outside.is_outside(unit["method"]) else time_rival
        try:
            fit, seconds = timer(unit["method"], case, runs, PATIENCE)
        except SolverError as error:
            return [{"skipped": str(error)}]
        return [{"seconds": np.mean(seconds), "worst_gap": outside.worst_excess(case, fit)}]
    path, seconds = time_ours(unit["method"], case, runs, PATIENCE)
    return [{"seconds": np.mean(seconds)} | describe_path(path)]


def describe_path(path: sncd.Path) -> Row:
    return {
        "worst_gap": path.gaps.max() if len(path.gaps) else np.nan,
        "unconverged": np.count_nonzero(~path.converged),
        "iterations": path.n_iter.sum(),
        "violations": path.n_violations.sum(),
        "solved": len(path.lambdas),
        "diverged_at": path.diverged_at,
    }


def cost(unit: Unit) -> float:
    is_hard = unit["loss"] == "quantile" or unit["parameter"] < 0.05
    return unit["n"] * unit["p"] * (10 if "NVS" in unit["method"] else 1) * (10 if is_hard else 1)


def column_title(column: Column) -> str:
    loss, parameter = column
    return (
        "Least squares"
        if loss == "squared"
        else f"{'τ' if loss == 'quantile' else 'γ'} = {parameter:g}"
    )


def grid(rows: pd.DataFrame, table: str, columns: Sequence[Column], caption: str) -> Table:
    """Lay the times out as the paper does, each followed by the paper's own in brackets."""
    lines = []
    for (n, p, method), part in rows.groupby(["n", "p", "method"], sort=False):
        printed = _printed_times(table, f"{n}x{p}", method, len(columns))
        line = [f"{n} × {p}", LABELS.get(method, method)]
        for column, paper in zip(columns, printed, strict=True):
            cell = part[(part["loss"] == column[0]) & (part["parameter"] == column[1])]
            line.append(_cell(cell.iloc[0], paper) if len(cell) else MISSING)
        lines.append([*line, scientific(part["worst_gap"].astype(float).max())])
    if not any(f"{n}x{p}" in PRINTED[table] for n, p in zip(rows["n"], rows["p"], strict=True)):
        caption = re.sub(r" In brackets: .*?machine\.", "", caption)
    if not rows["method"].isin(OURS).all():
        caption += " For a solver that is not ours, the gap is its true excess."
    return Table(caption, ["n × p", "Method", *map(column_title, columns), "Worst gap"], lines, 2)


def _printed_times(table: str, shape: str, method: str, count: int) -> list[Any]:
    by_method = PRINTED[table].get(shape, {})
    if method.startswith("glmnet"):
        return [None] * (count - 1) + [by_method.get("glmnet")]
    name = {"hqreg": "ASR", "hqreg NVS": "NVS", "printed SNA": "SNA"}.get(method, method)
    return by_method.get(name, [None] * count)


def _cell(row: pd.Series, paper: float | None) -> str:
    if pd.notna(row.get("skipped")):
        return "failed"
    ours = f"{'≈ ' * pd.notna(row.get('timed'))}{digits(row['seconds'])}"
    ours += "*" * bool(row["unconverged"] > 0)
    if pd.notna(row["diverged_at"]):
        ours = f"× at λ no. {int(row['solved']) + 1}"
    if paper is None:
        return ours
    return f"{ours} (×)" if np.isnan(paper) else f"{ours} ({paper:.2f})"
