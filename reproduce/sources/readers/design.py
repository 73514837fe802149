"""Turn the columns of any file into a design: the response, numbers, and a dummy for each level."""

import re
import shlex
from collections.abc import Sequence

import numpy as np

from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.sources.readers.dataset import (
    Column,
    Dataset,
    Frame,
    ReadOptions,
    check_size,
    find_column,
)
from reproduce.sources.readers.evidence import Evidence
from reproduce.sources.readers.levels import (
    MISSING_WORDS,
    dummies,
    few_levels,
    find_levels,
    in_natural_order,
    is_quantity,
)
from reproduce.sources.readers.numbers import MISSING, find_decimal_mark, is_number, parse_number

TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


def to_dataset(frame: Frame, options: ReadOptions, notes: list[str]) -> Dataset:
    response, *features = _choose_columns(frame, options, notes)
    levels = [_levels(column, notes) for column in features]
    check_size(len(frame.rows), sum(len(own or "1") for own in levels))
    numeric = [response, *(column for column, own in zip(features, levels, strict=True) if not own)]
    decimal = options.decimal or frame.decimal or _decimal_mark(numeric, frame)

    names: list[str] = []
    blocks = []
    faults = []
    for column, own in zip([response, *features], [None, *levels], strict=True):
        if own:
            new_names, block = dummies(column.name, column.texts(), own, notes)
            notes += _words_taken_as_missing(column, own)
        else:
            new_names, block = [column.name], _numbers(column, decimal)
        names += new_names
        blocks.append(block.T)
        if (row := _first_fault(column, block[:, 0], options)) is not None:
            complaint = _complaint(column, row, decimal, bool(own))
            faults.append((row, column.number, f"row {frame.rows[row]}, {column}: {complaint}"))
    if faults:
        raise InputError(min(faults)[-1])
    return _complete_rows(np.concatenate(blocks), names[1:], notes)


def _choose_columns(frame: Frame, options: ReadOptions, notes: list[str]) -> list[Column]:
    """Return the response and then the features. Those known to be categorical get their levels."""
    columns = frame.columns
    names = [column.name for column in columns]
    response = find_column(names, options.response or frame.usual_response, "--response")
    ignored = {find_column(names, name, "--ignore") for name in options.ignore} - {response}
    declared = {find_column(names, name, "--category") for name in options.category}
    if response in declared:
        raise InputError(f"--category {names[response]!r} is the response, which must be a number")
    if ignored:
        notes.append(f"ignored as asked: {', '.join(repr(names[j]) for j in sorted(ignored))}")
    evidence = Evidence(options.coefficients)
    chosen = [columns[response]]
    for j, column in enumerate(columns):
        if j == response or j in ignored:
            continue
        if texts := column.texts():
            column = column._replace(cells=evidence.as_fitted(column.name, texts))
        is_shown = evidence.shows_levels(column.name, texts) and find_levels(texts) is None
        if j in declared or is_shown:
            chosen.append(_as_categorical(column, notes))
        elif not _names_rows(column, options):
            chosen.append(column)
        elif TOTALS.fullmatch(last := str(column.cells[-1])):
            raise InputError(
                f"row {frame.rows[-1]}, column {column.number or j + 1}: {last!r} looks like a row of "
                "totals; remove or rename it"
            )
        else:
            notes.append(f"{column} holds row labels and is not a feature")
    return chosen


def _names_rows(column: Column, options: ReadOptions) -> bool:
    """Say whether its cells are all distinct, and are text, or row numbers under no real name."""
    is_unnamed = not column.name or column.name.startswith("Unnamed: ")
    if not (is_unnamed or column.texts()):
        return False
    cells = [cell or "" for cell in _as_texts(column.cells)]
    if len(set(cells)) < len(cells):
        return False
    if is_unnamed and all(map(str.isdigit, cells)):
        return not options.row_numbers
    return not any(map(is_quantity, cells))


def _as_texts(cells: np.ndarray | Sequence[str | None]) -> Sequence[str | None]:
    if not isinstance(cells, np.ndarray):
        return cells
    return [None if x != x else str(int(x) if x.is_integer() else x) for x in cells.tolist()]


def _as_categorical(column: Column, notes: list[str]) -> Column:
    """Only an empty cell is missing, unless the cells beside words such as NA are numbers."""
    if column.levels is not None:
        return column
    cells = _as_texts(column.cells)
    filled = {cell for cell in cells if cell is not None}
    words = {cell for cell in filled if cell.lower() in MISSING_WORDS}
    if all(map(is_number, filled - words)):
        filled, words = filled - words, set()
    notes += [f"{word!r} in {column.name!r} is read as a level" for word in sorted(words)]
    return column._replace(cells=cells, levels=in_natural_order(filled))


def _levels(column: Column, notes: list[str]) -> Sequence[str] | None:
    """Return None for a column of numbers. Whole numbers that are stored as text are codes."""
    if column.levels is not None or not column.texts():
        return column.levels
    if not column.is_typed:
        return find_levels(column.texts())
    levels = _as_categorical(column, own_notes := list[str]()).levels or []
    is_numeric = all(map(is_number, levels))
    is_fraction = is_numeric and any(mark in level for level in levels for mark in ".,")
    is_categorical = not is_fraction and few_levels(levels, len(column.cells)) is not None
    if levels and is_numeric:
        taken = "categories; to fit them as numbers, use Convert to Number, or save it as CSV"
        if not is_categorical:
            taken = f"numbers, as by Convert to Number; or else give --category {shlex.quote(column.name)}"
        notes.append(
            f"the file stores the numbers in {column.name!r} as text. They are taken as {taken}"
        )
    notes += own_notes * is_categorical
    return levels if is_categorical else None


def _words_taken_as_missing(column: Column, levels: Sequence[str]) -> list[str]:
    words = set(column.texts()) - {None, *levels} if not all(map(is_number, levels)) else set()
    return [
        f"{word!r} in {column.name!r} was read as missing; {_keeping(word, column.name)}"
        for word in sorted(map(str, words))
    ]


def _keeping(word: str, name: str) -> str:
    return f"if {word!r} is a level there, give --category {shlex.quote(name)}"


def _decimal_mark(columns: list[Column], frame: Frame) -> str:
    cells = [cell for column in columns for cell in column.texts() if cell]
    mark, ambiguous = find_decimal_mark(cells)
    if mark or not ambiguous:
        return mark or "."
    if frame.usual_decimal and not any("," in cell for cell in cells):
        return frame.usual_decimal
    holding = (column for column in columns if ambiguous in column.texts())
    row, place = min((own.texts().index(ambiguous), own.number or own.name) for own in holding)
    raise InputError(
        f"row {frame.rows[row]}, column {place!r}: {ambiguous!r} may have decimals or thousands; "
        "give --decimal . or --decimal ,"
    )


def _numbers(column: Column, decimal: str) -> Floats:
    """Return shape (n, 1), with NaN for a cell that is no number."""
    if isinstance(column.cells, np.ndarray):
        return column.cells[:, None]
    values = [parse_number(cell or "", decimal) for cell in column.cells]
    return np.array(values, np.float64)[:, None]


def _first_fault(column: Column, values: Floats, options: ReadOptions) -> int | None:
    for row in np.flatnonzero(~np.isfinite(values)).tolist():
        if not (options.drop_missing and _cell(column, row).lower() in MISSING):
            return int(row)
    return None


def _cell(column: Column, row: int) -> str:
    return _as_texts(column.cells[row : row + 1])[0] or ""


def _complaint(column: Column, row: int, decimal: str, is_categorical: bool) -> str:
    cell = _cell(column, row)
    if cell.lower() in MISSING:
        advice = "fill it in, give --drop-missing to leave out such rows, or --ignore the column"
        if is_categorical and cell:
            advice += f"; {_keeping(cell, column.name)}"
        return f"the value is missing{f' ({cell!r})' if cell else ''}; {advice}"
    if is_number(cell):
        return f"{cell!r} does not use the decimal mark {decimal!r}, as the other numbers do"
    return f"{cell[:40]!r} is not a finite number; recode it, --ignore the column, or name it with --category"


def _complete_rows(by_column: Floats, names: list[str], notes: list[str]) -> Dataset:
    """The response is the first column."""
    is_complete = ~np.isnan(by_column).any(axis=0)
    if not is_complete.all():
        count = np.count_nonzero(~is_complete)
        notes.append(f"dropped {count} of {is_complete.size} rows for a missing value")
        by_column = by_column[:, is_complete]
    if not names:
        raise InputError("there is no feature beside the response")
    if by_column.shape[1] < 2:
        raise InputError(f"there must be at least 2 rows of data, not {by_column.shape[1]}")
    return Dataset(np.ascontiguousarray(by_column[1:].T), by_column[0].copy(), names, notes)
