"""Table 5: running times for the quantile loss."""

from matplotlib.figure import Figure

from reproduce.harness.experiment import Experiment, Output, Settings, Unit
from reproduce.harness.render import Table
from reproduce.harness.results import Result
from reproduce.paper import timing
from reproduce.paper.timing_picture import against_the_paper
from reproduce.sources.paper import PRINTED, TAUS

COLUMNS = [("quantile", tau) for tau in TAUS]


def units(settings: Settings) -> list[Unit]:
    return [
        cell | {"method": method}
        for cell in timing.cells(settings, "table5", COLUMNS)
        for method in timing.methods(settings)
        if not method.endswith("NVS")
        or settings.quick
        or "NVS" in PRINTED["table5"][f"{cell['n']}x{cell['p']}"]
    ]


def tables(result: Result) -> list[Table]:
    caption = (
        f"Table 5. Seconds for a quantile path of 100 λ at l1_ratio 0.9, {timing.how_timed(result)}. "
        "NVS is SNCD with no screening, and ASR with the adaptive strong rule."
    )
    return timing.two_grids(result.rows, "table5", COLUMNS, caption)


def _draw(result: Result) -> Figure:
    return against_the_paper(result, timing.printed_rows("table5", COLUMNS))


EXPERIMENT = Experiment(
    "table5",
    units,
    timing.time_cell,
    (Output("table5", tables, _draw),),
    is_timed=True,
    in_turns="method",
    add_options=timing.add_options,
    cost=timing.cost,
    block=("n", "p"),
)
