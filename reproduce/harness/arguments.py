"""Argument types for the command line."""

import math
import sys
from argparse import Action, ArgumentParser, ArgumentTypeError
from collections.abc import Callable, Mapping
from typing import Any

from reproduce.sources.readers import ReadOptions


class _Once(Action):
    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        earlier = getattr(namespace, self.dest)
        if earlier is not self.default and earlier != value:
            print(f"note: {flag} takes one value, so {value} replaces {earlier}", file=sys.stderr)
        setattr(namespace, self.dest, value)


class Parser(ArgumentParser):
    """It says so when a second value for an option replaces the first."""

    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        self.register("action", None, _Once)


class Several(Action):
    """An option that may be repeated. One value is stored as itself, and more as a list."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        values = list(dict.fromkeys([*values_of(vars(namespace), self.dest), value]))
        setattr(namespace, self.dest, values if len(values) > 1 else value)


def values_of(options: Mapping[str, Any], name: str) -> list[Any]:
    given = options.get(name)
    return [] if given is None else given if isinstance(given, list) else [given]


def at_least(kind: type, least: float, most: float = math.inf) -> Callable[[str], Any]:
    def parse(text: str) -> Any:
        try:
            value = kind(text)
        except ValueError:
            value = math.nan
        if not least <= value < math.inf:
            noun = "an integer" if kind is int else "a number"
            raise ArgumentTypeError(f"must be {noun} of at least {least:g}, not {text!r}")
        if value > most:
            raise ArgumentTypeError(f"must be at most {most:,}, not {text!r}")
        return value

    return parse


def share(text: str) -> float:
    if (value := at_least(float, 0)(text)) > 1:
        raise ArgumentTypeError(f"must be a share from 0 to 1, not {text!r}")
    return value


FILE_FLAGS = ("response", "ignore", "encoding", "decimal", "drop_missing", "category", "sheet")


def add_file_options(parser: Any, response_action: type[Action] | None = None) -> None:
    """Add each of `FILE_FLAGS`."""
    parser.add_argument(
        "--response", action=response_action, metavar="NAME", help="the column to predict"
    )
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
