"""Table 4: SNA against SNCD on a dense grid, and how often SNA diverges."""

from itertools import product
from typing import Any

import pandas as pd

import sncd
from reproduce.harness import solvers
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import (
    PathTask,
    entrants,
    label,
    loss_of,
    time_methods,
    where_installed,
)
from reproduce.harness.render import Table
from reproduce.harness.results import Result
from reproduce.paper import timing
from reproduce.sources.paper import AS_IN_PAPER
from sncd.paper.departures import ALL_DEPARTURES
from sncd.path.variants import fit_sna

COLUMNS = [("huber", gamma) for gamma in (0.1, 1.0, 10.0)]
N_LAMBDAS = 10_000
QUICK_N_LAMBDAS = 1000
PRINTED_SNA = "printed SNA"
TIMED = (PRINTED_SNA, "SNA", "NVS", "printed NVS", "hqreg NVS", "exact")
SEEDS_BY_GRID = {100: 20, 1000: 20, N_LAMBDAS: 5}
QUICK_SEEDS_BY_GRID = {100: 2, QUICK_N_LAMBDAS: 2}
MAX_PRODUCTS, QUICK_MAX_PRODUCTS = 1e11, 1e9  # n × p² × λ that the printed SNA is timed on
LEAST_TIMED = 20
# The active block gives the printed iterates, without their cost. The paper states no start.
FROM_NULL_FIT, FROM_ZERO = "SNA from the null fit", "SNA from zero"
STARTS = {FROM_NULL_FIT: ALL_DEPARTURES, FROM_ZERO: ALL_DEPARTURES._replace(exact_start=False)}


def is_crossed(n: Any, p: Any, gamma: Any) -> Any:
    """Say whether the paper's SNA diverged in this cell."""
    return (p > n) & (gamma == 0.1)


def units(settings: Settings) -> list[Unit]:
    n_lambdas = QUICK_N_LAMBDAS if settings.quick else N_LAMBDAS
    cells = timing.cells(settings, "table4", COLUMNS)
    timed = [
        cell | {"method": method, "n_lambdas": n_lambdas}
        for cell in cells
        for method in entrants(settings.options, where_installed(*TIMED))
    ]
    seeds = QUICK_SEEDS_BY_GRID if settings.quick else SEEDS_BY_GRID
    rates = []
    for cell, method, count in product(
        cells, () if solvers.ONLY in settings.options else STARTS, seeds
    ):
        is_claimed = is_crossed(cell["n"], cell["p"], cell["parameter"])
        n_seeds = max(seeds.values()) if is_claimed else seeds[count]
        rates.append(cell | {"method": method, "n_lambdas": count, "n_seeds": n_seeds})
    return sorted(timed + rates, key=lambda unit: (unit["n"] * unit["p"], -unit["n"]))


def measure(settings: Settings, unit: Unit) -> list[Row]:
    if "n_seeds" in unit:
        return [_count_divergence(settings, unit, method) for method in unit["method"]]
    most = QUICK_MAX_PRODUCTS if settings.quick else MAX_PRODUCTS
    n_timed = max(LEAST_TIMED, int(most / (unit["n"] * unit["p"] ** 2)))
    if PRINTED_SNA not in unit["method"] or n_timed >= unit["n_lambdas"]:
        return timing.time_cell(settings, unit, unit["n_lambdas"])
    others = unit | {"method": [method for method in unit["method"] if method != PRINTED_SNA]}
    scaled_up = _extrapolate(timing.timing_case(settings, unit, unit["n_lambdas"]), n_timed)
    return [*timing.time_cell(settings, others, unit["n_lambdas"]), scaled_up]


def _count_divergence(settings: Settings, unit: Unit, method: str) -> Row:
    seeds = (Settings(seed=settings.seed + offset) for offset in range(unit["n_seeds"]))
    paths = (_iterate(method, timing.timing_case(seed, unit, unit["n_lambdas"])) for seed in seeds)
    return {"method": method, "n_diverged": sum(path.diverged_at is not None for path in paths)}


def _iterate(method: str, case: PathTask) -> sncd.Path:
    options = AS_IN_PAPER | {"l1_ratio": case.model.l1_ratio, "lambdas": case.lambdas}
    return fit_sna(case.X, case.y, loss_of(case.model), STARTS[method], **options)


def _extrapolate(case: PathTask, n_timed: int) -> Row:
    """Every printed step forms the same p × p product, so time the first and count the rest."""
    path = _iterate(FROM_NULL_FIT, case)
    (first,) = time_methods({}, [PRINTED_SNA], case._replace(lambdas=case.lambdas[:n_timed]))
    assert first.timing is not None
    factor = path.n_iter.sum() / max(1, first.reply.facts["n_iter"].sum())
    times = {name: factor * getattr(first.timing, name) for name in first.timing._fields[:3]}
    found = {"method": PRINTED_SNA, "timed": n_timed, "runs": first.timing.runs} | times
    return found | timing.describe_path(vars(path), case.lambdas)


def split(rows: pd.DataFrame) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the timed rows, and those that count divergence."""
    is_rate = rows.reindex(columns=["n_seeds"])["n_seeds"].notna()
    return rows[~is_rate], rows[is_rate]


def tables(result: Result) -> list[Table]:
    timed, rates = split(result.rows)
    caption = f"Table 4. Seconds for one Huber path of {timed['n_lambdas'].max():,} λ at l1_ratio 0.9, {timing.how_timed(result)}."
    caption += (
        " SNA as printed forms all of XᵀΨX at each step, as the paper's does. The other SNA takes the same steps "
        "but forms only the active block. NVS is SNCD with no screening."
    )
    return [
        *timing.two_grids(timed, "table4", COLUMNS, caption),
        *([_rates(rates)] if len(rates) else []),
    ]


def _rates(rows: pd.DataFrame) -> Table:
    lines = [
        [f"{n} × {p}", label(method), f"{count:,}"]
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
    "table4",
    units,
    measure,
    (Output("table4", tables),),
    is_timed=True,
    in_turns="method",
    add_options=solvers.add_options,
    cost=_cost,
    block=("n", "p"),
)
