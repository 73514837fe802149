"""Run an experiment's unfinished units here, on local processes or on Dask, saving each."""

import json
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import cache, partial
from typing import Any

from threadpoolctl import ThreadpoolController

from reproduce.errors import InputError
from reproduce.harness.checkpoints import Checkpoints
from reproduce.harness.cluster import RESUME, run_on_dask
from reproduce.harness.experiment import Experiment, Row, Settings, Unit
from reproduce.harness.progress import progress_meter
from reproduce.harness.provenance import commit

Finished = tuple[int, list[Row]]
Task = Callable[[int, Unit], Finished]
TASKS_IN_FLIGHT = 256
CONNECT_SECONDS = 10


def run_units(
    experiment: Experiment,
    settings: Settings,
    checkpoints: Checkpoints,
    jobs: int = 1,
    scheduler: str | None = None,
    *,
    n_earlier: int = 0,
    on_rows: Callable[[list[Row]], None] = lambda rows: None,
) -> list[Row]:
    """Return the rows of all units, in the units' order. `on_rows` gets each unit's as they come.

    `n_earlier` counts units that an earlier run finished and `experiment` no longer lists.
    """
    units = experiment.units(settings)
    rows = {
        index: saved
        for index, unit in enumerate(units)
        if (saved := checkpoints.load(unit)) is not None
    }
    for saved in rows.values():
        on_rows(saved)
    pending = [(index, unit) for index, unit in enumerate(units) if index not in rows]
    task = partial(_measure, experiment.measure, settings)
    results: Any = (
        run_on_dask(task, pending, scheduler, TASKS_IN_FLIGHT, CONNECT_SECONDS)
        if scheduler
        else _locally(task, pending, jobs)
    )
    costs = [experiment.cost(unit) for _, unit in pending]
    meter = progress_meter(experiment.name, n_earlier + len(rows), costs)
    with meter as advance, closing(results):
        for index, finished in results:
            rows[index] = [row | {"commit": commit()} for row in finished]
            # A unit that lacked its data is tried again, in case the data has come.
            if not all(row.get("skipped") for row in finished):
                checkpoints.save(units[index], rows[index])
            on_rows(rows[index])
            advance(experiment.cost(units[index]))
    return [row for index in range(len(units)) for row in rows[index]]


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - a pool must be loaded to be found

    return ThreadpoolController()


def _measure(
    measure: Callable[[Settings, Unit], list[Row]], settings: Settings, index: int, unit: Unit
) -> Finished:
    with _thread_pools().limit(limits=1):
        rows = measure(settings, unit)
    # Through JSON, fresh rows are the same as rows read back from a checkpoint.
    return index, json.loads(
        json.dumps([unit | row for row in rows], default=lambda value: value.item())
    )


def _locally(task: Task, pending: list[tuple[int, Unit]], jobs: int) -> Any:
    if jobs == 1 or not pending:
        yield from (task(*item) for item in pending)
        return
    from joblib import Parallel, delayed

    try:
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        yield from pool(delayed(task)(*item) for item in pending)
    except BrokenExecutor as error:
        raise InputError(f"a worker was killed, perhaps for lack of memory. {RESUME}") from error
