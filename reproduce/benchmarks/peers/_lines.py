"""What the tables of `peers` share: a line for each method in each cell, and what the rivals said."""

from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Context

import pandas as pd

from reproduce.benchmarks.peers._contest import RIVAL_LIMIT
from reproduce.harness.methods import label
from reproduce.harness.render import MISSING, Table, digits, scientific

OPTIONAL = ["stopped", "failed", "warned", "nonzeros", "seconds", "worst_D"]
LONGEST_REMARK = 160
SPEED_UP = (
    "The speed-up is a method's time over the exact solver's, so above 1 the exact solver is faster. D is the worst relative "
    f"excess over a dual bound that plain NumPy has checked. A rival is stopped after {RIVAL_LIMIT:g} s, which gives a bound."
)


def completed(rows: pd.DataFrame) -> pd.DataFrame:
    """Add the columns that no row happened to fill."""
    return rows.reindex(columns=rows.columns.union(OPTIONAL, sort=False))


def rounded(value: float, n_digits: int, is_bound: bool) -> float:
    """A lower bound is rounded down, so that it stays one."""
    context = Context(n_digits, ROUND_FLOOR if is_bound else ROUND_HALF_EVEN)
    return float(context.create_decimal(f"{value:.12g}"))


def by_cell(rows: pd.DataFrame, caption: str, title: str) -> Table:
    lines = []
    for (group, n, p), cell in completed(rows).groupby(["group", "n", "p"], sort=False):
        exact = cell.loc[cell["method"] == "exact", "seconds"].iloc[0]
        for row in cell.to_dict("records"):
            is_bound = pd.notna(row["stopped"])
            ratios = (rounded(row["seconds"] / unit, 3, is_bound) for unit in (1, exact))
            times = (
                ["over " * is_bound + digits(ratio) for ratio in ratios]
                if pd.isna(row["failed"])
                else ["failed", MISSING]
            )
            nonzeros = MISSING if pd.isna(row["nonzeros"]) else f"{row['nonzeros']:.0f}"
            lines.append(
                [
                    str(group),
                    f"{n:,.0f} × {p:,.0f}",
                    label(row["method"]),
                    *times,
                    scientific(row["worst_D"]),
                    nonzeros,
                ]
            )
    header = ["Work", "n × p", "Method", "Seconds", "Speed-up", "Worst D", "Nonzeros"]
    width = len(header) - all(line[-1] == MISSING for line in lines)
    return Table(caption, header[:width], [line[:width] for line in lines], 3, title)


def remarks(rows: pd.DataFrame) -> list[Table]:
    rows = completed(rows)
    lines = [
        [group, label(method), outcome, part[outcome].iloc[0][:LONGEST_REMARK]]
        for outcome in ("failed", "warned")
        for (group, method), part in rows[rows[outcome].notna()].groupby(
            ["group", "method"], sort=False
        )
    ]
    caption = "A run that failed is neither timed nor scored. One that only warned is."
    return (
        [
            Table(
                caption,
                ["Work", "Method", "Outcome", "Its words"],
                lines,
                4,
                "What the rivals said",
            )
        ]
        if lines
        else []
    )
