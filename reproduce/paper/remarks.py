"""What the stored rows show that the paper does not claim."""

from collections.abc import Iterator, Mapping

import pandas as pd
from scipy.stats import gmean

from reproduce.harness.render import digits, scientific
from reproduce.harness.results import Result
from reproduce.paper.judging import accuracy
from reproduce.paper.judging.speed import CELL


def remarks(results: Mapping[str, Result]) -> list[str]:
    rows = {name: each.measured for name, each in results.items() if not each.settings["quick"]}
    found = list(_warm_lp(rows["table2"])) if "table2" in rows else []
    if "figure2" in rows and accuracy.can_estimate(rows["figure2"]):
        found += _quantile_convergence(rows["figure2"])
    for name, losses in (("table3", "Huber and least-squares"), ("table5", "quantile")):
        found += _exact_solver(rows[name], losses) if name in rows else []
    return found


def _warm_lp(rows: pd.DataFrame) -> Iterator[str]:
    for dataset, part in rows.groupby("dataset", sort=False):
        times = part.pivot_table("path_seconds", "tau", "method")
        if {"ASR", "HiGHS warm"} <= set(times):
            ratio = gmean((times["ASR"] / times["HiGHS warm"]).dropna())
            winner = "the LP" if ratio > 1 else "SNCD"
            yield (
                f"On {dataset}, beside an exact LP that starts each λ from the last, {winner} is "
                f"{digits(max(ratio, 1 / ratio))}× as fast. The paper times only an LP that starts afresh."
            )


def _quantile_convergence(rows: pd.DataFrame) -> list[str]:
    share, always = accuracy.always_converges(rows)
    if always:
        return []
    return [
        f"For the quantile loss on Figure 2's data, {share}. {accuracy.where_unconverged(rows)}"
    ]


def _exact_solver(rows: pd.DataFrame, losses: str) -> list[str]:
    times = rows.pivot_table("seconds", CELL, "method")
    if not {"ASR", "exact"} <= set(times) or "worst_D" not in rows:
        return []
    ratios = (times["ASR"] / times["exact"]).dropna()
    worst = rows.loc[rows["method"] == "ASR", "worst_D"].max()
    return [
        f"On the paper's {losses} paths, SNCD ends up to {scientific(worst)} above the optimum. The exact "
        f"solver is faster in {(ratios > 1).sum()} of {len(ratios)} cells, and {digits(gmean(ratios))}× as fast in the geometric mean."
    ]
