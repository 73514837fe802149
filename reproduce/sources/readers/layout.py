"""Find the table in a grid of cells, from a text file or a workbook: its header, rows and columns."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from reproduce.errors import InputError
from reproduce.sources.readers.dataset import Column, Frame, same_name
from reproduce.sources.readers.numbers import is_number

HEAD_ROWS = 120  # among which the header must lie
Cells = np.ndarray | Sequence[str | None]


class Line(NamedTuple):
    number: int
    cells: list[str]

    @classmethod
    def of(cls, number: int, cells: Iterable[str]) -> "Line":
        """Leave out the empty cells at its end."""
        kept = list(cells)
        while kept and not kept[-1]:
            kept.pop()
        return cls(number, kept)


def find_header(lines: list[Line], response: str | None, notes: list[str]) -> Line:
    """The header names the response, or else is the last full row before the numbers begin."""
    if not lines:
        raise InputError("the file is empty")
    n_filled = [sum(map(bool, line.cells)) for line in lines]
    width = Counter(n_filled).most_common(1)[0][0]
    full = [k for k, count in enumerate(n_filled) if count >= max(min(2, width), width - 1)]
    naming = (k for k in full if response and any(same_name(c, response) for c in lines[k].cells))
    index = next(naming, None)
    if index is None:
        first_data = next((k for k in full if any(map(is_number, lines[k].cells))), len(lines))
        index = max((k for k in full if k < first_data), default=full[0])
        if all(is_number(cell) for cell in lines[index].cells if cell):
            raise InputError(
                f"row {lines[index].number} holds numbers, but the columns need a header row of names"
            )
    header = lines[index]
    for line in lines[:index]:
        if sum(map(is_number, line.cells)) >= max(2, width - 1):
            raise InputError(
                f"row {line.number} holds data, but the header comes later, in row {header.number}"
            )
        title = " ".join(line.cells).strip()[:60]
        notes.append(f"row {line.number} is above the header and was skipped: {title!r}")
    if index + 1 == len(lines):
        raise InputError(f"no data follows the header in row {header.number}")
    return header


def under_header(header: Line, columns: list[Cells]) -> Frame:
    """`columns` hold every row below the header. Leave out the rows and columns that are empty."""
    is_filled = np.array([_is_filled(cells) for cells in columns])
    is_used = np.logical_or.reduce(is_filled)
    rows = (header.number + 1 + np.flatnonzero(is_used)).tolist()
    if not is_used.all():
        columns = [_take(cells, is_used) for cells in columns]
        is_filled = is_filled[:, is_used]
    names = header.cells
    if len(columns) > len(names) and is_filled[len(names)].all() and _are_row_names(columns[0]):
        names = ["", *names]  # R's write.table gives row names no heading
    names = names + [""] * (len(columns) - len(names))
    kept = [j for j, name in enumerate(names) if name or is_filled[j].any()]
    for j in kept[1:]:
        if not names[j]:
            fault = "this column has a value but no name in the header"
            if j >= len(header.cells):
                fault = f"the row has {j + 1} cells or more, but the header has {len(header.cells)}"
            raise InputError(f"row {rows[np.argmax(is_filled[j])]}, column {j + 1}: {fault}")
    return Frame([Column(names[j], columns[j], j + 1) for j in kept], rows)


def _is_filled(cells: Cells) -> np.ndarray:
    if isinstance(cells, np.ndarray):
        return np.asarray(~np.isnan(cells))
    return np.fromiter(map(bool, cells), bool, len(cells))


def _take(cells: Cells, is_taken: np.ndarray) -> Cells:
    return cells[is_taken] if isinstance(cells, np.ndarray) else list(compress(cells, is_taken))


def _are_row_names(cells: Cells) -> bool:
    if len(set(cells)) < len(cells):
        return False
    if isinstance(cells, np.ndarray):
        return bool((cells % 1 == 0).all())
    texts = [cell or "" for cell in cells]
    return not any(map(is_number, texts)) or all(map(str.isdigit, texts))
