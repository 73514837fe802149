"""Weighted Gram matrices, and the elimination of columns that share no row."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, stored, stored_rows
from sncd.compiled.jit import entry
from sncd.compiled.vectors import dot4

MAX_GROUPS = 63


class Compressed(NamedTuple):
    """A matrix by rows, as in SciPy's CSR, with each row's columns in order."""

    values: Floats
    columns: NDArray[np.uint32]
    pointers: NDArray[np.uint64]


@entry
def add_row_squares(X: Columns, squares: Floats) -> None:
    """Add each row's squared norm to `squares` (n,)."""
    for j in range(len(X.start)):
        x = stored(X, j)
        if len(x) == len(squares):
            for i in range(len(x)):
                squares[i] += x[i] * x[i]
        else:
            for t, i in enumerate(stored_rows(X, j)):
                squares[i] += x[t] * x[t]


@entry
def add_dense_products(H: Floats, by_column: Floats, weight: Floats, scratch: Floats) -> None:
    """Add AᵀWA to the upper triangle of H, for a few columns. `scratch` is (2, rows at a time)."""
    k, n = by_column.shape
    for top in range(0, n, scratch.shape[1]):
        weights = weight[top : top + scratch.shape[1]]
        products = scratch[1]
        weighted = scratch[0, : len(weights)]
        for a in range(k):
            x = by_column[a, top:]
            for i in range(len(weighted)):
                weighted[i] = weights[i] * x[i]
            for b in range(a, k, 4):  # a last block that is short repeats its last column
                second, third = by_column[min(b + 1, k - 1)], by_column[min(b + 2, k - 1)]
                fourth = by_column[min(b + 3, k - 1)]
                dot4(
                    weighted, by_column[b, top:], second[top:], third[top:], fourth[top:], products
                )
                for t in range(min(4, k - b)):
                    H[a, b + t] += products[t]


@entry
def group_disjoint(X: Columns, columns: Ints, taken: Ints, group: Ints) -> None:
    """Give each column the first group in which it shares no row, or MAX_GROUPS.

    The dummies of one variable end in one group. `taken` (n,) must be zero, and is overwritten.
    """
    for t in range(len(columns)):
        rows = stored_rows(X, columns[t])
        used = 0
        for i in rows:
            used |= taken[i]
        group[t] = 0
        while group[t] < MAX_GROUPS and used >> group[t] & 1:
            group[t] += 1
        for i in rows:
            taken[i] |= 1 << group[t]


@entry
def add_sparse_products(H: Floats, sparse: Compressed, full: Floats, weight: Floats) -> None:
    """Add to the upper triangle of H the rows of AᵀWA that belong to `sparse`, for A = [sparse full].

    `full` has shape (n, d), and H has d more rows than `sparse` has columns.
    """
    values = sparse.values
    columns = sparse.columns
    first = len(H) - full.shape[1]
    for i in range(len(weight)):
        end = sparse.pointers[i + 1]
        rest = full[i]
        for a in range(sparse.pointers[i], end):
            scale = weight[i] * values[a]
            row = H[columns[a]]
            for b in range(a, end):
                row[columns[b]] += scale * values[b]
            tail = row[first:]
            for t in range(len(rest)):
                tail[t] += scale * rest[t]


@entry
def eliminate(
    H: Floats,
    X: Columns,
    disjoint: Ints,
    sparse: Compressed,
    full: Floats,
    weight: Floats,
    pivots: Floats,
    coupling: Compressed,
    scratch: Floats,
) -> None:
    """Replace H by its Schur complement, after the columns `disjoint` of X.

    Adds their weighted squares to `pivots`, and fills `coupling.values` with their products with the
    other columns. The rows of `sparse` and `full` begin with those of each such column in turn.
    `scratch` has one entry per row of H, and must be zero, as it is left.
    """
    tail = scratch[len(H) - full.shape[1] :]
    first = 0
    for e in range(len(disjoint)):
        x, rows = stored(X, disjoint[e]), stored_rows(X, disjoint[e])
        for s in range(len(x)):
            i = np.uint64(first + s)
            scale = weight[np.uint64(rows[s])] * x[s]
            rest = full[i]
            pivots[e] += scale * x[s]
            for a in range(sparse.pointers[i], sparse.pointers[i + np.uint64(1)]):
                scratch[sparse.columns[a]] += scale * sparse.values[a]
            for t in range(len(rest)):
                tail[t] += scale * rest[t]
        first += len(x)
        begin, end = coupling.pointers[e], coupling.pointers[e + 1]
        for a in range(begin, end):
            coupling.values[a] = scratch[coupling.columns[a]]
            scratch[coupling.columns[a]] = 0.0
        for a in range(begin, end):
            scale = coupling.values[a] / pivots[e]
            row = H[coupling.columns[a]]
            for b in range(a, end):
                row[coupling.columns[b]] -= scale * coupling.values[b]
