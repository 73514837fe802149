"""Figure 2: the relative excess D of the objective on 10,000 simulated data sets (section 5.1)."""

import itertools
import math
from argparse import ArgumentParser

import sncd
from baselines import standardize
from baselines.r_packages import installed_r_packages
from reproduce.errors import InputError
from reproduce.harness import solvers
from reproduce.harness.arguments import at_least, share
from reproduce.harness.continuing import PART
from reproduce.harness.experiment import (
    SOURCES,
    Experiment,
    Output,
    Refinement,
    Row,
    Settings,
    Unit,
)
from reproduce.harness.methods import solver_of, warm_up
from reproduce.paper.figure2.fits import HQREG, compare
from reproduce.paper.figure2.outputs import N_DATASETS, OWN_COLUMNS, SIZES, draw, tables
from reproduce.paper.figure2.sampling import (
    DEFAULT_BUDGET,
    FREE_OPTIONS,
    Simulation,
    draw_of,
    is_due,
)
from reproduce.paper.figure2.unfinished import UnfinishedFit
from reproduce.sources.designs import accuracy_design
from reproduce.sources.paper import TAUS

THETAS = (0.05, 0.1, 0.2, 0.3)
QUICK_DATASETS = 24
QUICK_SIZE = 100


def add_options(parser: ArgumentParser) -> None:
    solvers.add_options(parser)
    parser.add_argument(
        "--datasets", type=at_least(int, 1), metavar="N", help=f"number of data sets ({N_DATASETS})"
    )
    parser.add_argument(
        "--max-size",
        type=at_least(int, SIZES[0]),
        metavar="N",
        help="draw n and p from the paper's sizes up to N",
    )
    parser.add_argument(
        "--per-shape",
        type=at_least(int, 1),
        metavar="N",
        help="instead, N data sets of every shape, written as figure2_sample",
    )
    parser.add_argument(
        "--time-cap",
        type=at_least(float, 0.001),
        metavar="SECONDS",
        help="abandon and count fits that take longer",
    )
    parser.add_argument(
        "--finish",
        type=share,
        metavar="SHARE",
        help="finish this random share of the fits that pass the budget, and weight them (1)",
    )
    parser.add_argument(
        "--budget",
        type=at_least(float, 1),
        metavar="WORK",
        help=f"values of X that any fit may visit ({DEFAULT_BUDGET:g})",
    )
    parser.add_argument(
        "--hqreg", type=share, metavar="SHARE", help="fit this random share with hqreg too (0)"
    )


def units(settings: Settings) -> list[Unit]:
    for solver in solvers.entrants(settings.options):
        if solver.name in OWN_COLUMNS:
            raise InputError(
                f"Figure 2 has its own {solver.name}: label yours, as in Other={solver.name}"
            )
    if settings.options.get("hqreg") and HQREG not in installed_r_packages():
        raise InputError("--hqreg needs Rscript and the R package hqreg")
    largest = settings.options.get("max_size", QUICK_SIZE if settings.quick else SIZES[-1])
    sizes = [size for size in SIZES if size <= largest]
    if "per_shape" in settings.options:
        shapes = list(itertools.product(sizes, sizes)) * settings.options["per_shape"]
    else:
        count = settings.options.get("datasets", QUICK_DATASETS if settings.quick else N_DATASETS)
        shapes = [
            tuple(settings.generator("shape", index).choice(sizes, 2).tolist())
            for index in range(count)
        ]
    return [{"dataset": index, "n": n, "p": p} for index, (n, p) in enumerate(shapes)]


def _remaining(settings: Settings, unit: Unit, rows: list[Row]) -> Unit | None:
    if not rows:
        return unit
    due = [row["tau"] for row in rows if is_due(Simulation.of(settings.options), row)]
    return unit | {PART: due} if due else None


def _unfinished(settings: Settings, unit: Unit, tau: float) -> UnfinishedFit | None:
    name = f"seed{settings.seed}-set{unit['dataset']}-{unit['n']}x{unit['p']}-tau{tau:g}.npz"
    return UnfinishedFit(settings.unfinished / name) if settings.unfinished else None


def measure(settings: Settings, unit: Unit) -> list[Row]:
    warm_up(sncd.Quantile(), "sncd")  # its start compiles the exact solver too
    rng = settings.generator("figure2", unit["dataset"])
    design = Simulation.of(settings.options)
    theta = float(rng.choice(THETAS))
    X, y = accuracy_design(rng, unit["n"], unit["p"], theta)
    X = standardize(X)
    rows = []
    for tau in TAUS:
        index = 10 * int(rng.integers(1, 11))
        drawn = draw_of(settings, unit["dataset"], tau)
        if tau in unit.get(PART, TAUS):
            others = solvers.entrants(settings.options)
            if drawn < design.hqreg and solver_of(HQREG) not in others:
                others.append(solver_of(HQREG))
            limits = design.budget_at(drawn), settings.options.get("time_cap")
            unfinished = _unfinished(settings, unit, tau) if limits == (math.inf, None) else None
            found = compare(
                X,
                y,
                tau,
                index,
                *limits,
                others,
                unfinished=unfinished,
                version=settings.options.get(SOURCES, ""),
            )
            if unfinished:
                unfinished.remove()
            found["over_budget"] = int(found.get("work", 0) > design.budget)
            rows.append({"theta": theta, "tau": tau, "index": index, "draw": drawn} | found)
    return rows


EXPERIMENT = Experiment(
    "figure2",
    units,
    measure,
    (Output("figure2", tables, draw),),
    is_parallel=True,
    add_options=add_options,
    suffix=lambda settings: "_sample" if "per_shape" in settings.options else "",
    cost=lambda unit: min(unit["n"], unit["p"]) ** 1.5 * max(unit["n"], unit["p"]) ** 0.5,
    refinement=Refinement("dataset", "tau", FREE_OPTIONS, _remaining),
)
