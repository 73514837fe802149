"""The objective in the user's units, from the user's own X, y and coefficients.

Nothing here has been through scaling, which drops columns and moves rows.
"""

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inputs.data import Data
from sncd.losses import Loss
from sncd.problem.options import Options


def row_shares(data: Data) -> Floats:
    weights = np.ones(len(data.y)) if data.weights is None else data.weights / data.weights.max()
    return weights / weights.sum()


def penalty_value(options: Options, spread: Floats, coefs: Floats) -> float:
    """Return the penalty at λ = 1. It sees each coefficient times its column's `spread`."""
    p = len(coefs)
    penalty = options.penalty
    factors = np.ones(p) if options.penalty_factor is None else options.penalty_factor
    factors = np.where(np.isinf(factors), 0.0, factors)  # such a column is barred, not charged
    seen = coefs * spread
    sizes = factors * np.abs(seen)
    if penalty is not None:
        sizes *= penalty._l1_weights(p, options.y_scale)
        if (groups := penalty._groups()) is not None:
            sizes = np.sqrt(np.bincount(groups, sizes**2))
    ridge = 0.5 * factors @ seen**2 if options.l1_ratio < 1 else 0.0
    return float(options.l1_ratio * sizes.sum() + options.ridge_weight * ridge)


def objectives(
    data: Data,
    loss: Loss,
    options: Options,
    spread: Floats,
    lambdas: Floats,
    intercepts: Floats,
    coefs: Floats,
) -> Floats:
    """One that overflows is infinite."""
    shares = row_shares(data)
    values = []
    rows = np.flatnonzero(shares)
    with np.errstate(over="ignore", invalid="ignore"):
        for lam, intercept, coef in zip(lambdas, intercepts, coefs, strict=True):
            losses = loss((data.y - intercept - data.X @ coef)[rows])
            penalty = lam * penalty_value(options, spread, coef) if lam else 0.0
            values.append(shares[rows] @ losses + penalty)
    return np.where(np.isnan(values), np.inf, values)
