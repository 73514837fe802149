"""What an experiment is: units of work that return rows, and outputs drawn from those rows alone."""

import json
import zlib
from argparse import ArgumentParser
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from reproduce.harness import solvers

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

    from reproduce.harness.render import Table
    from reproduce.harness.results import Result

SOURCES = "with_sources"  # the setting that holds the digest of the solvers' code
Unit = dict[str, Any]
Row = dict[str, Any]  # a row with a "skipped" entry says why it holds no measurement


@dataclass(frozen=True)
class Settings:
    """Everything that the rows depend on. `data` is known to them by its checksum in `options`."""

    quick: bool = False
    seed: int = 0
    options: dict[str, Any] = field(default_factory=dict)
    data: Path | None = None
    unfinished: Path | None = None  # a folder for the state of long fits; no row depends on it

    def recorded(self) -> dict[str, Any]:
        return {"quick": self.quick, "seed": self.seed, **self.options}

    def generator(self, *key: Any) -> np.random.Generator:
        """Return random numbers that depend on the seed and `key` only, never on order of work."""
        return np.random.default_rng(
            [self.seed, *(zlib.crc32(json.dumps(part).encode()) for part in key)]
        )


@dataclass(frozen=True)
class Output:
    name: str
    tables: Callable[["Result"], list["Table"]]
    draw: Callable[["Result"], "Figure"] | None = None
    select: Callable[["DataFrame"], "DataFrame"] = lambda rows: rows
    applies: Callable[[Settings], bool] = lambda settings: True
    brief: Callable[["Result"], list["Table"]] | None = (
        None  # for the terminal, if `tables` is long
    )
    latex: Callable[["Result"], str] | None = None  # in place of the tables'
    page: Callable[["Result", list["Table"], list[str]], str] | None = None  # HTML, with the notes
    more_figures: Mapping[str, Callable[["Result"], "Figure"]] = field(default_factory=dict)
    is_retired: bool = False  # only an earlier release wrote it, and `--redraw` still renders it


@dataclass(frozen=True)
class Refinement:
    """How a run adds to the rows in its result file, in place of starting again."""

    unit_key: str  # the column that names a row's unit,
    row_key: str  # and the one that tells a unit's rows apart
    free_options: tuple[str, ...]  # the settings that may differ from the stored run's
    remaining: Callable[[Settings, Unit, list[Row]], Unit | None]  # the part still to measure


def _digest_of_named_solvers(options: dict[str, Any]) -> dict[str, Any]:
    named = solvers.asked_for(options)
    return {SOURCES: solvers.source_digest(*named)} if named else {}


@dataclass(frozen=True)
class Experiment:
    name: str
    units: Callable[[Settings], list[Unit]]
    measure: Callable[[Settings, Unit], list[Row]]
    outputs: tuple[Output, ...]
    is_parallel: bool = False  # timing experiments must have the machine to themselves
    is_timed: bool = False  # its rows then say how busy the machine was
    # Units that differ only in this key take turns. `measure` gets a list there, and each row names its own.
    in_turns: str = ""
    add_options: Callable[[ArgumentParser], None] = lambda parser: None
    suffix: Callable[[Settings], str] = lambda settings: ""  # keeps a variant's files apart
    cost: Callable[[Unit], float] = lambda unit: 1.0  # relative, for the time left
    missed_targets: Callable[["Result"], list[str]] = lambda result: []  # any fails the command
    refinement: Refinement | None = None
    block: tuple[str, ...] = ()  # units alike in these keys are shown as soon as all are done
    # From the options: checksums of the user's code and files, so that no stale row is resumed.
    digests: Callable[[dict[str, Any]], dict[str, Any]] = _digest_of_named_solvers
    # It may refuse the run before any work, and gets the file of the results.
    check: Callable[[Settings, Path], None] = lambda *_: None
    faults: Callable[[Settings, "Result"], list[str]] = lambda *_: []  # of a run; may measure again
    # From this run's result and the file that it is about to replace: what to store.
    merged: Callable[["Result", Path], "Result"] = lambda result, stored: result
    # The part of a stored result that `--redraw` shows, and the options that choose it.
    view: Callable[[dict[str, Any], "Result"], "Result"] = lambda options, result: result
    view_options: tuple[str, ...] = ()
