"""Choose dense or sparse storage by what X holds, whichever way the caller gave it."""

from typing import Any

import numpy as np

SMALL = 200_000  # entries; below this, converting costs more than it can save
SCATTER_COST = 3  # of a stored value, against a dense one
SPARSE_SHARE = 0.7  # of the dense cost, below which sparse storage wins
SAMPLED_ROWS = 64
SAMPLED_COLUMNS = 200
BLOCK = 2**18  # entries searched at a time, so that the mask stays in cache


def as_columns(X: Any) -> Any:
    """Return sparse X as float64 CSC without duplicates, sharing its arrays where it can."""
    from scipy import sparse

    matrix = sparse.csc_array(X, dtype=np.float64)
    if not matrix.has_canonical_format:
        matrix = matrix.copy()
        matrix.sum_duplicates()
    return matrix


def from_sparse(X: Any) -> Any:
    """A matrix that is mostly nonzero takes hardly more memory as an array."""
    matrix = as_columns(X)
    n, p = X.shape
    is_kept = n * p < SMALL or _is_cheaper_sparse(np.diff(matrix.indptr), n)
    return matrix if is_kept else matrix.toarray(order="F")


def from_dense(X: Any) -> Any:
    n, p = X.shape
    if n * p < SMALL:
        return X
    # Multiples of the golden ratio spread evenly, and miss any period in the rows.
    rows = (np.arange(min(n // 8 + 1, SAMPLED_ROWS)) * 0.6180339887498949 % 1 * n).astype(np.int64)
    sample = X[rows, :: 1 + 2 * (p // SAMPLED_COLUMNS // 2)]
    if not _is_cheaper_sparse(np.count_nonzero(sample, axis=0), len(rows)):
        return X
    return _by_rows(X.T).T if X.flags.f_contiguous else _by_rows(X).tocsc()


def _is_cheaper_sparse(counts: Any, n: int) -> bool:
    return bool(np.minimum(SCATTER_COST * counts, n).sum() <= SPARSE_SHARE * n * len(counts))


def _by_rows(X: Any) -> Any:
    from scipy import sparse

    n, p = X.shape
    height = max(1, BLOCK // p)
    kind = np.int32 if X.size < 2**31 else np.int64
    values = []
    columns = []
    counts = []
    for top in range(0, n, height):
        block = X[top : top + height].ravel()
        places = np.flatnonzero(block != 0)
        starts = np.arange(0, len(block) + 1, p)
        counts.append(np.diff(np.searchsorted(places, starts)))
        values.append(block[places])
        columns.append((places - np.repeat(starts[:-1], counts[-1])).astype(kind))
    pointers = np.cumsum(np.concatenate([[0], *counts]), dtype=kind)
    entries = np.concatenate(values, dtype=np.float64), np.concatenate(columns), pointers
    return sparse.csr_array(entries, (n, p))
