"""Solve with H = Σ fᵢxᵢxᵢᵀ for the sparse columns of terms that have many levels.

The widest block is diagonal if no row is in two of its columns. It is eliminated first, and the
rest is a dense Schur complement Σ. So H⁻¹ = D⁻¹ + UΣ⁻¹Uᵀ, with D the diagonal and U sparse.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from sncd.compiled.arrays import Floats, Ints
from sncd.formula.matrices import column_range
from sncd.problem.blocks import as_dense
from sncd.problem.dependence import DEPENDENT_SQUARE, independent_by_pivoting

LEAST_RIDGE = 1e-14  # for each column of Σ, which has a unit diagonal before elimination
SHORT_ROW = 8  # entries
FEW_COLUMNS = 4  # which are quicker dense
BLOCK_VALUES = 2**21


class Absorbed:
    """The independent ones of some columns. The intercept, if it is the first of them, is kept."""

    def __init__(self, X: Any, columns: Ints, widest: Ints, has_intercept: bool) -> None:
        is_diagonal = np.diff(X[:, widest].tocsr().indptr).max() <= 1
        columns = columns[np.diff(X.indptr)[columns] > 0]
        is_first = np.isin(columns, widest) & is_diagonal
        first = columns[is_first]
        rest = columns[~is_first]
        if has_intercept and len(first) and _explain(X[:, first], X[:, [0]].toarray()[:, 0]):
            first = first[:-1]  # as when the base level has no row
        self._take(X, first, rest)
        if len(rest):
            schur = _Elimination(self, np.ones(X.shape[0])).schur
            self._take(X, first, rest[independent_by_pivoting(schur, has_intercept)])

    def _take(self, X: Any, first: Ints, rest: Ints) -> None:
        self.kept = np.append(first, rest)
        self.X = X[:, self.kept]
        self.first = column_range(self.X, 0, len(first))
        self.rest = column_range(self.X, len(first), len(self.kept))
        if len(rest) <= FEW_COLUMNS:
            self.rest = self.rest.toarray()
        self.first_squares = self.first.power(2).T

    @cached_property
    def rows(self) -> Any:
        return self.X.tocsr()


def _explain(disjoint: Any, column: Floats) -> bool:
    explained = np.sum((disjoint.T @ column) ** 2 / disjoint.power(2).sum(axis=0))
    return bool(explained >= (1 - DEPENDENT_SQUARE) * (column @ column))


class _Elimination:
    def __init__(self, absorbed: Absorbed, f: Floats) -> None:
        weighted = absorbed.rest * f[:, None]
        self.diagonal = absorbed.first_squares @ f
        beside, gram = absorbed.first.T @ weighted, absorbed.rest.T @ weighted
        self.means = beside * (1 / self.diagonal)[:, None]
        self.norms = np.sqrt(gram.diagonal())
        self.schur = as_dense(gram - beside.T @ self.means)
        self.schur /= self.norms
        self.schur /= self.norms[:, None]


def _cholesky(schur: Floats) -> Any:
    """Where a level has hardly any density, rounding can leave Σ indefinite."""
    ridge = LEAST_RIDGE * len(schur)
    while True:
        schur[np.diag_indices_from(schur)] += ridge
        try:
            return linalg.cho_factor(schur)
        except linalg.LinAlgError:
            ridge *= 100


def gram_times(left: Any, right: Any, columns: Any) -> Floats:
    """Return leftᵀ · right · columns, multiplied in the order that stays small."""
    has_short_rows = max(left.nnz, right.nnz) <= SHORT_ROW * left.shape[0]
    product = (left.T @ right) @ columns if has_short_rows else left.T @ (right @ columns)
    return as_dense(product)


class SparseInverse:
    """H⁻¹ for one set of positive densities."""

    def __init__(self, absorbed: Absorbed, f: Floats) -> None:
        parts = _Elimination(absorbed, f)
        n_rest = absorbed.rest.shape[1]
        self._reciprocals = np.append(1 / parts.diagonal, np.zeros(n_rest))
        self._factor = _cholesky(parts.schur) if n_rest else None
        if sparse.issparse(parts.means):
            stacked = sparse.vstack([-parts.means, sparse.eye_array(n_rest)], format="csr")
            self._U = sparse.csr_array(stacked * (1 / parts.norms))
        else:
            self._U = np.vstack([-parts.means, np.eye(n_rest)]) / parts.norms

    def _by_schur(self, values: Floats) -> Floats:
        return values if self._factor is None else linalg.cho_solve(self._factor, values)

    def times(self, columns: Floats) -> Floats:
        rest = self._U @ self._by_schur(self._U.T @ columns)
        return np.asarray(self._reciprocals[:, None] * columns + rest)

    def diagonal(self, places: Ints) -> Floats:
        U = as_dense(self._U[places])
        return self._reciprocals[places] + np.einsum("ij,ji->i", U, self._by_schur(U.T))

    def by_row(self, X: Any) -> Floats:
        """Return xᵢᵀH⁻¹xᵢ for each row of the absorbed columns."""
        found = X.power(2) @ self._reciprocals
        width = self._U.shape[1]
        inverse = self._by_schur(np.eye(width))
        height = BLOCK_VALUES // max(1, width)
        for top in range(0, X.shape[0] if width else 0, height):
            reduced = X[top : top + height] @ self._U
            found[top : top + height] += np.einsum("ij,ij->i", reduced @ inverse, as_dense(reduced))
        return np.asarray(found)

    def sandwich_diagonal(self, scores: Any, places: Ints) -> Floats:
        """Return these entries of the diagonal of H⁻¹SᵀSH⁻¹, where S is `scores`."""
        own = self._reciprocals[places]
        spread = self._by_schur(as_dense(self._U[places]).T).T  # UΣ⁻¹
        meat_times_U = gram_times(scores, scores, self._U)
        inner = self._U.T @ meat_times_U
        shared = 2 * own[:, None] * meat_times_U[places] + spread @ inner
        squares = scores.power(2).sum(axis=0)[places]
        return np.asarray(own**2 * squares + np.einsum("ij,ij->i", spread, shared))
