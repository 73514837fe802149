"""Show each block of a table as soon as its units are done, so that a long run is never silent."""

from collections import Counter

import pandas as pd

from reproduce.harness.experiment import Experiment, Row, Settings
from reproduce.harness.render import show
from reproduce.harness.results import Result


class BlockPrinter:
    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        self._experiment = experiment
        self._settings = settings
        self._waiting = Counter[tuple[object, ...]]()
        if experiment.block and not settings.quick:  # whose whole table comes at once
            self._waiting.update(map(self._block, experiment.units(settings)))
        self._rows: list[Row] = []

    def _block(self, unit: Row) -> tuple[object, ...]:
        return tuple(unit[key] for key in self._experiment.block)

    def __call__(self, rows: list[Row]) -> None:
        """Take one unit's rows. The last block is left to the whole table."""
        if not self._waiting:
            return
        block = self._block(rows[0])
        self._rows += rows
        self._waiting -= Counter([block])
        if self._waiting and block not in self._waiting:
            self._show(pd.DataFrame([row for row in self._rows if self._block(row) == block]))

    def _show(self, rows: pd.DataFrame) -> None:
        """Only the first block has the caption."""
        output = self._experiment.outputs[0]
        settings = self._settings.recorded()
        if Result(rows, settings, {}).measured.empty:
            return
        for table in (output.brief or output.tables)(Result(output.select(rows), settings, {}))[:1]:
            caption = table.caption * (len(rows) == len(self._rows))
            show([table._replace(caption=caption, title=table.title * bool(output.brief))], [])
