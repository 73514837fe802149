"""The fits that `verify` judges: a solver's, or those in a file."""

from argparse import Namespace
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

import sncd
from baselines import Fit
from baselines._running.solver import Solver
from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.harness import solvers
from reproduce.harness.arguments import values_of
from reproduce.harness.methods import PathTask, solve
from reproduce.harness.reference import in_units
from reproduce.sources.paper import LAMBDA_MIN_RATIO, N_LAMBDAS
from reproduce.sources.readers import Dataset
from reproduce.sources.readers.solution import Solution, read_with_design
from reproduce.verify import statement
from reproduce.verify.excess import centred
from reproduce.verify.statement import Statement

OUR_TOLERANCE, SNCD_TOLERANCE, OTHER_TOLERANCE = 1e-8, 5e-2, 1e-6
QUICK_N_LAMBDAS = 10


class Subject(NamedTuple):
    """Some fits, and the problem that they are said to solve."""

    name: str
    stated: Statement
    lambdas: Floats
    fit: Fit  # NaN where a solver gave none
    gaps: Floats  # NaN where nothing certifies them
    tolerance: float
    warning: str = ""
    failure: str = ""


def entrants(options: Mapping[str, Any]) -> list[Solver]:
    """Here "sncd" names the paper's algorithm, as it does in `fit_path`, and "auto" our default."""
    if solvers.OURS in (options[solvers.ONLY] or ()):
        print("note: for verify, --solver sncd is the paper's SNCD, and --solver auto our default")
    specs = ["SNCD-ASR" if spec == solvers.OURS else spec for spec in options[solvers.ONLY] or ()]
    usual = [] if options["solution"] else solvers.resolve("auto")
    scaling = {
        "preprocess": options["preprocess"] or statement.tool_named(options["tool"]).preprocess
    }
    found = solvers.entrants({**options, solvers.ONLY: specs}, usual)
    # The first of ours finds the grid too, which spares this process the kernels.
    grid = [{"relative": k == 0 and not options["solution"]} for k in range(len(found))]
    return [
        replace(each, parameters=each.parameters | scaling | own) if solvers.is_ours(each) else each
        for each, own in zip(found, grid, strict=True)
    ]


def solved_by(solver: Solver, problem: Statement, lambdas: Floats) -> Subject:
    """Ours get the columns as they are. Any other gets them centred and scaled, as in `benchmark`."""
    model = problem.model()
    assert model.scales is not None
    X, means, units = problem.X, np.zeros(len(model.scales)), np.ones(len(model.scales))
    order = np.argsort(-lambdas, kind="stable")
    tolerance = OTHER_TOLERANCE
    if solvers.is_ours(solver):
        is_smoothed = solver.parameters.get("solver", "").startswith("sncd")
        tolerance = SNCD_TOLERANCE if is_smoothed else OUR_TOLERANCE
    else:
        X, means, _ = centred(problem)
        units = np.where(model.scales > 0, model.scales, 1.0)
        X, model = in_units(X, model, units)
    outcome = solve(solver, PathTask(X, problem.y, replace(model, scales=None), lambdas[order]))
    table = np.full((len(lambdas), len(units) + 2), np.nan)  # the gap, the intercept, and β
    failure = outcome.failure or ""
    if not failure:
        found = outcome.fit
        lambdas = outcome.reply.facts.get("lambdas", lambdas)
        coefs = found.coefs / units
        gaps = outcome.reply.facts.get("gaps", np.full(len(coefs), np.nan))
        table[order[: len(coefs)]] = np.column_stack(
            [gaps, found.intercepts - coefs @ means, coefs]
        )
        failure = f"{solver.name} diverged at λ no. {len(coefs) + 1}" * (len(coefs) < len(lambdas))
    fit = Fit(table[:, 1], table[:, 2:], np.zeros(1))
    warning = "" if outcome.failure else outcome.reply.message
    return Subject(
        f"solver {solver.name}", problem, lambdas, fit, table[:, 0], tolerance, warning, failure
    )


def _introduce(name: str, data: Dataset) -> None:
    n, p = data.X.shape
    print(
        f"{name}: {n} rows, {p} {'feature' if p == 1 else 'features'}",
        *(f"note: {note}" for note in data.notes),
        sep="\n",
    )


def fitted(
    name: str, data: Dataset, weights: Floats | None, arguments: Namespace, solver: Solver
) -> Iterator[Subject]:
    """Yield the solver's path for each τ."""
    if arguments.tool or arguments.lam is not None:
        raise InputError("--from and --lambda describe a solution: give it with --solution")
    _introduce(name, data)
    count = arguments.n_lambdas or (QUICK_N_LAMBDAS if arguments.quick else N_LAMBDAS)
    for tau in values_of(vars(arguments), "tau") or [None]:
        stated = statement.state(data, weights, arguments, tau, []).settled()
        grid = np.geomspace(1, LAMBDA_MIN_RATIO, count)
        if not solvers.is_ours(solver):
            grid *= sncd.fit_path(
                data.X, data.y, stated.loss, n_lambdas=1, **stated.options()
            ).lambdas[0]
        subject = solved_by(solver, stated, grid)
        if solvers.is_built_in(solver) and subject.failure and "diverged" not in subject.failure:
            raise InputError(subject.failure)
        yield subject


def _taus(found: Solution, file: str, arguments: Namespace) -> list[float | None]:
    """Return each fit's τ."""
    given = values_of(vars(arguments), "tau")
    if found.taus is not None:
        if given and set(given) != set(found.taus):
            raise InputError(f"--tau does not agree with {file}, which has its own τ")
        return found.taus.tolist()
    if len(given) > 1 and len(given) != len(found.coefs):
        raise InputError(f"--tau has {len(given)} values, for {len(found.coefs)} fits in {file}")
    return given if len(given) > 1 else (given or [None]) * len(found.coefs)


def _lambdas(found: Solution, file: str, n_taus: int, arguments: Namespace) -> Floats:
    count = len(found.coefs)
    if found.lambdas is not None:
        if arguments.lam is not None:
            raise InputError(f"--lambda does not go with {file}, which has its own λ")
        return found.lambdas
    if count > n_taus:
        raise InputError(
            f"{file} holds {count} fits, but no row or column is named 'lambda' or 'tau'"
        )
    return np.full(count, arguments.lam or 0.0)


def given(
    name: str, data: Dataset, weights: Floats | None, arguments: Namespace
) -> Iterator[Subject]:
    """Yield the file's fits for each τ."""
    if arguments.n_lambdas:
        raise InputError("--n-lambdas does not go with --solution, which has its own λ")
    others = [arguments.response, *(arguments.ignore or ()), arguments.weights, arguments.offset]
    found, data = read_with_design(arguments.solution, data, list(filter(None, others)))
    file = arguments.solution.name
    taus = _taus(found, file, arguments)
    lambdas = _lambdas(found, file, len(set(taus)), arguments)
    if found.lambdas is None and arguments.lam is None:
        data.notes.append(
            f"{file} has no 'lambda', so it is judged at λ = 0; --lambda sets another"
        )
    if found.intercepts is None and not arguments.no_intercept:
        raise InputError(
            f"{file}: no row or column is named 'intercept'; if the fit has none, give --no-intercept"
        )
    _introduce(name, data)
    intercepts = np.zeros(len(taus)) if found.intercepts is None else found.intercepts
    variables = [tuple(term.variable for term in terms) for terms in found.terms]
    for tau in dict.fromkeys(taus):
        own = [k for k, each in enumerate(taus) if each == tau]
        stated = statement.state(data, weights, arguments, tau, found.names, variables)
        stated = replace(stated, n_unused=found.n_unused).settled(lambdas[own])
        fit = Fit(intercepts[own], found.coefs[own], np.zeros(1))
        yield Subject(file, stated, lambdas[own], fit, np.full(len(own), np.nan), OTHER_TOLERANCE)
