"""Turn columns of typed text into numbers. Rows and columns are numbered as in the file."""

import re
import shlex
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.sources.readers.dataset import (
    MISSING_ADVICE,
    Dataset,
    ReadOptions,
    _declared,
    choose_columns,
    is_row_label,
    join_blocks,
)
from reproduce.sources.readers.evidence import Evidence
from reproduce.sources.readers.labels import (
    MISSING_LABELS,
    _few_levels,
    _in_natural_order,
    dummies,
    find_levels,
)
from reproduce.sources.readers.numbers import MISSING, find_decimal_mark, is_number, parse_number

TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


class _Text(str):
    """A cell that its file declares to be text."""


class Column(NamedTuple):
    name: str
    number: int
    cells: Sequence[str] | np.ndarray  # an array if a library has parsed it already

    def texts(self) -> Sequence[str]:
        return [] if isinstance(self.cells, np.ndarray) else self.cells


def from_columns(
    columns: list[Column],
    rows: Sequence[int],
    delimiter: str,
    options: ReadOptions,
    notes: list[str],
) -> Dataset:
    names = [column.name for column in columns]
    response, features = choose_columns(names, options, notes)
    declared = _declared(names, options, response)
    evidence = Evidence(options.coefficients)
    columns = list(columns)
    for j in features:
        if texts := columns[j].texts():
            columns[j] = columns[j]._replace(cells=evidence.as_fitted(names[j], texts))
            if evidence.shows_labels(names[j], texts) and find_levels(texts) is None:
                declared.add(j)
    label = next(
        (j for j in features if j not in declared and _names_rows(columns[j], options)), None
    )
    if label is not None:
        name, number, cells = columns[label]
        if TOTALS.fullmatch(last := str(cells[-1])):
            raise InputError(
                f"row {rows[-1]}, column {number}: {last!r} looks like a row of totals; remove or rename it"
            )
        features.remove(label)
        notes.append(f"column {number} ({name!r}) holds row labels and is not a feature")
    levels = {j: found for j in features if (found := _levels(columns[j], j in declared, notes))}
    used = sorted([response, *features])
    decimal = options.decimal or decimal_mark(
        [columns[j] for j in used if j not in levels], rows, delimiter
    )

    blocks = {}
    faults = []
    for j in used:
        name, number, _ = column = columns[j]
        blocks[j] = (
            dummies(name, column.texts(), levels[j], notes)
            if j in levels
            else ([name], _parse(column, decimal))
        )
        for i in np.flatnonzero(np.isnan(blocks[j][1][:, 0])).tolist():
            if not (options.drop_missing and column.cells[i].lower() in MISSING):
                faults.append((rows[i], number, name, column.cells[i], j in levels))
                break
        if j in levels:
            notes += _words_taken_as_missing(column, levels[j])
    if faults:
        row, number, name, cell, is_label = min(faults)
        advice = f"; {_keeping(cell, name)}" if is_label and cell else ""
        raise InputError(
            f"row {row}, column {number} ({name!r}): {_complaint(cell, decimal)}{advice}"
        )
    return join_blocks(blocks[response][1], [blocks[j] for j in features], notes)


def _levels(column: Column, is_declared: bool, notes: list[str]) -> list[str] | None:
    """In a column known to be text, only an empty cell is missing, unless the rest are numbers."""
    filled = {cell for cell in column.texts() if cell and cell != "#N/A"}
    is_typed = all(isinstance(cell, _Text) for cell in column.texts() if cell)
    if not (is_declared or is_typed):
        return find_levels(column.texts())
    words = {cell for cell in filled if cell.lower() in MISSING_LABELS}
    if all(map(is_number, filled - words)):
        filled = filled - words
        words = set()
    if not (is_declared or _few_levels(filled, len(column.cells))):
        return None
    if filled and not is_declared and all(map(is_number, filled)):
        notes.append(
            f"the workbook stores the numbers in {column.name!r} as text, so they are taken as "
            "categories; to fit them as numbers, use Convert to Number there, or save it as CSV"
        )
    notes += [f"{word!r} in {column.name!r} is read as a level" for word in sorted(words)]
    return _in_natural_order(filled)


def _words_taken_as_missing(column: Column, levels: list[str]) -> list[str]:
    words = set(column.texts()) - {"", *levels} if not all(map(is_number, levels)) else set()
    return [
        f"{word!r} in {column.name!r} was read as missing; {_keeping(word, column.name)}"
        for word in sorted(words)
    ]


def _keeping(word: str, name: str) -> str:
    return f"if {word!r} is a level there, give --category {shlex.quote(name)}"


def _names_rows(column: Column, options: ReadOptions) -> bool:
    is_unnamed = not column.name or column.name.startswith("Unnamed: ")
    if is_unnamed and options.row_numbers and all(str(cell).isdigit() for cell in column.cells):
        return False
    if isinstance(column.cells, np.ndarray):
        return is_unnamed and is_row_label(column.name, list(map(str, column.cells)))
    return is_row_label(column.name, column.cells)


def _parse(column: Column, decimal: str) -> Floats:
    """Return shape (n, 1), with NaN for a cell that is no number."""
    if isinstance(column.cells, np.ndarray):
        return column.cells.astype(np.float64, copy=False)[:, None]
    return np.array([parse_number(cell, decimal) for cell in column.cells], np.float64)[:, None]


def decimal_mark(columns: list[Column], rows: Sequence[int], delimiter: str) -> str:
    mark, ambiguous = find_decimal_mark(cell for column in columns for cell in column.texts())
    if mark or not ambiguous:
        return mark or "."
    has_comma = any("," in cell for column in columns for cell in column.texts())
    if delimiter in ",\t" and "." in ambiguous and not has_comma:
        return "."
    row, number = min(
        (rows[column.texts().index(ambiguous)], column.number)
        for column in columns
        if ambiguous in column.texts()
    )
    raise InputError(
        f"row {row}, column {number}: {ambiguous!r} may have decimals or thousands; give --decimal . or --decimal ,"
    )


def _complaint(cell: str, decimal: str) -> str:
    if cell.lower() in MISSING:
        return f"the value is missing ({cell!r}); {MISSING_ADVICE}"
    if is_number(cell):
        return f"{cell!r} does not use the decimal mark {decimal!r}, as the other numbers do"
    return f"{cell[:40]!r} is not a finite number; recode it, --ignore the column, or name it with --category"
