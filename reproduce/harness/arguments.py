"""Argument types for the command line."""

import math
from argparse import ArgumentTypeError
from collections.abc import Callable, Mapping
from typing import Any

from reproduce.sources.readers import ReadOptions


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


def share(text: str) -> float:
    if (value := at_least(float, 0)(text)) > 1:
        raise ArgumentTypeError(f"must be a share from 0 to 1, not {text!r}")
    return value


FILE_FLAGS = ("response", "ignore", "encoding", "decimal", "drop_missing", "category", "sheet")


def add_file_options(parser: Any) -> None:
    """Add each of `FILE_FLAGS`."""
    parser.add_argument("--response", metavar="NAME", help="the column to predict")
    parser.add_argument(
        "--ignore", action="append", metavar="NAME", help="leave a column out; may be repeated"
    )
    parser.add_argument(
        "--category",
        action="append",
        metavar="NAME",
        help="a categorical column, whatever its values look like; may be repeated",
    )
    parser.add_argument("--sheet", metavar="NAME", help="of a workbook (the one with the response)")
    parser.add_argument(
        "--encoding", metavar="NAME", help="of a text file, such as cp1251 (detected)"
    )
    parser.add_argument("--decimal", choices=(".", ","), metavar="MARK", help=". or , (detected)")
    parser.add_argument(
        "--drop-missing", action="store_true", help="leave out the rows that lack a value"
    )


def file_options(given: Mapping[str, Any]) -> ReadOptions:
    options = ReadOptions(**{name: given[name] for name in FILE_FLAGS if given.get(name)})
    return options._replace(ignore=tuple(options.ignore), category=tuple(options.category))
