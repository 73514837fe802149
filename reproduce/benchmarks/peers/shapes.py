"""The cells of `peers` at the ends of the range: thousands of active features, and many small fits."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import sncd
from baselines import Fit, Model, SolverError, UnavailableError, objective
from baselines.model import Floats
from baselines.r_rivals import TooSlowError, call_r, solve_in_r
from reproduce.benchmarks.peers.real import LOOSE_TOL, PATIENCE, RIVAL_LIMIT, RUNS, usual_model
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.methods import loss_of, repeat
from reproduce.harness.reference import checked_bounds
from reproduce.harness.render import MISSING, Table, digits, scientific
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
        try:
            fit = rival()
            yield {"method": name, "seconds": fit.seconds.sum(), "worst_D": excess(fit)}
        except TooSlowError:
            yield {"method": name, "seconds": RIVAL_LIMIT, "stopped": 1}
        except (UnavailableError, SolverError) as error:
            yield {"method": name, "skipped": str(error)}


def _path(X: Any, y: Floats, model: Model) -> Iterator[Row]:
    fit = partial(sncd.fit_path, X, y, loss_of(model))
    lambdas = fit(tol=0.1).lambdas
    bounds = checked_bounds(X, y, model, lambdas, "none")
    ours = {
        "exact": fit,
        "exact, tol 1e-3": partial(fit, tol=LOOSE_TOL),
        "SNCD-ASR": partial(fit, solver="sncd"),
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
    lines = []
    rows = result.measured.reindex(columns=result.measured.columns.union(["stopped"], sort=False))
    for (work, data, n, p, loss), cell in rows.groupby(
        ["work", "data", "n", "p", "loss"], sort=False
    ):
        name = work if work == MANY else f"{work}, {LOSS_NAMES[str(loss)]}"
        for row in cell.to_dict("records"):
            over = "" if pd.isna(row["stopped"]) else "over "
            times = (over + digits(row["seconds"] / unit) for unit in (1, cell["seconds"].iloc[0]))
            excess = MISSING if over else scientific(row["worst_D"])
            lines.append([str(name), f"{data}, {n:,.0f} × {p:,.0f}", row["method"], *times, excess])
    caption = (
        "Each tool at its defaults, on one thread, best of several warm runs. A path has 100 λ on our default grid, and single "
        f"fits have λ = 0. A rival is stopped after {RIVAL_LIMIT:g} s. D is the worst relative excess over a dual bound that plain "
        "NumPy has checked. For cross-validation, with its default folds, it is the gap of the path returned."
    )
    return [
        Table(caption, ["Work", "Data", "Method", "Seconds", "Time ÷ exact", "Worst D"], lines, 3)
    ]
