"""One fit of Figure 2: SNCD down to a random λ, and the optimum there."""

import math
import time
import warnings

import numpy as np

import sncd
from baselines import Fit, Model, SolverError, objective
from baselines._running.solver import Solver
from baselines.duals import lower_bound
from baselines.lp import solve_lp
from baselines.model import Floats
from reproduce.harness.experiment import Row
from reproduce.harness.methods import PathTask, solve
from reproduce.paper.figure2.sampling import OVER_BUDGET
from reproduce.paper.figure2.unfinished import UnfinishedFit
from reproduce.sources.paper import LAMBDA_MIN_RATIO, N_LAMBDAS
from sncd.path.variants import fit_sncd

LP_LIMIT = 250_000  # entries of X
HQREG = "hqreg"


def compare(
    X: Floats,
    y: Floats,
    tau: float,
    index: int,
    budget: float,
    time_cap: float | None,
    others: list[Solver],
    *,
    unfinished: UnfinishedFit | None = None,
    version: str = "",
) -> Row:
    """Follow the paper's grid to its `index`-th λ, and judge that last point. `version` is that of the `others`."""
    names = [solver.name for solver in others]
    row: Row = {"reference": "none", "lp_seconds": 0.0, "exact_seconds": 0.0}
    row |= {"exact_status": "capped", "sncd_D": math.nan, "exact_D": math.nan}
    grid = {
        "n_lambdas": index,
        "lambda_min_ratio": LAMBDA_MIN_RATIO ** ((index - 1) / (N_LAMBDAS - 1)),
    }
    model = Model("quantile", tau)
    started = time.process_time()
    path = None
    try:
        path, row["work"] = fit_sncd(
            X,
            y,
            sncd.Quantile(tau),
            budget=budget,
            checkpoint=unfinished,
            time_limit=time_cap,
            **grid,
        )
    except TimeoutError:
        row["sncd_status"] = "capped"
    row["sncd_seconds"] = _since(started - (unfinished.earlier_seconds if unfinished else 0.0))
    if path is None or len(path.lambdas) < index:
        status = row.setdefault("sncd_status", OVER_BUDGET)
        return row | {f"{name}_status": status for name in ("exact", *names)}
    row["sncd_status"] = "ok" if path.converged[-1] else "unconverged"

    values = {"sncd": objective(X, y, model, path.lambdas[-1:], _last(path))[0]}
    optimum = _find_optimum(X, y, model, path, time_cap, row, values)
    for solver in others:
        name = solver.name
        outcome = solve(solver, PathTask(X, y, model, path.lambdas), version)
        if outcome.failure or len(outcome.fit.intercepts) < index:
            row[f"{name}_status"] = "failed"
            row[f"{name}_failure"] = outcome.failure or f"{name} diverged"
        else:
            row[f"{name}_status"], row[f"{name}_seconds"] = "ok", round(outcome.reply.seconds, 4)
            values[name] = objective(X, y, model, path.lambdas[-1:], _last(outcome.fit))[0]
    return row | {
        f"{name}_D": float(f"{values.get(name, math.nan) / optimum - 1:.4g}")
        for name in (*values, *names)
    }


def _find_optimum(
    X: Floats,
    y: Floats,
    model: Model,
    path: sncd.Path,
    time_cap: float | None,
    row: Row,
    values: dict[str, float],
) -> float:
    """Return the LP's optimum where that is quick, or else a checked bound. Fills `row` and `values`."""
    lam = path.lambdas[-1:]
    last = _last(path)
    optimum = math.nan
    started = time.process_time()
    options = {"preprocess": "none", "start": path, "time_limit": time_cap}
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sncd.ConvergenceWarning)
            found = sncd.certify(X, y, path.loss, lam, last.intercepts, last.coefs, **options)
    except TimeoutError:
        pass
    else:
        row["exact_status"], values["exact"] = "unconverged" if caught else "ok", found.optima[0]
        row["reference"], optimum = "bound", lower_bound(X, y, model, lam[0], found.duals[0])
    row["exact_seconds"] = _since(started)
    if X.size <= LP_LIMIT:
        started = time.process_time()
        try:
            fit = solve_lp(X, y, model, lam)
        except SolverError as error:  # the bound stands in
            row["lp_failure"] = str(error)
        else:
            row["reference"], optimum = "LP", objective(X, y, model, lam, fit)[0]
            row["lp_seconds"] = _since(started)
    return optimum


def _last(fit: Fit | sncd.Path) -> Fit:
    return Fit(fit.intercepts[-1:], fit.coefs[-1:], np.zeros(1))


def _since(started: float) -> float:
    """Processor time, which a pause or a busy machine hardly changes."""
    return round(time.process_time() - started, 4)
