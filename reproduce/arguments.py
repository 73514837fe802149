"""Argument types for the command line."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable
from typing import Any


def at_least(kind: type, least: float) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf:
            noun = "an integer" if kind is int else "a number"
            raise ArgumentTypeError(f"must be {noun} of at least {least:g}, not {text!r}")
        return value

    return parse
