"""Defaults that rest on the residuals of one quick, robust fit: Huber's γ, and `y_scale`.

The pilot depends on the data and on which coefficients are allowed, but not on λ or the solver. So
a path, a single fit and `certify` all settle on the same problem.
"""

import math
from functools import partial
from statistics import NormalDist

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.inputs.data import Data, take_rows
from sncd.inputs.robust import NORMAL_MAD, paper_gamma, quantiles, robust_scale
from sncd.losses import Huber, Loss, Squared
from sncd.output.messages import notice_if_slow
from sncd.path.fitter import Fitter
from sncd.path.grid import MOST_COUNTED, count_distinct_rows
from sncd.path.result import Path
from sncd.path.running import run
from sncd.path.small_fits import fit_if_small
from sncd.penalties import MCP, SCAD
from sncd.problem.options import AUTO, EXACT, Options

USUAL_GAMMA = 1.345  # in residual scales; it loses 5% of efficiency on normal noise
LEAST_GAMMA = 1e-5  # of the first one tried, since an exact fit to most rows has no scale
LEAST_ROWS = 10  # fewer say too little about their residuals
ROWS_PER_COLUMN = 20  # that make a sample as telling as all the rows
LEAST_SAMPLE = 1000
SAMPLE_MARGIN = 1.5  # for a sample's own error in the scale
NOISE_COLUMNS_PER_ROW, MOST_NOISE_COLUMNS = 0.3, 200  # that the pilot's lasso lets in


def default_gamma(data: Data, options: Options, stop: Ints | None = None) -> float:
    """Return the paper's γ, unless X explains y so well that this would be least squares."""
    widest = paper_gamma(data.y, data.weights)
    if _has_wide_residuals_in_sample(data, options, widest, stop):
        return widest
    return min(widest, USUAL_GAMMA * _residual_scale(data, options, widest, stop))


def asks_for_less(residuals: Floats, weights: Floats | None, gamma: float) -> bool:
    """Say whether the residuals' scale is too small for this γ."""
    is_small = np.abs(residuals) < gamma * NORMAL_MAD / USUAL_GAMMA
    if weights is None:
        return 2 * int(np.count_nonzero(is_small)) > len(residuals)
    return bool(np.average(is_small, weights=weights / weights.max()) > 0.5)


def spread_of_y(options: Options, y: Floats, weights: Floats | None) -> float:
    """Return the `y_scale` of a convex penalty. y is standardized where the columns are."""
    if options.y_scale != AUTO:
        return options.y_scale
    return 1.0 if options.preprocess == "none" else robust_scale(y, weights)


def settled_y_scale(data: Data, loss: Loss, options: Options) -> float:
    """SCAD and MCP tell a coefficient from the noise, so their unit is the residuals' scale."""
    scale = spread_of_y(options, data.y, data.weights)
    is_chosen = options.y_scale == AUTO and options.preprocess != "none"
    if is_chosen and isinstance(options.penalty, SCAD | MCP) and not isinstance(loss, Squared):
        return min(scale, _residual_scale(data, options, USUAL_GAMMA * scale))
    return scale


def pilot_residuals(data: Data, options: Options) -> Floats:
    gamma = USUAL_GAMMA * robust_scale(data.y, data.weights)
    pilot = _Pilot(data, options)
    return pilot.residuals(pilot.fit(gamma))


def _has_wide_residuals_in_sample(
    data: Data, options: Options, gamma: float, stop: Ints | None
) -> bool:
    n, p = data.X.shape
    step = n // max(LEAST_SAMPLE, ROWS_PER_COLUMN * p)
    if step < 2 or data.weights is not None:
        return False
    pilot = _Pilot(take_rows(data, np.arange(0, n, step)), options, stop)
    return USUAL_GAMMA * pilot.scale(pilot.fit(gamma)) > SAMPLE_MARGIN * gamma


def _residual_scale(data: Data, options: Options, gamma: float, stop: Ints | None = None) -> float:
    """Outliers hide in the residuals that they cause, so lower γ until the scale no longer follows."""
    if asks_for_less(data.y - quantiles(data.y, data.weights, 0.5), data.weights, gamma):
        return math.inf  # most of y is one value, and a smaller γ would only fit that constant
    pilot = _Pilot(data, options, stop)
    if pilot.n_rows < LEAST_ROWS:
        return math.inf
    least = LEAST_GAMMA * gamma
    fit = None
    while True:
        fit = pilot.fit(gamma, fit)
        wanted = max(least, USUAL_GAMMA * pilot.scale(fit))
        if wanted >= gamma:
            return wanted / USUAL_GAMMA
        gamma = max(least, min(wanted, gamma / 2))


class _Pilot:
    """A Huber lasso that lets in as many columns as the rows can bear: all of them, on tall data."""

    def __init__(self, data: Data, options: Options, stop: Ints | None = None) -> None:
        self._stop = stop
        p = data.X.shape[1]
        self._data = data
        self.n_rows = count_distinct_rows(data, min(ROWS_PER_COLUMN * (p + 1), MOST_COUNTED))
        noise_share = min(NOISE_COLUMNS_PER_ROW * self.n_rows, MOST_NOISE_COLUMNS) / p
        threshold = NormalDist().inv_cdf(1 - min(1.0, noise_share) / 2)
        factors = options.penalty_factor
        self._options = Options(
            lambdas=np.array([threshold / math.sqrt(self.n_rows)]),
            n_lambdas=1,
            penalty_factor=None
            if factors is None
            else np.where(np.isinf(factors), np.inf, factors > 0),
            fit_intercept=options.fit_intercept,
            lower_bounds=options.lower_bounds,
            upper_bounds=options.upper_bounds,
            tol=EXACT.tol,
            time_limit=options.time_limit,
            y_scale=1.0,
        )

    def fit(self, gamma: float, start: Path | None = None) -> Path:
        loss = Huber(gamma)
        small = fit_if_small(self._data, loss, self._options)
        work = partial(Fitter.path, loss=loss, start=start)
        with notice_if_slow(None):  # its advice is for the fit itself
            return small or run(self._data, self._options, work, stop=self._stop)

    def residuals(self, fit: Path) -> Floats:
        return self._data.y - fit.intercepts[0] - self._data.X @ fit.coefs[0]

    def scale(self, fit: Path) -> float:
        """Each coefficient can make one residual zero, so take the median of the others."""
        n_fitted = np.count_nonzero(fit.coefs) + self._options.fit_intercept
        share = 0.5 + 0.5 * min(1.0, n_fitted / self.n_rows)
        return float(quantiles(np.abs(self.residuals(fit)), self._data.weights, share)) / NORMAL_MAD
