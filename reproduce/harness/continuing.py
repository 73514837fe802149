"""Add to the rows in a result file, so that a long run moves between machines and can be refined."""

import sys
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from reproduce.harness.checkpoints import Checkpoints
from reproduce.harness.experiment import Experiment, Refinement, Row, Settings
from reproduce.harness.files import remove_if_empty
from reproduce.harness.provenance import describe_run
from reproduce.harness.results import Result, filled, read_result, write_result
from reproduce.harness.runner import run_units

WRITE_SECONDS = 120
PART = "part"  # the entry of a unit that says what is left of it; it is not stored


def continue_run(
    experiment: Experiment,
    settings: Settings,
    checkpoints: Checkpoints,
    path: Path,
    jobs: int = 1,
    scheduler: str | None = None,
) -> list[Row]:
    """Measure what the file at `path` lacks, writing it now and then. Return all the rows."""
    refinement = experiment.refinement
    assert refinement is not None
    units = experiment.units(settings)
    known: dict[Any, dict[Any, Row]] = defaultdict(dict)
    written = time.monotonic()

    def merge(rows: list[Row]) -> None:
        for row in rows:
            slots = known[row[refinement.unit_key]]
            key = row[refinement.row_key]
            slots[key] = slots.get(key, {}) | {name: row[name] for name in row if name != PART}

    def in_order() -> list[Row]:
        return [row for unit in sorted(known) for row in known[unit].values()]

    def merge_and_write(rows: list[Row]) -> None:
        nonlocal written
        merge(rows)
        if time.monotonic() - written > WRITE_SECONDS:
            write_result(
                path, Result(pd.DataFrame(in_order()), settings.recorded(), describe_run())
            )
            written = time.monotonic()

    merge(_earlier_rows(path, settings, refinement))
    left = [
        refinement.remaining(settings, unit, list(known[unit[refinement.unit_key]].values()))
        for unit in units
    ]
    pending = [unit for unit in left if unit is not None]
    folder = path.with_name(f"{path.stem}-unfinished")
    run_units(
        replace(experiment, units=lambda _: pending),
        replace(settings, unfinished=None if scheduler else folder),
        checkpoints,
        jobs,
        scheduler,
        n_earlier=len(units) - len(pending),
        on_rows=merge_and_write,
    )
    remove_if_empty(folder)
    return in_order()


def _earlier_rows(path: Path, settings: Settings, refinement: Refinement) -> list[Row]:
    """A file from other settings is set aside, since it may have taken hours."""
    if not path.exists():
        return []
    earlier = read_result(path)

    def fixed(recorded: dict[str, Any]) -> dict[str, Any]:
        return {name: recorded[name] for name in recorded if name not in refinement.free_options}

    if fixed(earlier.settings) == fixed(settings.recorded()):
        return [filled(record) for record in earlier.rows.to_dict("records")]
    if not earlier.settings["quick"]:
        aside = path.replace(path.with_name(f"{path.stem}-replaced.csv"))
        print(f"note: {path} came from other settings, and is now {aside}", file=sys.stderr)
    return []
