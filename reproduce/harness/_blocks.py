"""Show each block of a table as soon as its units are done, so that a long run is never silent."""

from collections import Counter

import pandas as pd

from reproduce.harness.experiment import Experiment, Row, Settings
from reproduce.harness.render import show
from reproduce.harness.results import Result


class BlockPrinter:
    def __init__(self, experiment: Experiment, settings: Settings) -> None:
        self._experiment, self._settings = experiment, settings
        self._waiting = (
            Counter(map(self._block, experiment.units(settings))) if experiment.block else Counter()
        )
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
            output, own = (
                self._experiment.outputs[0],
                pd.DataFrame([row for row in self._rows if self._block(row) == block]),
            )
            if not (found := Result(own, self._settings.recorded(), {})).measured.empty:
                first = output.tables(Result(output.select(own), found.settings, {}))[0]
                show(
                    [
                        first._replace(
                            caption=first.caption * (len(own) == len(self._rows)), title=""
                        )
                    ],
                    [],
                )
