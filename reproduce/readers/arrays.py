"""NumPy's .npz and R's .rds and .RData: named vectors and matrices, perhaps nested in lists."""

import warnings
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from reproduce.errors import InputError
from reproduce.readers.dataset import Dataset, ReadOptions, assemble, choose_columns, is_row_label
from reproduce.readers.numbers import is_number

Column = tuple[str, np.ndarray]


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
    return _from_objects(arrays, options)


def read_r(path: Path, options: ReadOptions) -> Dataset:
    import rdata

    raw = path.read_bytes()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about R classes left as plain lists, which is wanted
            parsed = rdata.parser.parse_data(raw, extension=path.suffix)
            # Its own data frames reject a matrix column; factors must not pass as their codes.
            content = rdata.conversion.convert(
                parsed, {"factor": _factor_labels, "ordered": _factor_labels}
            )
    except Exception as error:  # the parser has no error type of its own
        raise InputError(
            f"this is not a readable R file ({type(error).__name__}: {error})"
        ) from error
    return _from_objects(content if isinstance(content, Mapping) else {"X": content}, options)


def _factor_labels(codes: Any, attributes: Mapping[str, Any]) -> np.ndarray:
    return np.array(["NA", *attributes["levels"]])[np.ma.filled(codes, 0)]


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
    array = value if isinstance(value, np.ndarray) else np.asarray(value)
    if array.ndim == 1:
        return [(name, array)]
    labels = value.coords.get(value.dims[1]) if hasattr(value, "dims") else None
    if labels is not None:
        names = list(map(str, labels.values))
    else:
        names = [name] if array.shape[1] == 1 else [f"{name}{j + 1}" for j in range(array.shape[1])]
    return list(zip(names, array.T, strict=True))


def _from_objects(objects: Mapping[Any, Any], options: ReadOptions) -> Dataset:
    notes: list[str] = []
    groups, left_out = [], []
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

    kept = []
    for j in features:
        values, (owner, parent) = columns[j][1], owners[j]
        is_text = values.dtype.kind in "OUS"
        is_elsewhere = parent != owners[response][1]
        # Any two of these mark an annotation, such as a table of gene names.
        if is_text + is_elsewhere + (len(values) != n) >= 2:
            left_out.append(parent if is_elsewhere and parent else owner)
        elif len(values) != n:
            raise InputError(
                f"{owner!r} has {len(values)} rows, but the response {names[response]!r} has {n}"
            )
        elif is_text and is_row_label(names[j], list(map(str, values))):
            notes.append(f"{names[j]!r} holds row labels and is not a feature")
        else:
            kept.append(j)
    if left_out:
        notes.append(
            f"left out, as not columns of the data: {', '.join(map(repr, dict.fromkeys(left_out)))}"
        )
    table = np.column_stack([_numbers(*columns[j]) for j in (response, *kept)])
    return assemble([names[j] for j in kept], table[:, 1:], table[:, 0].copy(), notes)


def _numbers(name: str, values: np.ndarray) -> np.ndarray:
    if values.dtype.kind not in "biuf":
        row = next((i for i, value in enumerate(values) if not is_number(str(value))), 0)
        shown = repr(str(values[row])) if len(values) else "it"
        raise InputError(
            f"row {row + 1}, column {name!r}: {shown} is not stored as a real number; recode it, or --ignore the column"
        )
    numbers = np.ma.filled(values.astype(np.float64), np.nan)
    if not np.isfinite(numbers).all():
        row = int(np.argmin(np.isfinite(numbers)))
        raise InputError(
            f"row {row + 1}, column {name!r}: the value is {'missing' if np.isnan(numbers[row]) else 'infinite'}"
        )
    return numbers
