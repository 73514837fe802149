"""NumPy's .npz and R's .rds and .RData: named vectors and matrices, perhaps nested in lists."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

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
from reproduce.sources.readers.labels import _few_levels, _in_natural_order, dummies
from reproduce.sources.readers.numbers import is_number

Column = tuple[str, Any]  # an array, with None for missing text, or a pandas Categorical


def read_npz(path: Path, options: ReadOptions) -> Dataset:
    arrays = {}
    with path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            raise InputError("this is not an .npz archive")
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
    return from_objects(arrays, options)


def read_r(path: Path, options: ReadOptions) -> Dataset:
    import rdata

    raw = path.read_bytes()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes left as plain lists, which is wanted
            parsed = rdata.parser.parse_data(raw, extension=path.suffix)
            # Its own data frames reject a matrix column; factors must not pass as their codes.
            content = rdata.conversion.convert(
                parsed,
                {"factor": _factor_labels, "ordered": _factor_labels, "integer64": _integer64},
            )
    except Exception as error:  # the parser has no error type of its own
        raise InputError(
            f"this is not a readable R file ({type(error).__name__}: {error})"
        ) from error
    return from_objects(content if isinstance(content, Mapping) else {"X": content}, options)


def _factor_labels(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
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


def _columns(name: str, value: Any) -> list[Column]:
    array = value if isinstance(value, np.ndarray | pd.Categorical) else np.asarray(value)
    if array.ndim == 1:
        return [(name, array)]
    labels = value.coords.get(value.dims[1]) if hasattr(value, "dims") else None
    if labels is not None:
        names = list(map(str, labels.values))
    else:
        names = [name] if array.shape[1] == 1 else [f"{name}{j + 1}" for j in range(array.shape[1])]
    return list(zip(names, array.T, strict=True))


def from_objects(objects: Mapping[Any, Any], options: ReadOptions) -> Dataset:
    notes: list[str] = []
    groups = []
    left_out = []
    for name, parent, value in _leaves(objects):
        if getattr(value, "ndim", 0) in (1, 2):
            groups.append((name, parent, _columns(name, value)))
        else:
            left_out.append(name)
    columns = [column for _, _, group in groups for column in group]
    if not columns:
        raise InputError("the file holds no vector, matrix or data frame")
    names = [name for name, _ in columns]
    owners = [(name, parent) for name, parent, group in groups for _ in group]
    if options.response is None and "y" in names:
        options = options._replace(response="y")
    response, features = choose_columns(names, options, notes)
    n = len(columns[response][1])
    declared = _declared(names, options, response)

    kept = []
    for j in features:
        values = columns[j][1]
        owner, parent = owners[j]
        is_text = values.dtype.kind in "OUS"
        is_elsewhere = parent != owners[response][1]
        # Any two of these mark an annotation, such as a table of gene names.
        if is_text + is_elsewhere + (len(values) != n) >= 2:
            left_out.append(parent if is_elsewhere and parent else owner)
        elif len(values) != n:
            raise InputError(
                f"{owner!r} has {len(values)} rows, but the response {names[response]!r} has {n}"
            )
        elif is_text and j not in declared and is_row_label(names[j], list(map(str, values))):
            notes.append(f"{names[j]!r} holds row labels and is not a feature")
        else:
            kept.append(j)
    if left_out:
        notes.append(
            f"left out, as not columns of the data: {', '.join(map(repr, dict.fromkeys(left_out)))}"
        )
    y = _checked(names[response], _numbers(*columns[response]), options)
    return join_blocks(y, [_block(*columns[j], j in declared, options, notes) for j in kept], notes)


def _block(
    name: str, values: Any, is_declared: bool, options: ReadOptions, notes: list[str]
) -> tuple[list[str], np.ndarray]:
    """The file's types decide: a category or text with few values holds labels, whatever they look like."""
    if not (is_declared or values.dtype.kind in "OUS"):
        return [name], _checked(name, _numbers(name, values), options)
    cells = [_label(cell) for cell in values]
    present = {cell for cell in cells if cell is not None}
    if isinstance(values, pd.Categorical):
        levels = [level for level in map(_label, values.categories) if level in present]
    elif is_declared or _few_levels(present, len(cells)):
        levels = _in_natural_order(present)
    else:
        levels = []
    names, block = (
        dummies(name, cells, levels, notes) if levels else ([name], _numbers(name, values))
    )
    return names, _checked(name, block, options)


def _label(cell: Any) -> Any:
    if cell is np.ma.masked or pd.isna(cell):
        return None
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)


def _numbers(name: str, values: np.ndarray) -> np.ndarray:
    """Return shape (n, 1), with NaN for a missing value."""
    if values.dtype.kind not in "biuf":
        row = next((i for i, value in enumerate(values) if not is_number(str(value))), 0)
        shown = repr(str(values[row])) if len(values) else "it"
        raise InputError(
            f"row {row + 1}, column {name!r}: {shown} is not stored as a real number; recode it, --ignore the column, or name it with --category"
        )
    return np.ma.filled(values.astype(np.float64), np.nan)[:, None]


def _checked(name: str, block: np.ndarray, options: ReadOptions) -> np.ndarray:
    is_bad = np.isinf(block[:, 0]) if options.drop_missing else ~np.isfinite(block[:, 0])
    if is_bad.any():
        row = int(np.argmax(is_bad))
        fault = f"missing; {MISSING_ADVICE}" if np.isnan(block[row, 0]) else "infinite"
        raise InputError(f"row {row + 1}, column {name!r}: the value is {fault}")
    return block
