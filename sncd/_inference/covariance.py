"""The covariance of the reported coefficients, at one quantile or jointly at several."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from sncd._inference.absorbed import SparseInverse, gram_times
from sncd._inference.geometry import Geometry, Influence
from sncd._inference.notes import Notes
from sncd._input.memory import require_memory
from sncd._kernels.arrays import Flags, Floats, Ints

MOST_FORMED = 1000  # rows of a covariance that is formed at once
ROUNDING = 1e-12  # of an eigenvalue of a correlation matrix
COPIES = 4  # of a covariance, while it is formed and used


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

    def _dense(self) -> Floats:
        return self.scores if self.mixing is None else self.scores @ self.mixing

    def variances(self) -> Floats:
        if self.sparse_part is None:
            return np.asarray(np.square(self._dense()).sum(axis=0))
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
    scores = influence.rows if summing is None else summing @ influence.rows
    if geometry.absorbed is None or influence.sparse_inverse is None or not len(own):
        return Root(scores @ mixing)
    X = geometry.absorbed.X / influence.typical
    places = (np.cumsum(is_reported) - 1)[geometry.absorbed_places[own]]
    sparse_scores = sparse.csr_array(X if summing is None else summing @ X)
    return Root(scores, mixing, _SparsePart(sparse_scores, influence.sparse_inverse, own, places))


class JointCovariance:
    """Of several quantiles' coefficients, by quantile first. It can be large, so it waits to be asked for.

    The block of two quantiles is the product of their roots, times their entry of `factors`.
    """

    def __init__(self, roots: Sequence[Root], factors: Floats, is_unknown: Flags) -> None:
        self._roots = list(roots)
        self._factors = factors
        self._is_unknown = is_unknown.ravel()
        variances = np.array([root.variances() for root in roots]) * factors.diagonal()[:, None]
        self._variances = np.where(self._is_unknown, np.nan, variances.ravel())

    def diagonal(self) -> Floats:
        return self._variances

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        size, m = len(self._variances), len(self._roots)
        require_memory(
            8 * COPIES * size**2,
            f"the joint covariance of {size:,} coefficients",
            "Fit the few quantiles that you want to compare.",
        )
        if self._roots[0].sparse_part is None:
            root = np.hstack([root._dense() for root in self._roots])
            matrix = root.T @ root
        else:
            pairs = [root._factors() for root in self._roots]
            matrix = np.block([[K.T @ gram_times(S, T, L) for T, L in pairs] for S, K in pairs])
        by_quantile = matrix.reshape(m, size // m, m, size // m)
        by_quantile *= self._factors[:, None, :, None]
        matrix[self._is_unknown] = matrix[:, self._is_unknown] = np.nan
        return matrix

    def at(self, quantiles: Sequence[int]) -> Floats:
        """Form the part for some of the quantiles, by their places."""
        places = list(quantiles)
        roots = [self._roots[q] for q in quantiles]
        is_unknown = self._is_unknown.reshape(len(self._roots), -1)[places]
        return np.asarray(JointCovariance(roots, self._factors[np.ix_(places, places)], is_unknown))


def joint_covariance(
    roots: Sequence[Sequence[Root]],
    signs: Sequence[float],
    factors: Floats,
    is_unknown: Flags,
    notes: Notes,
) -> Floats | JointCovariance:
    """Add up parts with these signs. `roots` is by quantile and part."""
    parts = [JointCovariance(own, factors, is_unknown) for own in zip(*roots, strict=True)]
    if len(parts) == 1:  # a small one takes less room as a matrix
        return np.asarray(parts[0]) if is_unknown.size <= MOST_FORMED else parts[0]
    matrix = np.asarray(
        sum(sign * np.asarray(part) for sign, part in zip(signs, parts, strict=True))
    )
    by_quantile = np.arange(is_unknown.size).reshape(is_unknown.shape)
    known = (places[~flags] for places, flags in zip(by_quantile, is_unknown, strict=True))
    if sum(_clip_eigenvalues(matrix, places) for places in known):
        notes.append("The two-way covariance had negative eigenvalues, which were set to 0.")
    return matrix


def _clip_eigenvalues(matrix: Floats, places: Ints) -> bool:
    """Make this diagonal block positive semidefinite, in place. Say whether it was not."""
    # With the largest variance first, the QR algorithm keeps the digits of the small ones.
    places = places[np.argsort(-np.abs(matrix.diagonal()[places]))]
    block = np.ix_(places, places)
    errors = np.sqrt(np.abs(matrix[block].diagonal())) + np.finfo(float).tiny ** 0.5
    if (
        not len(places)
        or np.linalg.eigvalsh(matrix[block] / errors / errors[:, None])[0] > -ROUNDING
    ):
        return False
    values, vectors = linalg.eigh(matrix[block], driver="ev")
    matrix[block] = vectors * np.maximum(values, 0.0) @ vectors.T
    return True
