"""The benchmark's tables."""

from decimal import ROUND_FLOOR, ROUND_HALF_EVEN, Context
from itertools import groupby
from typing import NamedTuple

import numpy as np
import pandas as pd

from baselines._running.process import CANNOT_SOLVE, FAILED, NOT_INSTALLED, OK, STOPPED
from reproduce.benchmark.stored_rows import current_rows, entered_rows, is_earlier, titled_rows
from reproduce.benchmark.summary import (
    ACCURACIES,
    NEVER,
    Time,
    at_default,
    ratio_targets,
    reference_of,
    targets_of,
    time_to,
)
from reproduce.harness.render import MISSING, Table, digits, scientific
from reproduce.harness.results import Result
from reproduce.harness.solvers import built_in
from sncd.output.tables import Layout, latex_table

LONGEST_FLOAT = 30  # rows of a LaTeX table that fits on a page, with its caption and notes
WIDEST = 8  # columns that fit across it with the usual gaps


def rounded(value: float, n_digits: int, is_bound: bool) -> float:
    """A lower bound is rounded down, so that it stays one."""
    context = Context(n_digits, ROUND_FLOOR if is_bound else ROUND_HALF_EVEN)
    return float(context.create_decimal(f"{value:.12g}"))


def power(accuracy: float) -> str:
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


class _Columns(NamedTuple):
    """What the main table shows."""

    reference: str
    times: list[float]  # the accuracies that have a time,
    ratios: list[float]  # and a ratio

    @classmethod
    def of(cls, result: Result) -> "_Columns":
        entered = entered_rows(result)
        rows = entered if len(entered) else titled_rows(result)
        reference = reference_of(result, rows)
        ratios = ratio_targets(result, rows[rows["solver"] == reference])
        return cls(reference, sorted({*targets_of(result.settings), *ratios}, reverse=True), ratios)


def _excess_at_default(runs: pd.DataFrame) -> str:
    """The median over a path's λ follows the worst, if it differs."""
    worst = scientific(float(np.maximum(0.0, at_default(runs)[1])))
    medians = runs.loc[runs["tol"].isna() & (runs["excess"] > ACCURACIES[-1]), "median_excess"]
    median = scientific(float(np.maximum(0.0, medians.max())))
    return worst if median in (worst, MISSING) else f"{worst} ({median})"


def _lines(rows: pd.DataFrame, columns: _Columns, never: str) -> list[list[str]]:
    lines = []
    for case, entrants in rows.groupby("case", sort=False):
        own = entrants[entrants["solver"] == columns.reference]
        standards = {
            each: time_to(own, each) if len(own) else Time(NEVER) for each in columns.ratios
        }
        for solver, runs in entrants.groupby("solver", sort=False):
            times = {accuracy: time_to(runs, accuracy) for accuracy in columns.times}
            lines.append(
                [
                    str(case),
                    str(solver),
                    *(_seconds(time, never) for time in times.values()),
                    *(_ratio(times[each], standard) for each, standard in standards.items()),
                    _seconds(at_default(runs)[0], never),
                    _excess_at_default(runs),
                ]
            )
    return lines


def _caption(result: Result, rows: pd.DataFrame, reference: str, lines: list[list[str]]) -> str:
    cells = {cell for line in lines for cell in line[2:]}
    count = rows["repetition"].nunique()
    median = f", and the median of {count} repetitions" if count > 1 else ""
    limits = " or ".join(f"{limit:g}" for limit in sorted(rows["time_limit"].dropna().unique()))
    spreads = (rows["seconds_high"] / rows["seconds_low"] - 1)[lambda each: each > 0]
    is_processor_time = rows["seconds_low"].notna()[rows["status"] == OK]
    machines = (
        rows.reindex(columns=["case", "hardware_then"]).groupby("case")["hardware_then"].nunique()
    )
    sentences = {  # each is said if it applies
        f"Partial: only the cases matching {result.settings.get('only')!r}.": "only"
        in result.settings,
        f"{'Processor seconds' if is_processor_time.all() else 'Seconds'} to come within each relative excess of the "
        f"proved optimum, at every λ, on one thread. Each is the least over the solver's tolerances{median}.": True,
        f"A ratio above 1 means slower than {reference}.": True,
        f"Repeats of one run typically differ by {spreads.median():.0%}.": len(spreads) > 0,
        f"The time limit is {limits} s.": bool(limits),
        "A stopped run met the time limit first.": STOPPED in cells,
        "Never means that no tolerance was that accurate.": NEVER in cells,
        "The excess is that of the worst λ, with the median λ's in brackets.": any(
            "(" in line[-1] for line in lines
        ),
        "This run tried each rival at its default, and did not sweep the tolerances.": is_earlier(
            result
        ),
        f"In {(machines > 1).sum()} cases, the solvers ran on different hardware.": (
            machines > 1
        ).any(),
    }
    return " ".join(filter(sentences.get, sentences))


def main_table(result: Result, is_narrow: bool = False, rows: pd.DataFrame | None = None) -> Table:
    rows = entered_rows(result) if rows is None else rows
    columns = _Columns.of(result)
    header = ["Case", "Solver", *(f"To {power(accuracy)}" for accuracy in columns.times)]
    header += [f"Time to {power(accuracy)} ÷ {columns.reference}" for accuracy in columns.ratios]
    header += ["At its default", "Excess there"]
    lines = _lines(rows, columns, NEVER if is_narrow else "never that accurate")
    return Table(
        _caption(result, rows, columns.reference, lines), header, lines, 2, "Time to accuracy"
    )


def shortfalls(result: Result) -> dict[str, str]:
    """Return why each solver was stopped, or never accurate. Variants that share a reason share a line."""
    target = min(_Columns.of(result).ratios)
    declared = {solver.name: solver.shortfall for solver in built_in()}
    names: dict[str, list[str]] = {}
    for solver, rows in entered_rows(result).groupby("solver", sort=False):
        stored = rows.reindex(columns=["shortfall"])["shortfall"].dropna()
        reason = next(iter(stored), declared.get(str(solver)))
        outcomes = {time_to(runs, target).status for _, runs in rows.groupby("case")}
        if reason and outcomes & {STOPPED, NEVER}:
            names.setdefault(f"{reason}.", []).append(str(solver))
    return {", ".join(alike): reason for reason, alike in names.items()}


def _shortfalls(result: Result) -> list[Table]:
    lines = list(shortfalls(result).items())
    return [Table("", ["Solver", "Why"], lines, 2, "Stopped, or never accurate")] if lines else []


def _remarks(result: Result) -> list[Table]:
    rows = titled_rows(result).dropna(subset="remark")
    rows = rows[(rows["status"] != CANNOT_SOLVE) | rows.index.isin(entered_rows(result).index)]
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
    return [*by_case(result), *_shortfalls(result), *_remarks(result)]


def tables(result: Result) -> list[Table]:
    return [main_table(result), *_shortfalls(result), *_remarks(result), *_versions(result)]


def latex(result: Result) -> str:
    """Return one booktabs table, in which each case heads its solvers."""
    rows = entered_rows(result)
    table = main_table(result, True, rows[~rows["status"].isin([CANNOT_SOLVE, NOT_INSTALLED])])
    _, times, ratios = _Columns.of(result)
    spans = ("", 1), ("Seconds to", len(times)), ("Ratio at", len(ratios)), ("At its default", 2)
    header = ["Case", "Solver", *map(power, [*times, *ratios]), "Seconds", "Excess"]
    is_long = len(table.rows) + len({row[0] for row in table.rows}) > LONGEST_FLOAT
    gap = 1.5 if len(header) > WIDEST else 3
    layout = Layout(is_long, True, True, rf"\scriptsize\setlength{{\tabcolsep}}{{{gap}pt}}", spans)
    quick = "Quick run at reduced sizes. " if result.settings["quick"] else ""
    needs = "packages booktabs and longtable" if is_long else "package booktabs"
    notes = [f"{names}: {reason}" for names, reason in shortfalls(result).items()]
    table = table._replace(caption=quick + table.caption, header=header)
    return f"% Needs the {needs}.\n{latex_table(table, layout, notes, 'tab:benchmark')}\n"
