"""Time and accuracy of both our solvers beside each installed rival, on the same λ grid."""

from argparse import ArgumentParser
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import sncd
from baselines import Fit, Model, objective, standardize
from reproduce.benchmarks.peers import _groups, _headline, shapes
from reproduce.benchmarks.peers import real as real_peers
from reproduce.benchmarks.peers._contest import in_unit_spread, rival_row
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
from reproduce.harness.render import Table
from reproduce.harness.results import Result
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
    gamma = settle_loss(sncd.Huber(), in_unit_spread(data.y), None)._box()[2]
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
        cases += real_peers.units() + shapes.units() + _groups.units()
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
        y = in_unit_spread(y)
    elif unit["group"].startswith("Table"):
        return timing.timing_case(settings, unit)
    elif unit["group"] in REAL_DATA:
        X, y, _, _ = REAL_DATA[unit["group"]]()
        y = in_unit_spread(y)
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
    if "design" in unit:
        return _groups.measure(settings, unit)
    try:
        case = _case(settings, unit)
    except DataUnavailableError as error:
        return [{"skipped": str(error)}]
    exact, seconds = time_ours("exact", case, RUNS, PATIENCE)
    bound = checked_bounds(*case, "none")

    def score(fit: Any, every: slice = slice(None)) -> Row:
        ratios = objective(case.X, case.y, case.model, case.lambdas[every], fit) / bound[every]
        return {
            "lambdas_timed": len(ratios),
            "worst_D": ratios.max() - 1,
            "mean_log_ratio": np.log(ratios).mean(),
            "nonzeros": np.count_nonzero(fit.coefs[-1]),
        }

    def solve(rival: str, every: slice) -> Fit:
        timer, part = (
            outside.time_solver if outside.is_outside(rival) else time_rival,
            case.lambdas[every],
        )
        fit, seconds = timer(rival, case._replace(lambdas=part), RUNS, PATIENCE)
        return fit._replace(seconds=np.array([min(seconds) * len(bound) / len(part)]))

    ours = {"exact": (exact, seconds), "ASR": time_ours("ASR", case, RUNS, PATIENCE)}
    rows = [
        {"method": name, "seconds": min(times)} | score(fit) for name, (fit, times) in ours.items()
    ]
    for rival in (*_rivals(case), *outside.given(settings.options)):
        is_one_at_a_time = rival in ("quantreg", "scikit-learn") and case.model.loss == "quantile"
        every = slice(SAMPLED - 1, None, SAMPLED) if is_one_at_a_time else slice(None)
        rows.append(rival_row(rival, partial(solve, rival, every), partial(score, every=every)))
    return [{"n": case.X.shape[0], "p": case.X.shape[1], **row} for row in rows]


def _output_of(group: str) -> str:
    return {shapes.GROUP: "shapes", _groups.GROUP: "groups"}.get(group.partition(":")[0], "peers")


def _has_cells(name: str, settings: Settings) -> bool:
    if settings.data or "data" in settings.options:
        return name == "peers"
    return any(_output_of(unit["group"]) == name for unit in units(settings))


def _part(
    name: str,
    tables: Callable[[Result], list[Table]],
    draw: Callable[[Result], Figure] | None = None,
) -> Output:
    return Output(
        name,
        tables,
        draw,
        lambda rows: rows[rows["group"].map(_output_of) == name],
        partial(_has_cells, name),
    )


def _is_whole(settings: Settings) -> bool:
    return not (settings.quick or settings.data or {"data", "only"} & settings.options.keys())


EXPERIMENT = Experiment(
    "peers",
    units,
    measure,
    (
        _part("peers", tables, draw),
        _part("shapes", shapes.tables),
        _part("groups", _groups.tables),
        Output("headline", _headline.tables, _headline.draw, _headline.winners, _is_whole),
    ),
    add_options=add_options,
    suffix=lambda settings: "_data" if "data" in settings.options or settings.data else "",
    cost=lambda unit: (
        15
        if unit["group"].startswith("Figure") or "task" in unit or "work" in unit
        else 1 + unit.get("p", 0) / 25_000
    ),
)
