"""Result files: tidy rows in CSV, with the facts of the run in the first row's last columns."""

import csv
import io
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from reproduce.errors import InputError
from reproduce.harness.files import write_atomically

FORMAT_VERSION = 1
FACTS = ("format_version", "seed", "settings", "date", "versions", "hardware")
# A spreadsheet runs text that starts like a formula, unless an apostrophe comes first.
GUARDED = ("=", "+", "-", "@", "\t", "\r", "'")


@dataclass(frozen=True)
class Result:
    rows: pd.DataFrame
    settings: dict[str, Any]
    facts: dict[str, str]  # date, versions and hardware

    @property
    def measured(self) -> pd.DataFrame:
        return self.rows[self.rows["skipped"].isna()] if "skipped" in self.rows else self.rows

    @property
    def reasons_skipped(self) -> list[str]:
        return list(self.rows["skipped"].dropna().unique()) if "skipped" in self.rows else []


def write_result(path: Path, result: Result) -> None:
    facts = {
        "format_version": FORMAT_VERSION,
        "seed": result.settings["seed"],
        "settings": json.dumps(result.settings),
    }
    last_cells = [(facts | result.facts)[name] for name in FACTS]
    text = io.StringIO()
    # Quotes mark text, so that a gene called 001 or NA comes back as it went in.
    writer = csv.writer(text, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerow([*result.rows.columns, *FACTS])
    for row in result.rows.itertuples(index=False):
        writer.writerow([*map(_to_cell, row), *last_cells])
        last_cells = [""] * len(FACTS)
    write_atomically(path, text.getvalue())


def read_result(path: Path) -> Result:
    try:
        with path.open(newline="", encoding="utf-8") as file:
            header, *records = csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)
        table = pd.DataFrame(
            [[_from_cell(cell) for cell in record] for record in records], columns=header
        )
        facts = table.loc[table["format_version"].notna(), list(FACTS)].iloc[0]
        if facts["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {facts['format_version']:g}: upgrade sncd to read it"
            )
        settings = json.loads(facts["settings"])
    except FileNotFoundError as error:
        raise InputError(f"{path} does not exist: run that experiment first") from error
    except (ValueError, KeyError, IndexError, csv.Error) as error:
        raise InputError(
            f"{path} is not a result file as this tool writes them ({error})"
        ) from error
    rows = table.drop(columns=list(FACTS))
    for name in rows.select_dtypes("float"):
        if ((rows[name] % 1 == 0) & (rows[name].abs() < 2**53)).all():
            rows[name] = rows[name].astype(int)
    return Result(rows, settings, {name: facts[name] for name in FACTS[3:]})


def _to_cell(value: Any) -> Any:
    if isinstance(value, str):
        return "'" + value if value.startswith(GUARDED) else value
    if pd.isna(value):
        return ""
    return int(value) if isinstance(value, bool) else value


def _from_cell(cell: Any) -> Any:
    return (cell.removeprefix("'") or None) if isinstance(cell, str) else cell


def filled(record: Mapping[Any, Any]) -> dict[str, Any]:
    """Drop the empty cells of a row that was read from a table."""
    return {str(name): value for name, value in record.items() if pd.notna(value)}
