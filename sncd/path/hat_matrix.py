"""How many parameters a fit spends, for the information criteria.

The lasso spends one for each coefficient that is neither 0 nor at a bound. A ridge part shrinks
them, so they count as the trace of the hat matrix, hG(hG + ridge)⁻¹. G is their Gram matrix, and h
the loss's mean curvature at the fit. A group's norm bends as a ridge does, across its own direction
(Vaiter and others, 2012). The trace costs as much as a fit, so it waits until it is asked for.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from sncd.compiled import conjugate_gradients
from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.compiled.columns import is_dense
from sncd.inputs.robust import typical_size
from sncd.problem.blocks import as_dense, keep_columns, take_columns
from sncd.problem.model import Problem, is_squared
from sncd.problem.options import Options
from sncd.problem.penalties import penalty_of
from sncd.problem.scaling import INTERCEPT, Scaled

KEPT_ENTRIES = 2**18  # of X; taller data is thinned
LEAST_ROWS_PER_COLUMN = 5
BANDWIDTH = 2.0  # times the typical residual and n^(−1/5), as in Silverman's rule
ON_THE_FIT = 1e-9  # of a typical y; a smaller residual is rounding
NO_RIDGE = 1e-9  # a share of the others' that leaves a column unpenalized, and the system regular
MAX_FACTORED = 2000
N_PROBES = 8
PROBE_ACCURACY = 1e-3
MAX_GRADIENT_STEPS = 100


def hat_trace(
    scaled: Scaled, options: Options, is_used: Flags
) -> Callable[[float, float, Floats, Flags], float] | None:
    """Return `Freedom.trace`, or None where the coefficients are simply counted."""
    is_lasso = options.l1_ratio == 1 and len(scaled.problem.groups) == 0
    return None if is_lasso else _HatMatrix(_sample(scaled, is_used)).trace


def on_columns(scaled: Scaled, columns: Ints, step: int = 1) -> Scaled:
    """Copy some columns, so that the rest of X can be freed."""
    back = {name: getattr(scaled, name)[columns] for name in ("target", "unit", "offset")}
    return replace(scaled, problem=keep_columns(scaled.problem, columns, step), **back)


def _sample(scaled: Scaled, is_used: Flags) -> Scaled:
    problem = scaled.problem
    step = 1
    if len(problem.X.values) <= KEPT_ENTRIES:
        return scaled
    columns = np.flatnonzero(is_used | (scaled.target == INTERCEPT))
    n = len(problem.y)
    if is_dense(problem.X) and n > len(is_used) + 1:  # compressed rows cannot be thinned
        k = max(1, len(columns))
        step += (n - 1) // max(KEPT_ENTRIES // k, LEAST_ROWS_PER_COLUMN * k)
    return on_columns(scaled, columns, step)


class _HatMatrix:
    def __init__(self, scaled: Scaled) -> None:
        self._scaled = scaled
        self._columns = np.full(1, -1)
        self._gram = np.empty((0, 0))  # of those columns, or of the rows if they are fewer

    def trace(self, lam: float, intercept: float, coef: Floats, is_free: Flags) -> float:
        """Leave out the intercept's own 1, as the count of nonzeros does."""
        scaled = self._scaled
        problem = self._scaled.problem
        is_intercept = scaled.target == INTERCEPT
        columns = np.flatnonzero(is_intercept | is_free[scaled.target])
        if len(columns) == is_intercept.sum():
            return 0.0
        beta = scaled.to_kernel_units(intercept, coef)
        ridge = lam * problem.total_weight / _curvature(problem, beta)
        return max(0.0, self._trace(columns, beta[columns], ridge) - is_intercept.sum())

    def _trace(self, columns: Any, beta: Floats, ridge: float) -> float:
        from scipy.linalg import lapack

        problem = self._scaled.problem
        own = take_columns(problem, columns)
        block, l2 = penalty_of(problem).as_ridge(columns, beta, own)
        l2 = np.where(l2 > 0, l2, NO_RIDGE * l2[l2 > 0].min(initial=1.0))
        size = min(block.shape)
        is_wide = len(l2) > len(problem.y)
        if size > MAX_FACTORED:
            return _probe_trace(block, np.maximum(ridge * l2, NO_RIDGE * problem.total_weight))
        if block is not own or not np.array_equal(columns, self._columns):
            gram = block.T @ (block / l2[:, None]) if is_wide else block @ block.T
            self._columns = columns
            self._gram = as_dense(gram)
        least = 1e-14 * size * self._gram.diagonal().max()
        shift = np.maximum(np.full(size, ridge) if is_wide else ridge * l2, least)
        inverse = lapack.dtrtri(np.linalg.cholesky(self._gram + np.diag(shift)), lower=1)[0]
        return size - float(shift @ (inverse**2).sum(axis=0))


def _curvature(problem: Problem, beta: Floats) -> float:
    """For a robust loss, the rise of its slope times the density of the residuals near zero."""
    if is_squared(problem):
        return 1.0
    support = np.flatnonzero(beta)
    weights = problem.root_weight**2
    sizes = np.abs(problem.y - beta[support] @ take_columns(problem, support)) / problem.root_weight
    sizes[sizes < ON_THE_FIT * typical_size(problem.y / problem.root_weight)] = 0.0
    bandwidth = BANDWIDTH * typical_size(sizes, weights) * problem.total_weight**-0.2
    width = max(problem.gamma, bandwidth)
    if width == 0:
        return np.inf
    share = max(np.average(sizes <= width, weights=weights), 1 / problem.total_weight)
    return float((problem.upper - problem.lower) * share / (2 * width))


def _probe_trace(block: Any, ridge: Floats) -> float:
    """Hutchinson's estimate, by conjugate gradients. One seed keeps it smooth in λ and repeatable."""
    right = block @ np.random.default_rng(0).choice([-1.0, 1.0], (block.shape[1], N_PROBES))
    scale = np.repeat(1 / ((block * block).sum(axis=1) + ridge), N_PROBES)

    def multiply(stacked: Floats) -> Floats:
        probes = stacked.reshape(right.shape)
        return np.ravel(block @ (block.T @ probes) + ridge[:, None] * probes)

    b = right.ravel()
    error = PROBE_ACCURACY * np.sqrt(b**2 @ scale)
    found = conjugate_gradients.solve(multiply, b, scale, error, MAX_GRADIENT_STEPS)
    return float(b @ found) / N_PROBES
