"""Number the labels that put rows, or columns, in groups."""

from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Ints
from sncd.inputs.frames import Names, by_column, declared_levels, is_pandas
from sncd.output.messages import counted

Labels = tuple[Hashable, ...]
ADVICE = "give one label for each column, or a dict from a column's name to its label"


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


def stored_labels(labels: Any) -> Labels | dict[Any, Hashable]:
    """Return a copy of plain values. A Series is by name, unless its index only counts."""
    if is_pandas(labels, "Series") and list(labels.index) != list(range(len(labels))):
        if labels.index.has_duplicates:
            raise ValueError(f"labels names {labels.index[labels.index.duplicated()][0]!r} twice")
        labels = dict(labels.items())
    if isinstance(labels, Mapping):
        return dict(zip(labels, _plain(map(_item, labels.values())), strict=True))
    is_unordered = isinstance(labels, str | bytes | set | frozenset)
    if is_unordered or not isinstance(labels, Iterable) or getattr(labels, "ndim", 1) != 1:
        raise ValueError(f"labels cannot be a {type(labels).__name__} of this kind: {ADVICE}")
    return _plain(labels.tolist() if hasattr(labels, "tolist") else labels)


def _item(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def _plain(labels: Iterable[Any]) -> Labels:
    values = tuple(labels)
    try:
        distinct = set(values)
    except TypeError as error:
        raise ValueError(
            f"a label must be a number or text, not a list of columns: {ADVICE}"
        ) from error
    missing = {
        label for label in distinct if type(label) not in (int, str) and is_missing_key(label)
    }
    return tuple(None if label in missing else label for label in values) if missing else values


def labels_by_column(labels: Labels | dict[Any, Hashable], names: Names | None, p: int) -> Labels:
    values = tuple(by_column("labels", labels, names, p, None))
    if len(values) != p:
        raise ValueError(
            f"GroupLasso has {counted(len(values), 'label')}, but X has {counted(p, 'column')}"
        )
    return values


@lru_cache(maxsize=1)  # every stage of a fit asks, and so does every fold
def number_groups(labels: Labels) -> Ints:
    """Number the groups from 0, in order of appearance. Each None is a group. Do not change the result."""
    numbers: dict[Hashable, int] = {}
    keys = (object() if label is None else label for label in labels)
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], np.int64)
