"""The cells of `peers` on real tables, and the tall and large ones that go with them."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import sncd
from baselines import Fit, Model, objective, standardize
from baselines.model import Floats
from baselines.r_rivals import solve_in_r
from baselines.single_fit import QUANTREG_METHODS, solve_with_quantreg, solve_with_statsmodels
from reproduce.benchmarks.peers._contest import (
    PATIENCE,
    RIVAL_LIMIT,
    RUNS,
    best_of_runs,
    in_unit_spread,
    rival_row,
)
from reproduce.harness import outside
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.methods import loss_of, repeat
from reproduce.harness.reference import checked_bounds
from reproduce.sources.datasets import DataUnavailableError
from reproduce.sources.designs import accuracy_design
from reproduce.sources.paper import LAMBDA_MIN_RATIO, N_LAMBDAS
from reproduce.sources.workloads import WORKLOADS, load_workload

PATH_RATIO, LOOSE_TOL = 0.01, 1e-3
PENALTY = {"ratings": 1e-3}  # of the one fit, where it is not 0
NORMAL_SHAPES = ((100_000, 20), (1_000_000, 10), (100_000, 100))
SQUARE_SIZES, SQUARE_THETA = (2000, 5000), 0.2
QUANTILES = np.arange(1, 20) / 20
MAX_DENSE_ENTRIES, MAX_STATSMODELS_WORK = 5 * 10**7, 1.1e9  # n × p, and n × p²
PATH_RIVALS = {
    "quantile": ("hqreg", "hdqr", "conquer"),
    "huber": ("hqreg",),
    "squared": ("glmnet",),
}


def units() -> list[Unit]:
    def unit(task: str, data: str, loss: str = "quantile") -> Unit:
        return {
            "group": f"{task}, {data}",
            "task": task,
            "data": data,
            "loss": loss,
            "parameter": 0.5,
        }

    normal = [f"normal {n} × {p}" for n, p in NORMAL_SHAPES]
    return [
        *(unit("One fit", data) for data in (*WORKLOADS, *normal)),
        *(unit(f"{loss.title()} path", data, loss) for loss in PATH_RIVALS for data in WORKLOADS),
        unit("19 quantiles", "diamonds"),
        *(unit("Last λ", f"Figure 2 {size} × {size}") for size in SQUARE_SIZES),
    ]


def _load(settings: Settings, name: str) -> tuple[Any, Floats]:
    """Return columns of unit deviation, so that every tool states the same problem."""
    if name in WORKLOADS:
        X, y = load_workload(name)
        deviations = np.sqrt((X * X).mean(axis=0) - X.mean(axis=0) ** 2)
        return sparse.csc_array(X / deviations), y
    *_, rows, _, columns = name.split()
    rng, n, p = settings.generator("peers", name), int(rows), int(columns)
    if name.startswith("Figure"):
        X, y = accuracy_design(rng, n, p, SQUARE_THETA)
        return standardize(X), y
    X = standardize(rng.standard_normal((n, p)))
    return X, X @ rng.standard_normal(p) + rng.standard_t(3, n)


def measure(settings: Settings, unit: Unit) -> list[Row]:
    try:
        X, y = _load(settings, unit["data"])
    except DataUnavailableError as error:
        return [{"skipped": str(error)}]
    sncd.precompile()
    y = in_unit_spread(y)
    shape = {"n": X.shape[0], "p": X.shape[1]}
    rows = (
        _many_quantiles(X, y)
        if unit["task"] == "19 quantiles"
        else _compare(X, y, unit, outside.given(settings.options))
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*linearly dependent")  # the tables keep every level
        return [shape | row for row in rows]


def usual_model(loss: Any, y: Floats) -> Model:
    """Return the lasso for the median, for the default γ, or for least squares."""
    return Model(loss, float(np.ptp(np.percentile(y, [25, 75]))) / 10 if loss == "huber" else 0.5)


def _problem(X: Any, y: Floats, unit: Unit) -> tuple[Model, Floats]:
    model = usual_model(unit["loss"], y)
    if unit["task"] == "One fit":
        return model, np.array([PENALTY.get(unit["data"], 0.0)])
    largest = sncd.fit_path(X, y, loss_of(model), n_lambdas=1).lambdas
    is_last = unit["task"] == "Last λ"
    return model, largest * (
        LAMBDA_MIN_RATIO if is_last else np.geomspace(1, PATH_RATIO, N_LAMBDAS)
    )


def _compare(X: Any, y: Floats, unit: Unit, added: list[str]) -> Iterator[Row]:
    model, lambdas = _problem(X, y, unit)
    ours = partial(sncd.fit_path, y=y, loss=loss_of(model), lambdas=lambdas)
    exact, seconds = repeat(partial(ours, X), RUNS, PATIENCE)
    bound = checked_bounds(X, y, model, lambdas, "none")

    def score(fit: Any) -> Row:
        ratios = objective(X, y, model, lambdas, fit) / bound
        return {
            "worst_D": ratios.max() - 1,
            "mean_log_ratio": np.log(ratios).mean(),
            "nonzeros": np.count_nonzero(fit.coefs[-1]),
        }

    def row(method: str, fit: Any, seconds: Any) -> Row:
        return {"method": method, "seconds": min(seconds)} | score(fit)

    yield row("exact", exact, seconds)
    if unit["task"] == "Last λ" or model.loss == "squared" or len(lambdas) == 1:
        yield row("exact, tol 1e-3", *repeat(partial(ours, X, tol=LOOSE_TOL), RUNS, PATIENCE))
    dense = X.toarray() if sparse.issparse(X) and np.prod(X.shape) <= MAX_DENSE_ENTRIES else X
    if dense is not X:
        yield row("exact, dense X", *repeat(partial(ours, dense), RUNS, PATIENCE))
        yield {"method": "one pass over dense X", "seconds": min(repeat(dense.sum, RUNS)[1])}
    rivals = _rivals(X, dense, y, model, lambdas, unit["task"])
    if not sparse.issparse(dense):
        rivals |= {name: partial(outside.solve, name, dense, y, model, lambdas) for name in added}
    yield from (rival_row(name, rival, score) for name, rival in rivals.items())


def _rivals(
    X: Any, dense: Any, y: Floats, model: Model, lambdas: Floats, task: str
) -> dict[str, Callable[[], Fit]]:
    """Leave out those that need a dense X which is too large."""
    timing, (n, p), has_dense = (RUNS, PATIENCE, RIVAL_LIMIT), X.shape, not sparse.issparse(dense)
    if task.endswith("path"):
        return {
            name: partial(
                solve_in_r,
                name,
                X if name == "glmnet" else dense,
                y,
                model,
                lambdas,
                RUNS,
                PATIENCE,
                limit=RIVAL_LIMIT,
            )
            for name in PATH_RIVALS[model.loss]
            if has_dense or name == "glmnet"
        }
    if task != "One fit":
        return {}
    rivals: dict[str, Callable[[], Fit]] = {
        f"quantreg {method}": partial(solve_with_quantreg, method, X, y, model, lambdas[0], *timing)
        for method in QUANTREG_METHODS
        if (sparse.issparse(X) if method == "sfn" else has_dense)
    }
    if has_dense and n * p * p <= MAX_STATSMODELS_WORK:
        rivals["statsmodels"] = partial(
            best_of_runs, partial(solve_with_statsmodels, X, y, model, lambdas[0])
        )
    return rivals


def _many_quantiles(X: Any, y: Floats) -> Iterator[Row]:
    for method, quantile in (("exact", list(QUANTILES)), ("exact, the median alone", 0.5)):
        model, seconds = repeat(
            partial(sncd.QuantileNet(quantile, alpha=0).fit, X, y), RUNS, PATIENCE
        )
        yield {"method": method, "seconds": min(seconds), "worst_D": np.max(model.dual_gap_)}
