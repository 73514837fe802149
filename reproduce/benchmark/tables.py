"""The benchmark's tables."""

import math
from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Context
from itertools import groupby

import pandas as pd

from baselines._running.process import CANNOT_SOLVE, FAILED, OK, STOPPED
from reproduce.benchmark.earlier_rows import current_rows, entered_rows, is_earlier
from reproduce.benchmark.summary import (
    ACCURACIES,
    ACCURATE,
    NEVER,
    Time,
    at_default,
    reference_of,
    time_to,
)
from reproduce.harness.render import MISSING, Table, digits, scientific
from reproduce.harness.results import Result
from sncd.output.tables import Layout, latex_table

LONGEST_FLOAT = 40  # rows of a LaTeX table that fits on a page


def rounded(value: float, n_digits: int, is_bound: bool) -> float:
    """A lower bound is rounded down, so that it stays one."""
    context = Context(n_digits, ROUND_FLOOR if is_bound else ROUND_HALF_EVEN)
    return float(context.create_decimal(f"{value:.12g}"))


def _power(accuracy: float) -> str:
    return scientific(accuracy).replace(".0e", "e")


def _seconds(time: Time, never: str) -> str:
    if time.status != OK:
        return never if time.status == NEVER else time.status
    return digits(time.seconds)


def _ratio(time: Time, reference: Time) -> str:
    if reference.status != OK or time.status not in (OK, STOPPED) or not reference.seconds:
        return MISSING
    is_bound = time.status == STOPPED
    text = digits(rounded(time.seconds / reference.seconds, 3, is_bound))
    return f"over {text}" if is_bound else text


def _lines(rows: pd.DataFrame, reference: str, never: str) -> list[list[str]]:
    lines = []
    for case, entrants in rows.groupby("case", sort=False):
        own = entrants[entrants["solver"] == reference]
        standard = time_to(own, ACCURATE) if len(own) else Time(NEVER)
        for solver, runs in entrants.groupby("solver", sort=False):
            default, excess = at_default(runs)
            times = {accuracy: time_to(runs, accuracy) for accuracy in ACCURACIES}
            lines.append(
                [
                    str(case),
                    str(solver),
                    *(_seconds(time, never) for time in times.values()),
                    _ratio(times[ACCURATE], standard),
                    _seconds(default, never),
                    scientific(excess if math.isnan(excess) else max(0.0, excess)),
                ]
            )
    return lines


def main_table(result: Result, is_narrow: bool = False) -> Table:
    rows = entered_rows(result)
    reference = reference_of(result, current_rows(result))
    count = rows["repetition"].nunique()
    median = f", and the median of {count} repetitions" if count > 1 else ""
    caption = (
        "Seconds to come within each relative excess of the proved optimum, at every λ, on one thread. Each is the least over the "
        f"solver's tolerances{median}. A ratio above 1 means slower than {reference}. "
        "A stopped run met the time limit first."
    )
    if is_narrow:
        caption += " Never means that no tolerance was that accurate."
    if is_earlier(result):
        caption += " This run tried each rival at its default, and did not sweep the tolerances."
    if "only" in result.settings:
        caption = f"Partial: only the cases matching {result.settings['only']!r}. {caption}"
    header = ["Case", "Solver", *(f"To {_power(accuracy)}" for accuracy in ACCURACIES)]
    header += [f"Time to {_power(ACCURATE)} ÷ {reference}", "At its default", "Excess there"]
    lines = _lines(rows, reference, NEVER if is_narrow else "never that accurate")
    return Table(caption, header, lines, 2, "Time to accuracy")


def _remarks(result: Result) -> list[Table]:
    rows = current_rows(result).dropna(subset="remark")
    if "solver" not in result.settings:
        rows = rows[rows["status"] != CANNOT_SOLVE]
    lines = []
    for (solver, status), runs in rows[rows["status"] != STOPPED].groupby(
        ["solver", "status"], sort=False
    ):
        for remark, some in list(runs.groupby("remark", sort=False))[
            : None if status == FAILED else 2
        ]:
            n_cases = some["case"].nunique()
            where = some["case"].iloc[0] if n_cases == 1 else f"{n_cases} cases"
            lines.append(
                [str(solver), where, "warned" if status == OK else str(status), str(remark)]
            )
    caption = "A run that failed is neither timed nor scored. One that only warned is."
    header = ["Solver", "Case", "Outcome", "Why"]
    return [Table(caption, header, lines, 4, "What went wrong")] if lines else []


def _versions(result: Result) -> list[Table]:
    rows = current_rows(result).reindex(columns=["solver", "solver_commit", "version"])
    rows = rows.dropna(subset=["solver_commit", "version"], how="all").drop_duplicates("solver")
    lines = rows.astype(object).fillna(MISSING).astype(str).to_numpy().tolist()
    header = ["Solver", "Commit of its repository", "Packages"]
    return [Table("", header, lines, 3, "What ran")] if lines else []


def by_case(result: Result) -> list[Table]:
    """Split the main table into narrower ones. The first keeps the caption."""
    table = main_table(result, is_narrow=True)
    return [
        Table(table.caption * (k == 0), table.header[1:], [row[1:] for row in rows], 1, case)
        for k, (case, rows) in enumerate(groupby(table.rows, key=lambda row: row[0]))
    ]


def brief(result: Result) -> list[Table]:
    return [*by_case(result), *_remarks(result)]


def tables(result: Result) -> list[Table]:
    return [main_table(result), *_remarks(result), *_versions(result)]


def latex(result: Result) -> str:
    """Return one booktabs table, in which each case heads its solvers."""
    table = main_table(result, is_narrow=True)
    is_long = len(table.rows) + len({row[0] for row in table.rows}) > LONGEST_FLOAT
    layout = Layout(is_long, True, True, r"\footnotesize\setlength{\tabcolsep}{4pt}")
    quick = "Quick run at reduced sizes. " if result.settings["quick"] else ""
    needs = "packages booktabs and longtable" if is_long else "package booktabs"
    text = latex_table(table._replace(caption=quick + table.caption), layout, label="tab:benchmark")
    return f"% Needs the {needs}.\n{text}\n"
