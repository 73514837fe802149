"""Let Ctrl-C stop compiled code, which never returns to the interpreter to see the signal."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

from sncd.compiled.arrays import Ints

Result = TypeVar("Result")
POLL_SECONDS = 0.1  # on Windows a wait without a timeout ignores Ctrl-C


def new_stop_flag() -> Ints:
    return np.zeros(1, np.int64)


def run_interruptibly(
    work: Callable[[], Result],
    stop: Ints,
    time_limit: float | None,
    tick: Callable[[], None] = lambda: None,
) -> Result:
    """Run `work` in a thread while this one waits and ticks. Set stop[0] if the wait is broken."""
    outcome: Future[Result] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    deadline = time.monotonic() + (time_limit or math.inf)
    thread = threading.Thread(target=run, name="sncd", daemon=True)
    try:
        thread.start()
        while thread.is_alive() and (left := deadline - time.monotonic()) > 0:
            thread.join(min(POLL_SECONDS, left))
            tick()
        tick()
        if time.monotonic() >= deadline:
            stop[0] = 1
            thread.join()
            raise TimeoutError(f"the fit passed its time_limit of {time_limit:g} s")
    finally:
        stop[0] = 1
    return outcome.result()
