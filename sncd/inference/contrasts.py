"""Linear combinations of coefficients. Tests, contrasts, slopes and predictions are all these."""

from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from sncd.compiled.arrays import Flags, Floats
from sncd.inference.covariance import LEAST_DEGREES, Covariance

SINGULAR = 1e-10  # the least eigenvalue of a correlation matrix
CANCELLED = 1e-12  # a variance, or a hypothesis, below this share of its terms is rounding
BLOCK_VALUES = 2**22


class Errors(NamedTuple):
    """Standard errors, with the degrees of freedom of each."""

    values: Floats
    df: Floats

    def t(self, estimates: Floats) -> Floats:
        return estimates / np.where(self.values > 0, self.values, np.nan)

    def p_values(self, estimates: Floats) -> Floats:
        return np.asarray(2 * special.stdtr(self.df, -np.abs(self.t(estimates))))

    def half_widths(self, alpha: float) -> Floats:
        return np.asarray(special.stdtrit(self.df, 1 - alpha / 2) * self.values)


class FTest(NamedTuple):
    statistic: float  # NaN if the hypotheses' covariance is singular
    df: tuple[int, float]

    @property
    def pvalue(self) -> float:
        return float(special.fdtrc(*self.df, self.statistic))


class Combinations:
    """Of the coefficients at some quantiles. A row of weights holds all their terms, end to end."""

    def __init__(
        self, covariance: Covariance, is_reported: Flags, quantiles: list[int], df_resid: int
    ) -> None:
        self._covariance = covariance
        self._quantiles = quantiles
        self._df_resid = df_resid
        self._is_reported = np.tile(is_reported, len(quantiles))
        self.is_known = self._is_reported.copy()
        self.is_known[self._is_reported] = np.isfinite(covariance.variances[quantiles].ravel())
        self._inner = np.nan_to_num(covariance.inner_at(quantiles), copy=False)

    def errors(self, weights: Any) -> Errors:
        """A combination with a coefficient that has no error gets NaN."""
        height = max(1, BLOCK_VALUES // weights.shape[1])
        blocks = (weights[top : top + height] for top in range(0, weights.shape[0], height))
        return Errors(*np.hstack([np.empty((2, 0)), *map(self._errors, blocks)]))

    def _errors(self, weights: Any) -> Floats:
        weights = weights.toarray() if sparse.issparse(weights) else weights
        inner = self._in_basis(weights)
        variances = np.einsum("ij,ij->i", inner @ self._inner, inner)
        terms = (np.abs(inner) @ np.sqrt(np.abs(self._inner.diagonal()))) ** 2
        is_sound = (variances >= CANCELLED * terms) & ~weights[:, ~self.is_known].any(axis=1)
        return np.array([np.sqrt(np.where(is_sound, variances, np.nan)), self._degrees(weights)])

    def _in_basis(self, weights: Floats) -> Floats:
        reported, basis = weights[:, self._is_reported], self._covariance.basis
        if basis is None:
            return reported
        return (reported.reshape(-1, len(basis)) @ basis.T).reshape(reported.shape)

    def _degrees(self, weights: Floats) -> Floats:
        if (degrees := self._covariance.degrees) is None:
            return np.full(len(weights), float(self._df_resid))
        return degrees.of(weights[:, self._is_reported], self._quantiles)

    def f_test(self, weights: Floats, estimates: Floats) -> FTest:
        """Test that the combinations, which have these estimates, are all 0."""
        q = len(weights)
        df: float = self._df_resid
        if self._covariance.degrees is not None:
            df = q / float(np.sum(1 / self._degrees(weights)))
        share = 1.0
        if (n_clusters := self._covariance.n_clusters) is not None:  # Hotelling's
            share = (n_clusters - q) / (n_clusters - 1)
            df = max(share * df, min(LEAST_DEGREES, n_clusters - q))
        if share <= 0 or weights[:, ~self.is_known].any():
            return FTest(np.nan, (q, df))
        return FTest(share * self._wald(self._in_basis(weights), estimates) / q, (q, df))

    def _wald(self, weights: Floats, estimates: Floats) -> float:
        """Make the hypotheses orthonormal first, since they may be nearly alike."""
        errors = np.sqrt(np.abs(self._inner.diagonal()))
        errors[errors == 0] = np.finfo(float).tiny ** 0.25
        scaled = weights * errors
        axes, triangle = np.linalg.qr(scaled.T)
        if len(triangle) < len(weights):
            return np.nan
        if (np.abs(triangle.diagonal()) <= CANCELLED * np.linalg.norm(scaled, axis=1)).any():
            return np.nan
        correlation = axes.T @ (self._inner / errors / errors[:, None]) @ axes
        if np.linalg.eigvalsh(correlation)[0] < SINGULAR:
            return np.nan
        z = linalg.solve_triangular(triangle, estimates, "T")
        return float(z @ np.linalg.solve(correlation, z))


def t_columns(
    estimates: Floats, errors: Errors, alpha: float, targets: Floats | float = 0.0
) -> dict[str, Floats]:
    """Return the columns of `tidy`. The tests are of `targets`."""
    half = errors.half_widths(alpha)
    return {
        "estimate": estimates,
        "std_error": errors.values,
        "statistic": errors.t(estimates - targets),
        "p_value": errors.p_values(estimates - targets),
        "conf_low": estimates - half,
        "conf_high": estimates + half,
    }
