"""Turn the `cv` argument into training and test rows."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np

from sncd.compiled.arrays import Ints
from sncd.cv.dealing import default_labels
from sncd.inputs.checks import check_count
from sncd.inputs.data import Data
from sncd.inputs.labels import number_keys
from sncd.problem.options import Options

Fold = tuple[Ints, Ints]
DEFAULT_FOLDS = 5


def make_folds(cv: Any, data: Data, options: Options, groups: Any, random_state: Any) -> list[Fold]:
    """Return the folds that have test rows of positive weight."""
    n = len(data.y)
    counted = np.ones(n, bool) if data.weights is None else data.weights > 0
    if data.source is not None:
        cv, groups = _on_fitted_rows(cv, groups, data.source)
    group_codes = None if groups is None else number_keys("groups", groups, n)[1]
    cv = DEFAULT_FOLDS if cv is None else cv
    if isinstance(cv, Integral):
        k = check_count("cv", cv, 2)
        pairs = _from_labels(default_labels(k, data, options, group_codes, random_state))
    elif hasattr(cv, "split") and not isinstance(cv, str):
        pairs, group_codes = list(cv.split(data.X, data.response, groups)), None  # it alone decides
    elif isinstance(cv, Iterable) and not isinstance(cv, str):
        items = list(cv)
        pairs = items if _are_pairs(items) else _from_labels(number_keys("cv", items, n)[1])
    else:
        raise ValueError(
            f"cv must be a number of folds, fold labels, a splitter or (train, test) pairs, not {cv!r}"
        )

    folds = []
    for number, pair in enumerate(pairs):
        train, test = (_rows(number, rows, n) for rows in pair)
        if not counted[train].any():
            raise ValueError(f"cv leaves fold {number} with no training row of positive weight")
        if group_codes is not None:
            _check_apart(number, train[counted[train]], test[counted[test]], group_codes, groups)
        if counted[test].any():
            folds.append((train, test[counted[test]]))
    if not folds:
        raise ValueError("cv has no fold with a test row of positive weight")
    return folds


def _are_pairs(items: list[Any]) -> bool:
    return len(items) > 0 and all(
        isinstance(item, tuple | list) and len(item) == 2 for item in items
    )


def _on_fitted_rows(cv: Any, groups: Any, source: Any) -> tuple[Any, Any]:
    """The caller counts the table's rows, of which a formula may have dropped some."""
    groups = None if groups is None else source.by_row(groups, "groups")
    if isinstance(cv, str) or hasattr(cv, "to_numpy"):
        return source.by_row(cv, "cv"), groups
    if len(getattr(cv, "test_fold", ())) == len(source.table.index):  # a PredefinedSplit
        cv = cv.split()
    if hasattr(cv, "split") or not isinstance(cv, Iterable):
        return cv, groups
    if not _are_pairs(items := list(cv)):
        return source.by_row(items, "cv"), groups
    n = len(source.table.index)
    return [
        [source.among_fitted(_rows(k, part, n)) for part in pair] for k, pair in enumerate(items)
    ], groups


def _check_apart(number: int, train: Ints, test: Ints, codes: Ints, groups: Any) -> None:
    shared = test[np.isin(codes[test], codes[train])]
    if len(shared):
        label = np.asarray(groups)[shared[:1]].tolist()[0]
        raise ValueError(
            f"cv puts rows of the group {label!r} on both sides of fold {number}: "
            "give folds that keep groups together, or a number of folds, or leave out groups"
        )


def _from_labels(labels: Ints) -> list[Any]:
    return [
        (np.flatnonzero(labels != label), np.flatnonzero(labels == label))
        for label in np.unique(labels)
    ]


def _rows(number: int, rows: Any, n: int) -> Ints:
    index = np.asarray(rows)
    if index.dtype == bool and index.shape == (n,):
        return np.flatnonzero(index)
    if index.ndim != 1 or (
        index.size and (index.dtype.kind not in "iu" or index.min() < 0 or index.max() >= n)
    ):
        raise ValueError(f"cv gives fold {number} rows that are not indices from 0 to {n - 1}")
    return index.astype(np.int64)
