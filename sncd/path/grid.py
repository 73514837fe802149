"""The λ grid, and for `lambda_min_ratio="auto"` the range over which the fit can change.

A fixed share of λmax suits the standardized lasso only. Unscaled columns enter at λ that differ as
their spreads do, and a ridge term competes with the loss's curvature, which carries y's unit.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats
from sncd.inputs.data import Data, Matrix, is_sparse
from sncd.inputs.robust import robust_scale, typical_deviation
from sncd.losses import Loss, Quantile, Squared
from sncd.path.lambda_max import NullModel
from sncd.problem.penalties import penalty_of
from sncd.problem.reductions import Reduced
from sncd.problem.scaling import RIDGE_L1_RATIO, Scaled

TALL_DEPTH = 1e-4  # with two rows for each column, a criterion may choose them all
DEPTH = 0.01
WIDE_DEPTH = 0.05  # the paper's; with p ≥ n the fit interpolates not far below it
RIDGE_HEADROOM = 10.0
NOISE_SHARE, RIDGE_SHARE = 0.27, 0.7  # chosen by `python -m reproduce rdatasets`
MOST_COUNTED = 20_000  # distinct rows; more would hardly change a default
HASHED_AT_ONCE = 2**15  # entries of X


def lambda_grid(reduced: Reduced, loss: Loss, null: NullModel) -> Floats:
    data, options, _ = reduced.anchored
    scaled = reduced.scaled
    lambda_max = null.lambda_max
    if options.lambdas is not None:
        return options.lambdas
    problem = scaled.problem
    largest = (
        lambda_max.strength / (problem.total_weight * (options.l1_ratio or RIDGE_L1_RATIO)) or 1.0
    )
    ratio = options.lambda_min_ratio
    u = null.fit.point.u
    if isinstance(ratio, str):
        slope = math.sqrt(u @ u / problem.total_weight) if lambda_max.strength else 0.0
        largest, smallest = _automatic_range(data, loss, *_penalties(scaled), slope, largest)
        ratio = smallest / largest
    return largest * ratio ** (np.arange(options.n_lambdas) / max(1, options.n_lambdas - 1))


def _penalties(scaled: Scaled) -> tuple[Floats, Floats]:
    """Return the L1 and ridge weights at λ = 1 of the penalized columns, at a unit mean square."""
    l1 = penalty_of(scaled.problem).noise_thresholds() - scaled.anchor_slope
    l2 = scaled.problem.l2
    is_penalized = l1 + l2 > 0
    columns = scaled.target[is_penalized]
    stretch = scaled.moments.size[columns] / scaled.moments.centred_size[columns]
    return l1[is_penalized] * stretch, l2[is_penalized] * stretch**2


def _automatic_range(
    data: Data, loss: Loss, l1: Floats, l2: Floats, slope: float, largest: float
) -> tuple[float, float]:
    """Return the first and last λ. `slope` is the root mean square of the loss's derivative at the null fit."""
    p = len(l1)
    n = count_distinct_rows(data, 2 * p)
    if p == 0 or slope == 0:
        return largest, DEPTH * largest
    if isinstance(loss, Quantile):  # free of how ties were split
        slope = math.sqrt(loss.tau * (1 - loss.tau))
    curvature = _curvature(data, loss, slope) if l2.any() else 0.0
    if not l1.any():
        largest = max(largest, RIDGE_HEADROOM * curvature * float(np.sum(1 / l2)))
    # The n columns that are penalized least suffice to interpolate; the rest need no room.
    last = min(n, p) - 1
    scales = [largest]
    if l1.any():
        scales.append(slope / np.partition(l1, last)[last])
    if l2.any():
        scales.append(max(1.0, p / n) * curvature / np.partition(l2, last)[last])
    depth = WIDE_DEPTH if p >= n else TALL_DEPTH if n >= 2 * p else DEPTH
    return largest, depth * float(min(scales))


def moderate_lambda(reduced: Reduced, loss: Loss) -> float:
    """Stay below the correlation that noise has with a column, for a robust loss.

    That has no unit of y's. Unscaled columns share one λ, so the most heavily penalized one sets it.
    """
    data = reduced.anchored.data
    problem = reduced.scaled.problem
    l1, l2 = _penalties(reduced.scaled)
    if (p := len(l1)) == 0:
        return 0.0
    n = count_distinct_rows(data, max(p, MOST_COUNTED))
    gamma = problem.gamma
    spread = robust_scale(data.y, data.weights)
    slope = 0.5 * (problem.upper - problem.lower) * spread / max(gamma, spread)
    last = min(n, p) - 1
    lasso, ridge = (float(np.partition(part, last)[last]) for part in (l1, l2))
    for_lasso = NOISE_SHARE * slope * math.sqrt(math.log(1 + p) / n)
    for_ridge = RIDGE_SHARE * _curvature(data, loss, slope) * p / n * math.sqrt(min(1.0, p / n))
    return 1 / (lasso / for_lasso + ridge / for_ridge)


def _curvature(data: Data, loss: Loss, slope: float) -> float:
    """Return the order of the expected loss's second derivative."""
    if isinstance(loss, Squared):
        return 1.0
    spread = typical_deviation(data.y, data.weights) or 1.0
    return slope / spread if isinstance(loss, Quantile) else 1 / max(loss._box()[2], spread)


def count_distinct_rows(data: Data, enough: int) -> int:
    """Count up to `enough`. Repeats count once, as does the weighted row that stands for them."""
    rows = np.arange(len(data.y)) if data.weights is None else np.flatnonzero(data.weights)
    enough = min(enough, len(rows))
    if len(np.unique(data.y[rows[: 4 * enough]])) >= enough:
        return enough
    seen: set[Any] = set()
    X = data.X.tocsr() if is_sparse(data.X) else data.X
    height = 2 * enough if is_sparse(X) else max(1, min(2 * enough, HASHED_AT_ONCE // X.shape[1]))
    for top in range(0, len(rows), height):
        part = rows[top : top + height]
        seen.update(zip(data.y[part].tolist(), _hashes(X[part]).tolist(), strict=True))
        if len(seen) >= enough:
            return enough
    return len(seen)


def _hashes(X: Matrix) -> NDArray[np.uint64]:
    """Sums of integers wrap exactly, so equal rows get equal hashes wherever they stand."""
    bits = (X.data if is_sparse(X) else X).astype(np.float64).view(np.uint64)
    mixed = bits ^ (bits >> np.uint64(29))
    factors = np.random.default_rng(0).integers(
        2**63, size=X.shape[1], dtype=np.uint64
    ) | np.uint64(1)
    if not is_sparse(X):
        return np.asarray(mixed @ factors)
    sums = np.append(np.uint64(0), np.cumsum(mixed * factors[X.indices]))
    return np.diff(sums[X.indptr])
