"""What tables have and arrays lack: column names, column types and a row index."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from sncd._output.messages import warn_caller

Names = tuple[Any, ...]
ENCODE = "encode it first, as with pandas.get_dummies or scikit-learn's OneHotEncoder"
CONVERT = "convert it to a number first, such as days since a date"


def is_pandas(value: Any, kind: str) -> bool:
    return isinstance(value, getattr(sys.modules.get("pandas"), kind, ()))


def read_frame(data: Any, argument: str = "X", may_collect: bool = False) -> Any:
    """Return a pandas frame as it is, another library's through Narwhals, and otherwise None."""
    if is_pandas(data, "DataFrame"):
        return data
    if not hasattr(type(data), "columns"):
        return None
    import narwhals

    frame = narwhals.from_native(data, pass_through=True)
    if isinstance(frame, narwhals.LazyFrame):
        if not may_collect:
            raise ValueError(
                f"{argument} is a lazy {type(data).__name__}: collect or compute it first"
            )
        return frame.collect()
    return frame if isinstance(frame, narwhals.DataFrame) else None


def column_names(X: Any) -> Names | None:
    if (frame := read_frame(X)) is not None:
        return tuple(frame.columns)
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

    for j, (name, kind) in enumerate(frame.schema.items()):
        if not (kind.is_numeric() or kind == narwhals.Boolean):
            raise _not_numeric(j, name, kind, kind.is_temporal())
    return frame.select(narwhals.all().cast(narwhals.Float64)).to_numpy() if frame.columns else X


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


def check_same_columns(names: Names | None, fitted: Names | None, what: str) -> None:
    if names and fitted:
        for j, (name, expected) in enumerate(zip(names, fitted, strict=False)):
            if name != expected and name == name:  # a NaN label equals nothing
                raise ValueError(
                    f"X has {name!r} as column {j}, but the {what} was fitted on {expected!r}"
                )


def warn_if_reordered(X: Any, **by_row: Any) -> None:
    """Rows are matched by position, which surprises whoever expects pandas to align them."""
    if not is_pandas(X, "DataFrame"):
        return
    for name, values in by_row.items():
        if not (is_pandas(values, "Series") or is_pandas(values, "DataFrame")):
            continue
        index = values.index
        if len(index) == len(X) and not index.equals(X.index) and index.isin(X.index).all():
            warn_caller(
                f"{name} has the index of X in another order, and is read by position. "
                f"To match rows by label, pass {name}.loc[X.index]."
            )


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
