"""The linear algebra of every covariance: H⁻¹xᵢ, with H = Σ fᵢxᵢxᵢᵀ, free of the columns' units.

The columns of a label with many levels are *absorbed*: the others are replaced by their residuals
on them, which leaves those others' block of every sandwich as it was (Frisch, Waugh and Lovell).
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from sncd._kernels.arrays import Flags, Floats, Ints

DEPENDENT = 1e-7  # of a column's norm that the earlier ones must leave, as in R
DEPENDENT_SQUARE = 1e-10  # the same for absorbed columns, which are judged by their Gram matrix
FLAT, ROUNDING = 1e-13, 1e-14  # an eigenvalue of H, against the typical f and the largest one
UNSEEN = 1e-6  # the share of a coefficient that may lie along such eigenvectors
LEAST_DENSITY = 1e-8  # of the typical one, so that a level with none still has a mean


class Influence(NamedTuple):
    """Row i moves the reported coefficients by rows[i] @ inverse for each unit of its score."""

    rows: Floats  # (n, q)
    inverse: Floats  # (q, q)
    is_unknown: Flags  # (q,) H is singular along these coefficients


class Absorbed:
    """The widest term has a diagonal block if no row is in two of its columns. The rest is dense."""

    def __init__(self, X: Any, columns: Ints, widest: Ints) -> None:
        is_diagonal = np.diff(X[:, widest].tocsr().indptr).max() <= 1
        columns = columns[np.diff(X.indptr)[columns] > 0]
        is_first = np.isin(columns, widest) & is_diagonal
        self._first, self._rest = X[:, columns[is_first]], X[:, columns[~is_first]]
        chosen = np.empty(0, np.int64)
        if self._rest.shape[1]:
            _, order, rank, _ = linalg.lapack.dpstrf(
                self._blocks(np.ones(X.shape[0]))[2], DEPENDENT_SQUARE
            )
            chosen = np.sort(order[:rank] - 1)
        self._rest = self._rest[:, chosen]
        self.kept = np.append(columns[is_first], columns[~is_first][chosen])

    def _blocks(self, f: Floats) -> tuple[Floats, Any, Floats, Floats]:
        """Return the diagonal, the block beside it, and the Schur complement with its unit."""
        weighted = self._rest * f[:, None]
        diagonal, beside, gram = (
            self._first.power(2).T @ f,
            self._first.T @ weighted,
            self._rest.T @ weighted,
        )
        norms = np.sqrt(gram.diagonal())
        schur = (gram - beside.T @ (beside * (1 / diagonal)[:, None])).toarray()
        return diagonal, beside, schur / norms / norms[:, None], norms[:, None]

    def residuals(self, Z: Floats, f: Floats) -> Floats:
        diagonal, beside, schur, norms = self._blocks(f)
        schur[np.diag_indices_from(schur)] += ROUNDING * len(schur)
        factor = linalg.cho_factor(schur) if len(schur) else None
        for _ in range(2):  # the second pass removes what rounding left
            weighted = Z * f[:, None]
            first = self._first.T @ weighted / diagonal[:, None]
            if factor:
                rest = (
                    linalg.cho_solve(factor, (self._rest.T @ weighted - beside.T @ first) / norms)
                    / norms
                )
                first, Z = first - beside @ rest / diagonal[:, None], Z - self._rest @ rest
            Z = Z - self._first @ first
        return Z


def _triangle(W: Floats) -> Floats:
    return np.asarray(np.linalg.qr(W, "r"))


def _independent(R: Floats) -> Flags:
    """Keep each column that the ones kept before it do not explain. None has a norm above 1."""
    is_kept, basis = np.abs(R.diagonal()) > DEPENDENT, np.empty((len(R), 0))
    if is_kept.all():
        return is_kept
    for j, column in enumerate(R.T):
        for _ in range(2):
            column = column - basis @ (column @ basis)
        is_kept[j] = (norm := np.linalg.norm(column)) > DEPENDENT
        basis = np.column_stack([basis, column / norm]) if is_kept[j] else basis
    return is_kept


class Geometry:
    def __init__(
        self, X: Any, row_scale: Floats, has_intercept: bool, wide_terms: list[Ints]
    ) -> None:
        is_absorbed = np.zeros(X.shape[1], np.bool_)
        self.is_kept, self._absorbed = is_absorbed.copy(), None
        if wide_terms:
            X = sparse.csc_array(sparse.csc_array(X) * row_scale[:, None])
            X.eliminate_zeros()
            is_absorbed[0] = has_intercept
            is_absorbed[np.concatenate(wide_terms)] = True
            self._absorbed = Absorbed(X, np.flatnonzero(is_absorbed), max(wide_terms, key=len))
            self.is_kept[self._absorbed.kept] = True
        others = np.flatnonzero(~is_absorbed)
        W = X[:, others].toarray() if wide_terms else X * row_scale[:, None]
        norms = np.sqrt(np.einsum("ij,ij->j", W, W))
        W /= np.where(norms > 0, norms, 1.0)
        if self._absorbed:
            W = self._absorbed.residuals(W, np.ones(len(W)))
        R = _triangle(W)
        self.is_kept[others] = is_kept = _independent(R)
        if not is_kept.all():
            W, R = W[:, is_kept], _triangle(R[:, is_kept])
        inverse = np.linalg.inv(R)
        self.is_reported = ~is_absorbed[self.is_kept]  # of the kept columns
        self.orthonormal, self._to_coefficients = W @ inverse, inverse.T / norms[is_kept]

    @property
    def absorbs(self) -> bool:
        return self._absorbed is not None

    def influence(self, f: Floats) -> Influence:
        Z, typical = self.orthonormal, float(np.median(f[f > 0])) if f.any() else 1.0
        if self._absorbed:
            Z = self._absorbed.residuals(Z, f / typical + LEAST_DENSITY)
        values, vectors = np.linalg.eigh((Z * f[:, None]).T @ Z)
        is_flat = values <= max(FLAT * typical, ROUNDING * values.max(initial=0.0))
        along = vectors.T @ self._to_coefficients
        is_unknown = np.linalg.norm(along[is_flat], axis=0) > UNSEEN * np.linalg.norm(along, axis=0)
        return Influence(Z, vectors[:, ~is_flat] / values[~is_flat] @ along[~is_flat], is_unknown)

    def root(self, influence: Influence) -> Floats:
        """Return a matrix M with MᵀM = H⁻¹XᵀXH⁻¹. Those of two H give their cross term too."""
        return influence.rows @ influence.inverse if self.absorbs else influence.inverse


def cluster_sums(influence: Influence, scores: Floats, clusters: Ints) -> Floats:
    """Return how far each cluster moves the coefficients."""
    members = sparse.csr_array((scores, (clusters, np.arange(len(scores)))))
    return np.asarray(members @ influence.rows @ influence.inverse)
