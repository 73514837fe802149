"""The labels that put columns in groups."""

from collections.abc import Hashable, Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from sncd.compiled.arrays import Ints
from sncd.inputs.frames import Names, by_column, is_pandas
from sncd.inputs.keys import is_missing_key
from sncd.output.messages import counted

Labels = tuple[Hashable, ...]
ADVICE = "give one label for each column, or a dict from a column's name to its label"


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
