"""Factor XᵀWX + diag(d) for changing weights, by the structure that tables have.

Dense columns go through BLAS, sparse ones through their nonzeros, and the largest set of columns
that share no row, such as one variable's dummies, is eliminated first, since its block is diagonal.
What is left is dense or nearly so, and LAPACK factors it.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from sncd.compiled import gram
from sncd.compiled.arrays import EPSILON, Flags, Floats, Ints
from sncd.compiled.columns import is_dense
from sncd.problem import penalty
from sncd.problem.blocks import take_columns, take_dense
from sncd.problem.model import Control, Problem
from sncd.problem.structure import FEW_COLUMNS, split_columns, structure_of

BLOCK_ENTRIES, LEAST_BLOCK_ROWS = 2**16, 512  # weighted at a time, so that they stay in cache
LEAST_PIVOT = 1e-200  # for a column with no entry in these rows
REDUNDANT_SHARE = 1e-11  # share of a column's squared norm that the others leave
EXCLUDING_DIAGONAL = 1e100  # a diagonal that keeps a column out of the test for that
FIRST_SHIFT, SHIFT_GROWTH, MAX_SHIFT = 8 * EPSILON, 30.0, 1e-6  # as shares of the diagonal


def dense_gram(by_column: Floats, weight: Floats, stop: Ints) -> Floats:
    """Return the upper triangle of the weighted Gram matrix of a (k, n) array."""
    k, n = by_column.shape
    product = np.zeros((k, k), order="F")
    if k <= FEW_COLUMNS:
        gram.add_dense_products(product.T, by_column, weight, np.empty((2, LEAST_BLOCK_ROWS)))
        return product.T
    height = max(LEAST_BLOCK_ROWS, BLOCK_ENTRIES // k)
    for top in range(0, n, height):
        if stop[0]:
            raise KeyboardInterrupt
        block = by_column[:, top : top + height] * np.sqrt(weight[top : top + height])
        product = blas.dsyrk(1.0, block.T, 1.0, product, trans=1, lower=1, overwrite_c=1)
    return product.T


def compressed(matrix: sparse.csr_array) -> gram.Compressed:
    indices = matrix.indices.astype(np.uint32)
    pointers = matrix.indptr.astype(np.uint64)
    return gram.Compressed(matrix.data, indices, pointers)


class WeightedGram:
    """AᵀWA for A = [sparse columns, full columns]."""

    def __init__(self, problem: Problem, thin: Ints, full: Ints, stop: Ints) -> None:
        self._full = take_dense(problem, full)
        self._stop = stop
        self._first = len(thin)
        self._order: Ints | slice = slice(None)  # of the rows in `parts`
        if not is_dense(problem.X):
            self.by_row = take_columns(problem, thin).T.tocsr()
            self.parts = compressed(self.by_row), np.ascontiguousarray(self._full.T)

    def put_first(self, rows: Ints) -> None:
        """Begin `parts` with these rows, so that a loop over them reads memory in order."""
        is_other = np.ones(self.by_row.shape[0], np.bool_)
        is_other[rows] = False
        self._order = np.concatenate([rows, np.flatnonzero(is_other)])
        self.by_row = self.by_row[self._order]
        self.parts = compressed(self.by_row), self.parts[1].take(self._order, axis=0)

    def __call__(self, weight: Floats) -> Floats:
        """Return the upper triangle."""
        corner = dense_gram(self._full, weight, self._stop)
        first = self._first
        if first == 0:
            return corner
        H = np.zeros((first + len(corner),) * 2)
        H[first:, first:] = corner
        gram.add_sparse_products(H, *self.parts, weight[self._order])
        return H


class NormalEquations:
    def __init__(self, problem: Problem, columns: Ints, strength: float, control: Control) -> None:
        self._X = problem.X
        self._shift = FIRST_SHIFT
        self._held = np.empty(0, np.int64)
        self._eliminated, thin, full = parts = split_columns(problem, columns)
        self.structure = structure_of(problem, columns, parts)
        self._counts = control.meter.counts
        self._kept = np.concatenate([thin, full])
        self._disjoint = columns[self._eliminated]
        self._gram = WeightedGram(problem, columns[thin], columns[full], control.stop)
        if len(self._eliminated):
            disjoint = take_columns(problem, self._disjoint).astype(bool)
            pattern = disjoint @ self._gram.by_row.astype(bool)
            self._gram.put_first(disjoint.indices)
            ones = sparse.csr_array(np.ones((len(self._disjoint), len(full))))
            self._coupling = sparse.hstack([pattern, ones], format="csr", dtype=np.float64)
            self._coupling.sort_indices()
            self._coupling_arrays = compressed(self._coupling)  # shares its values
        is_free = penalty.is_free(strength * problem.l1[columns], strength * problem.l2[columns])
        floor, ceiling = penalty.intervals(problem.bounds, columns)
        self._hold_redundant(len(problem.y), is_free & np.isinf(floor) & np.isinf(ceiling))

    def _reduced(self, weight: Floats, diagonal: Floats) -> tuple[Floats, Floats]:
        """Return the matrix left after the elimination, without `diagonal`, and its diagonal before."""
        self.structure.count_factors(self._counts, 1.0)
        H = self._gram(weight)
        sizes = H.diagonal().copy()
        if len(self._eliminated):
            self._pivots = diagonal[self._eliminated] + LEAST_PIVOT
            scratch = np.zeros(len(H))
            parts = self._X, self._disjoint, *self._gram.parts
            gram.eliminate(H, *parts, weight, self._pivots, self._coupling_arrays, scratch)
        return H, sizes

    def _hold_redundant(self, n: int, is_free: Flags) -> None:
        """Keep the unpenalized columns that others span from moving, or rounding would inflate them."""
        free = np.flatnonzero(is_free[self._kept])
        if np.count_nonzero(is_free) < 2 or len(free) == 0:
            return
        H, sizes = self._reduced(np.ones(n), np.where(is_free, 0.0, EXCLUDING_DIAGONAL))
        norms = np.sqrt(np.where(sizes > 0, sizes, np.inf))[free]
        block = H[np.ix_(free, free)] / norms / norms[:, None]
        _, order, rank, _ = lapack.dpstrf(block.T, REDUNDANT_SHARE, lower=1, overwrite_a=1)
        self._held = free[order[rank:] - 1]

    def factor(self, weight: Floats, diagonal: Floats) -> bool:
        """Nearly collinear columns can make it singular, so its diagonal is raised until LAPACK succeeds."""
        while self._shift <= MAX_SHIFT:
            H, sizes = self._reduced(weight, diagonal)
            shifted = diagonal[self._kept] + self._shift * sizes
            H.flat[:: len(H) + 1] += np.where(shifted > 0, shifted, 1.0)  # or the column is empty
            H[self._held] = 0.0
            H[:, self._held] = 0.0
            H[self._held, self._held] = 1.0
            self._factor, failed = lapack.dpotrf(H.T, lower=1, clean=0, overwrite_a=1)
            if not failed:
                return True
            self._shift *= SHIFT_GROWTH
        return False

    def solve(self, right: Floats) -> Floats:
        x = np.empty(len(right))
        kept = right[self._kept]
        if len(self._eliminated):
            first = right[self._eliminated] / self._pivots
            kept -= first @ self._coupling
        kept[self._held] = 0.0
        x[self._kept] = lapack.dpotrs(self._factor, kept, lower=1)[0] if len(kept) else kept
        if len(self._eliminated):
            x[self._eliminated] = first - self._coupling @ x[self._kept] / self._pivots
        return x
