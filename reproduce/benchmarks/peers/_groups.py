"""The cells of `peers` for the group lasso."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

import sncd
from baselines import Model, objective, standardize
from baselines.model import Floats
from baselines.python_rivals import solve_groups_with_skglm
from baselines.r_rivals import solve_in_r
from reproduce.benchmarks.peers._contest import (
    PATIENCE,
    RIVAL_LIMIT,
    RUNS,
    best_of_runs,
    in_unit_spread,
    rival_row,
)
from reproduce.benchmarks.peers._lines import SPEED_UP, by_cell, remarks
from reproduce.benchmarks.peers.real import usual_model
from reproduce.benchmarks.peers.shapes import LOSS_NAMES
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.methods import loss_of, repeat
from reproduce.harness.reference import checked_bounds
from reproduce.harness.render import Table
from reproduce.harness.results import Result
from reproduce.sources.datasets import DataUnavailableError
from reproduce.sources.families import grouped_numbers, many_labels
from reproduce.sources.workloads import load_workload, workload_groups

GROUP = "Group lasso"
DESIGNS = {
    "100 labels of 4 levels": partial(many_labels, n=300, n_labels=100),
    "groups of 5": partial(grouped_numbers, n=100, p=5000),
}
RIVALS = {"quantile": ("rqPen", "hrqglas"), "huber": ("hrqglas",), "squared": ()}
SKGLM_TOLERANCES = tuple(10.0 ** -np.arange(4, 11))  # from its default on
EQUAL_ACCURACY = 1e-9


def units() -> list[Unit]:
    return [
        {"group": f"{GROUP}: {LOSS_NAMES[loss]}, {design}", "design": design, "loss": loss}
        for design in (*DESIGNS, "ames")
        for loss in RIVALS
    ]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    name = unit["design"]
    try:
        X, y, groups = (
            DESIGNS[name](settings.generator(GROUP, name))
            if name in DESIGNS
            else (*load_workload(name), workload_groups(name))
        )
    except DataUnavailableError as error:
        return [{"skipped": str(error)}]
    X, y = standardize(X if isinstance(X, np.ndarray) else X.toarray()), in_unit_spread(y)
    sncd.precompile()
    rows = _compare(X, y, replace(usual_model(unit["loss"], y), groups=groups))
    return [{"n": X.shape[0], "p": X.shape[1], **row} for row in rows]


def _compare(X: Floats, y: Floats, model: Model) -> Iterator[Row]:
    lasso = partial(sncd.fit_path, X, y, loss_of(model))
    path, seconds = repeat(partial(lasso, penalty=sncd.GroupLasso(model.groups)), RUNS, PATIENCE)
    problem = X, y, model, path.lambdas
    bounds = checked_bounds(*problem, "none")

    def score(fit: Any) -> Row:
        return {
            "worst_D": (objective(*problem, fit) / bounds).max() - 1,
            "nonzeros": np.count_nonzero(fit.coefs[-1]),
        }

    yield {"method": "exact", "seconds": min(seconds)} | score(path)
    path, seconds = repeat(lasso, RUNS, PATIENCE)
    yield {
        "method": "exact, the plain lasso",
        "seconds": min(seconds),
        "nonzeros": path.n_nonzero[-1],
    }
    for name in RIVALS[model.loss]:
        yield rival_row(
            name, partial(solve_in_r, name, *problem, RUNS, PATIENCE, limit=RIVAL_LIMIT), score
        )
    for tol in SKGLM_TOLERANCES if model.loss == "squared" else ():
        row = rival_row(f"skglm, tol {tol:.0e}", partial(_by_skglm, *problem, tol), score)
        is_last = not row.get("worst_D", 0.0) > EQUAL_ACCURACY
        if is_last or tol in (SKGLM_TOLERANCES[0], SKGLM_TOLERANCES[-1]):
            yield row
        if is_last:
            break


def _by_skglm(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float) -> Any:
    solve_groups_with_skglm(X, y, model, lambdas[:3], tol)  # it compiles
    return best_of_runs(partial(solve_groups_with_skglm, X, y, model, lambdas, tol))


def tables(result: Result) -> list[Table]:
    rows = result.measured.assign(
        group=result.measured["group"].str.removeprefix(f"{GROUP}: ").str.capitalize()
    )
    caption = (
        "A group-lasso path of 100 λ on our default grid, on one thread, best of several warm runs. On ames each label is a group. "
        f"rqPen and hrqglas smooth the loss. skglm runs at its default, and at the loosest tolerance that gives D below {EQUAL_ACCURACY:g}. "
        f"The plain lasso, on its own grid, shows what groups cost. {SPEED_UP}"
    )
    return [by_cell(rows, caption, "The group lasso"), *remarks(rows)]
