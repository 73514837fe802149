"""How often the 95% intervals of `quantreg` and `rlm` hold the true slope."""

import warnings
from collections import Counter
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

import sncd
from reproduce.benchmarks import _hard_designs, _warning_rates
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.render import Table
from reproduce.harness.results import Result

N_ROWS = 500
N_CLUSTERS = 50
FORMULA = "y ~ x + z"
N_BLOCKS, BLOCK, QUICK_BLOCK = 40, 50, 2  # of data sets
TAUS = (0.5, 0.9)
NOISES = ("equal", "unequal", "clustered")
METHODS: dict[
    str, tuple[dict[str, str], tuple[str, ...]]
] = {  # the options, and the noises that it is meant for
    "nid": ({"se": "nid"}, NOISES[:2]),
    "iid": ({"se": "iid"}, NOISES[:1]),
    "ker": ({"se": "ker"}, NOISES[:2]),
    "boot": ({"se": "boot"}, NOISES[:2]),
    "clustered": ({"cluster": "group"}, NOISES),
    "clustered boot": ({"cluster": "group", "se": "boot"}, NOISES),
    "rlm": ({}, NOISES[:1]),
    "clustered rlm": ({"cluster": "group"}, NOISES),
}


def units(settings: Settings) -> list[Unit]:
    return (
        [
            {"noise": noise, "block": block}
            for noise in NOISES
            for block in range(1 if settings.quick else N_BLOCKS)
        ]
        + _hard_designs.units(settings)
        + _warning_rates.units(settings)
    )


def _simulate(rng: np.random.Generator, noise: str) -> dict[str, Any]:
    group = np.arange(N_ROWS) % N_CLUSTERS
    x, errors = rng.standard_normal((2, N_ROWS))
    if noise == "clustered":
        x, errors = (
            np.array([x, errors]) + rng.standard_normal((2, N_CLUSTERS))[:, group]
        ) / np.sqrt(2)
    elif noise == "unequal":
        x = rng.uniform(0, 2, N_ROWS)
        errors *= 0.5 + x
    z = rng.integers(2, size=N_ROWS)
    return {"y": 1 + x + z + errors, "x": x, "z": z, "group": group}


def measure(settings: Settings, unit: Unit) -> list[Row]:
    if "design" in unit:
        return _hard_designs.measure(settings, unit)
    if "batch" in unit:
        return _warning_rates.measure(settings, unit)
    rng = settings.generator("coverage", unit)
    count = QUICK_BLOCK if settings.quick else BLOCK
    covered = Counter[tuple[str, float]]()
    for _ in range(count):
        data = _simulate(rng, unit["noise"])
        seed = int(rng.integers(2**31))
        for method, (options, _) in METHODS.items():
            is_huber = method.endswith("rlm")
            fit: Any = sncd.rlm if is_huber else partial(sncd.quantreg, tau=TAUS, seed=seed)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # an interval that is missing counts as a miss
                ends = fit(FORMULA, data, **options).conf_int().loc["x"].to_numpy().reshape(-1, 2)
            for tau, (low, high) in zip(TAUS, ends, strict=False):
                covered[method, tau] += bool(
                    low <= 1 + ndtri(tau) * (unit["noise"] == "unequal") <= high
                )
    return [
        {"method": method, "tau": tau, "covered": hits, "datasets": count}
        for (method, tau), hits in covered.items()
    ]


def _part(result: Result, column: str) -> pd.DataFrame:
    return result.measured[result.measured.reindex(columns=[column])[column].notna()]


def tables(result: Result) -> list[Table]:
    return [
        *_ordinary_tables(_part(result, "noise")),
        *_hard_designs.tables(_part(result, "design")),
        *_warning_rates.tables(_part(result, "batch")),
    ]


def _ordinary_tables(rows: pd.DataFrame) -> list[Table]:
    totals = rows.groupby(["method", "tau", "noise"])[["covered", "datasets"]].sum()
    shares = totals["covered"] / totals["datasets"]
    count = int(totals["datasets"].min())
    lines = []
    for method, (_, meant) in METHODS.items():
        for tau in shares[method].index.unique("tau"):
            cells = [
                ("{:.1%}" if noise in meant else "({:.1%})").format(shares[method, tau, noise])
                for noise in NOISES
            ]
            lines.append([method, "Huber" if method.endswith("rlm") else f"τ = {tau:g}", *cells])
    caption = (
        f"How often the 95% interval for x's slope holds the truth, in {count:,} data sets of {N_ROWS} rows for each noise. By chance alone a "
        f"cell varies by about {2 * np.sqrt(0.95 * 0.05 / count):.1%} either way. A cell is in parentheses where its method is not meant for that noise. "
        f"The model is {FORMULA}, with z binary and normal noise. Unequal noise grows fivefold along x. Clustered noise and x each share half "
        f"of their variance within {N_CLUSTERS} clusters. The bootstrap has 200 draws."
    )
    return [
        Table(
            caption,
            ["Standard errors", "Fit", *(f"{noise.title()} noise" for noise in NOISES)],
            lines,
            2,
            "Ordinary designs",
        )
    ]


EXPERIMENT = Experiment(
    "coverage",
    units,
    measure,
    (Output("coverage", tables),),
    is_parallel=True,
    missed_targets=lambda result: _hard_designs.misleading(_part(result, "design")),
)
