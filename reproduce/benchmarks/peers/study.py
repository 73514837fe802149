"""Time and accuracy of both our solvers beside each installed rival, on the same λ grid."""

from argparse import ArgumentParser
from functools import partial
from pathlib import Path

import numpy as np

import sncd
from baselines import Model, SolverError, UnavailableError, objective, standardize
from reproduce.benchmarks.peers import real as real_peers
from reproduce.benchmarks.peers import shapes
from reproduce.benchmarks.peers.outputs import (
    PATIENCE,
    RUNS,
    SAMPLED,
    SLOW_RIVAL_LIMIT,
    draw,
    tables,
)
from reproduce.errors import InputError
from reproduce.harness import outside
from reproduce.harness.arguments import add_file_options, file_options
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import Case, make_case, time_ours, time_rival
from reproduce.harness.reference import checked_bounds
from reproduce.replication import table3, table5, timing
from reproduce.sources.datasets import REAL_DATA, DataUnavailableError
from reproduce.sources.designs import accuracy_design
from reproduce.sources.paper import L1_RATIO, TAUS
from reproduce.sources.readers import read_dataset
from sncd.losses import settle_loss

LARGE_SHAPES = ((1000, 1000), (500, 5000), (5000, 500), (200_000, 20))
LARGE_THETA = 0.2


def add_options(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--data", type=Path, metavar="FILE", help="run on your table instead, written as peers_data"
    )
    add_file_options(parser)
    outside.add_option(parser)
    parser.add_argument(
        "--only", metavar="TEXT", help='run the groups whose name contains this, such as "Huber"'
    )


def _own_cases(settings: Settings, path: Path) -> list[Unit]:
    data = read_dataset(path, file_options(settings.options))
    for note in data.notes:
        print(f"note: {note}")
    gamma = settle_loss(sncd.Huber(), data.y, None)._box()[2]
    return [
        {"group": f"{path.name}, {loss}", "loss": loss, "parameter": parameter, "l1_ratio": 1.0}
        for loss, parameter in (("quantile", 0.5), ("huber", gamma), ("squared", 1.0))
    ]


def _usual_cases(settings: Settings) -> list[Unit]:
    lasso = {"loss": "quantile", "parameter": 0.5, "l1_ratio": 1.0}
    cases: list[Unit] = [
        {"group": name, **lasso, "parameter": tau} for name in REAL_DATA for tau in TAUS
    ]
    for cell in timing.cells(settings, "table3", table3.COLUMNS):
        cases.append(
            {
                "group": f"Table 3, {'Huber' if cell['loss'] == 'huber' else 'squared'}",
                **cell,
                "l1_ratio": L1_RATIO,
            }
        )
    for cell in timing.cells(settings, "table5", table5.COLUMNS):
        cases.append(
            {
                "group": f"Table 5, {'tall' if cell['n'] > cell['p'] else 'wide'}",
                **cell,
                "l1_ratio": L1_RATIO,
            }
        )
    if settings.quick:
        cases = [
            case
            for case in cases
            if case["parameter"] in (0.5, 1.0) and case["group"] != "Riboflavin"
        ]
    else:
        cases += [
            {"group": f"Figure 2, {n} × {p}", "n": n, "p": p, **lasso} for n, p in LARGE_SHAPES
        ]
        cases += real_peers.units() + shapes.units()
    return cases


def units(settings: Settings) -> list[Unit]:
    outside.given(settings.options)
    cases = _own_cases(settings, settings.data) if settings.data else _usual_cases(settings)
    wanted = settings.options.get("only", "").lower()
    if not any(wanted in case["group"].lower() for case in cases):
        raise InputError(
            f"--only matches none of: {'; '.join(dict.fromkeys(case['group'] for case in cases))}"
        )
    return [case for case in cases if wanted in case["group"].lower()]


def _case(settings: Settings, unit: Unit) -> Case:
    if settings.data:
        X, y, _, _ = read_dataset(settings.data, file_options(settings.options))
    elif unit["group"].startswith("Table"):
        return timing.timing_case(settings, unit)
    elif unit["group"] in REAL_DATA:
        X, y, _, _ = REAL_DATA[unit["group"]]()
    else:
        X, y = accuracy_design(
            settings.generator("peers", unit["n"], unit["p"]), unit["n"], unit["p"], LARGE_THETA
        )
    return make_case(standardize(X), y, Model(unit["loss"], unit["parameter"], unit["l1_ratio"]))


def _rivals(case: Case) -> list[str]:
    is_small = case.X.size <= SLOW_RIVAL_LIMIT
    if case.model.loss == "squared":
        return ["hqreg", "glmnet", "glmnet stand-in", "scikit-learn", *["skglm"] * is_small]
    if case.model.loss == "huber":
        return ["hqreg", *["skglm"] * is_small]
    return [
        "hqreg",
        *["HiGHS warm", "quantreg", "scikit-learn"] * (is_small and case.model.is_linear_program()),
    ]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    if "task" in unit:
        return real_peers.measure(settings, unit)
    if "work" in unit:
        return shapes.measure(settings, unit)
    try:
        case = _case(settings, unit)
    except DataUnavailableError as error:
        return [{"skipped": str(error)}]
    exact, seconds = time_ours("exact", case, RUNS, PATIENCE)
    bound = checked_bounds(*case, "none")

    def row(method: str, fit: object, seconds: list[float], every: slice = slice(None)) -> Row:
        ratios = objective(case.X, case.y, case.model, case.lambdas[every], fit) / bound[every]
        last = np.abs(fit.coefs[-1])  # type: ignore[attr-defined]
        return {
            "n": case.X.shape[0],
            "p": case.X.shape[1],
            "method": method,
            "seconds": min(seconds) * len(bound) / len(ratios),
            "lambdas_timed": len(ratios),
            "worst_D": ratios.max() - 1,
            "mean_log_ratio": np.log(ratios).mean(),
            "nonzeros": np.count_nonzero(last),
        }

    rows = [row("exact", exact, seconds), row("ASR", *time_ours("ASR", case, RUNS, PATIENCE))]
    for rival in (*_rivals(case), *outside.given(settings.options)):
        timer = outside.time_solver if outside.is_outside(rival) else time_rival
        is_one_at_a_time = rival in ("quantreg", "scikit-learn") and case.model.loss == "quantile"
        every = slice(SAMPLED - 1, None, SAMPLED) if is_one_at_a_time else slice(None)
        try:
            rows.append(
                row(
                    rival,
                    *timer(rival, case._replace(lambdas=case.lambdas[every]), RUNS, PATIENCE),
                    every,
                )
            )
        except (UnavailableError, SolverError) as error:
            rows.append({"method": rival, "skipped": str(error)})
    return rows


def _has_cells(of_shapes: bool, settings: Settings) -> bool:
    if settings.data or "data" in settings.options:
        return not of_shapes
    return any(("work" in unit) == of_shapes for unit in units(settings))


EXPERIMENT = Experiment(
    "peers",
    units,
    measure,
    (
        Output(
            "peers",
            tables,
            draw,
            lambda rows: rows[~shapes.is_shape(rows)],
            partial(_has_cells, False),
        ),
        Output(
            "shapes",
            shapes.tables,
            None,
            lambda rows: rows[shapes.is_shape(rows)],
            partial(_has_cells, True),
        ),
    ),
    add_options=add_options,
    suffix=lambda settings: "_data" if "data" in settings.options or settings.data else "",
    cost=lambda unit: (
        15
        if unit["group"].startswith("Figure") or "task" in unit or "work" in unit
        else 1 + unit.get("p", 0) / 25_000
    ),
)
