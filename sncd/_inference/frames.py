"""Take the columns that a formula uses from any kind of data frame, as plain pandas columns."""

from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import narwhals as nw
import numpy as np
import pandas as pd

NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


class Frame:
    def __init__(self, data: Any, argument: str = "data") -> None:
        if isinstance(data, Mapping):
            data = pd.DataFrame(dict(data))
        if not isinstance(data, pd.DataFrame):
            data = nw.from_native(data, pass_through=True)
            if isinstance(data, nw.LazyFrame):
                data = data.collect()
            if not isinstance(data, nw.DataFrame):
                raise TypeError(
                    f"{argument} must be a data frame or a dict of columns, not {type(data).__name__}"
                )
        self._data, self._argument = data, argument
        self.names = [name for name in data.columns if isinstance(name, str)]
        self.index = data.index if isinstance(data, pd.DataFrame) else pd.RangeIndex(len(data))

    def unknown(self, name: str) -> ValueError:
        close = get_close_matches(name, self.names, 1)
        hint = (
            f"; did you mean {close[0]!r}?" if close else f". Its columns include {self.names[:12]}"
        )
        return ValueError(f"{self._argument} has no column {name!r}{hint}")

    def column(self, name: str) -> pd.Series:
        if name not in self.names:
            raise self.unknown(name)
        if self.names.count(name) > 1:
            raise ValueError(
                f"{self._argument} has {self.names.count(name)} columns named {name!r}"
            )
        values = self._data[name]
        if isinstance(values, pd.Series):
            return values.reset_index(drop=True)
        if values.dtype == nw.Enum:  # its first level is the base
            return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories))
        if values.dtype == nw.Categorical:
            values = values.cast(nw.String)
        return pd.Series(values.to_numpy())

    def by_row(self, given: Any, argument: str) -> pd.Series:
        """Return a column that is named, or given with one value for each row."""
        if isinstance(given, str):
            return self.column(given)
        if (
            isinstance(given, pd.Series)
            and isinstance(self._data, pd.DataFrame)
            and not given.index.equals(self.index)
        ):
            if not (given.index.is_unique and self.index.isin(given.index).all()):
                raise ValueError(
                    f"{argument} has another index than the data: pass its values with .to_numpy()"
                )
            given = given.reindex(self.index)
        if np.shape(given) != (len(self.index),):
            raise ValueError(
                f"{argument} must name a column or hold one value for each of the {len(self.index)} rows, but has shape {np.shape(given)}"
            )
        return (
            given.reset_index(drop=True)
            if isinstance(given, pd.Series)
            else pd.Series(np.asarray(given))
        )

    def complete(self, names: Sequence[str], is_wanted: Any = True) -> tuple[pd.DataFrame, Any]:
        """Return these columns on the wanted rows that have them all, and those rows' places."""
        columns = {name: _labelled(self.column(name)) for name in names}
        is_kept = np.full(len(self.index), True) & is_wanted
        for values in columns.values():
            is_kept &= values.notna().to_numpy()
        rows = np.flatnonzero(is_kept)
        plain = {
            name: _plain(values.array[rows] if len(rows) < len(is_kept) else values.array)
            for name, values in columns.items()
        }
        return pd.DataFrame(plain, pd.RangeIndex(len(rows)), copy=False), rows


def _labelled(values: pd.Series) -> pd.Series:
    """Text becomes a category, which formulaic encodes far more quickly."""
    if values.dtype.kind not in "OUS" or isinstance(values.dtype, pd.CategoricalDtype):
        return values
    kind = (
        "string" if isinstance(values.dtype, pd.StringDtype) else pd.api.types.infer_dtype(values)
    )
    if kind in (*NUMBERS, "boolean"):
        return values.astype("boolean") if kind == "boolean" else values.astype(float)
    return pd.Series(pd.Categorical.from_codes(*pd.factorize(values, sort=True), validate=False))


def _plain(values: Any) -> Any:
    """Levels that no row has would be columns of zeros, and short integers would overflow in a power."""
    if isinstance(values, pd.Categorical):
        is_used = np.bincount(values.codes, minlength=len(values.categories)) > 0
        return values if is_used.all() else values.remove_unused_categories()
    wide = {"i": np.int64, "u": np.int64, "f": np.float64, "b": np.bool_}.get(values.dtype.kind)
    return values if wide is None else np.asarray(values, wide)
