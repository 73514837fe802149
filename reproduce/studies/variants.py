"""What bounds and concave penalties cost, as multiples of the plain lasso path on the same data."""

from functools import partial
from typing import Any

import numpy as np
from scipy.stats import gmean

import sncd
from baselines.model import Floats
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import repeat, with_paper_gamma
from reproduce.harness.render import Table, digits, scientific
from reproduce.harness.results import Result
from reproduce.paper.timing import timing_data
from reproduce.sources.datasets import DataUnavailableError
from reproduce.sources.paper import AS_IN_PAPER
from reproduce.sources.workloads import load_workload
from reproduce.studies.recovery import LOSSES

N_RATINGS = 12_000  # on all of them, each quantile path takes half a minute or more
SOME_RATINGS = f"the first {N_RATINGS:,} ratings"
DATA = ("1000 × 100", "5000 × 100", "100 × 5000", "ames", "diamonds", "wages", SOME_RATINGS)
QUICK_DATA = ("60 × 20",)
PENALTIES = {"SCAD": sncd.SCAD(), "MCP": sncd.MCP(), "Adaptive": sncd.Adaptive()}
PLAIN = "Lasso"
RUNS = 5
REPEAT_TIME_LIMIT = 1.0


def units(settings: Settings) -> list[Unit]:
    names = QUICK_DATA if settings.quick else DATA
    smooth = () if settings.quick else ("Huber", "squared")
    widest = [{"data": "ratings", "loss": loss} for loss in smooth]
    return [{"data": name, "loss": loss} for name in names for loss in LOSSES] + widest


def _load(settings: Settings, name: str) -> tuple[Any, Floats]:
    if " × " in name:
        return timing_data(settings.seed, *map(int, name.split(" × ")))
    if name == SOME_RATINGS:
        X, y = load_workload("ratings")
        return X.tocsr()[:N_RATINGS], y[:N_RATINGS]
    return load_workload(name)


def measure(settings: Settings, unit: Unit) -> list[Row]:
    try:
        X, y = _load(settings, unit["data"])
    except DataUnavailableError as error:
        return [{"skipped": str(error)}]
    loss = with_paper_gamma(LOSSES[unit["loss"]], y)
    fit = partial(sncd.fit_path, X, y, loss, **AS_IN_PAPER)
    half = 0.5 * np.where((last := np.abs(fit().coefs[-1])) > 0, last, np.inf)
    variants: dict[str, dict[str, Any]] = {
        PLAIN: {},
        "Positive": {"lower_bounds": 0},
        "Boxed": {"lower_bounds": -half, "upper_bounds": half},
        **{name: {"penalty": penalty} for name, penalty in PENALTIES.items()},
    }
    rows = []
    for name, options in variants.items():
        fit(n_lambdas=2, lambda_min_ratio=0.9, **options)
        path, seconds = repeat(partial(fit, **options), RUNS, REPEAT_TIME_LIMIT)
        found = {
            "seconds": min(seconds),
            "worst_gap": path.gaps.max(),
            "nonzeros": path.n_nonzero[-1],
        }
        rows.append({"variant": name, **found})
    return rows


def tables(result: Result) -> list[Table]:
    rows = result.measured
    seconds = rows.pivot_table("seconds", ["data", "loss"], "variant", sort=False)
    ratios = seconds.drop(columns=PLAIN).div(seconds[PLAIN], axis=0)
    gaps = rows.groupby(["data", "loss"])["worst_gap"].max()
    lines = [
        [*work, digits(seconds[PLAIN][work]), *map(digits, line), scientific(gaps[work])]
        for work, line in ratios.iterrows()
    ]
    lines.append(["Geometric mean", "", "", *map(digits, gmean(ratios)), ""])
    caption = (
        f"A default path of 100 λ on one thread, best of up to {RUNS} warm runs: the lasso's seconds, then each variant's time as a "
        "multiple of them. Boxed holds each coefficient that the lasso selects within half its last size. The shapes are the "
        "design of section 5.2."
    )
    return [Table(caption, ["Data", "Loss", PLAIN, *ratios.columns, "Worst gap"], lines, 2)]


EXPERIMENT = Experiment("variants", units, measure, (Output("variants", tables),), is_timed=True)
