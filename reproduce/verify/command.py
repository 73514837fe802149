"""`verify`: compare our path, or anyone's, with an independent optimum at each λ."""

from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines._running.solver import Solver
from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.harness import pool, solvers
from reproduce.harness.arguments import FILE_FLAGS, add_file_options, at_least, file_options
from reproduce.harness.render import scientific
from reproduce.sources.datasets import REAL_DATA
from reproduce.sources.readers import Dataset, read_dataset
from reproduce.sources.readers.solution import names_in
from reproduce.verify import outputs, statement, subjects
from reproduce.verify.excess import compare, excess_of
from reproduce.verify.scales import explain
from reproduce.verify.statement import Statement
from reproduce.verify.subjects import Subject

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
    solvers.add_options(fits)
    fits.add_argument(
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
    parser.add_argument(
        "--tolerance",
        type=at_least(float, 0),
        help="fail if any D exceeds it (1e-8 for our exact solvers, 0.05 for SNCD, and 1e-6 for any other)",
    )


def run(arguments: Namespace) -> int:
    options = vars(arguments)
    entrants = subjects.entrants(options)
    for solver in entrants:
        pool.runner_of(solver)  # it starts while the data is read
    name, data, weights = _load(arguments)
    pool.check_names(options)
    try:
        if arguments.solution:
            found = list(subjects.given(name, data, weights, arguments))
        else:
            found = list(subjects.fitted(name, data, weights, arguments, entrants.pop(0)))
    except ValueError as error:
        raise InputError(str(error)) from error
    judged = [_judge(name, subject, entrants, arguments, len(found) > 1) for subject in found]
    verdicts = [verdict for each in judged for verdict in each.verdicts]
    about = {
        "description": "; ".join(each.description for each in judged),
        "subject": found[0].name,
        "verdicts": verdicts,
    }
    rows = pd.concat([each.rows for each in judged], ignore_index=True)
    outputs.write_and_show(rows, {"quick": arguments.quick, "seed": 0, **about}, arguments.out)
    print(*(remark for each in judged for remark in each.remarks), *verdicts, sep="\n")
    return 0 if all(verdict.startswith("PASS") for verdict in verdicts) else FAILED


class _Judged(NamedTuple):
    rows: pd.DataFrame
    description: str
    remarks: list[str]
    verdicts: list[str]


def _judge(
    name: str, subject: Subject, others: list[Solver], arguments: Namespace, has_several: bool
) -> _Judged:
    """Compare the subject with the optimum, and then the `others` at the same λ."""
    problem, scale = subject.stated.as_meant_by(arguments.tool)
    lambdas = scale * subject.lambdas
    fit, is_breached, breaches = problem.within_constraints(subject.lambdas, subject.fit)
    rows, judge = compare(problem, lambdas, fit)
    nearest_D = rows["D"].to_numpy().copy()
    rows["gap"] = subject.gaps
    rows.loc[is_breached, ["objective", "D"]] = np.inf

    D = rows["D"].to_numpy()
    tolerance = subject.tolerance if arguments.tolerance is None else arguments.tolerance
    passed = D.max() <= tolerance and not subject.failure
    remarks = [f"warning: {subject.warning}"] if subject.warning else []
    if breaches:
        nearest = f"Moved onto the constraints, its worst D is {scientific(nearest_D.max())}."
        remarks.append(" ".join([*breaches, nearest]))
    elif arguments.solution and not passed:
        remarks += filter(None, [explain(subject.stated, arguments.tool, subject.lambdas, fit, D)])
    gap = subject.gaps.max()
    figures = f"worst D {scientific(D.max())}, tolerance {tolerance:g}"
    figures += "" if np.isnan(gap) else f", worst certified gap {scientific(gap)}"
    outcomes = [(passed, subject.failure or figures)]
    for solver in others:
        other = subjects.solved_by(solver, problem, lambdas)
        D = rows[f"{solver.name}_D"] = excess_of(problem, lambdas, other.fit, rows["reference"])
        allowed = other.tolerance if arguments.tolerance is None else arguments.tolerance
        figures = other.failure or f"{solver.name}, worst D {scientific(D.max())}"
        outcomes.append((D.max() <= allowed, figures))
    place = ""
    if has_several:
        rows.insert(0, "tau", tau := problem.model().parameter)
        place = f"τ = {tau:g}, "
    verdicts = [f"{'PASS' if holds else 'FAIL'}: {place}{text}" for holds, text in outcomes]
    return _Judged(rows, _describe(name, problem, scale, subject, judge), remarks, verdicts)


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
