"""Tell a slowdown from noise. `benchmark --baseline` and the timing guard share this."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np

from baselines._running.timing import processor_time
from baselines.model import Floats

Key = TypeVar("Key")
ATTEMPTS = 3
TIME_LIMIT = 1.7  # times the baseline's calibrated time, which other caches and neighbours move


def _fixed_work(table: Floats, vector: Floats) -> None:
    """Work of the kernels' kind, sharing no code with them: short dots and updates in cache."""
    for _ in range(200):
        for j in range(table.shape[0]):
            total = 0.0
            for i in range(len(vector)):
                total += table[j, i] * vector[i]
            for i in range(len(vector)):
                vector[i] += (1e-3 - 1e-4 * total) * table[j, i]


@cache
def _compiled() -> tuple[Any, Floats]:
    import numba

    work = numba.njit(fastmath={"reassoc", "contract"})(_fixed_work)
    table = np.random.default_rng(0).standard_normal((500, 160))
    work(table, np.ones(160))
    return work, table


def calibration_seconds() -> float:
    """Time a fixed piece of work. Call it beside what is measured, so that both meet the same noise."""
    work, table = _compiled()
    started = processor_time()
    work(table, np.ones(160))
    return processor_time() - started


def interpreted_seconds() -> float:
    """Time a little of that work uncompiled. A busy neighbour slows the interpreter far more than a kernel."""
    table = np.ones((1, 20))
    started = processor_time()
    _fixed_work(table, np.ones(20))
    return processor_time() - started


def lasting_faults(attempt: Callable[[int, Sequence[Key]], dict[Key, str]]) -> dict[Key, str]:
    """Return the faults that show in every attempt.

    `attempt` gets its number and the suspects to measure again, which at first are none, meaning all.
    """
    faults: dict[Key, str] = {}
    for number in range(1, ATTEMPTS + 1):
        faults = attempt(number, tuple(faults))
        if not faults:
            break
    return faults
