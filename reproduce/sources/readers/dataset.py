"""A data set, and the choice of its response among named columns."""

import difflib
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.sources.readers import labels

MISSING_ADVICE = "fill it in, give --drop-missing to leave out such rows, or --ignore the column"


class ReadOptions(NamedTuple):
    response: str | None = None
    ignore: Sequence[str] = ()
    encoding: str | None = None
    decimal: str | None = None
    drop_missing: bool = False
    category: Sequence[str] = ()  # columns that hold labels, whatever they look like
    sheet: str | None = None
    row_numbers: bool = False  # keep an unnamed column of them as a feature
    coefficients: Sequence[
        str
    ] = ()  # the names in a fit to the file, which show what it took as labels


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


def choose_columns(
    names: Sequence[str], options: ReadOptions, notes: list[str]
) -> tuple[int, list[int]]:
    """Return the response's column and those of the features."""
    response = find_column(names, options.response, "--response")
    ignored = {find_column(names, name, "--ignore") for name in options.ignore} - {response}
    if ignored:
        notes.append(f"ignored as asked: {', '.join(repr(names[j]) for j in sorted(ignored))}")
    return response, [j for j in range(len(names)) if j != response and j not in ignored]


def _declared(names: Sequence[str], options: ReadOptions, response: int) -> set[int]:
    """Return the columns that `--category` names."""
    declared = {find_column(names, name, "--category") for name in options.category}
    if response in declared:
        raise InputError(f"--category {names[response]!r} is the response, which must be a number")
    return declared


def is_row_label(name: str, cells: Sequence[str]) -> bool:
    """Whether a column names the rows: all distinct, and text or row numbers under no real name."""
    if len(set(cells)) < len(cells):
        return False
    if (not name or name.startswith("Unnamed: ")) and all(map(str.isdigit, cells)):
        return True
    return not any(map(labels.is_quantity, cells))


def join_blocks(y: Floats, features: list[tuple[list[str], Floats]], notes: list[str]) -> Dataset:
    """Join named blocks of columns, leaving out the rows that hold a NaN. y has shape (n, 1)."""
    X = np.concatenate([np.empty((0, len(y))), *(values.T for _, values in features)]).T
    is_whole = ~(np.isnan(X).any(axis=1) | np.isnan(y[:, 0]))
    if not is_whole.all():
        notes.append(f"dropped {np.count_nonzero(~is_whole)} of {len(y)} rows for a missing value")
        X = X[is_whole]
    return assemble([name for names, _ in features for name in names], X, y[is_whole, 0], notes)


def assemble(names: Sequence[str], columns: Floats, y: Floats, notes: list[str]) -> Dataset:
    if columns.shape[1] == 0:
        raise InputError("there is no feature beside the response")
    if len(y) < 2:
        raise InputError(f"there must be at least 2 rows of data, not {len(y)}")
    return Dataset(np.ascontiguousarray(columns), y, list(names), notes)
