"""A progress bar on standard error, and a notice for a long call that has none."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from sncd.output.messages import for_console

NOTICE_SECONDS = 10.0
REMEDIES = (
    "A looser tol such as 1e-3, a max_features, or a grid that ends at a larger λ would shorten it. "
    "progress=True shows a bar."
)
_IS_WATCHED = ContextVar("is_watched", default=False)


@contextmanager
def progress_bar(label: str, total: int, is_shown: bool = True) -> Iterator[Callable[[int], None]]:
    """Yield a function that sets how many are done."""
    if not is_shown:
        yield lambda done: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = *Progress.get_default_columns()[:2], MofNCompleteColumn()
    with Progress(*columns, console=Console(stderr=True)) as bar:
        task = bar.add_task(label, total=total)
        yield lambda done: bar.update(task, completed=done)


@contextmanager
def notice_if_slow(describe: Callable[[], str] | None) -> Iterator[None]:
    """On a terminal, say once how far a long call is. None, and any call inside another, says nothing."""
    is_outermost = not _IS_WATCHED.get()
    timer = None
    if describe is not None and is_outermost and getattr(sys.stderr, "isatty", bool)():
        timer = threading.Timer(NOTICE_SECONDS, _tell, [describe])
        timer.daemon = True
        timer.start()
    token = _IS_WATCHED.set(True)
    try:
        yield
    finally:
        _IS_WATCHED.reset(token)
        if timer is not None:
            timer.cancel()


def _tell(describe: Callable[[], str]) -> None:
    text = f"sncd: after {NOTICE_SECONDS:g} s, {describe()}. {REMEDIES}"
    print(for_console(text), file=sys.stderr, flush=True)
