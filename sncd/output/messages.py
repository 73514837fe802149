"""Text for the user: warnings that point at their line, summaries for any console, and progress."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from decimal import ROUND_CEILING, Context, Decimal
from types import FrameType
from typing import Any

NOTICE_SECONDS = 10.0
REMEDIES = (
    "A looser tol such as 1e-3, a max_features, or a grid that ends at a larger λ would shorten it. "
    "progress=True shows a bar."
)
_IS_WATCHED = ContextVar("is_watched", default=False)
SPELLED_OUT = str.maketrans({"λ": "lambda", "τ": "tau", "≤": "<=", "±": "+/-"})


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


def callers_frame() -> tuple[FrameType, int]:
    """Return the innermost frame outside this package, and its depth from the function that asks."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").split(".")[0] == "sncd":
        frame = frame.f_back
        level = level + 1
    return frame, level


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    warnings.warn(message, category, stacklevel=callers_frame()[1])


def rounded_up(bound: float, digits: int) -> str:
    """Show an upper bound in few digits, so that it is still one."""
    ceiling = Context(prec=digits, rounding=ROUND_CEILING).plus(Decimal(repr(float(bound))))
    return f"{float(ceiling):.{digits - 1}e}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def column_label(names: Sequence[Any] | None, j: int) -> str:
    return repr(names[j]) if names else str(j)


def with_intercept(names: Sequence[Any] | None, p: int) -> list[Any]:
    """Name a table's columns. The intercept comes first, under a name that no feature has."""
    features = list(names or (f"x{j}" for j in range(p)))
    intercept = "intercept"
    while intercept in features:
        intercept += "_"
    return [intercept, *features]


def spelled_out(text: str) -> str:
    return text.translate(SPELLED_OUT)


def for_console(text: str) -> str:
    """Keep the symbols only if standard output can encode them."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeEncodeError, LookupError):
        return spelled_out(text)
    return text
