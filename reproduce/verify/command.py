"""`verify`: compare our path, or anyone's, with an independent optimum at each λ."""

import warnings
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import sncd
from baselines import Fit, Model, SolverError, objective
from baselines.model import Floats, losses
from reproduce.errors import InputError
from reproduce.harness import outside, reference
from reproduce.harness.arguments import FILE_FLAGS, add_file_options, at_least, file_options
from reproduce.harness.render import scientific
from reproduce.sources.datasets import REAL_DATA
from reproduce.sources.paper import LAMBDA_MIN_RATIO, N_LAMBDAS
from reproduce.sources.readers import Dataset, read_dataset
from reproduce.sources.readers.solution import names_in, read_with_design
from reproduce.verify import outputs, statement
from reproduce.verify.scales import _explain
from reproduce.verify.statement import Statement
from sncd.losses import Loss

DEFAULT_TOLERANCE = {"auto": 1e-8, "sna": 1e-8, "sncd": 5e-2}
QUICK_N_LAMBDAS = 10
SOLUTION_TOLERANCE = 1e-6
PERFECT_FIT = 1e-6  # of the null loss; below it D is measured against this floor
FAILED = 1


def add_options(parser: ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    source = data.add_mutually_exclusive_group()
    source.add_argument(
        "--dataset", choices=("gdp", "riboflavin"), default="gdp", help="one of the paper's (gdp)"
    )
    source.add_argument(
        "--data", type=Path, metavar="FILE", help="CSV, TSV, .xlsx, .parquet, .npz, .rds or .RData"
    )
    add_file_options(data)
    statement.add_options(parser)
    fits = parser.add_argument_group("fit")
    fit = fits.add_mutually_exclusive_group()
    fit.add_argument(
        "--solver", choices=DEFAULT_TOLERANCE, default="auto", help="auto is the exact solver"
    )
    fit.add_argument(
        "--solution", type=Path, metavar="FILE", help="judge these coefficients instead"
    )
    fits.add_argument(
        "--from",
        dest="tool",
        choices=statement.TOOLS,
        help="read the solution's λ and --l1-ratio as this tool means them",
    )
    fits.add_argument(
        "--lambda",
        dest="lam",
        type=at_least(float, 0),
        help="of a solution that does not give its own (0)",
    )
    fits.add_argument(
        "--n-lambdas", type=at_least(int, 1), metavar="K", help="length of our path (100)"
    )
    outside.add_option(parser)
    parser.add_argument(
        "--tolerance",
        type=at_least(float, 0),
        help="fail if any D exceeds it (1e-8; 0.05 for sncd; 1e-6 for a solution)",
    )


class Subject(NamedTuple):
    """The fits to be judged."""

    name: str
    loss: Loss
    lambdas: Floats
    fit: Fit
    gaps: Floats  # NaN where nothing certifies them
    warnings: list[str]
    tolerance: float
    is_whole: bool = True


def run(arguments: Namespace) -> int:
    added = outside.given(vars(arguments))
    name, data, weights = _load(arguments)
    try:
        stated, subject = (_given if arguments.solution else _fitted)(
            name, data, weights, arguments
        )
    except ValueError as error:
        raise InputError(str(error)) from error
    problem, scale = stated.as_meant_by(arguments.tool)
    lambdas = scale * subject.lambdas
    fit, is_breached, breaches = problem.within_constraints(subject.lambdas, subject.fit)
    rows, judge = _compare(problem, lambdas, fit)
    nearest_D = rows["D"].to_numpy().copy()
    rows["gap"] = subject.gaps
    rows.loc[is_breached, ["objective", "D"]] = np.inf
    failures = _add_solvers(rows, problem, added)

    D = rows["D"].to_numpy()
    tolerance = subject.tolerance if arguments.tolerance is None else arguments.tolerance
    passed = D.max() <= tolerance and subject.is_whole
    remarks = [f"warning: {warning}" for warning in subject.warnings]
    if breaches:
        nearest = f"Moved onto the constraints, its worst D is {scientific(nearest_D.max())}."
        remarks.append(" ".join([*breaches, nearest]))
    elif arguments.solution and not passed:
        remarks += filter(None, [_explain(stated, arguments.tool, subject.lambdas, fit, D)])
    gap = "" if arguments.solution else f", worst certified gap {scientific(subject.gaps.max())}"
    verdicts = [_verdict(passed, f"worst D {scientific(D.max())}, tolerance {tolerance:g}{gap}")]
    for solver in added:
        worst = rows[f"{solver}_D"].to_numpy().max()
        allowed = SOLUTION_TOLERANCE if arguments.tolerance is None else arguments.tolerance
        outcome = failures.get(solver, f"{solver}, worst D {scientific(worst)}")
        verdicts.append(_verdict(worst <= allowed, outcome))
        passed &= worst <= allowed
    about = {
        "description": _describe(name, problem, scale, subject, judge),
        "subject": subject.name,
        "verdicts": verdicts,
    }
    outputs.write_and_show(rows, {"quick": arguments.quick, "seed": 0, **about}, arguments.out)
    print(*remarks, *verdicts, sep="\n")
    return 0 if passed else FAILED


def _verdict(passed: bool, figures: str) -> str:
    return f"{'PASS' if passed else 'FAIL'}: {figures}"


def _load(arguments: Namespace) -> tuple[str, Dataset, Floats | None]:
    """Return the data's name, the data with any offset taken from y, and the weights."""
    options = file_options(vars(arguments))
    if arguments.data is not None:
        if arguments.solution is not None:
            options = options._replace(row_numbers=True, coefficients=names_in(arguments.solution))
        name = arguments.data.name
        data = read_dataset(arguments.data, options)
    elif any(options):
        flags = ", ".join(map(statement.flag, FILE_FLAGS))
        raise InputError(f"{flags} describe a file: give it with --data")
    else:
        name = next(name for name in REAL_DATA if name.lower() == arguments.dataset)
        data = REAL_DATA[name]()
    data, weights = statement.split_off(data, arguments.weights, "--weights")
    data, offset = statement.split_off(data, arguments.offset, "--offset")
    return name, data if offset is None else data._replace(y=data.y - offset), weights


def _introduce(name: str, data: Dataset) -> None:
    n, p = data.X.shape
    print(
        f"{name}: {n} rows, {p} {'feature' if p == 1 else 'features'}",
        *(f"note: {note}" for note in data.notes),
        sep="\n",
    )


def _fitted(
    name: str, data: Dataset, weights: Floats | None, arguments: Namespace
) -> tuple[Statement, Subject]:
    if arguments.tool or arguments.lam is not None:
        raise InputError("--from and --lambda describe a solution: give it with --solution")
    _introduce(name, data)
    stated = statement.state(data, weights, arguments, []).settled()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sncd.ConvergenceWarning)
        path = sncd.fit_path(
            data.X,
            data.y,
            stated.loss,
            n_lambdas=arguments.n_lambdas or (QUICK_N_LAMBDAS if arguments.quick else N_LAMBDAS),
            lambda_min_ratio=LAMBDA_MIN_RATIO,
            solver=arguments.solver,
            progress=data.X.size > reference.MAX_ENTRIES,
            **stated.options(),
        )
    fit = Fit(path.intercepts, path.coefs, np.zeros(1))
    messages = [str(w.message) for w in caught]
    ending = DEFAULT_TOLERANCE[path.solver], path.diverged_at is None
    return stated, Subject(
        f"solver {path.solver}", path.loss, path.lambdas, fit, path.gaps, messages, *ending
    )


def _given(
    name: str, data: Dataset, weights: Floats | None, arguments: Namespace
) -> tuple[Statement, Subject]:
    if arguments.n_lambdas:
        raise InputError("--n-lambdas does not go with --solution, which has its own λ")
    others = [arguments.response, *(arguments.ignore or ()), arguments.weights, arguments.offset]
    found, data = read_with_design(arguments.solution, data, list(filter(None, others)))
    file = arguments.solution.name
    k = len(found.coefs)
    lambdas = found.lambdas
    if lambdas is not None and arguments.lam is not None:
        raise InputError(f"--lambda does not go with {file}, which has its own λ")
    if lambdas is None:
        if k > 1:
            raise InputError(f"{file} holds {k} fits, but no row or column is named 'lambda'")
        lambdas = np.array([arguments.lam or 0.0])
        if arguments.lam is None:
            data.notes.append(
                f"{file} has no 'lambda', so it is judged at λ = 0; --lambda sets another"
            )
    if found.intercepts is None and not arguments.no_intercept:
        raise InputError(
            f"{file}: no row or column is named 'intercept'; if the fit has none, give --no-intercept"
        )
    _introduce(name, data)
    variables = [tuple(term.variable for term in terms) for terms in found.terms]
    stated = statement.state(data, weights, arguments, found.names, variables)
    stated = replace(stated, n_unused=found.n_unused).settled(lambdas)
    fit = Fit(
        np.zeros(k) if found.intercepts is None else found.intercepts, found.coefs, np.zeros(1)
    )
    return stated, Subject(
        file, stated.loss, lambdas, fit, np.full(k, np.nan), [], SOLUTION_TOLERANCE
    )


def _centred(problem: Statement) -> tuple[Floats, Floats, float]:
    """Return X with no digits lost to an offset, its origin and y's. The intercept absorbs both."""
    if not problem.fit_intercept:
        return problem.X, np.zeros(problem.X.shape[1]), 0.0
    means = problem.X.mean(axis=0)
    return (problem.X - means) * (np.ptp(problem.X, axis=0) > 0), means, float(np.median(problem.y))


def _compare(problem: Statement, lambdas: Floats, fit: Fit) -> tuple[pd.DataFrame, str]:
    model = problem.model()
    X, means, centre = _centred(problem)
    y = problem.y - centre
    is_allowed = model.penalties(X.shape[1])[2] | X.any(axis=0)
    centred = Fit(fit.intercepts - centre + fit.coefs @ means, fit.coefs * is_allowed, fit.seconds)
    best, name = reference.optimal_values(X, y, model, lambdas, problem.preprocess)
    values = objective(X, y, model, lambdas, centred)
    columns = {
        "lambda": lambdas,
        "nonzeros": np.count_nonzero(fit.coefs, axis=1),
        "objective": values,
        "reference": best,
        "D": _excess(values, best, model, y),
    }
    return pd.DataFrame(columns), name


def _add_solvers(rows: pd.DataFrame, problem: Statement, added: list[str]) -> dict[str, str]:
    """Give `rows` a column of D for each, and return what went wrong."""
    model = problem.model()
    failures = {}
    assert model.scales is not None
    X, model = reference._in_units(
        _centred(problem)[0], model, np.where(model.scales > 0, model.scales, 1.0)
    )
    case = X, problem.y, replace(model, scales=None), rows["lambda"].to_numpy()
    for name in added:
        try:
            values = objective(*case, outside.solve(name, *case))
        except SolverError as error:
            values = np.full(len(rows), np.nan)
            failures[name] = str(error)
        rows[f"{name}_D"] = _excess(values, rows["reference"].to_numpy(), model, problem.y)
    return failures


def _excess(values: Floats, best: Floats, model: Model, y: Floats) -> Floats:
    null_loss = model.row_shares(len(y)) @ losses(model, y - np.median(y))
    return (values - best) / np.maximum(best, PERFECT_FIT * null_loss or 1.0)


def _describe(name: str, problem: Statement, scale: float, subject: Subject, judge: str) -> str:
    extras = {
        "weights": problem.sample_weight is not None,
        "penalty factors": problem.penalty_factor is not None,
        "bounds": problem.model().is_bounded(),
        f"{len(set(problem.groups or ()))} groups": problem.groups is not None,
        "no intercept": not problem.fit_intercept,
    }
    parts = [
        name,
        str(problem.loss),
        f"l1_ratio {problem.l1_ratio:g}",
        f"preprocess {problem.preprocess}",
    ]
    parts += [extra for extra, is_given in extras.items() if is_given]
    parts += [
        subject.name + (f" with its λ times {scale:.6g}" if scale != 1 else ""),
        f"against {judge}",
    ]
    return ", ".join(parts)
