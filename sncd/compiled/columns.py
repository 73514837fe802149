"""The design matrix by columns. One type holds dense and sparse data, so one solver serves both."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.intrinsics import prefetch
from sncd.compiled.jit import formula, inlined, kernel, spliced
from sncd.compiled.vectors import add4, add_scaled, dot, dot4

SHORT_COLUMN = 500  # longer ones trigger the hardware prefetcher
CACHED_VALUES = 10**6
PREFETCH_DISTANCE = 8


class Columns(NamedTuple):
    """Column j is values[start[j]:stop[j]]. `rows` gives each value's row; it is empty if dense."""

    values: Floats
    rows: NDArray[np.int32]
    start: Ints
    stop: Ints


@formula
def is_dense(X: Columns) -> bool:
    return len(X.rows) == 0


@spliced
def stored(X: Columns, j: int) -> Floats:
    return X.values[X.start[j] : X.stop[j]]


@spliced
def stored_rows(X: Columns, j: int) -> NDArray[np.int32]:
    return X.rows[X.start[j] : X.stop[j]]


@inlined
def _entries(X: Columns, j: int) -> range:
    """Unsigned indices and no slices: a sparse column is often so short that they would cost most."""
    return range(np.uint64(X.start[j]), np.uint64(X.stop[j]))


@inlined
def add_column(target: Floats, scale: float, X: Columns, j: int) -> None:
    """Add scale · xⱼ to `target` (n,). If X is dense, a shorter one takes the leading rows."""
    if X.stop[j] - X.start[j] >= len(target):
        add_scaled(target, scale, stored(X, j))
    else:
        for entry in _entries(X, j):
            target[np.uint32(X.rows[entry])] += scale * X.values[entry]


@kernel
def correlate(X: Columns, columns: Ints, u: Floats, out: Floats) -> None:
    """Set out[t] to xⱼᵀu for j = columns[t], with u of shape (n,)."""
    blocked = len(columns) - len(columns) % 4 if is_dense(X) else 0
    for t in range(0, blocked, 4):
        a, b = stored(X, columns[t]), stored(X, columns[t + 1])
        dot4(u, a, b, stored(X, columns[t + 2]), stored(X, columns[t + 3]), out[t:])
    for t in range(blocked, len(columns)):
        j = columns[t]
        if X.stop[j] - X.start[j] == len(u):
            out[t] = dot(stored(X, j), u)
        else:
            total = 0.0
            for entry in _entries(X, j):
                total += X.values[entry] * u[np.uint32(X.rows[entry])]
            out[t] = total


@kernel
def correlate_from_memory(X: Columns, columns: Ints, u: Floats, out: Floats) -> None:
    """Do as `correlate`, for short columns scattered over more memory than the cache holds."""
    if not is_dense(X) or len(u) > SHORT_COLUMN or len(X.values) < CACHED_VALUES:
        correlate(X, columns, u, out)
        return
    for t in range(len(columns)):
        ahead = X.start[columns[min(t + PREFETCH_DISTANCE, len(columns) - 1)]]
        for offset in range(0, len(u) + 7, 8):
            prefetch(X.values, ahead + offset)
        out[t] = dot(u, stored(X, columns[t]))


@kernel
def add_columns(target: Floats, X: Columns, columns: Ints, scales: Floats) -> None:
    """Add scales[t] · xⱼ to `target` (n,) for j = columns[t]."""
    blocked = len(columns) - len(columns) % 4 if is_dense(X) else 0
    for t in range(0, blocked, 4):
        a, b = stored(X, columns[t]), stored(X, columns[t + 1])
        add4(target, a, b, stored(X, columns[t + 2]), stored(X, columns[t + 3]), scales[t:])
    for t in range(blocked, len(columns)):
        if scales[t] != 0.0:
            add_column(target, scales[t], X, columns[t])


@inlined
def element(X: Columns, row: int, j: int) -> float:
    if is_dense(X):
        return X.values[X.start[j] + row]
    low, high = X.start[j], X.stop[j]
    if low + row < high and X.rows[low + row] == row:  # as in a column that is stored whole
        return X.values[low + row]
    while low < high:
        middle = (low + high) // 2
        if X.rows[middle] < row:
            low = middle + 1
        else:
            high = middle
    return X.values[low] if low < X.stop[j] and X.rows[low] == row else 0.0


@kernel
def read_row(X: Columns, row: int, columns: Ints, out: Floats) -> None:
    """Set out[t] to X[row, columns[t]]."""
    for t in range(len(columns)):
        out[t] = element(X, row, columns[t])
