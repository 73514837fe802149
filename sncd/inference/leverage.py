"""Find out whether a few rows that lie far out in X carry a Huber fit.

Such rows pull the fit onto themselves, so their residuals are small, and as a group they hide from
the hat matrix too. So they are found by a distance that the central rows define.
"""

import numpy as np
from scipy import sparse, special

from sncd.compiled.arrays import Flags, Floats
from sncd.inference.design import Design
from sncd.inference.notes import Notes, listed
from sncd.inference.solving import UnpenalizedFitter, Weighted
from sncd.inputs.robust import NORMAL_MAD
from sncd.losses import Huber

CENTRAL_SHARE = 0.75  # the share of rows that define the distance
HIGH_LEVERAGE_DISTANCE = 2.0  # times the distance within which 97.5% of normal rows lie
LARGE_SHIFT = 0.3  # scales, by which the other rows' fit moves without the rows of high leverage
OUTLIER_SIZE = 3.0  # standard errors of prediction
MOST_ROWS, MOST_COLUMNS = 2000, 50  # from which the distance is estimated
STEPS = 3  # of Rousseeuw's concentration


def _spread_columns(design: Design) -> Floats:
    """Return the columns of numbers, in robust units. A column that is mostly one value has none."""
    places = [j for term in design.terms if term.term and not term.categorical for j in term.places]
    is_kept = design.geometry.is_kept
    X = design.X[:, (np.cumsum(is_kept) - 1)[[j for j in places if is_kept[j]][:MOST_COLUMNS]]]
    X = X.toarray() if sparse.issparse(X) else X
    sample = X[:: 1 + len(X) // MOST_ROWS]
    centres = np.median(sample, axis=0)
    deviations = np.median(np.abs(sample - centres), axis=0) / NORMAL_MAD
    return np.asarray((X - centres)[:, deviations > 0] / deviations[deviations > 0])


def outliers(design: Design) -> Flags:
    X = _spread_columns(design)
    n, q = X.shape
    if q == 0 or CENTRAL_SHARE * n < 2 * q + 2:
        return np.zeros(n, np.bool_)
    sample = X[:: 1 + n // MOST_ROWS]
    centre = np.zeros(q)
    whitening = np.eye(q)

    def squared_distances(rows: Floats) -> Floats:
        return np.asarray(np.square((rows - centre) @ whitening).sum(axis=1))

    for _ in range(STEPS):
        central = sample[np.argsort(squared_distances(sample))[: int(CENTRAL_SHARE * len(sample))]]
        centre = central.mean(axis=0)
        _, sizes, axes = np.linalg.svd(central - centre, full_matrices=False)
        is_spanned = sizes > 1e-8 * sizes[0]
        whitening = axes[is_spanned].T / sizes[is_spanned]
    distances = squared_distances(X)
    limit = (
        HIGH_LEVERAGE_DISTANCE**2
        * special.chdtri(q, 0.025)
        / special.chdtri(q, 0.5)
        * np.median(distances)
    )
    return np.asarray(distances > limit)


def warn_if_carried(
    design: Design, problem: Weighted, beta: Floats, gamma: float, notes: Notes
) -> None:
    """Refit without the rows of high leverage. `beta` is the fit to them all."""
    is_far = outliers(design)
    X, y, has_intercept, repeats = problem
    n, p = X.shape
    n_far = int(np.count_nonzero(is_far))
    if not n_far or n - n_far < 2 * p:
        return
    weights = np.where(is_far, 0.0, 1.0 if repeats is None else repeats)
    without = UnpenalizedFitter(X, y, has_intercept, weights)(Huber(gamma))
    residuals = y - X @ without
    moves = X @ (without - beta)
    spread = np.median(np.abs(residuals[~is_far])) / NORMAL_MAD
    if np.median(np.abs(moves[~is_far])) <= LARGE_SHIFT * spread:
        return
    # Such a row's prediction is uncertain, so its residual is large by chance too.
    Z = design.geometry.orthonormal
    inverse = np.linalg.pinv(Z[~is_far].T @ Z[~is_far], hermitian=True)
    errors = spread * np.sqrt(1 + np.einsum("ij,ij->i", Z[is_far] @ inverse, Z[is_far]))
    carriers = np.flatnonzero(is_far)[np.abs(residuals[is_far]) > OUTLIER_SIZE * errors]
    if len(carriers):
        notes.warn(
            f"Rows of high leverage carry this fit: {listed(list(map(str, design.index[carriers])))}. They lie far "
            "from the others in the terms, and off the fit that the others give. rlm does not resist "
            "such rows, and its weights need not show them: compare the fit without them."
        )
