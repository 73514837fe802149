"""The tables of `peers` for real data."""

import pandas as pd
from scipy.stats import gmean

from reproduce.benchmarks.peers.real import PATH_RATIO, RIVAL_LIMIT, RUNS
from reproduce.harness.render import MISSING, Table, digits, scientific


def real_tables(rows: pd.DataFrame) -> list[Table]:
    if rows.empty:
        return []
    rows = rows.reindex(columns=[*rows.columns.union(["stopped", "nonzeros"], sort=False)])
    return [table for table in (_against_the_best(rows), _every_row(rows)) if table.rows]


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
        "One fit ÷ quantreg's best": ("One fit", "exact", quantreg),
        "Quantile path ÷ one quantreg fit": ("Quantile path", "exact", quantreg),
        "Huber path ÷ glmnet's squared path": ("Huber path", "exact", glmnet),
        "Squared path ÷ glmnet's": ("Squared path", "exact", glmnet),
        "The same at tol 1e-3": ("Squared path", "exact, tol 1e-3", glmnet),
    }
    ratios = pd.DataFrame(
        {
            name: _seconds(rows, task, method) / unit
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
    caption = "Real and tall tables: the exact solver's time as a multiple of the rival's. Below 1, ours is faster."
    return Table(caption, ["Data", *comparisons], lines)


def _every_row(rows: pd.DataFrame) -> Table:
    exact = rows[rows["method"] == "exact"].set_index("group")["seconds"]
    lines = []
    for row in rows.itertuples():
        over = "" if pd.isna(row.stopped) else "over "
        times = [over + digits(row.seconds), over + digits(row.seconds / exact[row.group])]
        nonzeros = MISSING if pd.isna(row.nonzeros) else f"{row.nonzeros:.0f}"
        shape = f"{row.n:,.0f} × {row.p:,.0f}"
        lines.append([row.group, shape, row.method, *times, scientific(row.worst_D), nonzeros])
    caption = (
        f"Their times, on one thread, best of up to {RUNS} warm runs. Quantile fits are medians, and one fit has λ = 0, or 0.001 on "
        f"ratings. A path is a lasso with 100 λ down to {PATH_RATIO} λmax. X is sparse for our solver, glmnet and sfn unless "
        f"stated, and a rival is stopped after {RIVAL_LIMIT:g} s. D is the worst relative excess over a dual bound that plain NumPy has checked."
    )
    header = ["Work", "n × p", "Method", "Seconds", "Time ÷ exact", "Worst D", "Nonzeros"]
    return Table(caption, header, lines, 3)
