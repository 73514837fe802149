"""Deal rows to k folds: in runs if they are a series, and otherwise at random.

A row of a series is easy to predict from its neighbours, so random folds would reward overfitting.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.inputs.data import Data, is_sparse
from sncd.inputs.storage import BLOCK
from sncd.path.pilot import pilot_residuals
from sncd.problem.options import Options

SERIAL = 0.4  # the rank correlation of neighbours, from which rows are a series
SERIAL_IF_SORTED = 0.8  # sorting by y alone makes neighbours alike
BY_CHANCE = 3.0  # over √n
LEAST_HALVED = 4
KEY_DIGITS = 6  # of a distance, so that rounding does not order equal ones


def default_labels(
    k: int, data: Data, options: Options, groups: Ints | None, random_state: Any
) -> Ints:
    """Return each row's fold. Rows of no weight take no part."""
    n = len(data.y)
    rows = np.arange(n) if data.weights is None else np.flatnonzero(data.weights)
    rng = _generator(random_state)
    if groups is not None:
        return _at_random(k, np.unique(groups[rows]), groups.max() + 1, rng, "groups")[groups]
    if k <= len(rows) and _is_series(data, options, rows):
        labels = np.zeros(n, np.int64)
        labels[rows] = np.arange(len(rows)) * k // len(rows)
        return labels
    return _at_random(k, _by_value(data, rows), n, rng, f"rows (n_samples={len(rows)})")


def halves(data: Data, groups: Ints | None, n_pairs: int, seed: Any) -> Iterator[Flags]:
    """Yield each random half of the rows, or of the groups, and then its complement."""
    n = len(data.y)
    rows = np.arange(n) if data.weights is None else np.flatnonzero(data.weights)
    members = _by_value(data, rows) if groups is None else np.unique(groups[rows])
    if len(members) < LEAST_HALVED:
        noun = "rows" if groups is None else "groups"
        raise ValueError(
            f"halves need at least {LEAST_HALVED} {noun} of positive weight, not {len(members)}"
        )
    rng = _generator(seed, "seed")
    for _ in range(n_pairs):
        labels = _at_random(2, members, n, rng, "")
        is_first = (labels if groups is None else labels[groups]) == 0
        yield from (is_first, ~is_first)


def _generator(random_state: Any, name: str = "random_state") -> Any:
    if isinstance(random_state, np.random.RandomState):
        return random_state
    try:
        return np.random.default_rng(0 if random_state is None else random_state)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{name} must be a seed or a NumPy generator, not {random_state!r}"
        ) from error


def _at_random(k: int, members: Ints, size: int, rng: Any, noun: str) -> Ints:
    if k > len(members):
        raise ValueError(
            f"cv={k} needs at least {k} of positive weight, but there are {len(members)} {noun}"
        )
    labels = np.zeros(size, np.int64)
    labels[members] = rng.permutation(len(members)) % k
    return labels


def _is_series(data: Data, options: Options, rows: Ints) -> bool:
    """Where lags in X leave the residuals independent, random folds are sound, and less noisy."""
    y = data.y[rows]
    steps = np.diff(y)
    is_sorted = (steps >= 0).all() or (steps <= 0).all()
    least = max(SERIAL_IF_SORTED if is_sorted else SERIAL, BY_CHANCE / math.sqrt(len(y)))
    if _serial_correlation(y) <= least:
        return False
    residuals = pilot_residuals(data, options)[rows]
    return min(_serial_correlation(residuals), _serial_correlation(y - residuals)) > least


def _serial_correlation(values: Floats) -> float:
    _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(counts) - counts / 2)[places] - len(values) / 2
    return float(ranks[1:] @ ranks[:-1] / (ranks @ ranks or 1.0))


def _by_value(data: Data, rows: Ints) -> Ints:
    """Order the rows by what they hold, so that their folds do not depend on where they stand."""
    y = data.y[rows]
    order = np.argsort(y)
    if np.diff(y[order]).all():
        return rows[order]
    X = data.X.tocsr() if is_sparse(data.X) else data.X
    distances = _distances(X if len(rows) == len(data.y) else X[rows])
    weights = np.ones(len(y)) if data.weights is None else data.weights[rows]
    return rows[
        np.lexsort((weights, np.round(distances / (distances.mean() or 1.0), KEY_DIGITS), y))
    ]


def _distances(X: Any) -> Floats:
    """Return each row's squared distance from the mean, in units of the columns' deviations."""
    n, p = X.shape
    if is_sparse(X):
        X = X.astype(np.float64)
        means = np.ravel(X.mean(axis=0))
        squares = X.multiply(X)
        variances = np.ravel(squares.mean(axis=0)) - means**2
        inverse = np.divide(1.0, variances, out=np.zeros(p), where=variances > 1e-12 * means**2)
        return np.asarray(squares @ inverse - 2 * (X @ (means * inverse)) + means**2 @ inverse)
    distances = np.zeros(n)
    width = max(1, BLOCK // n)
    for left in range(0, p, width):
        block = X[:, left : left + width].astype(np.float64)
        block -= block[0].copy()  # a constant column becomes exactly 0
        block -= block.mean(axis=0)
        block *= block
        variances = block.mean(axis=0)
        distances += block @ (1 / np.where(variances > 0, variances, np.inf))
    return distances
