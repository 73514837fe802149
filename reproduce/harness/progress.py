"""Progress and time left: a bar on a terminal, and a line now and then in a log."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

LOG_SECONDS = 15
SILENT_SECONDS = 30  # after which a long unit gets a line too
# The first units also compile and load, so an estimate waits for this share of the work, or so many units.
TELLING_SHARE = 0.1
TELLING_UNITS = 300


def _time_left(history: list[tuple[float, float]], total_cost: float) -> str:
    """`history` has the time and the cost so far after each unit. Its first half is not trusted."""
    if len(history) < 5:
        return ""
    then, earlier = history[len(history) // 2]
    now, spent = history[-1]
    seconds = (now - then) / (spent - earlier) * (total_cost - spent)
    return f", about {timedelta(seconds=round(seconds))} left"


@contextmanager
def progress_meter(
    name: str, n_saved: int, costs: list[float]
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the cost of each unit as it finishes."""
    console = Console(stderr=True, markup=False, highlight=False)
    total = n_saved + len(costs)
    total_cost = sum(costs)
    done = n_saved
    spent = 0.0
    started = time.monotonic()
    logged = started
    ended = threading.Event()
    history = [(started, 0.0)]
    opening = f"{name}: {done}/{total} units" + (" already saved; resuming" if n_saved else "")
    console.print(opening)
    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}")
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(opening, total=total_cost)

        def log(status: str) -> None:
            nonlocal logged
            console.print(status)
            logged = time.monotonic()

        def advance(cost: float) -> None:
            nonlocal done, spent
            done = done + 1
            spent = spent + cost
            now = time.monotonic()
            status = f"{name}: {done}/{total} units"
            history.append((now, spent))
            if done < total and (
                spent >= TELLING_SHARE * total_cost or len(history) > TELLING_UNITS
            ):
                status += _time_left(history, total_cost)
            bar.update(task, completed=spent, description=status)
            if not console.is_terminal and (now - logged > LOG_SECONDS or done == total):
                log(status)

        def break_silence() -> None:
            while not ended.wait(SILENT_SECONDS / 3):
                if not console.is_terminal and time.monotonic() - logged > SILENT_SECONDS:
                    elapsed = timedelta(seconds=round(time.monotonic() - started))
                    log(f"{name}: {done}/{total} units, still working after {elapsed}")

        threading.Thread(target=break_silence, daemon=True).start()
        try:
            yield advance
        finally:
            ended.set()
