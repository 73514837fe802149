"""The objective in the user's units, from the user's own X, y and coefficients.

Nothing here has been through scaling, which drops columns and moves rows.
"""

from collections.abc import Iterator

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.loss_sums import add_losses
from sncd.inputs.data import Data, Matrix, is_sparse, take_columns, take_rows
from sncd.losses import Loss
from sncd.problem.options import Options

BLOCK_VALUES, LEAST_BLOCK_ROWS = 2**16, 256


def row_shares(data: Data) -> Floats:
    weights = np.ones(len(data.y)) if data.weights is None else data.weights / data.weights.max()
    return weights / weights.sum()


def penalty_values(options: Options, spread: Floats, coefs: Floats) -> Floats:
    """Return the penalty at λ = 1 for each row of `coefs`. It sees each coefficient times its column's `spread`."""
    p = len(spread)
    used = np.flatnonzero(coefs.any(axis=0))
    penalty = options.penalty
    factors = np.ones(p) if options.penalty_factor is None else options.penalty_factor
    factors = np.where(np.isinf(factors), 0.0, factors)[
        used
    ]  # such a column is barred, not charged
    seen = coefs[:, used] * spread[used]
    sizes = factors * np.abs(seen)
    if penalty is not None:
        sizes *= penalty._l1_weights(p, options.y_scale)[used]
        if (groups := penalty._groups()) is not None:
            sizes = np.sqrt([np.bincount(groups[used], row**2, 1) for row in sizes])
    ridge = 0.5 * seen**2 @ factors if options.l1_ratio < 1 else 0.0
    return np.asarray(options.l1_ratio * sizes.sum(axis=1) + options.ridge_weight * ridge)


def on_used_columns(X: Matrix, coefs: Floats) -> tuple[Matrix, Floats]:
    """Drop the columns that no fit uses, if they are most."""
    used = np.flatnonzero(np.atleast_2d(coefs).any(axis=0))
    return (take_columns(X, used), coefs[..., used]) if 2 * len(used) < X.shape[1] else (X, coefs)


def products_by_block(X: Matrix, coefs: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield some rows at a time, and Xβ on them for each row of `coefs`, so that it stays in cache."""
    X, coefs = on_used_columns(X, coefs)
    X = X.tocsr() if is_sparse(X) else X
    height = max(LEAST_BLOCK_ROWS, BLOCK_VALUES // max(1, len(coefs))) * (1 + 7 * is_sparse(X))
    for top in range(0, X.shape[0], height):
        rows = slice(top, top + height)
        yield rows, np.ascontiguousarray(coefs @ X[rows].T)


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
    if data.weights is not None and not data.weights.all():
        data = take_rows(data, np.flatnonzero(data.weights))
    shares, y = row_shares(data), data.y.copy()
    values = np.zeros(len(lambdas))
    box = np.array(loss._box())
    with np.errstate(over="ignore", invalid="ignore"):
        for rows, products in products_by_block(data.X, coefs):
            add_losses(products, np.array(intercepts), y[rows], shares[rows], box, values)
        values += np.where(lambdas > 0, lambdas * penalty_values(options, spread, coefs), 0.0)
    return np.where(np.isnan(values), np.inf, values)
