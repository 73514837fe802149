"""CSV and TSV as spreadsheets and people save them. Rows are numbered as lines of the file."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from reproduce.errors import InputError
from reproduce.sources.readers.cells import Column, decimal_mark, from_columns
from reproduce.sources.readers.dataset import Dataset, ReadOptions, find_column, same_name
from reproduce.sources.readers.decoding import decode
from reproduce.sources.readers.labels import _trim
from reproduce.sources.readers.numbers import find_decimal_mark, is_number

DELIMITERS = "\t;|, "  # on a tie the earlier wins, since commas and spaces also occur in numbers
SAMPLE_ROWS = 60
LONG_TEXT = 500_000  # characters


class Line(NamedTuple):
    number: int
    cells: list[str]


def read_delimited(path: Path, options: ReadOptions) -> Dataset:
    notes: list[str] = []
    text, delimiter = _find_delimiter(
        decode(path.read_bytes(), options.encoding, options.response, notes)
    )
    found = _read_long(text, delimiter, options, notes) if len(text) > LONG_TEXT else None
    return found or from_lines(_split(text, delimiter), delimiter, options, notes)


def read_lines(path: Path) -> list[Line]:
    return _split(*_find_delimiter(decode(path.read_bytes(), None, None, [])))


def from_lines(
    lines: list[Line], delimiter: str, options: ReadOptions, notes: list[str]
) -> Dataset:
    if not lines:
        raise InputError("the file is empty")
    return from_columns(*_columns(lines, options, notes), delimiter, options, notes)


def _find_delimiter(text: str) -> tuple[str, str]:
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):  # Excel's own hint
        return text[hint.end() :], hint[1]
    head = _head(text)
    return text, max(DELIMITERS, key=lambda candidate: _plausibility(head, candidate))


def _head(text: str) -> str:
    """Return enough whole lines to tell the dialect by."""
    end = 0
    for _ in range(2 * SAMPLE_ROWS):
        end = text.find("\n", end) + 1 or len(text)
    return text[:end]


def _columns(
    lines: list[Line], options: ReadOptions, notes: list[str]
) -> tuple[list[Column], list[int]]:
    """Also return each row's number in the file."""
    names, body, numbers = _make_rectangular(*_find_header(lines, options.response, notes))
    cells = zip(*(line.cells for line in body), strict=True)
    return list(map(Column, names, numbers, cells)), [line.number for line in body]


def _read_long(text: str, delimiter: str, options: ReadOptions, notes: list[str]) -> Dataset | None:
    """Learn the dialect from the first rows. Return None if the rest may not follow it."""
    from reproduce.sources.readers.bulk import parse_in_bulk

    found = list(notes)
    try:
        sample, rows = _columns(_split(_head(text), delimiter, SAMPLE_ROWS), options, found)
        decimal = options.decimal or decimal_mark(sample, rows, delimiter)
    except (InputError, IndexError):
        return None
    is_settled = find_decimal_mark(cell for column in sample for cell in column.texts())[0]
    if (
        delimiter == " "
        or not (options.decimal or is_settled or delimiter == ",")
        or decimal == delimiter
    ):
        return None
    names = [column.name for column in sample]
    labels = [find_column(names, name, "--category") for name in options.category]
    columns = parse_in_bulk(text, delimiter, decimal, names, rows[0], as_text=labels)
    if columns is None:
        return None
    numbers = range(rows[0], rows[0] + len(columns[0].cells))
    return from_columns(columns, numbers, delimiter, options._replace(decimal=decimal), found)


def _split(text: str, delimiter: str, limit: int | None = None) -> list[Line]:
    """Return the rows that are not blank, with their cells trimmed."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    lines = []
    number = 1
    try:
        for cells in islice(reader, limit):
            trimmed = list(map(_trim, cells))
            if any(trimmed):
                lines.append(Line(number, trimmed))
            number = reader.line_num + 1
    except csv.Error as error:
        if limit is None:
            raise InputError(f"row {number}: {error}; is a quotation mark left open?") from error
    return lines


def _plausibility(text: str, delimiter: str) -> tuple[float, bool]:
    """Score a delimiter by the share of numbers that it yields in the rows that it splits."""
    lines = _split(text, delimiter, SAMPLE_ROWS)
    rows = [[cell for cell in line.cells[:200] if cell] for line in lines if len(line.cells) > 1]
    has_header = any(not any(map(is_number, row)) for row in rows)
    return sum(sum(map(is_number, row)) / len(row) for row in rows if row) + 0.5 * len(
        rows
    ), has_header


def _find_header(
    lines: list[Line], response: str | None, notes: list[str]
) -> tuple[list[str], list[Line]]:
    """The header names the response, or else is the last full row before the numbers begin."""
    width = Counter(sum(map(bool, line.cells)) for line in lines).most_common(1)[0][0]
    full = [
        index
        for index, line in enumerate(lines)
        if sum(map(bool, line.cells)) >= max(min(2, width), width - 1)
    ]
    naming = (
        index
        for index in range(min(len(lines), SAMPLE_ROWS))
        if response
        and index in full
        and any(same_name(cell, response) for cell in lines[index].cells)
    )
    index = next(naming, None)
    if index is None:
        first_data = next(
            (index for index in full if any(map(is_number, lines[index].cells))), len(lines)
        )
        index = max((index for index in full if index < first_data), default=full[0])
        if all(is_number(cell) for cell in lines[index].cells if cell):
            raise InputError(
                f"row {lines[index].number} holds numbers, but the columns need a header row of names"
            )
    for line in lines[:index]:
        if sum(map(is_number, line.cells)) >= max(2, width - 1):
            raise InputError(
                f"row {line.number} holds data, but the header comes later, in row {lines[index].number}"
            )
        notes.append(
            f"row {line.number} is above the header and was skipped: {' '.join(line.cells).strip()[:60]!r}"
        )
    if index + 1 == len(lines):
        raise InputError(f"no data follows the header in row {lines[index].number}")
    return lines[index].cells, lines[index + 1 :]


def _make_rectangular(
    names: list[str], body: list[Line]
) -> tuple[list[str], list[Line], list[int]]:
    """Pad short rows and remove wholly empty columns. Also return each column's number in the file."""
    if all(len(line.cells) == len(names) + 1 and line.cells[-1] for line in body):
        first = [line.cells[0] for line in body]
        are_row_names = not any(map(is_number, first)) or all(map(str.isdigit, first))
        if are_row_names and len(set(first)) == len(first):
            names = ["", *names]  # R's write.table gives row names no heading
    for line in body:
        if any(line.cells[len(names) :]):
            raise InputError(
                f"row {line.number}, column {len(names) + 1}: the row has {len(line.cells)} cells, but the header has {len(names)}"
            )
        line.cells.extend([""] * (len(names) - len(line.cells)))
    kept = [j for j, name in enumerate(names) if name or any(line.cells[j] for line in body)]
    for j in kept[1:]:
        if not names[j]:
            row = next(line.number for line in body if line.cells[j])
            raise InputError(
                f"row {row}, column {j + 1}: this column has a value but no name in the header"
            )
    body = [Line(line.number, [line.cells[j] for j in kept]) for line in body]
    return [names[j] for j in kept], body, [j + 1 for j in kept]
