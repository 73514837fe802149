"""Give a design to the library's solver, at λ = 0."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sncd._kernels.arrays import Floats
from sncd._solve.path.unpenalized import Refits, fit_each
from sncd.fit import check_inputs, warn_if_unconverged
from sncd.losses import Loss, Squared
from sncd.path import Path


class Solver:
    """X's first column is the intercept's, if it has one."""

    def __init__(
        self, X: Any, y: Floats, has_intercept: bool, weights: Floats | None = None
    ) -> None:
        self._is_implied = has_intercept and X.shape[1] > 1
        self._data, _, self._options = check_inputs(
            X[:, int(self._is_implied) :],
            y,
            Squared(),
            weights,
            lambdas=np.zeros(1),
            fit_intercept=self._is_implied,
        )
        self._last: Path | None = None

    def __call__(
        self, losses: Sequence[Loss], keeps_vertices: bool = False
    ) -> tuple[Floats, list[Refits | None]]:
        """Return a row of coefficients for each loss. Each fit starts from the one before."""
        options = self._options if self._last is None else replace(self._options, start=self._last)
        paths, refits = fit_each(self._data, options, list(losses), keeps_vertices)
        for path in paths:
            warn_if_unconverged(path, options)
        self._last = paths[-1]
        return self.in_order(
            np.array([np.append(path.intercepts, path.coefs) for path in paths])
        ), refits

    def in_order(self, fits: Floats) -> Floats:
        """Turn rows of an intercept and coefficients into rows by X's columns."""
        return fits if self._is_implied else fits[:, 1:]
