"""Text for the user: warnings that point at their line, and summaries that any console prints."""

import sys
import warnings
from collections.abc import Sequence
from decimal import ROUND_CEILING, Context, Decimal
from types import FrameType
from typing import Any

SPELLED_OUT = str.maketrans({"λ": "lambda", "τ": "tau", "≤": "<=", "±": "+/-"})


def warn_caller(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the innermost line outside this package."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_globals.get("__name__", "").split(".")[0] == "sncd":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def rounded_up(bound: float, digits: int) -> str:
    """Show an upper bound in few digits, so that it is still one."""
    ceiling = Context(prec=digits, rounding=ROUND_CEILING).plus(Decimal(repr(float(bound))))
    return f"{float(ceiling):.{digits - 1}e}"


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def column_label(names: Sequence[Any] | None, j: int) -> str:
    return repr(names[j]) if names else str(j)


def spelled_out(text: str) -> str:
    return text.translate(SPELLED_OUT)


def for_console(text: str) -> str:
    """Keep the symbols only if standard output can encode them."""
    try:
        text.encode(getattr(sys.stdout, "encoding", None) or "utf-8")
    except (UnicodeEncodeError, LookupError):
        return spelled_out(text)
    return text
