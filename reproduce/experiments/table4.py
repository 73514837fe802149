"""Table 4: SNA against SNCD on a dense grid."""

from reproduce.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.experiments import timing
from reproduce.render import Table
from reproduce.results import Result

COLUMNS = [("huber", gamma) for gamma in (0.1, 1.0, 10.0)]
N_LAMBDAS, QUICK_N_LAMBDAS = 10_000, 1000


def units(settings: Settings) -> list[Unit]:
    n_lambdas = QUICK_N_LAMBDAS if settings.quick else N_LAMBDAS
    cells = timing.cells(settings, "table4", COLUMNS)
    return [
        cell | {"method": method, "n_lambdas": n_lambdas}
        for cell in cells
        for method in ("SNA", "NVS", "exact")
    ]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    return timing.time_cell(settings, unit, unit["n_lambdas"], runs=1)


def tables(result: Result) -> list[Table]:
    caption = (
        f"Table 4. Seconds for one Huber path of {result.rows['n_lambdas'].max():,} λ at l1_ratio 0.9, on one thread. "
        "× marks where SNA diverged. In brackets: the paper's figure, from its own machine."
    )
    return [timing.grid(result.rows, "table4", COLUMNS, caption)]


EXPERIMENT = Experiment(
    "table4", units, measure, (Output("table4", tables),), cost=lambda unit: unit["n"] * unit["p"]
)
