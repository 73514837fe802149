"""How often a 5% test rejects many true hypotheses at once."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import sncd
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.render import MISSING, Table

N_DATASETS, QUICK_DATASETS = 400, 2
LEVEL, MOST_REJECTED = 0.05, 0.1
SHAPES = {  # rows, slopes and clusters
    "200 × 5": (200, 5, None),
    "1,000 × 20": (1000, 20, None),
    "5,000 × 3": (5000, 3, None),
    "400 × 3, in 20 clusters": (400, 3, 20),
    "1,600 × 10, in 40 clusters": (1600, 10, 40),
    "1,600 × 20, in 40 clusters": (1600, 20, 40),
}
TESTS = ("Slopes at τ = 0.5", "Slopes at τ = 0.9", "Slopes of rlm", "Equal slopes")
TAUS = (0.1, 0.5, 0.9)


def units(settings: Settings) -> list[Unit]:
    return [{"shape": shape} for shape in SHAPES]


def _pvalues(rng: np.random.Generator, n: int, p: int, n_clusters: int | None) -> Iterator[float]:
    values = np.column_stack([rng.standard_t(5, n), rng.standard_normal((n, p))])
    cluster = None if n_clusters is None else np.arange(n) % n_clusters
    if n_clusters is not None:
        values += 0.5 * rng.standard_normal((n_clusters, p + 1))[cluster]
    table = pd.DataFrame(values).add_prefix("v")
    fit = sncd.quantreg("v0 ~ .", table, TAUS, cluster=cluster)
    slopes = np.eye(p + 1)[1:]
    yield from (fit.wald_test(slopes, tau=tau).pvalue for tau in TAUS[1:])
    yield sncd.rlm("v0 ~ .", table, cluster=cluster).wald_test(slopes).pvalue
    if n_clusters is None or (len(TAUS) - 1) * p < n_clusters:
        yield fit.test_equal_slopes().pvalue


def measure(settings: Settings, unit: Unit) -> Iterator[Row]:
    rng = settings.generator("coverage", unit)
    count = QUICK_DATASETS if settings.quick else N_DATASETS
    pvalues = np.array([list(_pvalues(rng, *SHAPES[unit["shape"]])) for _ in range(count)])
    for test, own in zip(TESTS, pvalues.T, strict=False):
        yield {"test": test, "n_tests": count, "rejected": float(np.mean(own < LEVEL))}


def missed_targets(rows: pd.DataFrame) -> list[str]:
    failing = rows[(rows["rejected"] > MOST_REJECTED) & (rows["n_tests"] >= N_DATASETS)]
    return [f"{row.shape}, {row.test}: {row.rejected:.1%} rejected" for row in failing.itertuples()]


def tables(rows: pd.DataFrame) -> list[Table]:
    shares: Any = rows.set_index(["shape", "test"])["rejected"].map("{:.1%}".format)
    lines = [
        [shape, *(shares.get((shape, test), MISSING) for test in TESTS)]
        for shape in rows["shape"].unique()
    ]
    caption = (
        f"How often a 5% test rejects that all slopes are 0, or that they are equal at τ = {', '.join(map(str, TAUS))}, "
        f"in {rows['n_tests'].min():,.0f} data sets where that is true. The noise is t with 5 degrees of freedom."
    )
    return [Table(caption, ["Scenario", *TESTS], lines, 1, "Joint tests")]
