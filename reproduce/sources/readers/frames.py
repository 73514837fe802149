"""Parquet and Excel files."""

import base64
from importlib.util import find_spec
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reproduce.errors import InputError
from reproduce.sources.readers.arrays import from_objects
from reproduce.sources.readers.cells import _Text
from reproduce.sources.readers.dataset import Dataset, ReadOptions, same_name
from reproduce.sources.readers.delimited import SAMPLE_ROWS, Line, from_lines
from reproduce.sources.readers.numbers import is_number


def _require(package: str) -> None:
    if find_spec(package) is None:
        raise InputError(
            f'this kind of file needs {package}: install the extra with pip install ".[files]"'
        )


def read_parquet(path: Path, options: ReadOptions) -> Dataset:
    _require("pyarrow")
    with path.open("rb") as file:
        try:
            table = pd.read_parquet(file)
            categories = _declared_categories(file)
        except (ValueError, OSError) as error:
            raise InputError(f"this is not a readable Parquet file ({error})") from error
    if any(table.index.names):
        table = table.reset_index()
    columns = {
        str(name): _values(column, str(name) in categories) for name, column in table.items()
    }
    return from_objects(columns, options)


def _declared_categories(file: Any) -> set[str]:
    """A category of numbers comes back as plain numbers, so read what its writer recorded."""
    import pyarrow as pa
    from pyarrow import parquet

    reader = parquet.ParquetFile(file)
    by_pandas = (reader.schema_arrow.pandas_metadata or {}).get("columns", ())
    names = {str(column["name"]) for column in by_pandas if column["pandas_type"] == "categorical"}
    if stored := (reader.metadata.metadata or {}).get(b"ARROW:schema"):
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
        names |= {field.name for field in schema if pa.types.is_dictionary(field.type)}
    return names


def _values(column: pd.Series, is_category: bool) -> Any:
    if is_category or isinstance(column.dtype, pd.CategoricalDtype):
        return pd.Categorical(column)
    if column.dtype.kind in "mM":
        return column.to_numpy()
    is_numeric = pd.api.types.infer_dtype(column) in ("decimal", "boolean")
    if is_numeric or column.dtype.kind in "biuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    cells = zip(column, column.isna(), strict=True)
    return np.array([None if is_missing else str(cell) for cell, is_missing in cells], dtype=object)


def read_excel(path: Path, options: ReadOptions) -> Dataset:
    _require("openpyxl")
    import openpyxl

    with path.open("rb") as file:
        try:
            sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
            sheet = _choose_sheet(sheets, options)
            lines = _lines(sheet)
        except InputError:
            raise
        except Exception as error:  # it has no error type of its own
            raise InputError(f"this is not a readable xlsx file ({error})") from error
    notes = [f"of {len(sheets)} sheets, only {sheet.title!r} was read"] if len(sheets) > 1 else []
    return from_lines(lines, "\t", options._replace(decimal="."), notes)


def _choose_sheet(sheets: list[Any], options: ReadOptions) -> Any:
    if options.sheet is not None:
        found = [s for s in sheets if same_name(s.title.casefold(), options.sheet.casefold())]
        trouble = f"--sheet {options.sheet!r} is not a sheet"
    elif len(sheets) == 1 or options.response is None:
        return next(
            (sheet for sheet in sheets if _has_numbers(_lines(sheet, SAMPLE_ROWS))), sheets[0]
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
    lines = _lines(sheet, 2 * SAMPLE_ROWS)
    return any(
        sum(is_number(cell) for below in lines[k + 1 :] for cell in below.cells[j : j + 1]) > 1
        for k, line in enumerate(lines[:SAMPLE_ROWS])
        for j, name in enumerate(line.cells)
        if same_name(name.casefold(), response.casefold())
    )


def _has_numbers(lines: list[Line]) -> bool:
    return sum(any(map(is_number, line.cells)) for line in lines) > 1


def _lines(sheet: Any, limit: int | None = None) -> list[Line]:
    sheet.reset_dimensions()  # some writers state them wrongly
    rows = (list(map(_text, row)) for row in islice(sheet.iter_rows(values_only=True), limit))
    return [Line(number, cells) for number, cells in enumerate(rows, 1) if any(cells)]


def _text(cell: Any) -> str:
    if isinstance(cell, str):
        return _Text(cell.strip())
    return "" if cell is None else str(cell)
