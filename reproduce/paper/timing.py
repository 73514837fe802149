"""What Tables 3, 4 and 5 share: one timed cell of section 5.2, and a grid of such cells."""

import math
from argparse import ArgumentError, ArgumentParser
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from baselines import Model, objective, standardize
from baselines._running.runner import RUN_ONCE_ABOVE
from baselines.model import Floats
from reproduce.harness import solvers
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.methods import (
    Outcome,
    PathTask,
    entrants,
    is_added,
    label,
    make_case,
    time_methods,
    where_installed,
)
from reproduce.harness.reference import checked_bounds
from reproduce.harness.render import MISSING, Table, digits, scientific
from reproduce.harness.results import Result
from reproduce.sources.designs import timing_design
from reproduce.sources.paper import L1_RATIO, N_LAMBDAS, PRINTED, shapes

QUICK_SHAPES = [(400, 40), (50, 400)]
Column = tuple[str, float]  # a loss and its τ or γ
CELL = ["n", "p", "loss", "parameter"]
SQUARED: Column = ("squared", 1.0)


CONTROLS = ("printed SR", "printed ASR", "hqreg NVS", "hqreg SR", "hqreg")
SLOW_CONTROLS = ("printed NVS",)
CONTROLS_TEXT = (
    "The printed solver and, where installed, the authors' hqreg separate the paper from our implementation. "
    "SR is the strong rule."
)
MARKS = {
    "×": "× marks divergence.",
    "*": "* marks a path on which some λ did not converge.",
    "≈": "≈ is the time of the first steps, scaled up.",
}
PAPERS_ROWS = ("printed SNA", "SNA", "NVS", "ASR", "glmnet", "exact")


def add_options(parser: ArgumentParser) -> None:
    solvers.add_options(parser)
    with suppress(ArgumentError):  # `all` gets it from two experiments
        parser.add_argument(
            "--all-controls",
            action="store_true",
            help="run the printed solver without screening too, which is slow",
        )


def methods(settings: Settings, *more: str) -> list[str]:
    """Return the rows that Tables 3 and 5 share, and `more`."""
    controls = *SLOW_CONTROLS * ("all_controls" in settings.options), *CONTROLS
    return entrants(
        settings.options, where_installed("NVS", "SR", "ASR", *controls, "exact", *more)
    )


def cells(settings: Settings, table: str, columns: Sequence[Column]) -> list[Unit]:
    """List the small shapes first, so that the first blocks of a table come soon."""
    sizes = QUICK_SHAPES if settings.quick else sorted(shapes(table), key=math.prod)
    return [
        {"n": n, "p": p, "loss": loss, "parameter": parameter}
        for n, p in sizes
        for loss, parameter in columns
    ]


@lru_cache(maxsize=1)
def timing_data(seed: int, n: int, p: int) -> tuple[Floats, Floats]:
    X, y = timing_design(Settings(seed=seed).generator("timing", n, p), n, p)
    return standardize(X), y


def timing_case(settings: Settings, unit: Unit, n_lambdas: int = N_LAMBDAS) -> PathTask:
    model = Model(unit["loss"], unit["parameter"], L1_RATIO)
    return make_case(*timing_data(settings.seed, unit["n"], unit["p"]), model, n_lambdas)


def time_cell(settings: Settings, unit: Unit, n_lambdas: int = N_LAMBDAS) -> list[Row]:
    """Checking a bound at thousands of λ would take longer than the methods do."""
    case = timing_case(settings, unit, n_lambdas)
    bounds = checked_bounds(*case, "none") if n_lambdas <= N_LAMBDAS else None
    outcomes = time_methods(settings.options, unit["method"], case)
    return [{"method": each.name} | _describe(each, case, bounds) for each in outcomes]


def _describe(outcome: Outcome, case: PathTask, bounds: Floats | None) -> Row:
    if outcome.failure or outcome.timing is None:
        return {"skipped": outcome.failure}
    fit = outcome.fit
    solved = len(fit.intercepts)
    excess = math.nan
    if solved and bounds is not None:
        values = objective(*case._replace(lambdas=case.lambdas[:solved]), fit)
        excess = np.max(values / bounds[:solved] - 1)
    found = outcome.timing._asdict() | {"worst_D": excess, "worst_gap": excess}
    return found | describe_path(outcome.reply.facts, case.lambdas)


def describe_path(facts: Mapping[str, Any], lambdas: Floats) -> Row:
    """Sum up what a solver says of each λ that it solved. `facts` have the names of a `Path`'s fields."""
    if "converged" not in facts:
        return {}
    solved = len(facts["converged"])
    return {
        **({"worst_gap": max(facts["gaps"], default=math.nan)} if "gaps" in facts else {}),
        "unconverged": solved - np.count_nonzero(facts["converged"]),
        "iterations": np.sum(facts.get("n_iter", math.nan)),
        "violations": np.sum(facts.get("n_violations", math.nan)),
        "solved": solved,
        "diverged_at": lambdas[solved] if solved < len(lambdas) else None,
    }


def cost(unit: Unit) -> float:
    is_hard = unit["loss"] == "quantile" or unit["parameter"] < 0.05
    return unit["n"] * unit["p"] * (10 if "NVS" in unit["method"] else 1) * (10 if is_hard else 1)


def printed_rows(table: str, columns: Sequence[Column]) -> pd.DataFrame:
    """Return one of the paper's tables in the shape of our rows."""
    records = []
    for shape, methods in PRINTED[table].items():
        n, p = map(int, shape.split("x"))
        for method, times in methods.items():
            is_glmnet = method == "glmnet"
            pairs = [(columns[-1], times)] if is_glmnet else list(zip(columns, times, strict=True))
            records += [
                (n, p, *column, name, seconds, 0.0 if math.isnan(seconds) else math.nan)
                for name in (method, *(["glmnet stand-in"] if is_glmnet else []))
                for column, seconds in pairs
            ]
    return pd.DataFrame(records, columns=[*CELL, "method", "seconds", "diverged_at"])


def how_timed(result: Result) -> str:
    if "runs" not in result.rows:
        return "by the wall clock on one thread, as the mean of up to 3 runs"
    return (
        "in processor time on one thread. Each is the median of runs that take turns, "
        f"or one run if that takes over {RUN_ONCE_ABOVE:g} s"
    )


def column_title(column: Column) -> str:
    loss, parameter = column
    return (
        "Least squares"
        if loss == "squared"
        else f"{'τ' if loss == 'quantile' else 'γ'} = {parameter:g}"
    )


def two_grids(
    rows: pd.DataFrame, table: str, columns: Sequence[Column], caption: str
) -> list[Table]:
    """Return the paper's own rows with the exact solver and a user's, and then all others."""
    is_first = rows["method"].isin(PAPERS_ROWS) | rows["method"].map(is_added)
    if table == "table3" and "glmnet" not in set(rows["method"]):
        is_first |= rows["method"] == "glmnet stand-in"
    first = grid(rows[is_first], table, columns, caption)._replace(
        title="Our solvers, in the paper's layout"
    )
    if is_first.all():
        return [first]
    if not is_first.any():
        return [grid(rows, table, columns, caption)]
    others = grid(
        rows[~is_first],
        table,
        columns,
        f"The same cells, in seconds. {CONTROLS_TEXT * (table != 'table4')}".strip(),
    )
    return [first, others._replace(title="Other implementations")]


def grid(rows: pd.DataFrame, table: str, columns: Sequence[Column], caption: str) -> Table:
    """Lay the times out as the paper does, each followed by the paper's own in brackets."""
    lines = []
    order = {shape: place for place, shape in enumerate(PRINTED[table])}
    for (n, p, method), part in rows.groupby(["n", "p", "method"], sort=False):
        printed = _printed_times(table, f"{n}x{p}", method, len(columns))
        line = [f"{n} × {p}", label(method)]
        for column, paper in zip(columns, printed, strict=True):
            cell = part[(part["loss"] == column[0]) & (part["parameter"] == column[1])]
            line.append(_cell(cell.iloc[0], paper) if len(cell) else MISSING)
        place = (
            order.get(f"{n}x{p}", len(order)),
            n,
            (method == "exact") + 2 * is_added(method),
        )
        lines.append((place, [*line, _excess(part)]))
    ordered = [line for _, line in sorted(lines, key=lambda pair: pair[0])]
    text = " ".join(cell for line in ordered for cell in line[2:])
    notes = ["In brackets are the paper's seconds, on its own machine."] if "(" in text else []
    notes += [meaning for mark, meaning in MARKS.items() if mark in text]
    notes.append(
        "D is the relative excess over the optimum"
        + (", and ≤ marks a proved bound on it." if "≤" in text else ".")
    )
    return Table(
        " ".join([caption, *notes]),
        ["n × p", "Method", *map(column_title, columns), "Worst D"],
        ordered,
        2,
    )


def _excess(part: pd.DataFrame) -> str:
    worst = part.reindex(columns=["worst_D", "worst_gap"]).astype(float).max()
    if pd.notna(worst["worst_D"]):
        return scientific(max(0.0, worst["worst_D"]))
    is_bound = "solved" in part and part["solved"].count() and pd.notna(worst["worst_gap"])
    return ("≤ " if is_bound else "") + scientific(worst["worst_gap"])


def _printed_times(table: str, shape: str, method: str, count: int) -> list[Any]:
    by_method = PRINTED[table].get(shape, {})
    if method.startswith("glmnet"):
        return [None] * (count - 1) + [by_method.get("glmnet")]
    # The paper's SNA is the printed one, so its times do not stand beside the other.
    name = {"hqreg": "ASR", "hqreg NVS": "NVS", "printed SNA": "SNA", "SNA": ""}.get(method, method)
    return by_method.get(name, [None] * count)


def _cell(row: pd.Series, paper: float | None) -> str:
    if pd.notna(row.get("skipped")):
        return "failed"
    ours = digits(row["seconds"])
    if pd.notna(row.get("timed")):
        ours = f"≈ {ours}"
    if row.get("unconverged", 0) > 0:
        ours += "*"
    if pd.notna(row.get("diverged_at")):
        ours = f"× at λ no. {int(row['solved']) + 1}"
    if paper is None:
        return ours
    return f"{ours} (×)" if np.isnan(paper) else f"{ours} ({paper:.2f})"
