"""What every reader deals in: its options, the columns of a file, and the data set that they become."""

import difflib
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.model import Floats
from reproduce.errors import InputError

MAX_COLUMNS = 50_000
MAX_CELLS = 30_000_000
MAX_BYTES = 500_000_000  # once unpacked


class ReadOptions(NamedTuple):
    response: str | None = None
    ignore: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    drop_missing: bool = False
    category: Sequence[str] = ()  # columns that are categorical, whatever they look like
    sheet: str | None = None
    row_numbers: bool = False  # keep an unnamed column of them as a feature
    coefficients: Sequence[str] = ()  # the names in a fit, which show what it took as categorical


class Column(NamedTuple):
    name: str
    cells: np.ndarray | Sequence[str | None]  # numbers, with NaN if missing; or text, with None
    number: int | None = None  # in a file whose columns are counted
    is_typed: bool = False  # the file says that this is text
    levels: Sequence[str] | None = None  # if the file says that it is categorical

    def texts(self) -> Sequence[str | None]:
        return [] if isinstance(self.cells, np.ndarray) else self.cells

    def __str__(self) -> str:
        return f"column {self.number} ({self.name!r})" if self.number else f"column {self.name!r}"


class Frame(NamedTuple):
    columns: list[Column]
    rows: Sequence[int]  # their numbers in the file
    decimal: str | None = None  # the mark, if its numbers have shown one
    usual_decimal: str | None = "."  # for numbers that could be read both ways
    usual_response: str | None = None


class Dataset(NamedTuple):
    X: Floats
    y: Floats
    names: list[str]
    notes: list[str]  # what the reader left out or assumed


def same_name(first: str, second: str) -> bool:
    return _plain(first) == _plain(second)


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).split())


def find_column(names: Sequence[str], wanted: str | None, flag: str) -> int:
    shown = ", ".join(map(repr, names[:12])) + (", …" if len(names) > 12 else "")
    if wanted is None:
        raise InputError(
            f"say which column is the response with --response; the columns are {shown}"
        )
    matches = [j for j, name in enumerate(names) if same_name(name, wanted)]
    matches = matches or [
        j for j, name in enumerate(names) if same_name(name.casefold(), wanted.casefold())
    ]
    if len(matches) > 1:
        raise InputError(
            f"{flag} {wanted!r} names both column {matches[0] + 1} and column {matches[1] + 1}"
        )
    if not matches:
        close = difflib.get_close_matches(wanted, names, 1)
        hint = f"did you mean {close[0]!r}?" if close else f"the columns are {shown}"
        raise InputError(f"{flag} {wanted!r} is not a column; {hint}")
    return matches[0]


def check_size(n_rows: int, n_columns: int) -> None:
    if n_columns > MAX_COLUMNS:
        raise InputError(f"there are {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}")
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"there are {n_rows:,} rows of {n_columns:,} columns, and the limit is {MAX_CELLS:,} cells"
        )


def check_bytes(n_bytes: int, limit: int = MAX_BYTES) -> None:
    if n_bytes > limit:
        raise InputError(f"it holds more than {limit // 10**6:,} MB, which is the limit")
