"""The objective of anyone's coefficients, which is infinite if they break a constraint."""

import numpy as np

from sncd.compiled.arrays import EPSILON, Floats
from sncd.inputs.data import Data
from sncd.inputs.robust import typical_size
from sncd.losses import Loss
from sncd.output.messages import column_label
from sncd.problem.objective import objectives, row_shares
from sncd.problem.options import Options
from sncd.problem.scaling import Scaled, user_bounds

PERFECT_FIT = 64 * EPSILON  # share of y that a residual may be by rounding
OUT_OF_BOUNDS = 1e-9  # share of the fit's size by which another solver may miss a bound


class Judge:
    def __init__(self, data: Data, loss: Loss, options: Options, scaled: Scaled) -> None:
        self._data = data
        self._loss = loss
        self._options = options
        self._scaled = scaled
        self._size = typical_size(scaled.problem.y)
        self.rounding = float(row_shares(data) @ loss(PERFECT_FIT * np.abs(data.y)))

    def objectives(self, lambdas: Floats, intercepts: Floats, coefs: Floats) -> Floats:
        spread = self._scaled.moments.spread
        return objectives(self._data, self._loss, self._options, spread, lambdas, intercepts, coefs)

    def __call__(
        self, lambdas: Floats, intercepts: Floats, coefs: Floats
    ) -> tuple[Floats, tuple[str | None, ...]]:
        """Return each fit's objective, and why it is infinite if so. Rounding may break a bound."""
        options = self._options
        faults: tuple[str | None, ...] = (None,) * len(coefs)
        if options.has_bounds or options.penalty_factor is not None or not options.fit_intercept:
            within = np.clip(coefs, *user_bounds(options, coefs.shape[1]))
            faults = tuple(map(self._fault, intercepts, coefs, within))
        values = self.objectives(lambdas, intercepts, coefs)
        return np.where([fault is None for fault in faults], values, np.inf), faults

    @np.errstate(over="ignore")
    def _fault(self, intercept: float, given: Floats, within: Floats) -> str | None:
        if intercept and not self._options.fit_intercept:
            return f"the intercept is {intercept:g}, but fit_intercept is False"
        floor, ceiling = user_bounds(self._options, len(given))
        sizes = self._scaled.moments.size
        beyond = np.abs(given - within)
        rounding = OUT_OF_BOUNDS * max(self._size, float(np.abs(within) @ sizes))
        is_barred = (beyond * sizes > rounding) | ((floor == 0) & (ceiling == 0) & (beyond > 0))
        is_barred |= (sizes == 0) & (beyond > OUT_OF_BOUNDS * np.abs(within))
        if not is_barred.any():
            return None
        j = int(np.argmax(np.where(is_barred, beyond * sizes, -1.0)))
        subject = f"column {column_label(self._data.names, j)}"
        factors = self._options.penalty_factor
        if factors is not None and np.isinf(factors[j]):
            return f"{subject} is left out, but has the coefficient {given[j]:g}"
        side = "below its lower" if given[j] < within[j] else "above its upper"
        return f"{subject} lies {beyond[j]:.3g} {side} bound of {within[j]:g}"
