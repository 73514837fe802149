"""Carry missing values through functions that would lose them or fail on them."""

from typing import Any

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from sncd.compiled.arrays import Flags
from sncd.formula.table import NULLABLE

_ARRAYS = (pd.Series, pd.DataFrame, np.ndarray, pd.api.extensions.ExtensionArray)


def is_by_row(value: Any, n_rows: int) -> bool:
    return isinstance(value, _ARRAYS) and value.shape[:1] == (n_rows,)


def missing_rows(values: list[Any], n_rows: int) -> Flags:
    is_missing = np.zeros(n_rows, np.bool_)
    for value in values:
        if is_by_row(value, n_rows):
            flags = np.asarray(pd.isna(value))
            is_missing |= flags if flags.ndim == 1 else flags.any(axis=tuple(range(1, flags.ndim)))
    return is_missing


def can_be_missing(result: Any) -> bool:
    """NumPy's booleans, integers and strings cannot, so `nan > 2` is False."""
    kinds = result.dtypes if isinstance(result, pd.DataFrame) else [result.dtype]
    return not any(isinstance(kind, np.dtype) and kind.kind in "biuUS" for kind in kinds)


def with_missing(result: Any, is_present: Flags, index: pd.Index) -> Any:
    """Spread a result for the present rows over all of `index`."""
    if isinstance(result, FactorValues):
        spread = with_missing(result.__wrapped__, is_present, index)
        return FactorValues(spread, metadata=result.__formulaic_metadata__)
    if isinstance(result, dict):
        return {key: with_missing(value, is_present, index) for key, value in result.items()}
    if not is_by_row(result, int(is_present.sum())):
        return result
    if isinstance(result, np.ndarray) and result.dtype.kind == "f":
        spread = np.full((len(index), *result.shape[1:]), np.nan)
        spread[is_present] = result
        return spread
    if result.ndim > 1:
        return pd.DataFrame(with_missing(dict(pd.DataFrame(result).items()), is_present, index))
    values = pd.Series(result)
    values = values.astype(NULLABLE.get(values.dtype.kind, values.dtype))
    places = np.where(is_present, np.cumsum(is_present) - 1, -1)
    return pd.Series(values.array.take(places, allow_fill=True), index)
