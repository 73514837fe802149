"""Every solver, ours and the rivals', behind one timed call."""

import math
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

import sncd
from baselines import Fit, Model
from baselines.least_squares import solve_least_squares
from baselines.lp import solve_lp
from baselines.model import Floats
from baselines.python_rivals import solve_with_scikit_learn, solve_with_skglm
from baselines.r_rivals import PACKAGES, VARIANTS, installed_r_packages, solve_in_r
from reproduce.sources.paper import AS_IN_PAPER, LAMBDA_MIN_RATIO, N_LAMBDAS
from sncd.inputs.robust import paper_gamma
from sncd.losses import Loss

Value = TypeVar("Value")

OURS: dict[str, dict[str, Any]] = {
    "exact": {"solver": "auto"},
    "ASR": {"solver": "sncd", "screening": "adaptive"},
    "SR": {"solver": "sncd", "screening": "strong"},
    "NVS": {"solver": "sncd", "screening": "none"},
    "SNA": {"solver": "sna"},
    "ASR, tol 3e-7": {"solver": "sncd", "tol": 3e-7},
    "printed ASR": {"solver": "sncd-printed", "screening": "adaptive"},
    "printed ASR, y centred": {"solver": "sncd-printed"},  # its caller centres y
    "printed SR": {"solver": "sncd-printed", "screening": "strong"},
    "printed NVS": {"solver": "sncd-printed", "screening": "none"},
    "printed SNA": {"solver": "sna-printed"},
}
PYTHON_RIVALS: dict[str, Callable[..., Fit]] = {
    "glmnet stand-in": solve_least_squares,
    "HiGHS warm": solve_lp,
    "HiGHS cold": partial(solve_lp, warm_start=False),
    "scikit-learn": solve_with_scikit_learn,
    "skglm": solve_with_skglm,
}
LABELS = {"exact": "Exact solver", "ASR": "SNCD-ASR", "SR": "SNCD-SR", "NVS": "SNCD-NVS"}
LABELS |= {"ASR, tol 3e-7": "SNCD-ASR at tol 3e-7", "printed SNA": "SNA as printed"}
LABELS |= {f"printed {rule}": f"SNCD-{rule} as printed" for rule in ("ASR", "SR", "NVS")}
LABELS |= {"printed ASR, y centred": "SNCD-ASR as printed, on centred y"}
LABELS |= {"hqreg SR": "hqreg-SR", "hqreg NVS": "hqreg-NVS", "Ours": "Safeguarded"}


def label(method: str) -> str:
    """Name a method as every table does. A variant follows a comma."""
    name, comma, variant = method.partition(",")
    return LABELS.get(method) or LABELS.get(name, name) + comma + variant


class PathTask(NamedTuple):
    X: Floats  # standardized, so that every tool states the same problem
    y: Floats
    model: Model
    lambdas: Floats


def where_installed(*methods: str) -> list[str]:
    """Leave out the methods of R packages that this machine lacks."""
    return [
        method
        for method in methods
        if method.split()[0] not in PACKAGES or method.split()[0] in installed_r_packages()
    ]


def loss_of(model: Model) -> Loss:
    if model.loss == "squared":
        return sncd.Squared()
    return (
        sncd.Quantile(model.parameter) if model.loss == "quantile" else sncd.Huber(model.parameter)
    )


def with_paper_gamma(loss: Loss, y: Floats, weights: Floats | None = None) -> Loss:
    """The library's default γ may be less than the paper's."""
    return sncd.Huber(paper_gamma(y, weights)) if loss == sncd.Huber() else loss


def make_case(X: Floats, y: Floats, model: Model, n_lambdas: int = N_LAMBDAS) -> PathTask:
    options: dict[str, Any] = AS_IN_PAPER | {"l1_ratio": model.l1_ratio, "n_lambdas": 1}
    top = sncd.fit_path(X, y, loss_of(model), **options).lambdas[0]
    return PathTask(X, y, model, top * np.geomspace(1, LAMBDA_MIN_RATIO, n_lambdas))


@cache
def warm_up(loss: Loss, solver: str) -> None:
    """Compile the solver, or load it from the cache, so that neither is timed."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sncd.ConvergenceWarning)
        sncd.fit_path(
            np.eye(4), np.arange(4.0), loss, solver=solver, n_lambdas=2, lambda_min_ratio=0.9
        )


def fit_ours(method: str, case: PathTask) -> sncd.Path:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sncd.ConvergenceWarning)  # the rows record it
        return sncd.fit_path(
            case.X,
            case.y,
            loss_of(case.model),
            l1_ratio=case.model.l1_ratio,
            lambdas=case.lambdas,
            **OURS[method],
            **AS_IN_PAPER,
        )


def repeat(
    call: Callable[[], Value], runs: int, repeat_time_limit: float = math.inf
) -> tuple[Value, list[float]]:
    """Time up to `runs` calls, stopping once `repeat_time_limit` seconds are spent."""
    seconds: list[float] = []
    while len(seconds) < runs and sum(seconds) <= repeat_time_limit:
        value = None  # free the last result, or every other call gets warm memory
        started = time.perf_counter()
        value = call()
        seconds.append(time.perf_counter() - started)
    assert value is not None
    return value, seconds


def time_ours(
    method: str, case: PathTask, runs: int, repeat_time_limit: float = math.inf
) -> tuple[sncd.Path, list[float]]:
    fit_ours(method, _miniature(case))
    return repeat(partial(fit_ours, method, case), runs, repeat_time_limit)


def time_rival(
    method: str, case: PathTask, runs: int, repeat_time_limit: float = math.inf
) -> tuple[Fit, list[float]]:
    """Return a fit and its times. R times itself and reports only its best."""
    if method in (*PACKAGES, *VARIANTS):
        fit = solve_in_r(method, *case, runs, repeat_time_limit)
        return fit, [float(fit.seconds.sum())]
    PYTHON_RIVALS[method](*_miniature(case))
    return repeat(partial(PYTHON_RIVALS[method], *case), runs, repeat_time_limit)


def _miniature(case: PathTask) -> PathTask:
    """Return a problem that reaches the same code, so that compiling it is not timed."""
    X, y = np.ascontiguousarray(case.X[:40, :8]), case.y[:40]
    return PathTask(X, y, case.model, make_case(X, y, case.model).lambdas[:4])
