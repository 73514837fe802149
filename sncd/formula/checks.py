"""Checks that every fit from a formula makes."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sncd.compiled.arrays import Floats
from sncd.formula.table import Table


def read_numbers(table: Table, given: Any, argument: str) -> Floats:
    """Return a column that is named or given, with NaN where it is missing."""
    column = table.by_row(given, argument)
    try:
        return np.asarray(column.to_numpy(np.float64, na_value=np.nan))
    except (TypeError, ValueError) as error:
        raise ValueError(f"{argument} must be numbers: {error}") from None


def read_weights(table: Table, given: Any, argument: str) -> Floats:
    weights = read_numbers(table, given, argument)
    if (is_bad := (weights < 0) | np.isinf(weights)).any():
        place = int(np.argmax(is_bad))
        raise ValueError(
            f"{argument} must be finite and not negative, but row {table.index[place]} has {weights[place]:g}"
        )
    return weights


def check_finite(values: Any, names: list[str], index: pd.Index) -> None:
    if not np.isfinite(values.data if sparse.issparse(values) else values).all():
        entries = sparse.coo_array(values)
        first = int(np.argmin(np.isfinite(entries.data)))
        row, column = entries.row[first], entries.col[first]
        raise ValueError(f"{names[column]} is {entries.data[first]} in row {index[row]}")


def check_names(names: list[str]) -> None:
    if len(set(names)) < len(names):
        name, count = Counter(names).most_common(1)[0]
        raise ValueError(f"{count} coefficients would be named {name!r}: rename that column")
