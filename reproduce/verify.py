"""`verify`: fit a path and compare its objective with an independent solver's at each λ."""

import warnings
from argparse import ArgumentParser, Namespace
from pathlib import Path

import numpy as np
import pandas as pd

import sncd
from baselines import Fit, Model, SolverError, column_scales, objective, standardize
from baselines.model import losses
from baselines.reference import reference_name, solve_reference
from reproduce.arguments import at_least
from reproduce.datasets import REAL_DATA
from reproduce.errors import InputError
from reproduce.experiment import Output
from reproduce.paper import N_LAMBDAS
from reproduce.progress import progress_meter
from reproduce.provenance import commit, describe_run
from reproduce.publish import publish
from reproduce.readers import Dataset, ReadOptions, read_dataset
from reproduce.render import Table, scientific
from reproduce.results import Result, write_result
from sncd.losses import Loss

DEFAULT_TOLERANCE = {"auto": 1e-8, "sna": 1e-8, "sncd": 5e-2}
QUICK_N_LAMBDAS = 10
BATCH = 10  # λ per call of the reference, between which progress is shown
PERFECT_FIT = 1e-6  # of the null loss; below it D is measured against this floor
FAILED = 1


def add_options(parser: ArgumentParser) -> None:
    data = parser.add_argument_group("data")
    source = data.add_mutually_exclusive_group()
    source.add_argument(
        "--dataset", choices=("gdp", "riboflavin"), default="gdp", help="one of the paper's (gdp)"
    )
    source.add_argument("--data", type=Path, metavar="FILE", help="CSV, TSV, .npz, .rds or .RData")
    data.add_argument("--response", metavar="NAME", help="the column to predict")
    data.add_argument(
        "--ignore",
        action="append",
        default=[],
        metavar="NAME",
        help="leave a column out; may be repeated",
    )
    data.add_argument(
        "--encoding", metavar="NAME", help="of a text file, such as cp1251 (detected)"
    )
    data.add_argument("--decimal", choices=(".", ","), metavar="MARK", help=". or , (detected)")
    model = parser.add_argument_group("model")
    model.add_argument("--loss", choices=("quantile", "huber", "squared"), default="quantile")
    model.add_argument("--tau", type=float, help="for the quantile loss (0.5)")
    model.add_argument("--gamma", type=float, help="for the Huber loss (IQR(y)/10)")
    model.add_argument("--l1-ratio", type=float, default=1.0, help="0 is ridge and 1 the lasso (1)")
    model.add_argument(
        "--n-lambdas", type=at_least(int, 1), metavar="K", help="length of the path (100)"
    )
    model.add_argument(
        "--solver", choices=DEFAULT_TOLERANCE, default="auto", help="auto is the exact solver"
    )
    parser.add_argument(
        "--tolerance",
        type=at_least(float, 0),
        help="fail if any D exceeds it (1e-8; 0.05 for sncd)",
    )


def run(arguments: Namespace) -> int:
    name, data = _load(arguments)
    print(
        f"{name}: {data.X.shape[0]} rows, {data.X.shape[1]} features",
        *(f"note: {note}" for note in data.notes),
        sep="\n",
    )
    n_lambdas = arguments.n_lambdas or (QUICK_N_LAMBDAS if arguments.quick else N_LAMBDAS)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sncd.ConvergenceWarning)
            path = sncd.fit_path(
                data.X,
                data.y,
                _loss(arguments),
                l1_ratio=arguments.l1_ratio,
                n_lambdas=n_lambdas,
                solver=arguments.solver,
            )
    except ValueError as error:
        raise InputError(str(error)) from error
    rows, reference = _compare(data, path, arguments.loss)

    tolerance = (
        DEFAULT_TOLERANCE[arguments.solver] if arguments.tolerance is None else arguments.tolerance
    )
    description = f"{name}, {path.loss}, l1_ratio {path.l1_ratio:g}, solver {path.solver}, against {reference}"
    settings = {"quick": arguments.quick, "seed": 0, "description": description}
    write_result(
        arguments.out / "results" / "verify.csv",
        Result(rows.assign(commit=commit()), settings, describe_run()),
    )
    publish(Output("verify", _tables), "verify", arguments.out)
    for warning in caught:
        print(f"warning: {warning.message}")
    worst = rows["D"].to_numpy().max()
    passed = worst <= tolerance and path.diverged_at is None
    verdict = "PASS" if passed else "FAIL"
    print(
        f"{verdict}: worst D {scientific(worst)}, tolerance {tolerance:g}, worst certified gap {scientific(path.gaps.max())}"
    )
    return 0 if passed else FAILED


def _load(arguments: Namespace) -> tuple[str, Dataset]:
    options = ReadOptions(
        arguments.response, arguments.ignore, arguments.encoding, arguments.decimal
    )
    if arguments.data is not None:
        return arguments.data.name, read_dataset(arguments.data, options)
    if any(options):
        raise InputError(
            "--response, --ignore, --encoding and --decimal describe a file: give it with --data"
        )
    name = next(name for name in REAL_DATA if name.lower() == arguments.dataset)
    return name, REAL_DATA[name]()


def _loss(arguments: Namespace) -> Loss:
    for flag, loss in (("tau", "quantile"), ("gamma", "huber")):
        if getattr(arguments, flag) is not None and arguments.loss != loss:
            raise InputError(f"--{flag} belongs to --loss {loss}, not {arguments.loss}")
    if arguments.loss == "quantile":
        return sncd.Quantile(0.5 if arguments.tau is None else arguments.tau)
    return sncd.Huber(arguments.gamma) if arguments.loss == "huber" else sncd.Squared()


def _compare(data: Dataset, path: sncd.Path, loss: str) -> tuple[pd.DataFrame, str]:
    """Score both solvers on standardized, centred data, where neither loses digits to an offset."""
    model = Model(loss, getattr(path.loss, "tau", getattr(path.loss, "gamma", 1.0)), path.l1_ratio)  # type: ignore[arg-type]
    means, scales, centre = data.X.mean(axis=0), column_scales(data.X), np.median(data.y)
    X, y = standardize(data.X), data.y - centre
    ours = Fit(path.intercepts - centre + path.coefs @ means, path.coefs * scales, np.zeros(1))
    batches = np.array_split(path.lambdas, range(BATCH, len(path.lambdas), BATCH))
    best: list[float] = []
    with progress_meter(reference_name(model), 0, [1.0] * len(batches)) as advance:
        for lambdas in batches:
            try:
                best.extend(objective(X, y, model, lambdas, solve_reference(X, y, model, lambdas)))
            except SolverError as error:
                raise InputError(
                    f"the reference failed on this problem, so nothing was verified: {error}"
                ) from error
            advance(1.0)
    values = objective(X, y, model, path.lambdas, ours)
    D = (values - best) / np.maximum(best, PERFECT_FIT * losses(model, y).mean() or 1.0)
    columns = {
        "lambda": path.lambdas,
        "nonzeros": path.n_nonzero,
        "objective": values,
        "reference": best,
        "D": D,
        "gap": path.gaps,
    }
    return pd.DataFrame(columns), reference_name(model)


def _tables(result: Result) -> list[Table]:
    lines = [
        [
            f"{row['lambda']:.6g}",
            str(row["nonzeros"]),
            f"{row['objective']:.10g}",
            f"{row['reference']:.10g}",
            scientific(row["D"]),
            scientific(row["gap"]),
        ]
        for row in result.rows.to_dict("records")
    ]
    caption = f"{result.settings['description']}. D is (objective − reference) / reference."
    return [
        Table(
            caption, ["λ", "Nonzeros", "Objective", "Reference", "D(λ)", "Certified gap"], lines, 0
        )
    ]
