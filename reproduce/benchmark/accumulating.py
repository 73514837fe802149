"""Add a run to the stored rows. A new row replaces only those of the same case, data and solver."""

from pathlib import Path
from typing import Any

import pandas as pd

from baselines._running.process import NOT_INSTALLED
from reproduce.benchmark.standard_cases import standard_cases
from reproduce.benchmark.stored_rows import current_rows
from reproduce.harness import solvers
from reproduce.harness.results import Result, read_result

KEY = ["case", "data", "solver"]


def solvers_in(result: Result) -> list[str]:
    return list(current_rows(result)["solver"].unique())


def _keys(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[KEY])


def merged(result: Result, stored: Path) -> Result:
    if not stored.exists():
        return result
    before = read_result(stored)
    earlier, rows = current_rows(before), current_rows(result)
    # A machine that lacks a rival has measured nothing in its place.
    rows = rows[~(rows["status"].eq(NOT_INSTALLED) & _keys(rows).isin(_keys(earlier)))]
    if before.facts["hardware"] != result.facts["hardware"] or "hardware_then" in earlier:
        earlier = _with_hardware(earlier, before)
        rows = _with_hardware(rows, result)
    both = [earlier.assign(is_kept=~_keys(earlier).isin(_keys(rows))), rows.assign(is_kept=True)]
    whole = _in_first_order(
        pd.concat([each.dropna(axis=1, how="all") for each in both if len(each)])
    )
    whole = whole[whole.pop("is_kept")]
    is_quick = before.settings["quick"] and result.settings["quick"]
    skipped = result.rows.drop(index=result.measured.index).dropna(axis=1, how="all")
    whole = pd.concat([_summed_up_once(whole, is_quick), skipped], ignore_index=True)
    return Result(whole, _settings(before, result) | {"quick": is_quick}, result.facts)


def _with_hardware(rows: pd.DataFrame, result: Result) -> pd.DataFrame:
    known = rows.reindex(columns=["hardware_then"])["hardware_then"].astype(object)
    return rows.assign(hardware_then=known.where(known.notna(), result.facts["hardware"]))


def _in_first_order(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep each case, and each solver within it, where it first stood."""
    rows = rows.reset_index(drop=True)
    places = [rows.groupby(key, sort=False).ngroup() for key in (KEY[:2], KEY)]
    return rows.loc[pd.concat(places, axis=1).sort_values([0, 1], kind="stable").index]


def _summed_up_once(rows: pd.DataFrame, is_quick: bool) -> pd.DataFrame:
    """A kind of work that has today's cases leaves out its quick ones, and those under an earlier name."""
    if "work" not in rows:
        return rows
    is_standard = rows["case"].isin([case.name for case in standard_cases(is_quick)])
    is_superseded = ~is_standard & rows["work"].isin(rows.loc[is_standard, "work"])
    return rows.assign(work=rows["work"].mask(is_superseded))


def _settings(before: Result, result: Result) -> dict[str, Any]:
    """The reference and the targets stay, unless this run chooses its own."""
    kept = {
        name: before.settings[name] for name in ("reference", "target") if name in before.settings
    }
    named = solvers.asked_for(result.settings, solvers.ONLY)
    first = {"reference": named[0].name} if len(named) > 1 else {}
    own = {name: value for name, value in result.settings.items() if name != "only"}
    return kept | first | own
