"""Give a design to the library's solver, at λ = 0."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.formula.matrices import column_range
from sncd.inference.refits import Refits, fit_each
from sncd.losses import Loss, Quantile, Squared
from sncd.path.fit import check_inputs, warn_if_unconverged
from sncd.path.fitter import Fits
from sncd.path.noncrossing import fit_without_crossing, warn_unless_certified
from sncd.path.result import Path

TAU_DIGITS = 14  # so that 1 − 0.9 is 0.1


def orientation(y: Floats) -> float:
    """Return 1 or −1, and the opposite for −y. A shift or a change of unit does not alter it."""
    deviations = y - np.median(y)
    skew = deviations.sum() / np.abs(deviations).sum() if deviations.any() else 1.0
    return float(np.sign(skew if abs(skew) > 1e-9 else deviations[np.argmax(deviations != 0)]))


class Weighted(NamedTuple):
    """The arguments of `UnpenalizedFitter`."""

    X: Any
    y: Floats
    has_intercept: bool
    weights: Floats | None


class UnpenalizedFitter:
    """X's first column is the intercept's, if it has one.

    y at τ and −y at 1 − τ are solved as one problem, so where there are many optima they get the same.
    """

    def __init__(
        self, X: Any, y: Floats, has_intercept: bool, weights: Floats | None = None
    ) -> None:
        self._is_implied = has_intercept and X.shape[1] > 1
        self.sign = orientation(y)
        self._data, _, self._options = check_inputs(
            column_range(X, int(self._is_implied), X.shape[1]),
            self.sign * y + 0.0,
            Squared(),
            weights,
            lambdas=np.zeros(1),
            fit_intercept=self._is_implied,
        )
        self._last: Path | None = None
        self.gap = 0.0  # the largest of the last call's fits

    def __call__(self, loss: Loss) -> Floats:
        """Return the coefficients under a symmetric loss. Each fit starts from the one before."""
        return self._fit([loss], False)[0][0]

    def quantiles(
        self, taus: Sequence[float], keeps_vertices: bool = False
    ) -> tuple[Floats, list[Refits | None]]:
        """Return a row of coefficients for each quantile."""
        distinct, places = np.unique(self._oriented(taus), return_inverse=True)
        betas, refits = self._fit([Quantile(tau) for tau in distinct], keeps_vertices)
        return betas[places], [refits[place] for place in places]

    def without_crossing(self, taus: Sequence[float], betas: Floats) -> Floats:
        """Fit the quantiles jointly, starting from their separate fits."""
        intercepts = betas[:, 0] if self._is_implied else np.zeros(len(betas))
        separate = Fits(
            np.zeros(len(betas)),
            self.sign * intercepts,
            self.sign * betas[:, int(self._is_implied) :],
        )
        joint = fit_without_crossing(self._data, self._options, self._oriented(taus), separate)
        if joint is None:
            return betas
        warn_unless_certified(joint, self._options)
        self.gap = max(self.gap, joint.gap)
        return self.restored(np.column_stack([joint.intercepts, joint.coefs]))

    def _oriented(self, taus: Sequence[float]) -> list[float]:
        return [round(tau if self.sign > 0 else 1 - tau, TAU_DIGITS) for tau in taus]

    def _fit(self, losses: list[Loss], keeps_vertices: bool) -> tuple[Floats, list[Refits | None]]:
        options = self._options if self._last is None else replace(self._options, start=self._last)
        paths, refits = fit_each(self._data, options, losses, keeps_vertices)
        for path in paths:
            warn_if_unconverged(path, options)
        self._last = paths[-1]
        self.gap = max(float(path.gaps[0]) for path in paths)
        fits = np.array([np.append(path.intercepts, path.coefs) for path in paths])
        return self.restored(fits), refits

    def restored(self, fits: Floats) -> Floats:
        """Turn the solver's rows of an intercept and coefficients into rows by X's columns, for y."""
        return self.sign * (fits if self._is_implied else fits[:, 1:]) + 0.0
