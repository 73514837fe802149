"""Time the default route, then each method that applies, forced, until it has lost."""

import math
import statistics
import warnings
from contextlib import closing, suppress
from functools import cache, partial
from typing import Any

import numpy as np

import sncd
from baselines import Model
from baselines._running.problem import Problem
from baselines._running.process import OK
from baselines._running.runner import Handover, Measurement, time_in_turns
from baselines._running.timing import processor_time
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import repeat
from reproduce.harness.pool import runner_of
from reproduce.harness.solvers import resolve
from reproduce.sources.datasets import DataUnavailableError
from reproduce.studies.routes import outputs, problems
from sncd.compiled.work import KINDS
from sncd.exact.listing import NAMES
from sncd.exact.router import Choose, cheapest, forced
from sncd.path.variants import fit_exactly, fit_quantiles

LOST = 5.0  # times the best so far
CLOSE = 1.7  # a method within this factor of the best is timed as often as the default
RUNS = 3
REPEAT_TIME_LIMIT = 0.5  # seconds, after which no run begins
RIVAL_LIMIT = 60.0  # seconds


class NotApplicableError(Exception):
    pass


class Forcing:
    """Force a method, and note when the route began: what comes before is the same for all."""

    def __init__(self, method: str) -> None:
        self._method = method
        self.began = math.inf
        self.estimates: list[float] = []  # the method's own, each time that it was chosen

    def __call__(self, bids: dict[str, float]) -> tuple[str, float]:
        """`bids` are the estimates by method."""
        self.began = min(self.began, processor_time())
        if self._method in bids:
            self.estimates.append(bids[self._method])
        if not self.estimates:
            raise NotApplicableError
        return forced(self._method)(bids)


def _fit(X: Any, y: Any, loss: Any, choose: Choose, **options: Any) -> tuple[list[sncd.Path], Row]:
    """Also return the work by kind, unless `loss` is a list."""
    if isinstance(loss, list):
        return fit_quantiles(X, y, loss, choose, **options), {}
    path, fitter = fit_exactly(X, y, loss, choose, **options)
    counts: Row = dict(zip(KINDS, fitter.control.meter.counts.round().tolist(), strict=True))
    return [path], counts | {"spent": sum(turn.spent for turn in fitter.exact.turns)}


def _describe(paths: list[sncd.Path]) -> Row:
    methods = [name for path in paths for name in np.asarray(path.methods).tolist()]
    return {
        "finished_by": " + ".join(dict.fromkeys(methods)),
        "certified": all(path.converged.all() for path in paths),
        "nonzeros": paths[-1].n_nonzero[-1],
    }


def time_default(X: Any, y: Any, loss: Any, options: dict[str, Any]) -> Row:
    (paths, _), seconds = repeat(
        partial(_fit, X, y, loss, cheapest, **options), RUNS, REPEAT_TIME_LIMIT
    )
    shape = {"rows": X.shape[0], "columns": X.shape[1]}
    return {"method": outputs.DEFAULT, "seconds": min(seconds), **shape, **_describe(paths)}


def time_forced(
    method: str, best: float, X: Any, y: Any, loss: Any, options: dict[str, Any]
) -> Row:
    """A method that was stopped has infinite seconds."""
    row: Row = {"method": method, "seconds": math.inf}
    for run in range(RUNS):
        if run and (row["seconds"] > CLOSE * best or run * row["seconds"] > REPEAT_TIME_LIMIT):
            break
        choose = Forcing(method)
        began = processor_time()
        with suppress(TimeoutError):
            paths, counts = _fit(X, y, loss, choose, time_limit=LOST * best, **options)
            if (ended := processor_time()) - began >= row["seconds"]:
                continue
            row |= {"seconds": ended - began, **_describe(paths)}
            if counts and choose.estimates:
                predicted = statistics.mean(choose.estimates) * len(paths[0].lambdas)
                row |= counts | {"route_seconds": ended - choose.began, "predicted": predicted}
    return row


def _time_sfn(X: Any, y: Any) -> Row:
    (solver,) = resolve("quantreg sfn")
    with closing(Handover(Problem(X.tocsc(), y, Model("quantile"), np.zeros(1)))) as given:
        measured = Measurement(runner_of(solver), given, limit=RIVAL_LIMIT)
        time_in_turns([measured])
    if measured.reply.status != OK:
        return {"method": outputs.RIVAL, "skipped": f"{solver.name}: {measured.reply.message}"}
    return {"method": outputs.RIVAL, "seconds": measured.timing.seconds_low}


def measure(settings: Settings, unit: Unit) -> list[Row]:
    _compile()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the rows record whether each fit is certified
        try:
            problem = problems.build(settings, unit)
        except DataUnavailableError as error:
            return [{"skipped": str(error)}]
        rows = [time_default(*problem)]
        if unit.get("ladder") == problems.FIXED_EFFECTS:
            rows.append(_time_sfn(*problem[:2]))
        for method in () if "ladder" in unit else NAMES:
            with suppress(NotApplicableError):
                rows.append(time_forced(method, min(row["seconds"] for row in rows), *problem))
    return rows


@cache
def _compile() -> None:
    sncd.precompile()


def units(settings: Settings) -> list[Unit]:
    return problems.sampled(settings) + problems.rungs(settings)


EXPERIMENT = Experiment(
    "routes", units, measure, (Output("routes", outputs.tables, outputs.draw),), is_timed=True
)
