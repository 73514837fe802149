"""The tables of `peers` for real data."""

import pandas as pd
from scipy.stats import gmean

from reproduce.benchmarks.peers._contest import RUNS
from reproduce.benchmarks.peers._lines import SPEED_UP, by_cell, completed
from reproduce.benchmarks.peers.real import PATH_RATIO
from reproduce.harness.render import MISSING, Table, digits


def real_tables(rows: pd.DataFrame) -> list[Table]:
    if rows.empty:
        return []
    caption = (
        f"One thread, best of up to {RUNS} warm runs, with y and the columns of unit deviation. Quantile fits are medians, and one fit "
        f"has λ = 0, or 0.001 on ratings. A path is a lasso with 100 λ down to {PATH_RATIO} λmax. X is sparse for our solver, "
        f"glmnet and sfn unless stated. {SPEED_UP}"
    )
    found = (
        _against_the_best(completed(rows)),
        by_cell(rows, caption, "Real and tall tables: every run"),
    )
    return [table for table in found if table.rows]


def _seconds(rows: pd.DataFrame, task: str, method: str) -> pd.Series:
    """Return, for each data set, the best finished time of the methods whose name matches."""
    chosen = rows[(rows["task"] == task) & rows["method"].str.fullmatch(method)]
    return chosen[chosen["stopped"].isna()].groupby("data", sort=False)["seconds"].min()


def _against_the_best(rows: pd.DataFrame) -> Table:
    quantreg, glmnet = (
        _seconds(rows, "One fit", "quantreg.*"),
        _seconds(rows, "Squared path", "glmnet"),
    )
    comparisons = {
        "One fit, over quantreg's best": ("One fit", "exact", quantreg),
        "A median path, over one quantreg fit": ("Quantile path", "exact", quantreg),
        "A Huber path, over glmnet's squared path": ("Huber path", "exact", glmnet),
        "A squared path, over glmnet's": ("Squared path", "exact", glmnet),
        "The same at tol 1e-3": ("Squared path", "exact, tol 1e-3", glmnet),
    }
    ratios = pd.DataFrame(
        {
            name: unit / _seconds(rows, task, method)
            for name, (task, method, unit) in comparisons.items()
        }
    )
    ratios = ratios.reindex(rows["data"].unique()).dropna(how="all").astype(float)
    lines = [[str(name), *map(digits, line)] for name, line in ratios.iterrows()]
    if lines:
        means = [
            digits(gmean(column.dropna())) if column.count() else MISSING
            for _, column in ratios.items()
        ]
        lines.append(["Geometric mean", *means])
    caption = "The exact solver's speed-up. Above 1, it is faster."
    return Table(caption, ["Data", *comparisons], lines, 1, "Real and tall tables: in brief")
