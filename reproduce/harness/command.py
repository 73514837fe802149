"""What a command does with an experiment: measure, store and render it, or only render it."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
from filelock import FileLock

from reproduce.errors import NothingMeasuredError
from reproduce.harness import pool
from reproduce.harness.blocks import BlockPrinter
from reproduce.harness.checkpoints import Checkpoints
from reproduce.harness.continuing import continue_run
from reproduce.harness.experiment import Experiment, Output, Settings
from reproduce.harness.provenance import describe_run
from reproduce.harness.publish import publish
from reproduce.harness.results import Result, read_result, write_result
from reproduce.harness.runner import run_units

Closing = Callable[[str], list[str]]  # from an output's name, the last lines for the terminal


def measure(
    experiment: Experiment, settings: Settings, out: Path, closing: Closing, *workers: Any
) -> list[str]:
    """Return the targets that were missed. `workers` are the jobs and scheduler of `run_units`."""
    outputs = [
        each for each in experiment.outputs if not each.is_retired and each.applies(settings)
    ]
    files = _files(experiment, settings, outputs, out)
    stored = next(iter(files))
    stored.parent.mkdir(parents=True, exist_ok=True)  # fail now, not after the work
    experiment.check(settings, stored)
    pool.check_names(settings.options)
    checkpoints = Checkpoints(out, experiment.name, settings)
    if experiment.refinement:
        rows = continue_run(experiment, settings, checkpoints, stored, *workers)
    else:
        printer = BlockPrinter(experiment, settings)
        rows = run_units(experiment, settings, checkpoints, *workers, on_rows=printer)
    result = Result(pd.DataFrame(rows), settings.recorded(), describe_run())
    if result.measured.empty:  # earlier results stay as they are
        raise NothingMeasuredError(
            f"{stored.stem} was not run: {'; '.join(result.reasons_skipped)}"
        )
    with FileLock(stored.with_name(".lock")):  # another run may share the folder
        whole = experiment.merged(result, stored)
        for file, output in files.items():
            if len(selected := output.select(whole.rows)):
                write_result(file, Result(selected, whole.settings, whole.facts))
        checkpoints.clear()
        _render(files, closing, lambda result: result)
    return experiment.missed_targets(read_result(stored)) + experiment.faults(settings, result)


def redraw(experiment: Experiment, settings: Settings, out: Path, closing: Closing) -> list[str]:
    """Return the targets that the stored rows miss."""
    outputs = [each for each in experiment.outputs if each.is_retired or each.applies(settings)]
    files = _files(experiment, settings, outputs, out)
    result = read_result(next(iter(files)))
    given = {name: value for name, value in settings.recorded().items() if value}
    for name in given.keys() - set(experiment.view_options):
        if result.settings.get(name) != given[name] and name != "data":
            flag = name.removesuffix("_solvers").replace("_", "-")
            print(f"note: --redraw solves nothing, so --{flag} has no effect", file=sys.stderr)
    _render(files, closing, partial(experiment.view, settings.options))
    return experiment.missed_targets(result)


def _files(
    experiment: Experiment, settings: Settings, outputs: list[Output], out: Path
) -> dict[Path, Output]:
    suffix = experiment.suffix(settings)
    return {out / "results" / f"{output.name}{suffix}.csv": output for output in outputs}


def _render(files: dict[Path, Output], closing: Closing, view: Callable[[Result], Result]) -> None:
    """`view` applies to the first output. Rows of an earlier release may lack one of the others."""
    for place, (file, output) in enumerate(files.items()):
        if file.exists():
            result = read_result(file) if place else view(read_result(file))
            publish(output, file.stem, file.parents[1], result, closing(file.stem))
