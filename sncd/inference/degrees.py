"""The degrees of freedom of t, for a coefficient or for any combination of them."""

from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats

LEAST_DEGREES = 2.0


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
