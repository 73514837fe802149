"""The benchmark's rows, from a file of any release."""

import json
import re
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from baselines._running.process import CANNOT_SOLVE, FAILED, NOT_INSTALLED, OK, STOPPED
from reproduce.benchmark import standard_cases as kinds
from reproduce.benchmark.case import options_in
from reproduce.benchmark.summary import complete
from reproduce.harness.arguments import FILE_FLAGS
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
    """Read the rows that `peers` wrote up to 0.3.0, which had one run for each method."""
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


def describe_data(case: str, settings: Mapping[str, Any], response: str = "") -> str:
    """Say what a case's data depends on beside its name, so that no ratio compares two data sets."""
    title = options_in(case)["datasets"]
    checksum = settings.get("files", {}).get(title)
    if not checksum and not re.fullmatch(r"\w+/[\w.]+", title):
        return f"seed {settings.get('seed', 0)}" if " × " in title else ""
    parts = [f"response {name}" for name in [response or settings.get("response")] if name]
    if checksum:
        reading = [settings.get(name) for name in FILE_FLAGS if name != "response"]
        parts.append(f"file {zlib.crc32(json.dumps([checksum, reading]).encode()):08x}")
    return ", ".join(parts)


def current_rows(result: Result) -> pd.DataFrame:
    """Up to 0.4.0 a file held one run, so its settings say what the rows now do."""
    rows = complete(migrated(result.rows) if is_earlier(result) else result.measured)
    if "is_named" not in rows:
        described = {case: describe_data(case, result.settings) for case in rows["case"].unique()}
        rows = rows.assign(
            data=rows["case"].map(described), is_named=int("solver" in result.settings)
        )
    stopped_at = rows["seconds"].where(rows["status"] == STOPPED)
    limits = rows["time_limit"].fillna(stopped_at)
    return rows.assign(
        data=rows["data"].astype(object).where(rows["data"].notna(), ""), time_limit=limits
    )


def titled_rows(result: Result) -> pd.DataFrame:
    """Add to the names of cases whatever tells their data apart."""
    rows = current_rows(result)
    titles = {}
    for case, alike in rows.groupby("case")["data"].unique().items():
        shared = set.intersection(*(set(each.split(", ")) for each in alike))
        for each in alike:
            own = [part for part in each.split(", ") if part and part not in shared]
            titles[case, each] = f"{case} ({', '.join(own)})" if own else case
    return rows.assign(case=[titles[key] for key in zip(rows["case"], rows["data"], strict=True)])


def entered_rows(result: Result) -> pd.DataFrame:
    """A solver that could not run has a line only if it was named, and no variant of it ran."""
    rows = titled_rows(result)
    is_able = ~rows["status"].isin([CANNOT_SOLVE, NOT_INSTALLED])
    package = rows["solver"].str.split().str[0]
    has_able_variant = is_able.groupby([rows["case"], package]).transform("any")
    is_first = ~rows.assign(package=package).duplicated(["case", "package", "remark"])
    return rows[is_able | (rows["is_named"].eq(1) & ~has_able_variant & is_first)]
