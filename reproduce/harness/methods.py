"""The methods of the paper's tables, and how a table times them."""

import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple, TypeVar

import numpy as np

import sncd
from baselines import Fit, Model
from baselines._running.problem import Problem
from baselines._running.process import CANNOT_SOLVE, FAILED, OK, Reply
from baselines._running.runner import Handover, Measurement, time_in_turns
from baselines._running.solver import Solver
from baselines._running.timing import Timing, processor_time
from baselines.model import Floats
from baselines.r_packages import PACKAGES, installed_r_packages
from reproduce.harness import solvers
from reproduce.harness.pool import runner_of
from reproduce.sources.paper import AS_IN_PAPER, LAMBDA_MIN_RATIO, N_LAMBDAS
from sncd.inputs.robust import paper_gamma
from sncd.losses import Loss

Value = TypeVar("Value")
LEAST_ROUNDS = 3  # as in the paper
METHODS = {  # the name in the stored rows, and the solver
    "exact": "sncd",
    "ASR": "SNCD-ASR",
    "SR": "SNCD-SR",
    "NVS": "SNCD-NVS",
    "SNA": "sna",
    "printed ASR": "sncd-printed",
    "printed SR": "sncd-printed[screening=strong]",
    "printed NVS": "sncd-printed[screening=none]",
    "printed SNA": "sna-printed",
    "hqreg": "hqreg",
    "hqreg SR": "hqreg[screen=SR]",
    "hqreg NVS": "hqreg[screen=none]",
    "glmnet": "glmnet",
    "glmnet stand-in": "glmnet stand-in",
    "quantreg": "quantreg lasso",
    "HiGHS cold": "HiGHS cold",
    "HiGHS warm": "HiGHS[warm_start=True]",
}
LABELS = {"exact": "Exact solver", "ASR": "SNCD-ASR", "SR": "SNCD-SR", "NVS": "SNCD-NVS"}
LABELS |= {"ASR, tol 3e-7": "SNCD-ASR at tol 3e-7", "printed SNA": "SNA as printed"}
LABELS |= {"SNA": "SNA, active block"}
LABELS |= {f"printed {rule}": f"SNCD-{rule} as printed" for rule in ("ASR", "SR", "NVS")}
LABELS |= {"printed ASR, y centred": "SNCD-ASR as printed, on centred y"}
LABELS |= {"hqreg SR": "hqreg-SR", "hqreg NVS": "hqreg-NVS", "Ours": "Safeguarded"}


def label(method: str) -> str:
    """Name a method as every table does."""
    return LABELS.get(method, method)


def is_added(method: str) -> bool:
    """Say whether a user named it."""
    return method not in METHODS and method not in LABELS


@cache
def solver_of(method: str) -> Solver:
    (solver,) = solvers.resolve(METHODS[method])
    return replace(solver, name=method)


def entrants(options: Mapping[str, Any], usual: Sequence[str]) -> list[str]:
    """Return the methods of a table, after `--solver` and `--with`."""
    return [solver.name for solver in solvers.entrants(options, [*map(solver_of, usual)])]


class PathTask(NamedTuple):
    X: Floats  # standardized, so that every tool states the same problem
    y: Floats
    model: Model
    lambdas: Floats


def where_installed(*methods: str) -> list[str]:
    """Leave out the methods of R packages that this machine lacks."""
    absent = set(PACKAGES) - set(installed_r_packages())
    return [method for method in methods if METHODS[method].partition("[")[0] not in absent]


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


def repeat(
    call: Callable[[], Value],
    runs: int,
    repeat_time_limit: float = math.inf,
    clock: Callable[[], float] = processor_time,
) -> tuple[Value, list[float]]:
    """Time up to `runs` calls in this process, stopping once `repeat_time_limit` seconds are spent."""
    seconds: list[float] = []
    while len(seconds) < runs and sum(seconds) <= repeat_time_limit:
        value = None  # free the last result, or every other call gets warm memory
        started = clock()
        value = call()
        seconds.append(clock() - started)
    assert value is not None
    return value, seconds


class Outcome(NamedTuple):
    """How one solver did on one path."""

    name: str
    reply: Reply
    timing: Timing | None = None

    @property
    def failure(self) -> str | None:
        status, message, *_ = self.reply
        if status == OK:
            return None
        is_predicate = status == FAILED and not message.startswith("its ")
        return f"{self.name}{' ' if is_predicate else ': '}{message}"

    @property
    def fit(self) -> Fit:
        """It ends where the solver's facts do."""
        answer, facts = self.reply.answer, self.reply.facts
        assert answer is not None
        solved = answer[: len(facts.get("converged", answer))]
        return Fit(solved[:, 0], solved[:, 1:], facts.get("seconds", np.zeros(1)))


def solve(solver: Solver, case: PathTask, version: str = "") -> Outcome:
    """Solve once, where the time hardly matters. `version` is as in `runner_of`."""
    problem = Problem(*case)
    if reason := solver.why_not(problem):
        return Outcome(solver.name, Reply(CANNOT_SOLVE, reason))
    with closing(Handover(problem)) as given:
        return Outcome(solver.name, runner_of(solver, version).solve(given))


def time_methods(options: Mapping[str, Any], names: Sequence[str], case: PathTask) -> list[Outcome]:
    """Time these of a table's `entrants` on one path, in turns."""
    named = solvers.asked_for(options)
    known = {solver.name: solver for solver in (*map(solver_of, METHODS), *named)}
    chosen = solvers.with_interpreters([known[name] for name in names], options)
    problem = Problem(*case)
    able = {each.name: runner_of(each) for each in chosen if not each.why_not(problem)}
    with closing(Handover(problem)) as given:
        measured = {name: Measurement(runner, given) for name, runner in able.items()}
        time_in_turns(list(measured.values()), least_rounds=LEAST_ROUNDS)
    return [
        Outcome(each.name, measured[each.name].reply, measured[each.name].timing)
        if each.name in measured
        else solve(each, case)
        for each in chosen
    ]
