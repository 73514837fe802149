# /// solver
# name = "polars-statistics"
# needs = ["polars_statistics"]
# losses = ["quantile"]
# penalties = ["none"]
# tasks = ["one fit", "many samples"]
# full_rank = true
# shortfall = "It uses reweighted least squares, whose tolerance has no setting"
# ///
"""polars-statistics' quantile regression, which fits each group of a Polars frame."""

import time
from typing import Any

import numpy as np

from baselines.model import Floats, Model


def fit_many(X: Floats, y: Floats, model: Model, lambdas: Floats, parts: list[Any]) -> Any:
    import polars as pl
    import polars_statistics

    rows = np.concatenate([np.arange(first, end) for first, end, _ in parts])
    keys = np.repeat(np.arange(len(parts)), [end - first for first, end, _ in parts])
    names = [f"x{j}" for j in range(X.shape[1])]
    table = pl.DataFrame(X[rows], names, orient="row").with_columns(y=y[rows], key=keys)
    started = time.process_time()
    fits = table.group_by("key").agg(polars_statistics.quantile("y", *names, tau=model.parameter))
    seconds = time.process_time() - started
    found = fits.sort("key")["y"].struct
    return found.field("intercept").to_numpy(), found.field("coefficients").to_list(), seconds


def fit(X: Floats, y: Floats, model: Model, lambdas: Floats) -> Any:
    return fit_many(X, y, model, lambdas, [(0, len(y), model.parameter)])
