"""Progress and time left: a bar on a terminal, and a line now and then in a log."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn

LOG_SECONDS = 15


@contextmanager
def progress_meter(
    name: str, n_saved: int, costs: list[float]
) -> Iterator[Callable[[float], None]]:
    """Yield a function to call with the cost of each unit as it finishes."""
    console = Console(stderr=True, markup=False, highlight=False)
    total, total_cost = n_saved + len(costs), sum(costs)
    done, spent, started = n_saved, 0.0, time.monotonic()
    logged = started
    opening = f"{name}: {done}/{total} units" + (" already saved; resuming" if n_saved else "")
    console.print(opening)
    columns = BarColumn(), TextColumn("{task.description}")
    with Progress(
        *columns, console=console, transient=True, disable=not console.is_terminal
    ) as bar:
        task = bar.add_task(opening, total=total_cost)

        def advance(cost: float) -> None:
            nonlocal done, spent, logged
            done, spent, now = done + 1, spent + cost, time.monotonic()
            left = timedelta(seconds=round((now - started) * (total_cost / spent - 1)))
            status = f"{name}: {done}/{total} units, about {left} left"
            bar.update(task, completed=spent, description=status)
            if not console.is_terminal and (now - logged > LOG_SECONDS or done == total):
                console.print(status)
                logged = now

        yield advance
