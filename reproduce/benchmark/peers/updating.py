"""`peers --update`: replace some cases in a stored run, so that a long one can be made in parts."""

from pathlib import Path

import pandas as pd

from reproduce.benchmark.earlier_rows import current_rows
from reproduce.benchmark.standard_cases import standard_cases
from reproduce.harness.results import Result, read_result

# Settings that do not describe the whole. A stopped row has its own limit.
OF_ONE_PART = ("only", "loss", "update", "python", "time_limit")


def merged(result: Result, stored: Path) -> Result:
    """A ratio is always within one case, so cases may come from different runs."""
    if "update" not in result.settings:
        return result
    rows = result.rows
    before = read_result(stored) if stored.exists() else None
    if before is not None and before.settings["quick"] == result.settings["quick"]:
        earlier = current_rows(before)
        names = [case.name for case in standard_cases(result.settings["quick"])]
        has_old_name = ~earlier["case"].isin(names) & earlier["work"].isin(rows["work"])
        rows = pd.concat([earlier[~(earlier["case"].isin(rows["case"]) | has_old_name)], rows])
    settings = {name: value for name, value in result.settings.items() if name not in OF_ONE_PART}
    return Result(rows.dropna(axis=1, how="all"), settings, result.facts)
