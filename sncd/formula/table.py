"""A data frame's columns, each in one of a few plain pandas types, whichever library holds them."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from itertools import compress
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

from sncd.compiled.arrays import Floats
from sncd.inputs.frames import declared_levels, frame_values, labels_of, read_frame

_COMPLETE = {"b": np.dtype(np.bool_), "i": np.dtype(np.int64), "u": np.dtype(np.uint64)}
NULLABLE = {"b": pd.BooleanDtype(), "i": pd.Int64Dtype(), "u": pd.UInt64Dtype()}
_KINDS_OF_OBJECTS = {
    "boolean": "b",
    "integer": "i",
    "floating": "f",
    "mixed-integer-float": "f",
    "decimal": "f",
    "empty": "f",
}


def plain(values: pd.Series) -> pd.Series:
    """Give numbers NumPy's widest type. Integers and booleans that have missing values are nullable."""
    dtype = values.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return values
    if isinstance(dtype, pd.SparseDtype):
        return plain(values.sparse.to_dense())
    if dtype.name.startswith("dictionary<"):
        labels = values.to_numpy(object, na_value=None)
        if (levels := declared_levels(values)) is not None:
            labels = pd.Categorical(labels, levels, ordered=True)
        return pd.Series(labels, values.index)
    kind = dtype.kind
    if kind == "O" and not isinstance(dtype, pd.StringDtype):
        kind = _KINDS_OF_OBJECTS.get(pd.api.types.infer_dtype(values), "O")
        if kind == "i" and (values.dropna().abs() >= 2**63).any():
            kind = "f"
    if kind == "f" and dtype != np.dtype(np.float64):
        return pd.Series(values.to_numpy(np.float64, na_value=np.nan), values.index)
    if kind not in _COMPLETE:
        return values
    kind = "i" if kind == "u" and dtype.itemsize < 8 else kind
    wanted = NULLABLE[kind] if values.hasnans else _COMPLETE[kind]
    return values if dtype == wanted else values.astype(wanted)


def _from_narwhals(values: Any) -> pd.Series:
    if (levels := declared_levels(values.to_native())) is not None:  # the first is the base
        return pd.Series(pd.Categorical(values.to_list(), levels, ordered=True))
    if values.dtype == nw.Categorical:
        values = values.cast(nw.String)
    is_exact = values.dtype.is_integer() and values.null_count()  # NumPy would make them floats
    is_exact = is_exact or values.dtype in (nw.Int128, nw.UInt128)  # and has no type for these
    return pd.Series(np.array(values.to_list(), object) if is_exact else values.to_numpy())


class Table:
    """A column is known by its label as text, so the label 2019 is "2019"."""

    def __init__(self, data: Any, argument: str = "data") -> None:
        self._has_index = isinstance(data, pd.DataFrame)
        if isinstance(data, Mapping):
            self._has_index = any(isinstance(values, pd.Series) for values in data.values())
            data = pd.DataFrame(dict(data))
        self._frame = read_frame(data, argument, may_collect=True)
        if self._frame is None:
            raise TypeError(
                f"{argument} must be a data frame or a dict of columns, not {type(data).__name__}"
            )
        self._argument = argument
        self.index = (
            data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(self._frame))
        )
        self.names: dict[str, list[Any]] = {}  # the labels that read as each name
        self._labels = labels_of(self._frame)
        for label in self._labels:
            self.names.setdefault(str(label), []).append(label)
        self._columns: dict[str, pd.Series] = {}

    def unknown(self, name: str) -> ValueError:
        close = get_close_matches(name, list(self.names), 1)
        hint = f". Its columns include {list(self.names)[:12]}"
        if close:
            hint = f"; did you mean {close[0]!r}?"
        return ValueError(f"{self._argument} has no column {name!r}{hint}")

    def column(self, name: str) -> pd.Series:
        if name not in self._columns:
            self._columns[name] = plain(self._read(name))
        return self._columns[name]

    def numeric_names(self) -> set[str]:
        """Name the columns that `numbers` can read at once: those of a plain numeric type."""
        if isinstance(self._frame, pd.DataFrame):
            kinds = self._frame.dtypes.tolist()
            numeric = {
                kind for kind in set(kinds) if isinstance(kind, np.dtype) and kind.kind in "biuf"
            }
        else:
            kinds = list(self._frame.schema.values())
            numeric = {kind for kind in set(kinds) if kind.is_float() or kind.is_integer()}
        is_numeric = map(numeric.__contains__, kinds)
        names = set(map(str, compress(self._labels, is_numeric))) - self._columns.keys()
        is_unique = len(self.names) == len(self._labels)
        return names if is_unique else {name for name in names if len(self.names[name]) == 1}

    def numbers(self, names: Sequence[str]) -> Floats:
        """Return some of the `numeric_names` as one array, since a Series for each costs more than a fit."""
        labels = [self.names[name][0] for name in names]
        if not isinstance(self._frame, pd.DataFrame):
            return np.asarray(frame_values(self._frame.select(labels).to_native()), np.float64)
        if labels == self._labels:
            return self._frame.to_numpy(np.float64)
        places = {label: place for place, label in enumerate(self._labels)}
        return self._frame.take([places[label] for label in labels], axis=1).to_numpy(np.float64)

    def replace(self, name: str, values: pd.Series) -> None:
        self._columns = self._columns | {name: values}  # a copy of the table keeps its own

    def _read(self, name: str) -> pd.Series:
        if name not in self.names:
            raise self.unknown(name)
        labels = self.names[name]
        if len(labels) > 1:
            raise ValueError(f"{self._argument} has {len(labels)} columns named {name!r}")
        values = self._frame[labels[0]]
        return values if isinstance(values, pd.Series) else _from_narwhals(values).rename(name)

    def matches_by_position(self, values: Any) -> bool:
        return not self._has_index and len(values) == len(self.index)

    def aligned(self, values: Any, subject: str = "a Series", may_lack_rows: bool = True) -> Any:
        """Put a Series or a DataFrame in the order of the table's rows."""
        if values.index.equals(self.index):
            return values
        if values.index.is_unique:
            is_part = may_lack_rows and self.index.is_unique and values.index.isin(self.index).all()
            if is_part or self.index.isin(values.index).all():
                return values.reindex(self.index)
        raise ValueError(
            f"{subject} has another index than the data: to match rows by position, use .to_numpy()"
        )

    def by_row(self, given: Any, argument: str) -> pd.Series:
        """Return a column that is named, or given with one value for each row."""
        if isinstance(given, str):
            return self.column(given)
        if isinstance(given, pd.Series) and not self.matches_by_position(given):
            given = self.aligned(given, argument, may_lack_rows=False)
        if np.shape(given) != (len(self.index),):
            raise ValueError(
                f"{argument} must name a column or hold one value for each of the "
                f"{len(self.index)} rows, but has shape {np.shape(given)}"
            )
        return self.as_column(given)

    def as_column(self, values: Any) -> pd.Series:
        """Take one value for each row, by position."""
        if isinstance(values, np.ma.MaskedArray):
            values = values.tolist()
        is_known = isinstance(values, list | tuple | pd.Series | pd.api.extensions.ExtensionArray)
        if isinstance(values, pd.Series) and values.index.is_(self.index):
            return plain(values)
        return plain(pd.Series(values if is_known else np.asarray(values)).set_axis(self.index))
