"""Linear combinations of coefficients. Tests, contrasts, slopes and predictions are all these."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special

from sncd._kernels.arrays import Flags, Floats

SINGULAR = 1e-10  # the least eigenvalue of a correlation matrix
CANCELLED = 1e-12  # a variance below this share of its terms' is rounding
BLOCK_VALUES = 2**22


class Coefficients(NamedTuple):
    """Of one quantile or several, end to end."""

    values: Floats
    is_known: Flags  # whether each has a variance
    covariance: Floats  # of those that do

    def errors(self, weights: Any) -> Floats:
        """Return the standard error of each row of `weights` times the values, or NaN if it has none."""
        height = max(1, BLOCK_VALUES // weights.shape[1])
        blocks = (weights[top : top + height] for top in range(0, weights.shape[0], height))
        return np.concatenate([np.empty(0), *map(self._errors, blocks)])

    def _errors(self, weights: Any) -> Floats:
        weights = weights.toarray() if sparse.issparse(weights) else weights
        known = weights[:, self.is_known]
        variances = np.einsum("ij,ij->i", known @ self.covariance, known)
        terms = (np.abs(known) @ np.sqrt(np.abs(self.covariance.diagonal()))) ** 2
        is_sound = (variances >= CANCELLED * terms) & ~weights[:, ~self.is_known].any(axis=1)
        return np.sqrt(np.where(is_sound, variances, np.nan))

    def f_statistic(self, weights: Floats, targets: Floats | float = 0.0) -> float:
        """Return Wald's statistic over the number of rows, or NaN if their covariance is singular."""
        if np.isnan(self.errors(weights)).any():
            return np.nan
        known = weights[:, self.is_known]
        is_known = np.ones(len(weights), np.bool_)
        covariance = known @ self.covariance @ known.T
        return Coefficients(weights @ self.values - targets, is_known, covariance).joint_f()

    def differences(self, is_chosen: Flags, m: int) -> "Coefficients":
        """Return those between neighbours among m quantiles, of the same known terms at each."""
        own = is_chosen[self.is_known]
        k = int(np.count_nonzero(is_chosen)) // m
        by_quantile = self.covariance[np.ix_(own, own)].reshape(m, k, m, k)
        values = np.diff(self.values[is_chosen].reshape(m, k), axis=0).ravel()
        covariance = np.diff(np.diff(by_quantile, axis=0), axis=2).reshape(len(values), -1)
        return Coefficients(values, np.ones(len(values), np.bool_), covariance)

    def joint_f(self) -> float:
        """Test that all are 0. All must be known."""
        errors = np.sqrt(np.abs(self.covariance.diagonal()))
        if not (errors > 0).all():
            return np.nan
        correlation = self.covariance / errors / errors[:, None]
        if np.linalg.eigvalsh(correlation)[0] < SINGULAR:
            return np.nan
        z = self.values / errors
        return float(z @ np.linalg.solve(correlation, z)) / len(z)


def t_columns(
    estimates: Floats, errors: Floats, df: int, alpha: float, targets: Floats | float = 0.0
) -> dict[str, Floats]:
    """Return the columns of `tidy`. The tests are of `targets`."""
    t = (estimates - targets) / np.where(errors > 0, errors, np.nan)
    half = special.stdtrit(df, 1 - alpha / 2) * errors
    return {
        "estimate": estimates,
        "std_error": errors,
        "statistic": t,
        "p_value": 2 * special.stdtr(df, -np.abs(t)),
        "conf_low": estimates - half,
        "conf_high": estimates + half,
    }
