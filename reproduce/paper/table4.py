"""Table 4: SNA against SNCD on a dense grid, and how often SNA diverges."""

from itertools import product
from typing import Any

import pandas as pd

import sncd
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import LABELS, PathTask, loss_of, time_ours
from reproduce.harness.render import Table
from reproduce.harness.results import Result
from reproduce.paper import timing
from reproduce.sources.paper import AS_IN_PAPER
from sncd.paper.departures import ALL_DEPARTURES, AS_PRINTED
from sncd.path.variants import fit_sna

COLUMNS = [("huber", gamma) for gamma in (0.1, 1.0, 10.0)]
N_LAMBDAS = 10_000
QUICK_N_LAMBDAS = 1000
TIMED = ("SNA", "printed SNA", "NVS", "printed NVS", "exact")
SEEDS_BY_GRID = {100: 20, 1000: 20, N_LAMBDAS: 5}
QUICK_SEEDS_BY_GRID = {100: 2, QUICK_N_LAMBDAS: 2}
MAX_PRODUCTS, QUICK_MAX_PRODUCTS = 1e11, 1e9  # n × p² × λ that the printed SNA is timed on
LEAST_TIMED = 20
# The active block gives the printed iterates, without their cost.
ITERATES = {"SNA": ALL_DEPARTURES, "printed SNA": AS_PRINTED._replace(active_block=True)}


def is_crossed(n: Any, p: Any, gamma: Any) -> Any:
    """Say whether the paper's SNA diverged in this cell."""
    return (p > n) & (gamma == 0.1)


def units(settings: Settings) -> list[Unit]:
    n_lambdas = QUICK_N_LAMBDAS if settings.quick else N_LAMBDAS
    cells = timing.cells(settings, "table4", COLUMNS)
    timed = [
        cell | {"method": method, "n_lambdas": n_lambdas} for cell in cells for method in TIMED
    ]
    seeds = QUICK_SEEDS_BY_GRID if settings.quick else SEEDS_BY_GRID
    rates = []
    for cell, method, count in product(cells, ITERATES, seeds):
        is_claimed = is_crossed(cell["n"], cell["p"], cell["parameter"])
        n_seeds = max(seeds.values()) if is_claimed else seeds[count]
        rates.append(cell | {"method": method, "n_lambdas": count, "n_seeds": n_seeds})
    return sorted(timed + rates, key=lambda unit: (unit["n"] * unit["p"], -unit["n"]))


def measure(settings: Settings, unit: Unit) -> list[Row]:
    if "n_seeds" in unit:
        seeds = (Settings(seed=settings.seed + offset) for offset in range(unit["n_seeds"]))
        cases = (timing.timing_case(seed, unit, unit["n_lambdas"]) for seed in seeds)
        paths = (_iterate(unit["method"], case) for case in cases)
        return [{"n_diverged": sum(path.diverged_at is not None for path in paths)}]
    most = QUICK_MAX_PRODUCTS if settings.quick else MAX_PRODUCTS
    n_timed = max(LEAST_TIMED, int(most / (unit["n"] * unit["p"] ** 2)))
    if unit["method"] == "printed SNA" and n_timed < unit["n_lambdas"]:
        return [_extrapolate(timing.timing_case(settings, unit, unit["n_lambdas"]), n_timed)]
    return timing.time_cell(settings, unit, unit["n_lambdas"], runs=1)


def _iterate(method: str, case: PathTask) -> sncd.Path:
    options = AS_IN_PAPER | {"l1_ratio": case.model.l1_ratio, "lambdas": case.lambdas}
    return fit_sna(case.X, case.y, loss_of(case.model), ITERATES[method], **options)


def _extrapolate(case: PathTask, n_timed: int) -> Row:
    """Every printed step forms the same p × p product, so time the first and count the rest."""
    path = _iterate("printed SNA", case)
    first, (seconds,) = time_ours("printed SNA", case._replace(lambdas=case.lambdas[:n_timed]), 1)
    per_step = seconds / max(1, first.n_iter.sum())
    return timing.describe_path(path) | {"seconds": per_step * path.n_iter.sum(), "timed": n_timed}


def split(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the timed rows, and those that count divergence."""
    is_rate = rows.reindex(columns=["n_seeds"])["n_seeds"].notna()
    return rows[~is_rate], rows[is_rate]


def tables(result: Result) -> list[Table]:
    timed, rates = split(result.rows)
    caption = f"Table 4. Seconds for one Huber path of {timed['n_lambdas'].max():,} λ at l1_ratio 0.9, on one thread."
    return [
        *timing.two_grids(timed, "table4", COLUMNS, caption),
        *([_rates(rates)] if len(rates) else []),
    ]


def _rates(rows: pd.DataFrame) -> Table:
    lines = [
        [f"{n} × {p}", LABELS.get(method, method), f"{count:,}"]
        + [f"{row.n_diverged:.0f} of {row.n_seeds:.0f}" for row in part.itertuples()]
        for (n, p, method, count), part in rows.groupby(
            ["n", "p", "method", "n_lambdas"], sort=False
        )
    ]
    caption = (
        "Data sets on which SNA diverges somewhere on the path, by the density of the grid. "
        "The first seed gives the data of the table above."
    )
    return Table(
        caption,
        ["n × p", "Method", "λ", *map(timing.column_title, COLUMNS)],
        lines,
        2,
        "How often SNA diverges",
    )


def _cost(unit: Unit) -> float:
    return unit["n"] * unit["p"] * unit["n_lambdas"] * unit.get("n_seeds", 1)


EXPERIMENT = Experiment(
    "table4", units, measure, (Output("table4", tables),), cost=_cost, block=("n", "p")
)
