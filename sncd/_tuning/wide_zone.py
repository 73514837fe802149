"""Notice when the default γ leaves outliers in Huber's quadratic zone, where they pull at full force.

IQR(y)/10 knows nothing of the residuals, which are far smaller where X explains nearly all of y.
Outliers then hide in the residuals that they cause, so a robust refit has to find them.
"""

import numpy as np

from sncd._input.data import Data, is_sparse
from sncd._kernels.arrays import Floats
from sncd._output.messages import warn_caller
from sncd._problem.robust import NORMAL_MAD
from sncd.losses import Huber, Loss
from sncd.path import Path

SAMPLED_ROWS = 2000
MOST_COLUMNS = 100
LEAST_ROWS_PER_COLUMN = 5
N_REFITS = 30
PRODUCTS = 10**6  # in a refit's step, to keep it cheap
LAST_MOVE = 0.01  # that ends a refit, in units of γ
USUAL_GAMMA = 1.345  # the usual γ, in deviations
WIDE_GAMMA, OUTLIER_SIZE, LARGE_EFFECT = 3.0, 6.0, 0.5  # in deviations
LEAST_EFFECT, LEAST_SCALE = 0.1, 1e-3  # as shares of γ


def warn_if_zone_is_wide(data: Data, asked: Loss, path: Path, k: int) -> None:
    """Judge the fit at the kth λ, if `asked` left γ to the default."""
    if asked != Huber() or len(path.lambdas) == 0:
        return
    rows = np.arange(len(data.y)) if data.weights is None else np.flatnonzero(data.weights)
    used = np.flatnonzero(path.coefs[k])
    most = min(
        SAMPLED_ROWS, max(2 * LEAST_ROWS_PER_COLUMN * len(used), PRODUCTS // (1 + len(used) ** 2))
    )
    rows = rows[:: 1 + (len(rows) - 1) // most]
    if not 0 < len(used) <= min(MOST_COLUMNS, len(rows) / LEAST_ROWS_PER_COLUMN - 1):
        return
    X = (
        data.X.tocsc()[:, used].tocsr()[rows].toarray()
        if is_sparse(data.X)
        else data.X[np.ix_(rows, used)]
    )
    r = data.y[rows] - path.intercepts[k] - X @ path.coefs[k, used]
    gamma = path.loss._box()[2]
    if np.mean(np.abs(r) <= gamma * NORMAL_MAD / WIDE_GAMMA) < 0.5:
        return
    basis = np.linalg.qr(np.column_stack([np.ones(len(r)), X - X.mean(axis=0)]))[0]
    wide = _refit(basis, r, gamma, gamma)
    robust = _refit(basis, r, LEAST_SCALE * gamma, gamma)
    scale = _scale(robust, LEAST_SCALE * gamma)
    is_missed = (np.abs(robust) > max(OUTLIER_SIZE * scale, LEAST_EFFECT * gamma)) & (
        np.abs(r) <= gamma
    )
    if is_missed.any() and np.median(np.abs(wide - robust)) > LARGE_EFFECT * scale:
        warn_caller(
            f"The default γ, IQR(y)/10 = {gamma:.3g}, dwarfs the typical residual, so outliers such as "
            f"row {rows[np.argmax(np.abs(robust) * is_missed)]} pull on the fit as in least squares. "
            f"To resist them, use gamma={USUAL_GAMMA * scale:.2g}."
        )


def _scale(r: Floats, least: float) -> float:
    return max(least, float(np.median(np.abs(r))) / NORMAL_MAD)


def _refit(basis: Floats, r: Floats, least: float, most: float) -> Floats:
    """Return the residuals of a Huber fit whose γ follows their scale, between these limits."""
    for _ in range(N_REFITS):
        gamma = min(most, USUAL_GAMMA * _scale(r, least))
        weights = gamma / np.maximum(np.abs(r), gamma)
        damped = basis[weights < 1]
        gram = np.eye(basis.shape[1]) - damped.T * (1 - weights[weights < 1]) @ damped
        move = basis @ np.linalg.solve(gram, (weights * r) @ basis)
        r = r - move
        if np.abs(move).max() <= LAST_MOVE * gamma:
            break
    return r
