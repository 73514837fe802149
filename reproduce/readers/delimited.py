"""CSV and TSV as spreadsheets and people save them. Rows are numbered as lines of the file."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import numpy as np

from reproduce.errors import InputError
from reproduce.readers.dataset import (
    Dataset,
    ReadOptions,
    assemble,
    choose_columns,
    is_row_label,
    same_name,
)
from reproduce.readers.decoding import decode
from reproduce.readers.numbers import MISSING, find_decimal_mark, is_number, parse_number

DELIMITERS = "\t;|, "  # on a tie the earlier wins, since commas and spaces also occur in numbers
SAMPLE_ROWS = 60
TOTALS = re.compile(r"(grand |sub)?totals?:?|sum:?", re.IGNORECASE)


class Line(NamedTuple):
    number: int
    cells: list[str]


def read_delimited(path: Path, options: ReadOptions) -> Dataset:
    notes: list[str] = []
    text = decode(path.read_bytes(), options.encoding, options.response, notes)
    if hint := re.match(r'"?sep=(.)"?(?=[\r\n])', text, re.IGNORECASE):  # Excel's own hint
        text, delimiter = text[hint.end() :], hint[1]
    else:
        delimiter = max(DELIMITERS, key=lambda candidate: _plausibility(text, candidate))
    lines = _split(text, delimiter)
    if not lines:
        raise InputError("the file is empty")
    names, body = _find_header(lines, options.response, notes)
    names, body, numbers = _make_rectangular(names, body)
    response, features = choose_columns(names, options, notes)

    label = next(
        (j for j in features if is_row_label(names[j], [line.cells[j] for line in body])), None
    )
    if label is not None:
        if TOTALS.fullmatch(last := body[-1].cells[label]):
            raise InputError(
                f"row {body[-1].number}, column {numbers[label]}: {last!r} looks like a row of totals; remove or rename it"
            )
        features.remove(label)
        notes.append(
            f"column {numbers[label]} ({names[label]!r}) holds row labels and is not a feature"
        )
    used = sorted([response, *features])
    decimal = options.decimal or _decimal_mark(body, used, delimiter, numbers)

    values = np.empty((len(body), len(names)))
    for i, line in enumerate(body):
        for j in used:
            value = parse_number(line.cells[j], decimal)
            if value is None:
                raise InputError(
                    f"row {line.number}, column {numbers[j]} ({names[j]!r}): {_complaint(line.cells[j], decimal)}"
                )
            values[i, j] = value
    return assemble(
        [names[j] for j in features], values[:, features], values[:, response].copy(), notes
    )


def _split(text: str, delimiter: str, limit: int | None = None) -> list[Line]:
    """Return the rows that are not blank, with their cells trimmed."""
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +(?=\r?$)", "", text)
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    lines, number = [], 1
    try:
        for cells in islice(reader, limit):
            trimmed = [cell.replace("\u200b", "").strip() for cell in cells]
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


def _decimal_mark(body: list[Line], used: list[int], delimiter: str, numbers: list[int]) -> str:
    mark, ambiguous = find_decimal_mark(line.cells[j] for line in body for j in used)
    if (
        mark
        or not ambiguous
        or (delimiter in ",\t" and "." in ambiguous and not _has_comma(body, used))
    ):
        return mark or "."
    row, j = next((line.number, j) for line in body for j in used if line.cells[j] == ambiguous)
    raise InputError(
        f"row {row}, column {numbers[j]}: {ambiguous!r} may have decimals or thousands; give --decimal . or --decimal ,"
    )


def _has_comma(body: list[Line], used: list[int]) -> bool:
    return any("," in line.cells[j] for line in body for j in used)


def _complaint(cell: str, decimal: str) -> str:
    if cell.lower() in MISSING:
        return (
            f"the value is missing ({cell!r}); fill it in, remove the row, or --ignore the column"
        )
    if is_number(cell):
        return f"{cell!r} does not use the decimal mark {decimal!r}, as the other numbers do"
    return f"{cell[:40]!r} is not a finite number; recode it, or --ignore the column"
