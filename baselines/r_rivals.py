"""R's rivals as plain functions, for the paper's tables. Their files are in `_rivals`."""

import re
import shutil
import subprocess
import warnings
from contextlib import closing
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from baselines._running.problem import Problem
from baselines._running.process import NOT_INSTALLED, STOPPED
from baselines._running.runner import Runner
from baselines._running.solver import RIVALS, Solver, solvers_in
from baselines.model import Fit, Floats, Model, RivalWarning, SolverError, UnavailableError

PACKAGES = ("hqreg", "quantreg", "glmnet", "hdqr", "conquer", "hrqglas", "rqPen", "hdhuber")
GROUPED = ("hrqglas", "rqPen")
VARIANTS = ("hqreg SR", "hqreg NVS")  # with the strong rule, and with no screening
# These warnings mean that the solver gave up, and returned whatever it had.
GAVE_UP = re.compile(r"Error info|singular design|Premature end|[Ii]ncrease \w+max|insufficient")
# These fit subsamples first, and may recover from a failure on one. Only their answer tells.
MAY_RECOVER = ("pfn", "pfnb by tau")
OPTIMIZED_BLAS = ("OpenBLAS", "MKL", "BLIS", "ATLAS", "FlexiBLAS", "vecLib", "Accelerate", "ArmPL")
SLOW_BLAS = "an unoptimized BLAS"


class TooSlowError(SolverError):
    """A rival was stopped at its time limit."""


@cache
def _installed(rscript: str) -> dict[str, str]:
    query = 'for (p in commandArgs(TRUE)) if (nzchar(system.file(package = p))) cat(p, format(packageVersion(p)), "\\n")'
    lines = subprocess.run(
        [rscript, "-e", query, *PACKAGES], capture_output=True, text=True
    ).stdout.splitlines()
    return {
        words[0]: words[1]
        for words in map(str.split, lines)
        if len(words) == 2 and words[0] in PACKAGES
    }


def installed_r_packages() -> dict[str, str]:
    """Return the version of each rival that R has."""
    rscript = shutil.which("Rscript")
    return _installed(rscript) if rscript else {}


@cache
def _blas(rscript: str) -> str:
    query = [rscript, "-e", 'cat(extSoftVersion()["BLAS"])']
    library = subprocess.run(query, capture_output=True, text=True).stdout.lower()
    return next((name for name in OPTIMIZED_BLAS if name.lower() in library), SLOW_BLAS)


def r_blas() -> str | None:
    """Name the BLAS that R uses, if R has any rival."""
    rscript = shutil.which("Rscript")
    return _blas(rscript) if rscript and _installed(rscript) else None


def solve_in_r(
    package: str,
    X: Any,
    y: Floats,
    model: Model,
    lambdas: Floats,
    runs: int = 1,
    repeat_time_limit: float = np.inf,
    *,
    limit: float = np.inf,
) -> Fit:
    """Return the fastest of `runs` fits, cut short once `repeat_time_limit` seconds are spent.

    Most standardize inside, so the columns must have unit deviation already for the problem to match.
    A fit that passes `limit` seconds raises `TooSlowError`. `package` may also be one of `VARIANTS`.
    """
    method = package
    package = package.split()[0]
    model.require_plain(
        package, grouped=package in GROUPED or (package == "conquer" and model.groups is not None)
    )
    solver = _rival("quantreg lasso" if package == "quantreg" else package)
    if method in VARIANTS:
        solver = replace(solver, parameters={"screen": "SR" if method == "hqreg SR" else "none"})
    if reason := solver.why_not(Problem(X, y, model, np.ones(2))):
        raise UnavailableError(f"{package} is not for this problem: {reason}")
    pieces = (
        np.split(lambdas, len(lambdas)) if package == "quantreg" else [lambdas]
    )  # Table 2 times each
    problems = [Problem(X, y, model, piece) for piece in pieces]
    table, seconds = _run(solver, problems, runs, repeat_time_limit, limit, may_recover=False)
    return Fit(table[:, 0], table[:, 1:], seconds)


def call_r(
    package: str,
    method: str,
    X: Any,
    y: Floats,
    model: Model,
    lambdas: Floats,
    runs: int,
    repeat_time_limit: float,
    limit: float,
    width: int,
) -> tuple[Floats, Floats]:
    """Run one method of a package. Return its coefficients, `width` for each λ, and its times.

    quantreg's own methods take the intercept as a column of X, and those "by tau" take quantiles as λ.
    """
    if method.split()[0] == package:
        fit = solve_in_r(method, X, y, model, lambdas, runs, repeat_time_limit, limit=limit)
        return np.column_stack([fit.intercepts, fit.coefs]), fit.seconds
    parts = tuple((0, len(y), float(tau)) for tau in lambdas if method.endswith("by tau"))
    problem = Problem(X, y, replace(model, fit_intercept=False), np.zeros(1), parts)
    solver = _rival(f"{package} {method.split()[0]}")
    table, seconds = _run(solver, [problem], runs, repeat_time_limit, limit, method in MAY_RECOVER)
    return table[:, 1 : width + 1], seconds


def _rival(name: str) -> Solver:
    return next(solver for solver in solvers_in(RIVALS) if solver.name == name)


def _run(
    solver: Solver,
    problems: list[Problem],
    runs: int,
    repeat_time_limit: float,
    limit: float,
    may_recover: bool,
) -> tuple[Floats, Floats]:
    """R's warnings become a `RivalWarning`, or a `SolverError` if they mean that the fit failed."""
    package = solver.needs[0]
    replies = []
    with closing(Runner(solver)) as runner:
        for problem in problems:
            with runner.given(problem) as trial:
                reply = trial.run(
                    None, limit, runs, min(repeat_time_limit / len(problems), runs * limit)
                )
            if reply.status == NOT_INSTALLED:
                raise UnavailableError(reply.message)
            if reply.status == STOPPED:
                raise TooSlowError(f"{package} was stopped after {limit:g} s")
            if reply.answer is None or (GAVE_UP.search(reply.message) and not may_recover):
                raise SolverError(f"{package} failed: {reply.message}")
            if reply.message:
                warnings.warn(f"{package}: {reply.message}", RivalWarning, stacklevel=3)
            replies.append((reply.answer, reply.seconds))
    answers, seconds = zip(*replies, strict=True)
    return np.vstack(answers), np.array(seconds)
