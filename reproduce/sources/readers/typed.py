"""Files that declare their columns' types: NumPy's, R's, Parquet and Stata's."""

import base64
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from reproduce.errors import InputError
from reproduce.sources.readers.dataset import (
    MAX_CELLS,
    Column,
    Frame,
    ReadOptions,
    check_bytes,
    check_size,
    find_column,
)


def require(package: str) -> None:
    if find_spec(package) is None:
        raise InputError(
            f'this kind of file needs {package}: install the extra with pip install ".[files]"'
        )


def read_npz(path: Path, options: ReadOptions, notes: list[str]) -> Frame:
    arrays = {}
    with path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise InputError("this is not an .npz archive")
        check_bytes(sum(item.file_size for item in zipfile.ZipFile(file).infolist()), 8 * MAX_CELLS)
        file.seek(0)
        with np.load(file, allow_pickle=False) as archive:
            for name in archive.files:
                try:
                    arrays[name] = archive[name]
                except (ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
                    cause = (
                        "holds Python objects, which are never unpickled"
                        if "pickle" in str(error)
                        else f"is damaged ({error})"
                    )
                    raise InputError(f"the array {name!r} {cause}") from error
    return _from_objects(arrays, options, notes)


def read_r(path: Path, options: ReadOptions, notes: list[str]) -> Frame:
    import rdata

    check_bytes(path.stat().st_size)
    raw = path.read_bytes()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes left as plain lists, which is wanted
            parsed = rdata.parser.parse_data(raw, extension=path.suffix)
            # Its own data frames reject a matrix column; factors must not pass as their codes.
            content = rdata.conversion.convert(
                parsed,
                {"factor": _factor, "ordered": _factor, "integer64": _integer64},
            )
    except Exception as error:  # the parser has no error type of its own
        raise InputError(
            f"this is not a readable R file ({type(error).__name__}: {error})"
        ) from error
    objects = content if isinstance(content, Mapping) else {"X": content}
    return _from_objects(objects, options, notes)


def read_parquet(path: Path, options: ReadOptions, notes: list[str]) -> Frame:
    require("pyarrow")
    from pyarrow import parquet

    with path.open("rb") as file:
        try:
            reader = parquet.ParquetFile(file)
            check_size(reader.metadata.num_rows, reader.metadata.num_columns)
            table = pd.read_parquet(file)
        except (ValueError, OSError) as error:
            raise InputError(f"this is not a readable Parquet file ({error})") from error
    table = table.reset_index() if any(table.index.names) else table
    categorical = _declared_categories(reader)
    return _from_table(table.astype({j: "category" for j in table if str(j) in categorical}))


def read_stata(path: Path, options: ReadOptions, notes: list[str]) -> Frame:
    check_bytes(path.stat().st_size)
    try:
        table = pd.read_stata(path)
    except Exception as error:  # the parser has no error type of its own
        raise InputError(f"this is not a readable Stata file ({error})") from error
    return _from_table(table.mask(table.eq("")))  # Stata's missing text is empty


def _declared_categories(reader: Any) -> set[str]:
    """A category of numbers comes back as plain numbers, so read what its writer recorded."""
    import pyarrow as pa

    by_pandas = (reader.schema_arrow.pandas_metadata or {}).get("columns", ())
    names = {str(column["name"]) for column in by_pandas if column["pandas_type"] == "categorical"}
    if stored := (reader.metadata.metadata or {}).get(b"ARROW:schema"):
        schema = pa.ipc.read_schema(pa.py_buffer(base64.b64decode(stored)))
        names |= {field.name for field in schema if pa.types.is_dictionary(field.type)}
    return names


def _factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    levels = ["<NA>" if level is None else str(level) for level in attributes["levels"]]
    return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, levels)


def _integer64(values: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    """R's bit64 keeps each integer in the bits of a double, and the least one stands for NA."""
    integers = np.ascontiguousarray(np.ma.getdata(values), np.float64).view(np.int64)
    return np.where(integers == np.iinfo(np.int64).min, np.nan, integers)


def _leaves(objects: Mapping[Any, Any], parent: str = "") -> Iterator[tuple[str, str, Any]]:
    """Yield each array with its name and the name of the list that holds it."""
    for name, value in objects.items():
        if isinstance(value, Mapping):
            yield from _leaves(value, str(name))
        elif getattr(getattr(value, "dtype", None), "names", None):
            yield from _leaves({field: value[field] for field in value.dtype.names}, str(name))
        else:
            yield str(name), parent, value


def _from_table(table: pd.DataFrame) -> Frame:
    columns = [_column(str(name), values) for name, values in table.items()]
    return _frame(columns, len(table))


def _frame(columns: list[Column], n_rows: int) -> Frame:
    response = "y" if any(column.name == "y" for column in columns) else None
    return Frame(columns, range(1, n_rows + 1), usual_response=response)


def _column(name: str, values: Any) -> Column:
    if isinstance(values, np.ndarray) and values.dtype.kind in "biuf":
        return Column(name, np.ma.filled(values.astype(np.float64), np.nan))
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = pd.Categorical(values).remove_unused_categories().categories
        return Column(
            name, list(map(_text, values)), levels=[str(_text(level)) for level in levels]
        )
    is_numeric = pd.api.types.infer_dtype(values) in ("decimal", "boolean")
    if is_numeric or values.dtype.kind in "biuf":
        return Column(name, pd.Series(values).to_numpy(np.float64, na_value=np.nan))
    return Column(name, list(map(_text, values)), is_typed=True)


def _text(cell: Any) -> str | None:
    if cell is np.ma.masked or pd.isna(cell) is True:
        return None
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _columns(name: str, value: Any) -> list[Column]:
    array = value if isinstance(value, np.ndarray | pd.Categorical) else np.asarray(value)
    if array.ndim == 1:
        return [_column(name, array)]
    check_size(*array.shape)
    labels = value.coords.get(value.dims[1]) if hasattr(value, "dims") else None
    if labels is not None:
        names = list(map(str, labels.values))
    else:
        names = [name] if array.shape[1] == 1 else [f"{name}{j + 1}" for j in range(array.shape[1])]
    return list(map(_column, names, array.T))


def _from_objects(objects: Mapping[Any, Any], options: ReadOptions, notes: list[str]) -> Frame:
    """Keep the vectors and matrices that belong with the response."""
    found = []
    left_out = []
    for name, parent, value in _leaves(objects):
        if getattr(value, "ndim", 0) in (1, 2):
            found += [(column, name, parent) for column in _columns(name, value)]
        else:
            left_out.append(name)
    if not found:
        raise InputError("the file holds no vector, matrix or data frame")
    names = [column.name for column, _, _ in found]
    wanted = options.response or ("y" if "y" in names else None)
    response, _, home = found[find_column(names, wanted, "--response")]
    n = len(response.cells)
    kept = []
    for column, owner, parent in found:
        is_elsewhere = parent != home
        is_other_length = len(column.cells) != n
        # Any two of these mark an annotation, such as a table of gene names.
        is_annotation = bool(column.texts()) + is_elsewhere + is_other_length >= 2
        if column.name in options.ignore or not (is_annotation or is_other_length):
            kept.append(column)
        elif is_annotation:
            left_out.append(parent if is_elsewhere and parent else owner)
        else:
            raise InputError(
                f"{owner!r} has {len(column.cells)} rows, but the response {response.name!r} has {n}"
            )
    if left_out:
        shown = ", ".join(map(repr, dict.fromkeys(left_out)))
        notes.append(f"left out, as not columns of the data: {shown}")
    return _frame(kept, n)
