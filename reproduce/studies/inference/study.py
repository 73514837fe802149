"""`quantreg` and `rlm` beside R: agreement on real tables, and the time of a whole call."""

import warnings

from baselines import SolverError, UnavailableError
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.render import Table
from reproduce.harness.results import Result
from reproduce.sources.datasets import DataUnavailableError
from reproduce.studies.inference import agreement_with_r, times
from reproduce.studies.inference.agreement_with_r import N_BATCHES
from reproduce.studies.inference.times import TIMED

COLUMNS = ["r_said", "batch", "timed", "se", "seconds", "coefs", "errors", "excess", "cause"]


def units(settings: Settings) -> list[Unit]:
    batches: list[Unit] = [{"batch": batch} for batch in range(1 if settings.quick else N_BATCHES)]
    return batches + [{"timed": case} for case in range(1 if settings.quick else len(TIMED) + 1)]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            if "batch" in unit:
                return list(agreement_with_r.measure(settings, unit["batch"]))
            return list(times.measure(unit["timed"]))
        except (DataUnavailableError, UnavailableError, SolverError) as error:
            return [{"skipped": str(error)}]


def tables(result: Result) -> list[Table]:
    rows = result.measured.reindex(columns=result.measured.columns.union(COLUMNS, sort=False))
    return [
        agreement_with_r.summarize(rows.dropna(subset="batch")),
        times.summarize(rows.dropna(subset="timed")),
    ]


EXPERIMENT = Experiment("inference", units, measure, (Output("inference", tables),), is_timed=True)
