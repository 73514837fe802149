"""An elastic-net least-squares path by the methods of Friedman, Hastie and Tibshirani (2010).

It stands in for glmnet: coordinate descent with warm starts, the strong rule, an active set, and
covariance updates when n > p.
"""

import time
from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from baselines.model import Fit, Floats, Model, SolverError, UnavailableError

THRESHOLD = 1e-7  # glmnet's default, as a share of the null deviance
MAX_SWEEPS = 100_000


def _compiled(function: Callable[..., Any]) -> Any:
    options: dict[str, Any] = {
        "fastmath": {"reassoc", "contract", "nsz"},
        "error_model": "numpy",
        "nogil": True,
    }
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # no writable cache folder
        return numba.njit(**options)(function)


def solve_least_squares(
    X: Floats, y: Floats, model: Model, lambdas: Floats, threshold: float = THRESHOLD
) -> Fit:
    if model.loss != "squared":
        raise UnavailableError("the glmnet stand-in fits least squares only")
    model.require_plain("glmnet stand-in")
    started = time.process_time()
    n, p = X.shape
    means = X.mean(axis=0)
    columns = np.subtract(X.T, means[:, None], order="C")
    centred = y - y.mean()
    gradient = columns @ centred / n
    variances = np.einsum("ji,ji->j", columns, columns) / n
    # With covariance updates the vector kept current is the gradient, not the residual.
    table, current = (columns @ columns.T / n, gradient) if n > p else (columns, centred.copy())
    coefs = np.zeros((len(lambdas), p))
    limit = threshold * float(centred @ centred) / n
    lambdas = np.ascontiguousarray(lambdas, dtype=np.float64)
    if not _path(
        table, current, n > p, gradient, variances, lambdas, float(model.l1_ratio), limit, coefs
    ):
        raise SolverError(f"coordinate descent did not converge in {MAX_SWEEPS} sweeps")
    return Fit(y.mean() - coefs @ means, coefs, np.array([time.process_time() - started]))


@_compiled
def _sweep(
    table: Floats,
    current: Floats,
    covariance: bool,
    variances: Floats,
    beta: Floats,
    chosen: Any,
    l1: float,
    l2: float,
) -> float:
    largest = 0.0
    for j in chosen:
        gradient = current[j] if covariance else 0.0
        if not covariance:
            for i in range(len(current)):
                gradient += table[j, i] * current[i]
            gradient /= len(current)
        target = gradient + variances[j] * beta[j]
        new = (
            np.copysign(abs(target) - l1, target) / (variances[j] + l2) if abs(target) > l1 else 0.0
        )
        step = new - beta[j]
        if step != 0.0:
            beta[j] = new
            for i in range(len(current)):
                current[i] -= step * table[j, i]
            largest = max(largest, variances[j] * step * step)
    return largest


@_compiled
def _path(
    table: Floats,
    current: Floats,
    covariance: bool,
    gradient: Floats,
    variances: Floats,
    lambdas: Floats,
    l1_ratio: float,
    limit: float,
    coefs: Floats,
) -> bool:
    beta = np.zeros(len(variances))
    strong = np.zeros(len(variances), np.bool_)
    sweeps = 0
    for k in range(len(lambdas)):
        l1, l2 = lambdas[k] * l1_ratio, lambdas[k] * (1 - l1_ratio)
        cutoff = 2 * l1 - l1_ratio * lambdas[max(k - 1, 0)]
        is_first = True
        while True:
            added = 0
            for j in range(len(beta)):
                added += (abs(gradient[j]) > cutoff) > strong[j]
                strong[j] |= abs(gradient[j]) > cutoff
            if added == 0 and not is_first:
                break
            candidates = np.flatnonzero(strong)
            while _sweep(table, current, covariance, variances, beta, candidates, l1, l2) > limit:
                active = candidates[beta[candidates] != 0.0]
                while _sweep(table, current, covariance, variances, beta, active, l1, l2) > limit:
                    sweeps += 1
                    if sweeps > MAX_SWEEPS:
                        return False
            if not covariance:
                np.dot(table, current / len(current), gradient)
            cutoff = l1
            is_first = False
        for column in candidates:
            coefs[k, column] = beta[column]
    return True
