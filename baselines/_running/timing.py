"""The one way to time: processor time, in repeats that take turns, with an eye on the machine's load."""

import math
import os
import statistics
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

Key = TypeVar("Key")
MOST_ROUNDS = 7
REPEAT_SECONDS = 0.7  # of waiting for one call's repeats, after which it has no further turn
TURN_SECONDS = 0.02  # a quicker call is repeated within its turn
BUSY_CORES, BUSY_SHARE = 0.5, 0.25  # of other work, from which a machine counts as busy
LEAST_WATCH_SECONDS = 0.2  # the system counts in steps of 0.01 s


def processor_time() -> float:
    """Count all threads, and the programs that this process has run and waited for."""
    spent = os.times()
    return time.process_time() + spent.children_user + spent.children_system


def seconds_of(call: Callable[[], Any]) -> float:
    """Time one turn of a call in this process."""
    count = 0
    started = processor_time()
    while (spent := processor_time() - started) < TURN_SECONDS:
        call()
        count += 1
    return spent / count


class Timing(NamedTuple):
    """The median and the range of some repeats."""

    seconds: float
    seconds_low: float
    seconds_high: float
    runs: int

    @classmethod
    def of(cls, times: list[float]) -> "Timing":
        return cls(statistics.median(times), min(times), max(times), len(times))


def in_turns(
    calls: Mapping[Key, Callable[[], float]],
    least_rounds: int = 1,
    most_rounds: int = MOST_ROUNDS,
    repeat_seconds: float = REPEAT_SECONDS,
) -> dict[Key, list[float]]:
    """Repeat calls in turn, so that all meet the same noise. Each returns its seconds, or NaN to leave."""
    times: dict[Key, list[float]] = {key: [] for key in calls}
    waited = dict.fromkeys(calls, 0.0)
    left = list(calls)
    for count in range(1, most_rounds + 1):
        for key in left:
            started = time.monotonic()
            times[key].append(calls[key]())
            waited[key] += time.monotonic() - started
        left = [
            key
            for key in reversed(left)
            if not math.isnan(times[key][-1])
            and (count < least_rounds or waited[key] < repeat_seconds)
        ]
    return times


class LoadMeter:
    """Measures how many cores other programs have used since it was made."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._others = _seconds_of_others()

    def cores(self) -> float:
        time.sleep(max(0.0, self._started + LEAST_WATCH_SECONDS - time.monotonic()))
        spent = _seconds_of_others() - self._others
        return round(max(0.0, spent / (time.monotonic() - self._started)), 2)

    def as_row(self) -> dict[str, Any]:
        load = self.cores()
        return {"load": load, "busy": int(is_busy(load))}


def is_busy(load: float) -> bool:
    return load >= max(BUSY_CORES, BUSY_SHARE * (os.cpu_count() or 1))


def _seconds_of_others() -> float:
    import psutil

    machine = psutil.cpu_times()
    spent = sum(getattr(machine, kind, 0.0) for kind in ("user", "nice", "system", "steal"))
    for process in (psutil.Process(), *psutil.Process().children(recursive=True)):
        with suppress(psutil.Error):
            spent -= sum(process.cpu_times()[:4])
    return spent
