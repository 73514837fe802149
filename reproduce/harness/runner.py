"""Run an experiment's unfinished units here, on local processes or on Dask, saving each."""

import json
import multiprocessing
from collections.abc import Callable
from concurrent.futures import BrokenExecutor
from contextlib import closing
from functools import cache, partial
from typing import Any, NamedTuple

from threadpoolctl import ThreadpoolController

from baselines._running import guardian
from baselines._running.timing import LoadMeter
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
    batches = _batches(experiment.in_turns, units, [k for k in range(len(units)) if k not in rows])
    pending = [(number, batch.unit) for number, batch in enumerate(batches)]
    task = partial(_measure, experiment.measure, experiment.is_timed, settings)
    results: Any = (
        run_on_dask(task, pending, scheduler, TASKS_IN_FLIGHT, CONNECT_SECONDS)
        if scheduler
        else _locally(task, pending, jobs)
    )
    costs = [experiment.cost(units[index]) for batch in batches for index in batch.indices]
    meter = progress_meter(experiment.name, n_earlier + len(rows), costs)
    key = experiment.in_turns
    origin = {"commit": commit()}  # now, since the checkout may move on during a long unit
    with meter as advance, closing(results):
        for number, finished in results:
            for index in batches[number].indices:
                own = [row for row in finished if row.get(key) == units[index].get(key)]
                rows[index] = [row | origin for row in own]
                # A unit that lacked its data is tried again, in case the data has come.
                if not all(row.get("skipped") for row in own):
                    checkpoints.save(units[index], rows[index])
                on_rows(rows[index])
                advance(experiment.cost(units[index]))
    return [row for index in range(len(units)) for row in rows[index]]


class _Batch(NamedTuple):
    unit: Unit  # as `measure` gets it
    indices: list[int]  # of the units that it stands for


def _batches(key: str, units: list[Unit], indices: list[int]) -> list[_Batch]:
    if not key:
        return [_Batch(units[index], [index]) for index in indices]
    batches: dict[str, _Batch] = {}
    for index in indices:
        shared: Unit = units[index] | {key: []}
        batch = batches.setdefault(json.dumps(shared), _Batch(shared, []))
        batch.unit[key].append(units[index][key])
        batch.indices.append(index)
    return list(batches.values())


@cache
def _thread_pools() -> ThreadpoolController:
    import scipy.linalg  # noqa: F401 - a pool must be loaded to be found

    return ThreadpoolController()


def _measure(
    measure: Callable[[Settings, Unit], list[Row]],
    is_timed: bool,
    settings: Settings,
    index: int,
    unit: Unit,
) -> Finished:
    meter = LoadMeter() if is_timed else None
    with _thread_pools().limit(limits=1):
        rows = measure(settings, unit)
    load = meter.as_row() if meter else {}
    # Through JSON, fresh rows are the same as rows read back from a checkpoint.
    return index, json.loads(
        json.dumps([unit | row | load for row in rows], default=lambda value: value.item())
    )


def _locally(task: Task, pending: list[tuple[int, Unit]], jobs: int) -> Any:
    if jobs == 1 or not pending:
        yield from (task(*item) for item in pending)
        return
    from joblib import Parallel, delayed

    try:
        pool = Parallel(jobs, return_as="generator_unordered", batch_size=1)
        results = pool(delayed(task)(*item) for item in pending)
        for worker in multiprocessing.active_children():
            guardian.watch(worker.pid or 0)
        yield from results
    except BrokenExecutor as error:
        raise InputError(f"a worker was killed, perhaps for lack of memory. {RESUME}") from error
