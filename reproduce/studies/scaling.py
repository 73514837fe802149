"""How time and memory grow, what threads do, and how long a first fit takes."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from threadpoolctl import ThreadpoolController

import sncd
from baselines import Model
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import loss_of, repeat, warm_up
from reproduce.harness.render import Table, digits
from reproduce.harness.results import Result
from reproduce.sources.designs import timing_design
from reproduce.sources.paper import AS_IN_PAPER, L1_RATIO

LOSSES = {"huber": 1.0, "quantile": 0.5, "squared": 1.0}
RUNS = 7
COLD_RUNS = 3
BRIEF = 0.3  # seconds; a shorter job runs twice in a row, the second time with a warm cache
QUICK_DIVISOR = 20
FIRST_FIT = "import numpy as np, sncd; X = np.random.default_rng(0).normal(size=(50, 20)); sncd.fit_path(X[:, 1:], X[:, 0], sncd.{})"


def units(settings: Settings) -> list[Unit]:
    plan = [("products", 100, 100_000, "huber", "auto")]
    plan += [
        ("growth", n, p, loss, "auto") for n, p in ((100, 100_000), (5000, 100)) for loss in LOSSES
    ]
    plan += [("growth of one fit", n, 10, "quantile", "auto") for n in (100_000, 1_000_000)]
    plan += [("memory", 100, 100_000, "huber", solver) for solver in ("sncd", "auto")]
    plan += [
        ("memory", n, p, "quantile", "auto")
        for n, p in ((1000, 1000), (500, 5000), (5000, 500), (200_000, 20))
    ]
    plan += [("sparse", 10_000, 100_000, "squared", "auto")]
    plan += [
        ("cross-validation", n, p, loss, "auto")
        for n, p, loss in ((300, 5000, "quantile"), (300, 5000, "huber"))
    ]
    plan += [
        ("threads", n, p, loss, "auto") for n, p in ((5000, 100), (100, 20_000)) for loss in LOSSES
    ]
    plan += (
        []
        if settings.quick
        else [("first fit", 50, 19, loss, "auto") for loss in ("huber", "quantile")]
    )
    divisor = QUICK_DIVISOR if settings.quick else 1
    return [
        {
            "check": check,
            "n": max(20, n // divisor),
            "p": max(min(20, p), p // divisor),
            "loss": loss,
            "solver": solver,
        }
        for check, n, p, loss, solver in plan
    ]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    return [
        {"quantity": quantity, "value": value}
        for quantity, value in CHECKS[unit["check"]](settings, unit).items()
    ]


def _job(settings: Settings, unit: Unit, function: Callable[..., Any] = sncd.fit_path) -> partial:
    X, y = timing_design(settings.generator("scaling", unit["n"], unit["p"]), unit["n"], unit["p"])
    loss = loss_of(Model(unit["loss"], LOSSES[unit["loss"]]))
    warm_up(loss, unit["solver"])
    return partial(function, X, y, loss, l1_ratio=L1_RATIO, solver=unit["solver"], **AS_IN_PAPER)


def _best(*jobs: Callable[[], Any], runs: int = RUNS) -> list[float]:
    """Return each job's best time. They take turns, so that all meet the same noise.

    This study alone reads the wall clock, since it shows what threads gain.
    """
    rounds = [
        [min(repeat(job, 2, BRIEF, time.perf_counter)[1]) for job in jobs] for _ in range(runs)
    ]
    return np.min(rounds, axis=0).tolist()


def _peak_megabytes(job: Callable[[], Any]) -> float:
    """Count what is reserved, touched or not. Kernels allocate nothing, so tracemalloc sees it all."""
    tracemalloc.start()
    try:
        job()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def _products(settings: Settings, unit: Unit) -> dict[str, float]:
    job = _job(settings, unit)
    X, y, _ = job.args
    path, product = _best(job, lambda: X.T @ y)
    return {"seconds": path, "seconds for X.T @ u": product, "products": path / product}


def _growth(settings: Settings, unit: Unit, **options: Any) -> dict[str, float]:
    axis = "n" if unit["n"] > unit["p"] else "p"
    small, large = (
        partial(_job(settings, unit | {axis: factor * unit[axis]}), **options) for factor in (1, 10)
    )
    seconds = _best(small, large)
    return {
        "seconds": seconds[0],
        f"time ratio at 10 × {axis}": seconds[1] / seconds[0],
        f"memory ratio at 10 × {axis}": _peak_megabytes(large) / _peak_megabytes(small),
    }


def _memory(settings: Settings, unit: Unit) -> dict[str, float]:
    job = _job(settings, unit)
    return {
        "peak MB": _peak_megabytes(job),
        "MB of X": job.args[0].nbytes / 1e6,
        "MB of output": 100 * 8 * unit["p"] / 1e6,
    }


def _sparse(settings: Settings, unit: Unit) -> dict[str, float]:
    rng = settings.generator("sparse")
    X = sparse.random_array(
        (unit["n"], unit["p"]), density=10 / unit["n"], format="csc", random_state=rng
    )
    X.data = rng.standard_normal(X.nnz)
    y = X[:, :200] @ (3 * rng.standard_normal(200)) + 0.5 * rng.standard_t(4, unit["n"])
    job = partial(
        sncd.fit_path, X, y, loss_of(Model(unit["loss"], LOSSES[unit["loss"]])), **AS_IN_PAPER
    )
    return {"seconds": _best(job)[0], "peak MB": _peak_megabytes(job)}


def _cross_validation(settings: Settings, unit: Unit) -> dict[str, float]:
    job = partial(_job(settings, unit, sncd.cross_validate), cv=10)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sncd.GridWarning)  # the grid is the paper's
        one, two = _best(partial(job, n_jobs=1), partial(job, n_jobs=2))
    return {"seconds for 10 folds": one, "speed-up on 2 threads": one / two}


def _threads(settings: Settings, unit: Unit) -> dict[str, float]:
    job = _job(settings, unit)
    pools = ThreadpoolController()

    def with_threads(count: int | None) -> sncd.Path:
        with pools.limit(limits=count):
            return job()

    one, every = _best(partial(with_threads, 1), partial(with_threads, os.cpu_count()))
    return {"seconds": one, "time ratio with a BLAS thread per core": every / one}


def _first_fit(settings: Settings, unit: Unit) -> dict[str, float]:
    code = FIRST_FIT.format(loss_of(Model(unit["loss"], LOSSES[unit["loss"]])))

    def start(cache: str) -> subprocess.CompletedProcess:
        environment = os.environ | {"NUMBA_CACHE_DIR": cache}
        root = Path(sncd.__file__).parents[1]
        return subprocess.run(
            [sys.executable, "-c", code], check=True, capture_output=True, cwd=root, env=environment
        )

    with tempfile.TemporaryDirectory() as folder:
        (cold,) = _best(lambda: start(tempfile.mkdtemp(dir=folder)), runs=COLD_RUNS)
        (warm,) = _best(partial(start, str(next(Path(folder).iterdir()))))
    return {"seconds with an empty cache": cold, "seconds in a later process": warm}


CHECKS: dict[str, Callable[[Settings, Unit], dict[str, float]]] = {
    "products": _products,
    "growth": _growth,
    "growth of one fit": partial(_growth, lambdas=[0.0]),
    "memory": _memory,
    "sparse": _sparse,
    "cross-validation": _cross_validation,
    "threads": _threads,
    "first fit": _first_fit,
}


def tables(result: Result) -> list[Table]:
    lines = [
        [
            check,
            f"{n:,} × {p:,}",
            loss,
            solver,
            "; ".join(
                f"{name} {digits(value)}"
                for name, value in zip(part["quantity"], part["value"], strict=True)
            ),
        ]
        for (check, n, p, loss, solver), part in result.rows.groupby(
            ["check", "n", "p", "loss", "solver"], sort=False
        )
    ]
    caption = (
        f"A path of 100 λ on the design of section 5.2 (γ = 1, τ = 0.5, l1_ratio 0.9), best of {RUNS} rounds, on one thread "
        "unless stated. One fit has λ = 0. The sparse case is a lasso with 10 nonzeros per column. Memory is the peak reserved by the fit, "
        "whether touched or not. A first fit is timed from the start of its process to its exit, "
        f"with an empty cache as the best of {COLD_RUNS}."
    )
    return [Table(caption, ["Check", "n × p", "Loss", "Solver", "Measured"], lines, 5)]


EXPERIMENT = Experiment("scaling", units, measure, (Output("scaling", tables),), is_timed=True)
