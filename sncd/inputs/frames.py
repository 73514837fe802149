"""What tables have and arrays lack: column names, column types and a row index."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from sncd.output.messages import warn_caller

Names = tuple[Any, ...]
ENCODE = "encode it first, as with pandas.get_dummies or scikit-learn's OneHotEncoder"
CONVERT = "convert it to a number first, such as days since a date"


def is_pandas(value: Any, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def read_frame(data: Any, argument: str = "X", may_collect: bool = False) -> Any:
    """Return a pandas frame as it is, another library's through Narwhals, and otherwise None."""
    if not hasattr(type(data), "columns"):
        return None
    if is_pandas(data, "DataFrame"):
        return data
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        if not may_collect:
            raise ValueError(
                f"{argument} is a lazy {type(data).__name__}: collect or compute it first"
            )
        return frame.collect()
    return frame if isinstance(frame, narwhals.DataFrame) else None


def labels_of(frame: Any) -> list[Any]:
    """`tolist` is many times quicker than a loop over a pandas index."""
    return list(frame.columns.tolist() if is_pandas(frame, "DataFrame") else frame.columns)


def column_names(X: Any) -> Names | None:
    if (frame := read_frame(X)) is not None:
        return tuple(labels_of(frame))
    labels = tuple(getattr(X, "columns", ()))
    # Some libraries keep the data itself under this name.
    return labels if labels and all(isinstance(label, str | int) for label in labels) else None


def frame_values(X: Any) -> Any:
    """Return a table as an array or a sparse matrix, and anything else as it is."""
    if is_pandas(X, "DataFrame"):
        return _pandas_values(X)
    if hasattr(type(X), "to_frame") and np.ndim(X) == 1:
        raise ValueError(
            f"X must have 2 dimensions (rows, features), but is a {type(X).__name__}: "
            "for one feature use X.to_frame()"
        )
    if (frame := read_frame(X)) is None:
        return X
    import narwhals

    names = frame.columns
    kinds = {j: frame[names[j]].dtype for j in _first_of_each_type(X, len(names))}
    for j, kind in kinds.items():
        if not (kind.is_numeric() or kind == narwhals.Boolean):
            raise _not_numeric(j, names[j], kind, kind.is_temporal())
    if not all(kind == narwhals.Float64 for kind in kinds.values()):
        frame = frame.select(narwhals.all().cast(narwhals.Float64))
    return frame.to_numpy() if names else X


def _first_of_each_type(X: Any, p: int) -> list[int]:
    """Narwhals would translate every column's type, which takes longer than a fit to them."""
    kinds = list(map(type, X.dtypes)) if type(X).__module__.startswith("polars") else range(p)
    return sorted(dict(zip(reversed(kinds), reversed(range(p)), strict=True)).values())


def _pandas_values(frame: Any) -> Any:
    kinds = list(frame.dtypes)
    for kind in dict.fromkeys(kinds):
        is_label = is_pandas(kind, "CategoricalDtype") or kind.name.startswith("dictionary<")
        if is_label or kind.kind in "mM":
            j = kinds.index(kind)
            raise _not_numeric(j, frame.columns[j], kind, not is_label)
    if not all(kind.kind in "biuf" for kind in kinds):
        return frame
    if any(is_pandas(kind, "SparseDtype") for kind in kinds):
        return _sparse_values(frame)
    if len(set(kinds)) == 1 and isinstance(kinds[0], np.dtype):
        return frame.to_numpy()
    return frame.to_numpy(np.float64, na_value=np.nan)  # mixed types would come as objects


def _sparse_values(frame: Any) -> Any:
    from scipy import sparse

    rows = []
    values = []
    for _, column in frame.items():
        if is_pandas(column.dtype, "SparseDtype") and _is_zero(column.dtype.fill_value):
            rows.append(column.array.sp_index.to_int_index().indices)
            values.append(column.array.sp_values)
        else:
            dense = column.to_numpy(np.float64, na_value=np.nan)
            rows.append(np.flatnonzero(dense).astype(np.int32))
            values.append(dense[rows[-1]])
    pointers = np.cumsum([0, *map(len, rows)])
    entries = np.concatenate(values, dtype=np.float64), np.concatenate(rows), pointers
    return sparse.csc_array(entries, frame.shape)


def _is_zero(value: Any) -> bool:
    return isinstance(value, int | float | np.number | np.bool_) and bool(value == 0)


def _not_numeric(j: int, name: Any, kind: Any, is_time: bool) -> ValueError:
    remedy = CONVERT if is_time else ENCODE
    return ValueError(f"X must hold real numbers, but column {j} ({name!r}) is {kind}: {remedy}")


def declared_levels(values: Any) -> list[Any] | None:
    """Return the levels of a categorical column in their own order, if its type gives one."""
    dtype = getattr(values, "dtype", None)
    if is_pandas(dtype, "CategoricalDtype") or type(dtype).__name__ == "Enum":  # that is Polars's
        return list(values.dtype.categories)
    if getattr(getattr(dtype, "pyarrow_dtype", None), "ordered", False):
        values = values.array.__arrow_array__()
    if getattr(getattr(values, "type", None), "ordered", False):  # an Arrow dictionary
        chunks = getattr(values, "chunks", [values])
        return list(dict.fromkeys(k for chunk in chunks for k in chunk.dictionary.to_pylist()))
    return None


def check_same_columns(names: Names | None, fitted: Names | None, what: str) -> None:
    if names and fitted:
        for j, (name, expected) in enumerate(zip(names, fitted, strict=False)):
            if name != expected and name == name:  # a NaN label equals nothing
                raise ValueError(
                    f"X has {name!r} as column {j}, but the {what} was fitted on {expected!r}"
                )


def matched_by_index(X: Any, **by_row: Any) -> list[Any]:
    """Put pandas arguments that hold the same row labels in one order: X's, or else the first one's."""
    indexes = [values.index for values in (X, *by_row.values()) if has_index(values)]
    return [
        _in_order(name, values, indexes[0]) if has_index(values) else values
        for name, values in by_row.items()
    ]


def has_index(values: Any) -> bool:
    return hasattr(values, "index") and (
        is_pandas(values, "Series") or is_pandas(values, "DataFrame")
    )


def _in_order(name: str, values: Any, index: Any) -> Any:
    """Other labels than the index has, as after a shift, leave only the position to go by."""
    own = values.index
    if own.equals(index) or len(own) != len(index) or own.nlevels != index.nlevels:
        return values
    if not (own.isin(index).all() and index.isin(own).all()):
        return values
    if not own.is_unique:
        raise ValueError(
            f"{name} has the data's index in another order, but its labels repeat, so its rows "
            "cannot be matched. To match them by position, use .to_numpy()"
        )
    return values.reindex(index)


def by_column(argument: str, values: Any, names: Names | None, p: int, default: Any) -> Any:
    """Put a dict or a Series in the order of the columns. A dict may leave columns out."""
    labels = names or tuple(range(p))
    if isinstance(values, Mapping):
        _check_known(argument, values, labels, names is not None)
        return [values.get(label, default) for label in labels]
    if not is_pandas(values, "Series") or names is None or tuple(values.index) == names:
        return values
    if not values.index.isin(names).any():
        if tuple(values.index) != tuple(range(len(values))):
            warn_caller(f"no label of {argument} is a column of X, so it is read by position")
        return values
    _check_known(argument, values.index, labels, True)
    if values.index.has_duplicates:
        raise ValueError(f"{argument} names {values.index[values.index.duplicated()][0]!r} twice")
    keyed = dict(values.items())
    for label in labels:
        if label not in keyed:
            raise ValueError(f"{argument} has no value for the column {label!r}")
    return [keyed[label] for label in labels]


def _check_known(argument: str, keys: Any, labels: Names, has_names: bool) -> None:
    known = set(labels)
    for key in keys:
        if key not in known:
            hint = "" if has_names else ": X has no names, so use positions from 0"
            raise ValueError(f"{argument} names {key!r}, which is not a column of X{hint}")
