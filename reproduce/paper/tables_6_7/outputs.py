"""Tables 6 and 7 from the rows of the prediction study."""

import json
from collections import Counter
from typing import Any

import pandas as pd

from reproduce.harness.methods import LABELS
from reproduce.harness.render import MISSING, Table, digits
from reproduce.harness.results import Result
from reproduce.sources.datasets import BRCA1
from reproduce.sources.paper import PRINTED

N_PARTITIONS = 50
FREQUENT_SHARE = 40 / 50
MEASURES = {"nonzeros": 1, "mape": 3, "qpe": 3}  # and their decimals


def is_simulated(settings: dict[str, Any]) -> bool:
    return "simulate" in settings or (settings["quick"] and "data" not in settings)


def is_paper_data(settings: dict[str, Any]) -> bool:
    return not is_simulated(settings) and settings.get("sha256", BRCA1.sha256) == BRCA1.sha256


def source(result: Result, n_partitions: int) -> str:
    if is_paper_data(result.settings):
        data = "The public copy of the paper's TCGA data"
    else:
        name = "simulated" if is_simulated(result.settings) else result.settings["data"]
        data = (
            f"OTHER DATA ({name}), not the paper's, so the figures are not comparable with its own"
        )
    partial = f"Partial: {n_partitions} of the paper's " if n_partitions < N_PARTITIONS else ""
    return f"{data}. {partial}{max(n_partitions, N_PARTITIONS)} partitions"


def table6(result: Result) -> list[Table]:
    rows = result.rows
    lines = []
    for (model, method), part in rows.groupby(["model", "method"], sort=False):
        ours = [
            _mean_and_spread(part[name].mean(), part[name].std(), places)
            for name, places in MEASURES.items()
        ]
        printed = PRINTED["table6"][model]
        paper = [
            _mean_and_spread(printed[name][0], printed[name][1], places)
            for name, places in MEASURES.items()
        ]
        lines.append([model, LABELS[method], *ours, *(paper if method == "ASR" else [MISSING] * 3)])
    first = rows.iloc[0]
    n_partitions = rows["partition"].nunique()
    caption = (
        f"Table 6. {source(result, n_partitions)} of {first['n']} rows ({first['n_train']} for training) and {first['p']:,} "
        "screened columns; l1_ratio 0.9, λ by 5-fold CV. Mean (standard deviation) over the partitions. The paper's columns "
        "are its TCGA results."
    )
    header = [
        "Model",
        "Method",
        "Nonzeros",
        "MAPE",
        "QPE",
        "Paper's nonzeros",
        "Paper's MAPE",
        "Paper's QPE",
    ]
    seconds = rows.groupby("method", sort=False)["seconds"].sum() / n_partitions
    times = [
        [LABELS[method], digits(each), digits(each * N_PARTITIONS / 60)]
        for method, each in seconds.items()
    ]
    cost = Table(
        "The protocol's cost, all 7 models.",
        ["Method", "Seconds per partition", f"Core-minutes for {N_PARTITIONS} partitions"],
        times,
    )
    return [Table(caption, header, lines, 2), cost]


def _mean_and_spread(mean: float, spread: float, places: int) -> str:
    return f"{mean:.{places}f}" + ("" if pd.isna(spread) else f" ({spread:.{places}f})")


def count_selections(rows: pd.DataFrame) -> pd.DataFrame:
    """Return one row per model, method and gene ever selected; a model with none gets one blank."""
    counts = []
    for (model, method), part in rows[rows["model"].isin(PRINTED["table7"])].groupby(
        ["model", "method"], sort=False
    ):
        genes = Counter(gene for selected in part["selected"] for gene in set(json.loads(selected)))
        for gene, frequency in sorted(genes.items()) or [("", 0)]:
            counts.append(
                [model, method, gene, frequency, len(part), " ".join(part["commit"].unique())]
            )
    return pd.DataFrame(
        counts, columns=["model", "method", "gene", "frequency", "partitions", "commit"]
    )


def frequent(rows: pd.DataFrame) -> pd.DataFrame:
    return rows[rows["frequency"] >= FREQUENT_SHARE * rows["partitions"] - 1e-9]


def table7(result: Result) -> list[Table]:
    lines = []
    for model, printed in PRINTED["table7"].items():
        for method, part in result.rows[result.rows["model"] == model].groupby(
            "method", sort=False
        ):
            genes = dict(frequent(part)[["gene", "frequency"]].itertuples(index=False))
            lines.append([model, LABELS[method], _listing(genes)])
        lines.append([model, "The paper's, on TCGA", _listing(printed)])
    caption = f"Table 7. {source(result, result.rows['partitions'].max())}. Genes selected in at least {FREQUENT_SHARE:.0%} of them, with their counts."
    return [Table(caption, ["Model", "Method", "Genes"], lines, 3)]


def _listing(genes: dict[str, int]) -> str:
    return ", ".join(f"{gene} ({count})" for gene, count in genes.items()) or "none"
