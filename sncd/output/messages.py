"""Text for the user: warnings that point at their line, and summaries that any console prints."""

import sys
import warnings
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal
from types import FrameType
from typing import Any

SPELLED_OUT = str.maketrans({"λ": "lambda", "τ": "tau", "≤": "<=", "±": "+/-"})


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
