"""`--redraw`: choose solvers, cases, the reference and the targets from the stored rows."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from reproduce.benchmark import data
from reproduce.benchmark.case import options_in
from reproduce.benchmark.options import OF_A_PATH, OF_THE_PROBLEM, PARAMETERS, flag
from reproduce.benchmark.stored_rows import current_rows
from reproduce.errors import InputError
from reproduce.harness import solvers
from reproduce.harness.arguments import values_of
from reproduce.harness.results import Result

OF_CASES = ("datasets", "loss", *OF_THE_PROBLEM, "response", "only")
OPTIONS = (solvers.ONLY, solvers.ADDED, *OF_CASES, "reference", "target")


def check_reference(options: Mapping[str, Any], names: Sequence[str]) -> None:
    if options.get("reference", names[0]) not in names:
        listed = ", ".join(dict.fromkeys(names))
        raise InputError(f"--reference {options['reference']} is none of: {listed}")


def chosen(options: dict[str, Any], result: Result) -> Result:
    if not options.keys() & set(OPTIONS):
        return result
    rows = current_rows(result)
    implied = [loss for loss, name in PARAMETERS.items() if name in options]
    given = ({"loss": implied} if implied else {}) | options
    for name in (name for name in OF_CASES if name in given):
        rows = rows[_of_cases(rows, name, values_of(given, name)) | _is_beside(rows, name, given)]
    settings = result.settings | {n: options[n] for n in ("reference", "target") if n in options}
    if specs := [*values_of(options, solvers.ONLY), *values_of(options, solvers.ADDED)]:
        stored = list(rows["solver"].unique())
        names = [name for spec in specs for name in _solvers_called(spec, stored)]
        if solvers.ONLY in options:
            names += [options["reference"]] if options.get("reference") in stored else []
            rows = _in_order(rows, list(dict.fromkeys(names)))
            settings["reference"] = options.get("reference", names[0])
    check_reference(options, list(rows["solver"].unique()))
    return Result(rows, settings, result.facts)


def _of_cases(rows: pd.DataFrame, name: str, values: list[Any]) -> "pd.Series[bool]":
    cases = rows[["case", "data", "work"]].drop_duplicates(["case", "data"]).fillna("")
    kept = set()
    for value in values:
        matching = {
            case[:2] for case in cases.itertuples(index=False) if _matches(name, value, *case)
        }
        if not matching:
            raise InputError(
                f"{flag(name)} {value} matches none of: {'; '.join(cases['case'].unique())}"
            )
        kept |= matching
    return pd.Series(pd.MultiIndex.from_frame(rows[["case", "data"]]).isin(kept), rows.index)


def _is_beside(rows: pd.DataFrame, name: str, given: dict[str, Any]) -> "pd.Series[bool]":
    """Mark the rows that an option says nothing of, as τ says nothing of a Huber case."""

    def is_beside(case: str) -> bool:
        stated = options_in(case)
        if name in OF_A_PATH:
            return "lam" in given and stated["lam"] is not None
        if name == "lam":
            return stated["lam"] is None and bool(given.keys() & set(OF_A_PATH))
        return name in PARAMETERS.values() and PARAMETERS.get(stated["loss"]) != name

    return rows["case"].map(is_beside)


def _matches(name: str, value: Any, case: str, described: str, work: str) -> bool:
    stated = options_in(case)
    if name == "only":
        return value.casefold() in "\n".join([case, stated["loss"], work]).casefold()
    if name == "response":
        return "response" not in described or f", response {value}," in f", {described},"
    if name == "datasets":
        return stated[name].casefold() in (
            data.title(value).casefold(),
            Path(value).name.casefold(),
        )
    is_number = isinstance(value, float) and stated[name] is not None
    return math.isclose(stated[name], value, rel_tol=1e-5) if is_number else stated[name] == value


def _solvers_called(spec: str, stored: list[str]) -> list[str]:
    """A solver is chosen by its name in the rows, or as it was entered."""
    found = [name for name in stored if solvers.is_called(name, spec)]
    if not found and re.search(r"[=\[]", spec):
        found = [solver.name for solver in solvers.resolve(spec) if solver.name in stored]
    if not found:
        raise InputError(f"--solver {spec} is none of: {', '.join(stored)}")
    return found


def _in_order(rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
    """Keep these solvers, in this order within each case."""
    rows = rows[rows["solver"].isin(names)].assign(is_named=1)
    places = rows.groupby(["case", "data"], sort=False).ngroup(), rows["solver"].map(names.index)
    return rows.loc[pd.concat(places, axis=1, keys=[0, 1]).sort_values([0, 1], kind="stable").index]
