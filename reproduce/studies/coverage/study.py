"""The command `coverage`: simulations, joint tests, real samples and warnings, in one result."""

import warnings
from collections.abc import Iterator
from types import ModuleType

import pandas as pd

from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.render import Table
from reproduce.harness.results import Result
from reproduce.studies.coverage import joint_tests, real_samples, simulations, warning_rates

# Each part, by a key that only its units have, and a column that only its rows fill.
PARTS = {
    ("design", "covered"): simulations,
    ("shape", "rejected"): joint_tests,
    ("table", "share"): real_samples,
    ("batch", "warning"): warning_rates,
}


def units(settings: Settings) -> list[Unit]:
    return [unit for part in PARTS.values() for unit in part.units(settings)]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    (part,) = (part for (key, _), part in PARTS.items() if key in unit)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a fit that warns counts as any other
        return list(part.measure(settings, unit)) or [{"unused": True}]


def _parts(result: Result) -> Iterator[tuple[ModuleType, pd.DataFrame]]:
    for (_, column), part in PARTS.items():
        if column in result.measured:
            yield part, result.measured.dropna(subset=column)


def tables(result: Result) -> list[Table]:
    return [table for part, rows in _parts(result) for table in part.tables(rows)]


def missed_targets(result: Result) -> list[str]:
    judged = ((part, rows) for part, rows in _parts(result) if part is not warning_rates)
    return [miss for part, rows in judged for miss in part.missed_targets(rows)]


EXPERIMENT = Experiment(
    "coverage",
    units,
    measure,
    (Output("coverage", tables),),
    is_parallel=True,
    missed_targets=missed_targets,
)
