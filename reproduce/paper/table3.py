"""Table 3: running times for the Huber loss and least squares."""

from matplotlib.figure import Figure

from reproduce.harness.experiment import Experiment, Output, Settings, Unit
from reproduce.harness.render import Table
from reproduce.harness.results import Result
from reproduce.paper import timing
from reproduce.paper.timing_picture import against_the_paper

COLUMNS = [*(("huber", gamma) for gamma in (0.01, 0.1, 1.0, 10.0, 100.0)), timing.SQUARED]


def units(settings: Settings) -> list[Unit]:
    return [
        cell | {"method": method}
        for cell in timing.cells(settings, "table3", COLUMNS)
        for method in timing.methods(settings, "glmnet", "glmnet stand-in")
        if cell["loss"] == "squared" or not method.startswith("glmnet")
    ]


def tables(result: Result) -> list[Table]:
    caption = (
        f"Table 3. Seconds for a Huber or least-squares path of 100 λ at l1_ratio 0.9, {timing.how_timed(result)}. "
        "NVS is SNCD with no screening, and ASR with the adaptive strong rule."
    )
    return timing.two_grids(result.rows, "table3", COLUMNS, caption)


def _draw(result: Result) -> Figure:
    return against_the_paper(result, timing.printed_rows("table3", COLUMNS))


EXPERIMENT = Experiment(
    "table3",
    units,
    timing.time_cell,
    (Output("table3", tables, _draw),),
    is_timed=True,
    in_turns="method",
    add_options=timing.add_options,
    cost=timing.cost,
    block=("n", "p"),
)
