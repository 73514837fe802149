"""Read the rows that `peers` wrote up to 0.3.0 as today's. They had one run for each method."""

import re

import numpy as np
import pandas as pd

from baselines._running.process import CANNOT_SOLVE, FAILED, NOT_INSTALLED, OK, STOPPED
from reproduce.benchmark import standard_cases as kinds
from reproduce.benchmark.summary import complete
from reproduce.harness.results import Result

WORKS = {  # by the start of the old name
    "One fit, ": kinds.TALL_FIT,
    "Quantile path, ": kinds.MEDIAN_PATH,
    "Huber path, ": kinds.HUBER_PATH,
    "Squared path, ": kinds.SQUARED_PATH,
    "Riboflavin": kinds.GENES,
    "Table 5": kinds.PAPER_QUANTILE,
    "Table 3, Huber": kinds.PAPER_HUBER,
    "Other shapes: Path": kinds.CROWDED,
    "Group lasso: (median|Huber)": kinds.ROBUST_GROUPS,
    "Group lasso: least": kinds.SQUARED_GROUPS,
    "Other shapes: 99": kinds.QUANTILES,
    "Other shapes: One fit": kinds.SMALL_FIT,
}
NAMES = {"^exact": "sncd", "^ASR": "SNCD-ASR", "^HiGHS warm": "HiGHS", r", tol \S+$": ""}


def _work(group: str, loss: str) -> str | None:
    work = next((work for start, work in WORKS.items() if re.match(start, group)), None)
    return None if work == kinds.SMALL_FIT and loss != "quantile" else work


def _case(row: pd.Series) -> str:
    symbol = {"quantile": "τ", "huber": "γ"}.get(row["loss"])
    is_grid = symbol and pd.notna(row["parameter"]) and pd.isna(row["task"])
    loss = f"{symbol} = {row['parameter']:g}" if is_grid else row["loss"]
    return (
        f"{row['group'].removeprefix('Other shapes: ')} ({row['n']:,.0f} × {row['p']:,.0f}, {loss})"
    )


def migrated(old: pd.DataFrame) -> pd.DataFrame:
    optional = ["task", "parameter", "stopped", "failed", "warned", "skipped", "seconds", "worst_D"]
    old = old.reindex(columns=old.columns.union(optional, sort=False)).dropna(subset="method")
    tol = old["method"].str.extract(r", tol (\S+)$")[0].astype(float)
    faults = [old[name].notna() for name in ("skipped", "failed", "stopped")]
    today = {
        "case": old.apply(_case, axis=1),
        "work": list(map(_work, old["group"], old["loss"])),
        "repetition": 0,
        "solver": old["method"].replace(NAMES, regex=True),
        "tol": tol.mask(old["method"] == "skglm, tol 1e-04"),  # which was its default
        "status": np.select(faults, [NOT_INSTALLED, FAILED, STOPPED], OK),
        "seconds": old["seconds"],
        "excess": old["worst_D"],
        "remark": old[["skipped", "failed", "warned"]].astype(object).apply(_first, axis=1),
    }
    renamed = [
        "group",
        "work",
        "method",
        "seconds",
        "worst_D",
        "stopped",
        "failed",
        "warned",
        "skipped",
    ]
    return pd.DataFrame(today).join(old.drop(columns=renamed, errors="ignore"))


def _first(remarks: pd.Series) -> str | None:
    return next(iter(remarks.dropna()), None)


def is_earlier(result: Result) -> bool:
    return "case" not in result.rows


def current_rows(result: Result) -> pd.DataFrame:
    return complete(migrated(result.rows) if is_earlier(result) else result.measured)


def entered_rows(result: Result) -> pd.DataFrame:
    """A solver that nobody named gets no line where it could not run."""
    rows = current_rows(result)
    if "solver" in result.settings:
        return rows
    return rows[~rows["status"].isin([CANNOT_SOLVE, NOT_INSTALLED])]
