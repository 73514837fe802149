"""Excel workbooks."""

import zipfile
from itertools import islice, zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from reproduce.errors import InputError
from reproduce.sources.readers.dataset import Frame, ReadOptions, check_bytes, check_size, same_name
from reproduce.sources.readers.layout import HEAD_ROWS, Cells, Line, find_header, under_header
from reproduce.sources.readers.numbers import Number, is_number
from reproduce.sources.readers.typed import require

MAX_BYTES = 100_000_000  # once unpacked, which is about 3,000,000 cells


def read_excel(path: Path, options: ReadOptions, notes: list[str]) -> Frame:
    require("openpyxl")
    import openpyxl

    with path.open("rb") as file:
        try:
            check_bytes(sum(item.file_size for item in zipfile.ZipFile(file).infolist()), MAX_BYTES)
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            sheet = _choose_sheet(sheets, options)
            rows = _rows(sheet)
        except InputError:
            raise
        except Exception as error:  # it has no error type of its own
            raise InputError(f"this is not a readable xlsx file ({error})") from error
    if len(sheets) > 1:
        notes.append(f"of {len(sheets)} sheets, only {sheet.title!r} was read")
    header = find_header(_lines(rows[:HEAD_ROWS]), options.response, notes)
    check_size(len(rows), max(map(len, rows)))
    below = zip_longest(*rows[header.number - 1 :])
    frame = under_header(header, [_cells(column[1:]) for column in below])
    columns = [
        column._replace(is_typed=not any(isinstance(cell, Number) for cell in column.texts()))
        for column in frame.columns
    ]
    return frame._replace(columns=columns)


def _choose_sheet(sheets: list[Any], options: ReadOptions) -> Any:
    if options.sheet is not None:
        found = [s for s in sheets if same_name(s.title.casefold(), options.sheet.casefold())]
        trouble = f"--sheet {options.sheet!r} is not a sheet"
    elif len(sheets) == 1 or options.response is None:
        return next(
            (sheet for sheet in sheets if _has_numbers(_lines(_rows(sheet, HEAD_ROWS)))), sheets[0]
        )
    else:
        found = [sheet for sheet in sheets if _holds(sheet, options.response)]
        trouble = (
            f"{len(found) or 'no'} sheets have a column {options.response!r}: choose with --sheet"
        )
    if len(found) == 1:
        return found[0]
    raise InputError(
        f"{trouble}; the sheets are {', '.join(repr(s.title) for s in found or sheets)}"
    )


def _holds(sheet: Any, response: str) -> bool:
    """A cover or a list of variables may name the response too, but not above numbers."""
    lines = _lines(_rows(sheet, HEAD_ROWS))
    return any(
        sum(is_number(cell) for below in lines[k + 1 :] for cell in below.cells[j : j + 1]) > 1
        for k, line in enumerate(lines)
        for j, name in enumerate(line.cells)
        if same_name(name.casefold(), response.casefold())
    )


def _has_numbers(lines: list[Line]) -> bool:
    return sum(any(map(is_number, line.cells)) for line in lines) > 1


def _rows(sheet: Any, limit: int | None = None) -> list[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some writers state them wrongly
    return [_without_empty_end(row) for row in islice(sheet.iter_rows(values_only=True), limit)]


def _without_empty_end(row: tuple[Any, ...]) -> tuple[Any, ...]:
    """A cell that is only formatted can lie 16,000 columns away."""
    n_filled = len(row) - row.count(None)
    end = 0
    while n_filled:
        n_filled -= row[end] is not None
        end += 1
    return row[:end]


def _lines(rows: list[tuple[Any, ...]]) -> list[Line]:
    lines = (Line.of(k, (_text(cell) or "" for cell in row)) for k, row in enumerate(rows, 1))
    return [line for line in lines if line.cells]


def _cells(column: tuple[Any, ...]) -> Cells:
    if all(cell is None or isinstance(cell, int | float) for cell in column):
        return np.array(column, np.float64)
    return list(map(_text, column))


def _text(cell: Any) -> str | None:
    if type(cell) in (int, float):
        return Number(cell)
    return None if cell in (None, "#N/A") else str(cell).strip() or None
