"""The covariance of the reported coefficients, at one quantile or at several, and its degrees of freedom."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.inference.absorbed import SparseInverse, gram_times
from sncd.inference.geometry import Geometry, Influence
from sncd.inference.notes import Notes
from sncd.inference.sampling import summed
from sncd.inputs.memory import require_memory

LEAST_DEGREES = 2.0
MOST_FORMED = 1000  # rows of a covariance that is formed at once
BLOCK_VALUES = 2**20
ROUNDING = 1e-12  # of the largest eigenvalue
LEAST_TWO_WAY = (
    0.1  # of the two ways' own variances; without negative correlations the truth is 0.5
)
COPIES = 4  # of a covariance, while it is formed and used


class Degrees(NamedTuple):
    """A combination takes the harmonic mean of its coefficients', by their parts in it.

    Parts are those of the standardized columns, so that no unit or origin matters. The intercept's
    place holds the degrees of freedom of the fit at the mean row.
    """

    values: Floats  # by quantile and reported term
    means: Floats  # of the columns beside a reported intercept, and otherwise 0
    deviations: Floats

    def of(self, weights: Floats, quantiles: list[int]) -> Floats:
        """Each row of `weights` holds those quantiles' reported terms, end to end."""
        by_quantile = weights.reshape(len(weights), len(quantiles), len(self.means))
        parts = np.square((by_quantile - by_quantile[:, :, :1] * self.means) / self.deviations)
        parts = parts.reshape(weights.shape) + np.finfo(float).tiny ** 0.5
        return np.asarray(parts.sum(axis=1) / (parts @ (1 / self.values[quantiles].ravel())))

    def by_term(self) -> Floats:
        first = np.eye(1, len(self.means))
        values = self.values.copy()
        values[:, :1] = [self.of(first, [q]) for q in range(len(values))]
        return values


class _SparsePart(NamedTuple):
    """What the absorbed columns add to a root: scores · inverse, at some of its columns."""

    scores: Any
    inverse: SparseInverse
    own: Ints  # the reported columns' places among the absorbed,
    places: Ints  # and among the reported


class Root(NamedTuple):
    """A matrix M, with a column for each reported coefficient, whose MᵀM is a covariance.

    M is scores @ mixing, and its sparse part. Those of two quantiles give their cross term too.
    """

    scores: Floats
    mixing: Floats | None = None
    sparse_part: _SparsePart | None = None
    row_factors: Floats | None = None  # of dense scores, which the quantiles can then share

    def _dense(self, rows: slice) -> Floats:
        part = self.scores[rows] if self.mixing is None else self.scores[rows] @ self.mixing
        return part if self.row_factors is None else part * self.row_factors[rows, None]

    def in_basis(self, basis: Floats) -> "Root":
        """Return M times the inverse of a triangular matrix."""
        mixing = np.eye(len(basis)) if self.mixing is None else self.mixing
        return self._replace(mixing=linalg.solve_triangular(basis, mixing.T, "T").T)

    def variances(self) -> Floats:
        if self.sparse_part is None:
            return np.asarray(np.square(self._dense(slice(None))).sum(axis=0))
        scores, inverse, own, places = self.sparse_part
        assert self.mixing is not None
        variances = np.einsum("ij,ij->j", self.scores.T @ self.scores @ self.mixing, self.mixing)
        cross = inverse.times(scores.T @ self.scores)[own]
        variances[places] += 2 * np.einsum("ij,ji->i", cross, self.mixing[:, places])
        variances[places] += inverse.sandwich_diagonal(scores, own)
        return np.asarray(np.maximum(variances, 0.0))

    def _factors(self) -> tuple[Any, Floats]:
        """Return M as the product of a sparse matrix and a dense one."""
        assert self.sparse_part is not None
        assert self.mixing is not None
        scores, inverse, own, places = self.sparse_part
        chosen = np.zeros((scores.shape[1], self.mixing.shape[1]))
        chosen[own, places] = 1.0
        left = sparse.hstack([sparse.csr_array(self.scores), scores], format="csr")
        return left, np.vstack([self.mixing, inverse.times(chosen)])


def sandwich_root(
    geometry: Geometry, influence: Influence, is_reported: Flags, summing: Any = None
) -> Root:
    """Return a root of H⁻¹XᵀXH⁻¹, or with `summing`, which sums scores by cluster, of their sandwich."""
    mixing = influence.inverse[:, is_reported]
    own = geometry.absorbed_among(is_reported)
    if geometry.absorbed is None and summing is None:
        return Root(mixing)  # the rows are orthonormal
    if geometry.absorbed is None and summing.ndim == 1:
        return Root(influence.rows, mixing, row_factors=summing)
    scores = influence.rows if summing is None else summed(summing, influence.rows)
    if geometry.absorbed is None or influence.sparse_inverse is None or not len(own):
        return Root(scores, mixing)
    X = geometry.absorbed.X / influence.typical
    places = (np.cumsum(is_reported) - 1)[geometry.absorbed_places[own]]
    sparse_scores = sparse.csr_array(X if summing is None else summed(summing, X))
    return Root(scores, mixing, _SparsePart(sparse_scores, influence.sparse_inverse, own, places))


class JointCovariance:
    """Of several quantiles' coefficients, by quantile first. It can be large, so it waits to be asked for.

    The block of two quantiles is the product of their roots, times their entry of `factors`.
    """

    def __init__(self, roots: Sequence[Root], factors: Floats) -> None:
        self._roots = list(roots)
        self._factors = factors

    def diagonal(self) -> Floats:
        variances = np.array([root.variances() for root in self._roots])
        return (variances * self._factors.diagonal()[:, None]).ravel()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        first, m = self._roots[0], len(self._roots)
        size = m * (first.scores if first.mixing is None else first.mixing).shape[1]
        require_memory(
            8 * COPIES * size**2,
            f"the joint covariance of {size:,} coefficients",
            "Fit the few quantiles that you want to compare.",
        )
        if first.sparse_part is None:
            matrix = np.zeros((size, size))
            height = max(size, BLOCK_VALUES // max(1, size))
            for top in range(0, len(first.scores), height):
                block = np.hstack([root._dense(slice(top, top + height)) for root in self._roots])
                matrix += block.T @ block
        else:
            pairs = [root._factors() for root in self._roots]
            matrix = np.block([[K.T @ gram_times(S, T, L) for T, L in pairs] for S, K in pairs])
        by_quantile = matrix.reshape(m, size // m, m, size // m)
        by_quantile *= self._factors[:, None, :, None]
        return matrix

    def at(self, quantiles: list[int]) -> Floats:
        """Form the part for some of the quantiles, by their places."""
        roots = [self._roots[q] for q in quantiles]
        return np.asarray(JointCovariance(roots, self._factors[np.ix_(quantiles, quantiles)]))


class Covariance(NamedTuple):
    """What every test and interval of a fit rests on.

    Each quantile's block is Bᵀ · inner · B. In that basis the columns are orthogonal, so a combination
    such as a cubic in the year keeps its digits. Sparse columns have no such basis.
    """

    inner: Floats | JointCovariance
    basis: Floats | None
    variances: Floats  # by quantile and reported term; NaN where it is not known
    degrees: Degrees | None = None  # or those of the residuals
    n_clusters: int | None = None

    def inner_at(self, quantiles: list[int]) -> Floats:
        if isinstance(self.inner, JointCovariance):
            return self.inner.at(quantiles)
        size = self.variances.shape[1]
        places = (size * np.array(quantiles)[:, None] + np.arange(size)).ravel()
        return self.inner[np.ix_(places, places)]

    def matrix(self) -> Floats:
        matrix = np.array(self.inner)
        if self.basis is not None:
            m, p = self.variances.shape
            blocks = matrix.reshape(m, p, m, p).transpose(0, 2, 1, 3)
            blocks[:] = self.basis.T @ blocks @ self.basis
            matrix = (matrix + matrix.T) / 2
        is_unknown = np.isnan(self.variances.ravel())
        matrix[is_unknown] = matrix[:, is_unknown] = np.nan
        return matrix


def unknown_covariance(m: int, p: int) -> Covariance:
    return Covariance(np.broadcast_to(np.nan, (m * p, m * p)), None, np.full((m, p), np.nan))


class Sandwich(NamedTuple):
    """One quantile's covariance is the sum of its roots' squares, with these signs."""

    roots: list[Root]
    signs: list[float]
    is_singular: Flags  # by reported term


def covariance_of(
    geometry: Geometry,
    is_reported: Flags,
    sandwiches: Sequence[Sandwich],
    factors: Floats,
    is_unknown: Flags,
    notes: Notes,
) -> Covariance:
    """`sandwiches`, `factors` and `is_unknown` are by quantile."""
    m, p = is_unknown.shape
    roots = [sandwich.roots for sandwich in sandwiches]
    basis: Any = None
    if p and not len(geometry.absorbed_among(is_reported)):
        basis = np.linalg.qr(geometry.least_squares.inverse[:, is_reported], "r")
        roots = [[root.in_basis(basis) for root in own] for own in roots]
    parts = [JointCovariance(own, factors) for own in zip(*roots, strict=True)]
    inner: Any = parts[0]
    if len(parts) > 1:
        inner = _two_way([np.asarray(part) for part in parts], sandwiches[0].signs, m, notes)
    elif m * p <= MOST_FORMED:  # a small one takes less room as a matrix
        inner = np.asarray(inner)
    found = Covariance(inner, basis, np.empty((m, p)))
    if basis is None:
        variances = inner.diagonal().reshape(m, p)
    else:
        variances = np.array([(found.inner_at([q]) @ basis * basis).sum(axis=0) for q in range(m)])
    return found._replace(variances=np.where(is_unknown, np.nan, np.maximum(variances, 0.0)))


def _two_way(parts: list[Floats], signs: list[float], m: int, notes: Notes) -> Floats:
    """Cameron, Gelbach and Miller's (2011), with each quantile's block kept positive."""
    matrix = sum(sign * part for sign, part in zip(signs, parts, strict=True))
    ways = sum(part for sign, part in zip(signs, parts, strict=True) if sign > 0)
    blocks = (np.ix_(places, places) for places in np.arange(len(parts[0])).reshape(m, -1))
    if sum(_raise_eigenvalues(matrix, ways, block) for block in blocks):
        notes.append("The two-way covariance had tiny or negative eigenvalues, which were raised.")
    return np.asarray(matrix)


def _raise_eigenvalues(matrix: Any, ways: Any, block: Any) -> bool:
    """They are taken against the sum of the two ways, so that no unit matters. Say whether any rose."""
    errors = np.sqrt(ways[block].diagonal()) + np.finfo(float).tiny ** 0.5
    sizes, axes = np.linalg.eigh(ways[block] / errors / errors[:, None])
    is_spanned = sizes > ROUNDING * sizes.max(initial=0.0)
    roots, axes = np.sqrt(sizes[is_spanned]), axes[:, is_spanned]
    whitening = axes / roots / errors[:, None]
    values, vectors = np.linalg.eigh(whitening.T @ matrix[block] @ whitening)
    if is_spanned.all() and (values >= LEAST_TWO_WAY).all():
        return False
    directions = errors[:, None] * axes * roots @ vectors
    matrix[block] = directions * np.maximum(values, LEAST_TWO_WAY) @ directions.T
    return True
