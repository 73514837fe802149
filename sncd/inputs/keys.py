"""Number the keys that put rows in groups."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Ints
from sncd.inputs.frames import declared_levels


def number_keys(name: str, keys: Any, n: int) -> tuple[NDArray[Any], Ints]:
    """Return the distinct keys in order, and each row's place among them."""
    if (levels := declared_levels(keys)) is not None:
        used, codes = number_keys(name, np.asarray(keys, object), n)
        places = {level: place for place, level in enumerate(levels)}
        order = np.argsort([places[key] for key in used])
        return used[order], np.argsort(order)[codes]
    is_tuples = isinstance(keys, list | tuple) and all(isinstance(key, tuple) for key in keys)
    array = np.fromiter(keys, object, len(keys)) if is_tuples else np.asarray(keys)
    if array.shape != (n,):
        raise ValueError(
            f"{name} has shape {array.shape}, but needs one label for each of {n} rows"
        )
    if array.dtype.kind in "US" and not isinstance(keys, np.ndarray):
        array = np.asarray(keys, object)  # NumPy would make 1 and "1" one key, and NaN a text
    if array.dtype.kind != "O":
        if (is_missing := array != array).any():
            raise ValueError(f"{name} has a missing label at row {np.argmax(is_missing)}")
        if (array[1:] < array[:-1]).any():
            return np.unique(array, return_inverse=True)
        firsts = np.flatnonzero(np.append(True, array[1:] != array[:-1]))  # it needs no sorting
        return array[firsts], np.repeat(np.arange(len(firsts)), np.diff(firsts, append=n))
    values = array.tolist()
    distinct = list(dict.fromkeys(values))
    if any(map(is_missing_key, distinct)):
        row = next(row for row, key in enumerate(values) if is_missing_key(key))
        raise ValueError(f"{name} has a missing label at row {row}")
    try:
        distinct = sorted(distinct)
    except TypeError:  # keys of mixed types have no order
        distinct = sorted(distinct, key=str)
    places = {key: place for place, key in enumerate(distinct)}
    codes = np.fromiter(map(places.__getitem__, values), np.int64, n)
    return np.fromiter(distinct, object, len(distinct)), codes


def is_missing_key(key: Any) -> bool:
    differs = key != key  # True for NaN, and neither True nor False for pandas' NA
    return key is None or not isinstance(differs, bool | np.bool_) or bool(differs)
