"""Refine a quantile fit in the user's units, so that small whole-number problems come out whole."""

import math

import numpy as np

from sncd.compiled.arrays import EPSILON, Floats
from sncd.inputs.data import Matrix, is_sparse

MAX_ENTRIES = 10_000  # of X; only a problem this small is ever compared with a hand calculation
ROUNDING = 64 * EPSILON
SPLITTER = 2.0**27 + 1


def _halves(values: Floats) -> tuple[Floats, Floats]:
    """Split each value in two of 26 bits (Veltkamp), so that products of halves are exact."""
    stretched = SPLITTER * values
    high = stretched - (stretched - values)
    return high, values - high


def _exact_residuals(X: Floats, y: Floats, beta: Floats) -> Floats:
    """A long double would do, but on Windows and Apple Silicon it is only a double."""
    products = [-columns * part for columns in _halves(X) for part in _halves(beta)]
    return np.array([math.fsum(row) for row in np.column_stack([y, *products]).tolist()])


def refine_vertex(
    X: Matrix, y: Floats, intercept: float, coef: Floats, fit_intercept: bool
) -> tuple[float, Floats]:
    """Take one step of iterative refinement on the rows that the fit passes through.

    Scaling the columns and scaling back costs a last digit. The step is kept only if it is that small.
    """
    if X.shape[0] * X.shape[1] > MAX_ENTRIES:
        return intercept, coef
    design = np.column_stack([np.ones(len(y)), X.toarray() if is_sparse(X) else X])
    beta = np.concatenate([[intercept], coef])
    used = np.flatnonzero(np.concatenate([[fit_intercept], coef != 0]))
    terms = design * beta
    is_on_fit = np.abs(y - terms.sum(axis=1)) <= ROUNDING * np.abs(terms).sum(axis=1)
    on_fit = design[is_on_fit][:, used]
    step = np.linalg.lstsq(on_fit, _exact_residuals(on_fit, y[is_on_fit], beta[used]))[0]
    if (np.abs(step) <= ROUNDING * np.abs(beta).max()).all():
        beta[used] += step
    return float(beta[0]), beta[1:]
