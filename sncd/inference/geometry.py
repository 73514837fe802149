"""The linear algebra of every covariance: H⁻¹xᵢ, with H = Σ fᵢxᵢxᵢᵀ, free of the columns' units.

The columns of a term with many levels are *absorbed*: the others are replaced by their residuals on
them (Frisch, Waugh and Lovell). That saves time and memory, and changes no answer.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.inference.absorbed import Absorbed, SparseInverse
from sncd.inputs.robust import typical_size
from sncd.problem.dependence import independent_in_order

FLAT = 1e-13  # an eigenvalue of H, against the typical f
ROUNDING = 1e-14  # an eigenvalue of H, against the largest
NULL_SPACE_SHARE = 1e-6  # the share of a coefficient that may lie along such eigenvectors
LEAST_DENSITY = 1e-8  # of the typical one, so that a level with none still has a mean
FLAT_LEVEL = 1e5  # the growth of an absorbed entry of H⁻¹ that shows a level with no density


class Influence(NamedTuple):
    """Row i moves the coefficients by rows[i] @ inverse for each unit of its score.

    The absorbed ones also move by `sparse_inverse` times the row's absorbed columns, over `typical`.
    """

    rows: Floats  # (n, q) with q the dense columns
    inverse: Floats  # (q, p)
    is_flat: Flags  # (p,) the dense columns' H is singular along these coefficients
    sparse_inverse: SparseInverse | None  # for the densities over `typical`
    typical: float
    whitening: Floats  # (q, r) a root of the dense columns' H⁻¹


def _triangle(W: Floats) -> Floats:
    return np.asarray(np.linalg.qr(W, "r"))


class Geometry:
    """Of X's rows times `row_scale`. Coefficients are those of the kept columns, in X's order.

    Of dependent columns, the one latest in `order` is dropped. `origin` is what was taken from
    the columns, or None if the first is no intercept. Coefficients are for them as they were.
    """

    def __init__(
        self, X: Any, row_scale: Floats, order: Ints, absorbed: list[Ints], origin: Floats | None
    ) -> None:
        self.is_kept = np.zeros(X.shape[1], np.bool_)
        self.absorbed: Absorbed | None = None
        if absorbed:
            X = sparse.csc_array(sparse.csc_array(X) * row_scale[:, None])
            X.eliminate_zeros()
            columns = np.concatenate(absorbed)
            self.absorbed = Absorbed(X, columns, max(absorbed, key=len), origin is not None)
            self.is_kept[self.absorbed.kept] = True
            order = order[~np.isin(order, columns)]
        W = X[:, order].toarray() if absorbed else X[:, order] * row_scale[:, None]
        norms = np.sqrt(np.einsum("ij,ij->j", W, W))
        W /= np.where(norms > 0, norms, 1.0)
        self.unweighted = None
        explained = np.empty((0, len(order)))
        if self.absorbed:
            self.unweighted = SparseInverse(self.absorbed, np.ones(len(W)))
            W, explained = self._regress(W, np.ones(len(W)), self.unweighted)
        R = _triangle(W)
        self.is_kept[order] = is_kept = independent_in_order(R)
        if not is_kept.all():
            W = W[:, is_kept]
            R = _triangle(R[:, is_kept])
        inverse = np.linalg.inv(R)
        self.orthonormal = W @ inverse

        places = np.cumsum(self.is_kept) - 1
        self.absorbed_places = places[self.absorbed.kept if self.absorbed else []]
        self._to_coefficients = np.zeros((len(R), np.count_nonzero(self.is_kept)))
        self._to_coefficients[:, places[order[is_kept]]] = inverse.T / norms[is_kept]
        self._to_coefficients[:, self.absorbed_places] = -(explained[:, is_kept] @ inverse).T
        if origin is not None:
            self._to_coefficients[:, 0] -= self._to_coefficients @ origin[self.is_kept]

    def _regress(self, Z: Floats, f: Floats, inverse: SparseInverse) -> tuple[Floats, Floats]:
        """Return the residuals and coefficients of Z on the absorbed columns."""
        assert self.absorbed is not None
        X = self.absorbed.rows
        coefficients = np.zeros((len(self.absorbed.kept), Z.shape[1]))
        for _ in range(2):  # the second pass removes what rounding left
            step = inverse.times(X.T @ (Z * f[:, None]))
            Z = Z - X @ step
            coefficients += step
        return Z, coefficients

    def influence(self, f: Floats) -> Influence:
        typical = typical_size(f) or 1.0
        Z = self.orthonormal
        to_coefficients = self._to_coefficients
        sparse_inverse = None
        if self.absorbed:
            relative = np.maximum(f / typical, LEAST_DENSITY)
            sparse_inverse = SparseInverse(self.absorbed, relative)
            Z, explained = self._regress(Z, relative, sparse_inverse)
            to_coefficients = to_coefficients.copy()
            to_coefficients[:, self.absorbed_places] -= explained.T
        values, vectors = np.linalg.eigh((Z * f[:, None]).T @ Z)
        is_flat = values <= max(FLAT * typical, ROUNDING * values.max(initial=0.0))
        along = vectors.T @ to_coefficients
        unseen = np.linalg.norm(along[is_flat], axis=0) > NULL_SPACE_SHARE * np.linalg.norm(
            along, axis=0
        )
        roots = np.sqrt(values[~is_flat])
        whitening = vectors[:, ~is_flat] / roots
        inverse = whitening / roots @ along[~is_flat]
        return Influence(Z, inverse, unseen, sparse_inverse, typical, whitening)

    @cached_property
    def least_squares(self) -> Influence:
        q, p = self._to_coefficients.shape
        is_flat = np.zeros(p, np.bool_)
        return Influence(
            self.orthonormal, self._to_coefficients, is_flat, self.unweighted, 1.0, np.eye(q)
        )

    @cached_property
    def hat_diagonal(self) -> Floats:
        return self.leverages(self.least_squares)

    def moves(self, influence: Influence, scores: Floats) -> Floats:
        """Return H⁻¹Xᵀ times the scores: how far they move the coefficients."""
        change = scores @ influence.rows @ influence.inverse
        if self.absorbed and influence.sparse_inverse:
            sums = self.absorbed.X.T @ scores[:, None] / influence.typical
            change[self.absorbed_places] += influence.sparse_inverse.times(sums)[:, 0]
        return np.asarray(change)

    def leverages(self, influence: Influence) -> Floats:
        """Return xᵢᵀH⁻¹xᵢ for each row."""
        whitened = influence.rows @ influence.whitening
        leverages = np.einsum("ij,ij->i", whitened, whitened)
        if self.absorbed and influence.sparse_inverse:
            leverages += influence.sparse_inverse.by_row(self.absorbed.rows) / influence.typical
        return np.asarray(leverages)

    def balance(self, scores: Floats, chosen: Ints) -> Floats:
        """Return the least that the chosen rows' scores must lose, for Xᵀ times the scores to be 0."""
        Z = self.orthonormal
        change = np.zeros(len(chosen))
        if self.absorbed:
            f = np.full(len(Z), LEAST_DENSITY)
            f[chosen] = 1.0
            inverse = SparseInverse(self.absorbed, f)
            Z = self._regress(Z, f, inverse)[0]
            sums = self.absorbed.X.T @ scores[:, None]
            change = (self.absorbed.X @ inverse.times(sums))[chosen, 0]
        part = Z[chosen]
        return change + part @ np.linalg.lstsq(part.T @ part, scores @ Z, rcond=FLAT)[0]

    def absorbed_among(self, is_chosen: Flags) -> Ints:
        """Return the chosen coefficients' places among the absorbed columns."""
        return np.flatnonzero(is_chosen[self.absorbed_places])

    def is_singular(self, influence: Influence, is_wanted: Flags) -> Flags:
        """Say for each wanted coefficient whether H has no inverse along it."""
        is_singular = influence.is_flat.copy()
        own = self.absorbed_among(is_wanted)
        if len(own) and influence.sparse_inverse and self.unweighted:
            growth = influence.sparse_inverse.diagonal(own) / self.unweighted.diagonal(own)
            is_singular[self.absorbed_places[own]] |= growth > FLAT_LEVEL
        return is_singular[is_wanted]
