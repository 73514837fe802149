"""Quantiles that do not cross, by HiGHS on the dual LP."""

from collections.abc import Sequence

import numpy as np
from scipy import optimize, sparse

from baselines.model import Floats, SolverError


def least_total_loss(
    X: Floats, y: Floats, taus: Sequence[float], weights: Floats, method: str = "highs-ds"
) -> float:
    """Return the least sum of weighted losses, with Xβ rising in τ on every row. X holds any intercept.

    The dual has a value for each row and quantile, and a multiplier for each constraint.
    """
    m, n = len(taus), len(y)
    columns = sparse.csr_array(X.T)
    differences = sparse.eye_array(m, m - 1, k=-1) - sparse.eye_array(m, m - 1)
    A = sparse.hstack(
        [sparse.kron(sparse.eye_array(m), columns), sparse.kron(differences, columns)]
    )
    upper = np.outer(sorted(taus), weights).ravel()
    boxes = np.column_stack([upper - np.tile(weights, m), upper])
    bounds = np.vstack([boxes, np.tile([0.0, np.inf], ((m - 1) * n, 1))])
    gains = np.append(np.tile(y, m), np.zeros((m - 1) * n))
    found = optimize.linprog(
        -gains, A_eq=A, b_eq=np.zeros(A.shape[0]), bounds=bounds, method=method
    )
    if not found.success:
        raise SolverError(f"HiGHS failed: {found.message}")
    return float(-found.fun)
