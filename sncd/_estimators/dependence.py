"""Name the unpenalized columns that others explain, whose coefficients are then arbitrary."""

from typing import Any

import numpy as np

from sncd._input.data import Data, is_sparse
from sncd._input.options import Options
from sncd._kernels.arrays import EPSILON, Flags, Floats
from sncd._output.messages import column_label, warn_caller

MOST_COLUMNS = 500  # of more, only runs of columns with a constant sum are found
SAMPLED_ROWS_PER_COLUMN = 20
BLOCK_ROWS = 4096
SUSPECT = 1e-12  # a combination's variance, against its terms'
EXACT = 1e-9  # its deviation, against theirs
MOST_NAMED = 8


def warn_if_dependent(data: Data, options: Options, alpha: float) -> None:
    p = data.X.shape[1]
    factors = options.penalty_factor
    if alpha > 0 and factors is None:
        return
    floor, ceiling = options.given_bounds(p)
    factors = np.ones(p) if factors is None else factors
    free = np.flatnonzero(
        (floor < ceiling) & (np.isfinite(factors) if alpha == 0 else factors == 0)
    )
    if len(free) == 0:
        return
    X = data.X.tocsr() if is_sparse(data.X) else data.X
    X = X if len(free) == p else X[:, free]
    X = X if data.weights is None or data.weights.all() else X[np.flatnonzero(data.weights)]
    if len(named := free[_dependent(X, options.fit_intercept)]) == 0:
        return
    shown = ", ".join(column_label(data.names, j) for j in named[:MOST_NAMED])
    rest = f" and {len(named) - MOST_NAMED} more" if len(named) > MOST_NAMED else ""
    counting = ", counting the intercept" if options.fit_intercept else ""
    warn_caller(
        f"These unpenalized columns are linearly dependent{counting}: "
        f"{shown}{rest}. The fit is optimal, but their coefficients are one choice among many. "
        "Leave one out, such as one level of each categorical variable or a constant column."
    )


def _dependent(X: Any, has_intercept: bool) -> Flags:
    n, p = X.shape
    if p > MOST_COLUMNS:
        return np.ones(p, bool) if p + has_intercept > n else _in_constant_runs(X, has_intercept)
    sample = X[:: max(1, n // (SAMPLED_ROWS_PER_COLUMN * (p + 10)))]
    if sample.shape[0] < n and len(_null_space(sample, has_intercept)[0]) == 0:
        return np.zeros(p, bool)
    combinations, norms = _null_space(X, has_intercept)
    is_dependent = np.zeros(p, bool)
    for weights in combinations:  # the Gram matrix has half the digits, so check on the data
        values = X @ (weights / norms)
        error = np.linalg.norm(values - has_intercept * values.mean())
        if error <= EXACT + 16 * EPSILON * np.linalg.norm(values):
            is_dependent |= np.abs(weights) > np.sqrt(SUSPECT)
    return is_dependent


def _null_space(X: Any, has_intercept: bool) -> tuple[Floats, Floats]:
    """Return the combinations of the columns over their norms that seem to vanish, and those norms."""
    n, p = X.shape
    if is_sparse(X):
        X = X.astype(np.float64)
        gram = (X.T @ X).toarray()
        sums = np.ravel(X.sum(axis=0))
    else:
        gram = np.zeros((p, p))
        sums = np.zeros(p)
        origin = has_intercept * X[0].astype(np.float64)
        for top in range(0, n, BLOCK_ROWS):
            block = X[top : top + BLOCK_ROWS] - origin
            gram = gram + block.T @ block
            sums = sums + block.sum(axis=0)
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    gram -= has_intercept * np.outer(sums, sums) / n
    variances, directions = np.linalg.eigh(gram / norms / norms[:, None])
    return directions.T[variances <= SUSPECT * p], norms


def _in_constant_runs(X: Any, has_intercept: bool) -> Flags:
    """Find neighbours with a constant sum, as a categorical variable's dummies have: a random contrast ignores them."""
    contrast = np.random.default_rng(0).standard_normal(X.shape[0])
    terms = (contrast - contrast.mean()) @ X
    totals = np.concatenate([[0.0], np.cumsum(terms)])
    is_dependent = np.zeros(X.shape[1], bool)
    order = np.argsort(totals, kind="stable")
    pairs = np.flatnonzero(np.diff(totals[order]) <= EXACT * np.abs(terms).mean())
    runs = [slice(*sorted(order[pair : pair + 2])) for pair in pairs]
    runs = [run for run in runs if np.ptp(np.asarray(X[:, run].sum(axis=1))) == 0]
    for run in runs * (len(runs) + has_intercept > 1):
        is_dependent[run] = True
    return is_dependent
