"""The cells of `peers` at the ends of the range: thousands of active features, and many small fits."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import sncd
from baselines import Fit, Model, objective
from baselines.model import Floats
from baselines.r_rivals import call_r, solve_in_r
from reproduce.benchmarks.peers._contest import (
    PATIENCE,
    RIVAL_LIMIT,
    RUNS,
    in_unit_spread,
    rival_row,
)
from reproduce.benchmarks.peers._lines import SPEED_UP, by_cell, remarks
from reproduce.benchmarks.peers.real import LOOSE_TOL, usual_model
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.methods import loss_of, repeat
from reproduce.harness.reference import checked_bounds
from reproduce.harness.render import Table
from reproduce.harness.results import Result
from reproduce.sources.datasets import DataUnavailableError
from reproduce.sources.families import FAMILIES
from reproduce.sources.workloads import load_cps

GROUP = "Other shapes"
PATH, SEARCH, SMALL, MANY = "Path", "Cross-validation", "One fit", "99 quantiles"
CELLS = (
    *((PATH, "text", 3000, 20_000, loss) for loss in ("huber", "quantile")),
    (PATH, "genotypes", 1000, 10_000, "quantile"),
    (PATH, "embeddings", 1000, 768, "quantile"),
    (PATH, "embeddings", 5000, 384, "quantile"),
    *((SEARCH, "text", 3000, 20_000, loss) for loss in ("huber", "quantile")),
    *((SMALL, "independent", 200, 5, loss) for loss in ("quantile", "huber", "squared")),
    (MANY, "CPS1988", 0, 0, "quantile"),
    (MANY, "independent", 360, 25, "quantile"),
)
QUANTILES, SMALL_RUNS = np.arange(1, 100) / 100, 200
LOSS_NAMES = {"quantile": "median", "huber": "Huber", "squared": "least squares"}


def units() -> list[Unit]:
    named = (dict(zip(("work", "data", "n", "p", "loss"), cell, strict=True)) for cell in CELLS)
    return [{"group": f"{GROUP}: {cell['work']}, {cell['data']}", **cell} for cell in named]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    family, n, p = unit["data"], unit["n"], unit["p"]
    try:
        X, y = FAMILIES[family](settings.generator(GROUP, n, p), n, p) if n else load_cps()
    except DataUnavailableError as error:
        return [{"skipped": str(error)}]
    X = X / np.sqrt((X * X).mean(axis=0) - X.mean(axis=0) ** 2)
    X = sparse.csc_array(X) if sparse.issparse(X) else X
    sncd.precompile()
    y = in_unit_spread(y)
    timer = {PATH: _path, SEARCH: _search, SMALL: _small, MANY: _many}[unit["work"]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the rows hold each fit's true excess
        rows = list(timer(X, y, usual_model(unit["loss"], y)))
    return [{"n": X.shape[0], "p": X.shape[1], **row} for row in rows]


def _scored(
    ours: Mapping[str, Callable[[], Any]],
    rivals: dict[str, Callable[[], Fit]],
    excess: Callable[[Any], float],
    runs: int = RUNS,
) -> Iterator[Row]:
    for name, call in ours.items():
        fit, seconds = repeat(call, runs, PATIENCE)
        yield {"method": name, "seconds": min(seconds), "worst_D": excess(fit)}
    for name, rival in rivals.items():
        yield rival_row(name, rival, lambda fit: {"worst_D": excess(fit)})


def _path(X: Any, y: Floats, model: Model) -> Iterator[Row]:
    fit = partial(sncd.fit_path, X, y, loss_of(model))
    lambdas = fit(tol=0.1).lambdas
    bounds = checked_bounds(X, y, model, lambdas, "none")
    ours = {
        "exact": fit,
        "exact, tol 1e-3": partial(fit, tol=LOOSE_TOL),
        "ASR": partial(fit, solver="sncd"),
    }
    dense = X.toarray() if sparse.issparse(X) else X
    hqreg = partial(
        solve_in_r, "hqreg", dense, y, model, lambdas, RUNS, PATIENCE, limit=RIVAL_LIMIT
    )
    return _scored(
        ours,
        {"hqreg": hqreg},
        lambda found: (objective(X, y, model, lambdas, found) / bounds).max() - 1,
    )


def _search(X: Any, y: Floats, model: Model) -> Iterator[Row]:
    search, seconds = repeat(partial(sncd.cross_validate, X, y, loss_of(model)), 1)
    yield {"method": "exact", "seconds": seconds[0], "worst_D": search.path.gaps.max()}


def _small(X: Any, y: Floats, model: Model) -> Iterator[Row]:
    zero = np.zeros(1)
    bound = checked_bounds(X, y, model, zero, "none")[0]
    methods = ("br", "fn") if model.loss == "quantile" else ()
    return _scored(
        {"exact": partial(sncd.fit_path, X, y, loss_of(model), lambdas=zero)},
        {
            f"quantreg {name}": partial(_by_quantreg, name, X, y, np.array([0.5]), SMALL_RUNS)
            for name in methods
        },
        lambda found: objective(X, y, model, zero, found)[0] / bound - 1,
        SMALL_RUNS,
    )


def _many(X: Any, y: Floats, model: Model) -> Iterator[Row]:
    zero, models = np.zeros(1), [Model("quantile", tau) for tau in QUANTILES]
    bounds = [checked_bounds(X, y, each, zero, "none")[0] for each in models]

    def ours() -> Fit:
        fitted = sncd.QuantileNet(QUANTILES, alpha=0).fit(X, y)
        return Fit(np.asarray(fitted.intercept_), fitted.coef_, zero)

    def excess(found: Fit) -> float:
        fits = (Fit(found.intercepts[[k]], found.coefs[[k]], zero) for k in range(len(models)))
        values = [
            objective(X, y, each, zero, fit)[0] for each, fit in zip(models, fits, strict=True)
        ]
        return float((np.array(values) / bounds).max() - 1)

    methods = ("pfnb", "qfnb", "br")
    rivals: dict[str, Callable[[], Fit]] = {
        f"quantreg {name}": partial(_by_quantreg, name, X, y, QUANTILES, RUNS) for name in methods
    }
    return _scored({"exact": ours}, rivals, excess)


def _by_quantreg(method: str, X: Floats, y: Floats, taus: Floats, runs: int) -> Fit:
    design = np.column_stack([np.ones(len(y)), X])
    task = "quantreg", f"{method} by tau", design, y, Model("quantile"), taus
    coefs, seconds = call_r(*task, runs, PATIENCE, RIVAL_LIMIT, design.shape[1])
    return Fit(coefs[:, 0], coefs[:, 1:], seconds)


def is_shape(rows: pd.DataFrame) -> pd.Series:
    return rows["group"].str.startswith(GROUP)


def tables(result: Result) -> list[Table]:
    rows = result.measured
    names = [
        work if work == MANY else f"{work}, {LOSS_NAMES[loss]}"
        for work, loss in zip(rows["work"], rows["loss"], strict=True)
    ]
    rows = rows.assign(group=names + (": " + rows["data"]))
    caption = (
        "Each tool at its defaults, on one thread, best of several warm runs. A path has 100 λ on our default grid, and single "
        f"fits have λ = 0. For cross-validation, with its default folds, D is the gap of the path returned. {SPEED_UP}"
    )
    return [by_cell(rows, caption, "Crowded and small fits"), *remarks(rows)]
