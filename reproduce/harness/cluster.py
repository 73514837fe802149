"""Run units on a Dask scheduler, with workers that hold the same code as this process."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from functools import cache, partial
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

from reproduce.errors import InputError
from reproduce.harness.experiment import Row, Unit
from reproduce.harness.provenance import SOURCES, describe_hardware

Finished = tuple[int, list[Row]]
RESUME = "Finished units are saved: run the same command to resume"


@cache
def source_digest() -> str:
    specs = [find_spec(package) for package in SOURCES]
    files = [
        path
        for spec in specs
        if spec and spec.origin
        for path in sorted(Path(spec.origin).parent.rglob("*.py"))
    ]
    return hashlib.sha256(
        b"".join(path.read_bytes().replace(b"\r", b"") for path in files)
    ).hexdigest()[:10]


def _if_same_code(
    digest: str, task: Callable[[int, Unit], Finished], index: int, unit: Unit
) -> Finished:
    """Each task checks, since a worker may join at any time."""
    if source_digest() != digest:
        raise InputError(
            f"a Dask worker has other code than this process ({source_digest()}, not {digest}): install the same on all"
        )
    _, rows = task(index, unit)
    return index, [row | {"worker": describe_hardware()} for row in rows]


def run_on_dask(
    task: Callable[[int, Unit], Finished],
    pending: list[tuple[int, Unit]],
    address: str,
    in_flight: int,
    timeout: float,
) -> Iterator[Finished]:
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError as error:
        raise InputError(
            '--scheduler needs Dask: install the extra with pip install ".[cluster]"'
        ) from error
    try:
        client = Client(address, timeout=timeout)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from error
    with client:
        submit = partial(client.submit, _if_same_code, source_digest(), task, pure=False)
        waiting = iter(pending)
        try:
            if pending:
                _check_cluster(client, address)
            running = as_completed([submit(*item) for item in islice(waiting, in_flight)])
            for future in running:  # the scheduler reruns a lost worker's tasks
                yield future.result()
                for item in islice(waiting, 1):
                    running.add(submit(*item))
        except KilledWorker as error:
            raise InputError(
                f"one unit killed several workers, perhaps for lack of memory. {RESUME}"
            ) from error
        except InputError:
            raise
        except Exception as error:  # Dask reports a lost connection in many ways
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(f"lost the Dask scheduler at {address}. {RESUME}") from error


def _check_cluster(client: Any, address: str) -> None:
    if not client.nthreads():
        print(f"Waiting for a worker to join the Dask scheduler at {address}", file=sys.stderr)
        client.wait_for_workers(1)
    # A function of the standard library needs nothing of ours to be unpickled.
    found = client.run(find_spec, "reproduce")
    found["the scheduler"] = client.run_on_scheduler(find_spec, "reproduce")
    if lacking := [name for name, spec in found.items() if spec is None]:
        raise InputError(
            f"the project cannot be imported on {', '.join(lacking)}: install it there"
        )
