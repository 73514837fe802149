"""Time the default route, then each method that applies, forced, until it has lost."""

import math
import time
import warnings
from contextlib import suppress
from functools import cache, partial
from typing import Any

import sncd
from baselines import Model, SolverError, UnavailableError
from baselines.single_fit import solve_with_quantreg
from reproduce.benchmarks.routes import outputs, problems
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import repeat
from reproduce.sources.datasets import DataUnavailableError
from sncd._kernels.work import KINDS
from sncd._solve.route.choice import forced
from sncd._solve.route.prices import BIASES
from sncd._variants import fit_exactly

LOST = 5.0  # times the best so far
CLOSE = 1.7  # a method within this factor of the best is timed as often as the default
RUNS, PATIENCE, RIVAL_LIMIT = 3, 0.5, 60.0  # and seconds


class NotApplicableError(Exception):
    pass


class Forcing:
    """Force a method, and note when the route began: what comes before is the same for all."""

    def __init__(self, method: str) -> None:
        self._method, self.began, self._has_led = method, math.inf, False

    def __call__(self, bids: dict[str, float], level: float) -> tuple[str, float]:
        self.began = min(self.began, time.perf_counter())
        self._has_led |= level < math.inf and self._method in bids
        if level < math.inf and not self._has_led:
            raise NotApplicableError
        return forced(self._method)(bids, level)


def _describe(path: sncd.Path) -> Row:
    assert path.methods is not None
    return {
        "finished_by": " + ".join(dict.fromkeys(path.methods.tolist())),
        "certified": bool(path.converged.all()),
        "nonzeros": path.n_nonzero[-1],
    }


def time_default(X: Any, y: Any, loss: Any, options: dict[str, Any]) -> Row:
    path, seconds = repeat(partial(sncd.fit_path, X, y, loss, **options), RUNS, PATIENCE)
    shape = {"rows": X.shape[0], "columns": X.shape[1]}
    return {"method": outputs.DEFAULT, "seconds": min(seconds), **shape, **_describe(path)}


def time_forced(
    method: str, best: float, X: Any, y: Any, loss: Any, options: dict[str, Any]
) -> Row:
    """A method that was stopped has infinite seconds."""
    row: Row = {"method": method, "seconds": math.inf}
    for run in range(RUNS):
        if run and (row["seconds"] > CLOSE * best or run * row["seconds"] > PATIENCE):
            break
        choose, began = Forcing(method), time.perf_counter()
        with suppress(TimeoutError):
            path, route = fit_exactly(X, y, loss, choose, time_limit=LOST * best, **options)
            if (ended := time.perf_counter()) - began < row["seconds"]:
                own = [stint for stint in route.stints if stint.method == method]
                row |= {"seconds": ended - began, "route_seconds": ended - choose.began}
                row |= {
                    "spent": sum(s.spent for s in own),
                    "predicted": sum(s.predicted for s in own),
                }
                row |= _describe(path) | dict(
                    zip(KINDS, route.meter.counts.round().tolist(), strict=True)
                )
    return row


def _time_sfn(X: Any, y: Any) -> Row:
    try:
        fit = solve_with_quantreg(
            "sfn", X.tocsc(), y, Model("quantile"), 0.0, RUNS, PATIENCE, RIVAL_LIMIT
        )
    except (UnavailableError, SolverError) as error:
        return {"method": outputs.RIVAL, "skipped": str(error)}
    return {"method": outputs.RIVAL, "seconds": fit.seconds.sum()}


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
        for method in () if "ladder" in unit else BIASES:
            with suppress(NotApplicableError):
                rows.append(time_forced(method, min(row["seconds"] for row in rows), *problem))
    return rows


@cache
def _compile() -> None:
    sncd.precompile()


def units(settings: Settings) -> list[Unit]:
    return problems.sampled(settings) + problems.rungs(settings)


EXPERIMENT = Experiment("routes", units, measure, (Output("routes", outputs.tables, outputs.draw),))
