"""How many parameters a fit spends, for the information criteria.

The lasso spends one for each coefficient that is neither 0 nor at a bound. A ridge part shrinks
them, so they count as the trace of the hat matrix, hG(hG + ridge)⁻¹. G is their Gram matrix, and h
the loss's mean curvature at the fit. A group's norm bends as a ridge does, across its own direction
(Vaiter and others, 2012). The trace costs as much as a fit, so it waits until it is asked for.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sncd._input.data import Data
from sncd._input.options import Options
from sncd._kernels.arrays import Flags, Floats
from sncd._kernels.linalg.columns import is_dense
from sncd._kernels.model import Problem, is_squared
from sncd._problem.blocks import keep_columns, take_columns
from sncd._problem.penalties import penalty_of
from sncd._problem.robust import typical_size
from sncd._problem.scaling import INTERCEPT, Scaled

KEPT_ENTRIES, LEAST_ROWS_PER_COLUMN = 2**18, 5  # of X; taller data is thinned
BANDWIDTH = 2.0  # times the typical residual and n^(−1/5), as in Silverman's rule
NO_RIDGE = 1e-9  # a share of the others' that leaves a column unpenalized, and the system regular
MAX_FACTORED, N_PROBES, MAX_GRADIENT_STEPS = 2000, 8, 100


@dataclass
class Freedom:
    n_weighted: int  # rows with a positive weight
    bounds: tuple[Floats, Floats] | None
    sample: Scaled | None  # the part of the problem that the hat matrix needs, until it is used
    effective: Floats | None = None

    def count(self, lambdas: Floats, intercepts: Floats, coefs: Floats) -> Floats:
        is_free = coefs != 0
        if self.bounds is not None:
            is_free &= (self.bounds[0] < coefs) & (coefs < self.bounds[1])
        if (sample := self.sample) is not None:
            fits = zip(lambdas, intercepts, coefs, is_free, strict=True)
            hat = _HatMatrix(sample)
            self.effective, self.sample = np.array([hat.trace(*fit) for fit in fits]), None
        return is_free.sum(axis=1, dtype=float) if self.effective is None else self.effective


def freedom_of(data: Data, options: Options, scaled: Scaled, is_used: Flags) -> Freedom:
    n = len(data.y) if data.weights is None else int(np.count_nonzero(data.weights))
    bounds = options.given_bounds(data.X.shape[1]) if options.has_bounds else None
    is_lasso = options.l1_ratio == 1 and len(scaled.problem.groups) == 0
    return Freedom(n, bounds, None if is_lasso else _sample(scaled, is_used))


def _sample(scaled: Scaled, is_used: Flags) -> Scaled:
    problem, step = scaled.problem, 1
    if len(problem.X.values) <= KEPT_ENTRIES:
        return scaled
    columns, n = np.flatnonzero(is_used | (scaled.target == INTERCEPT)), len(problem.y)
    if is_dense(problem.X) and n > len(is_used) + 1:  # compressed rows cannot be thinned
        k = max(1, len(columns))
        step += (n - 1) // max(KEPT_ENTRIES // k, LEAST_ROWS_PER_COLUMN * k)
    back = {name: getattr(scaled, name)[columns] for name in ("target", "unit", "offset")}
    return replace(scaled, problem=keep_columns(problem, columns, step), **back)


class _HatMatrix:
    def __init__(self, scaled: Scaled) -> None:
        self._scaled, self._penalty = scaled, penalty_of(scaled.problem)
        self._columns = np.full(1, -1)
        self._gram = np.empty((0, 0))  # of those columns, or of the rows if they are fewer

    def trace(self, lam: float, intercept: float, coef: Floats, is_free: Flags) -> float:
        """Leave out the intercept's own 1, as the count of nonzeros does."""
        scaled, problem = self._scaled, self._scaled.problem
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
        block, l2 = self._penalty.as_ridge(columns, beta, own)
        l2 = np.where(l2 > 0, l2, NO_RIDGE * l2[l2 > 0].min(initial=1.0))
        size, is_wide = min(block.shape), len(l2) > len(problem.y)
        if size > MAX_FACTORED:
            return _probe_trace(block, np.maximum(ridge * l2, NO_RIDGE * problem.total_weight))
        if block is not own or not np.array_equal(columns, self._columns):
            gram = block.T @ (block / l2[:, None]) if is_wide else block @ block.T
            self._columns, self._gram = (
                columns,
                gram if isinstance(gram, np.ndarray) else gram.toarray(),
            )
        least = 1e-14 * size * self._gram.diagonal().max()
        shift = np.maximum(np.full(size, ridge) if is_wide else ridge * l2, least)
        inverse = lapack.dtrtri(np.linalg.cholesky(self._gram + np.diag(shift)), lower=1)[0]
        return size - float(shift @ (inverse**2).sum(axis=0))


def _curvature(problem: Problem, beta: Floats) -> float:
    """For a robust loss, the rise of its slope times the density of the residuals near zero."""
    if is_squared(problem):
        return 1.0
    support, weights = np.flatnonzero(beta), problem.root_weight**2
    sizes = np.abs(problem.y - beta[support] @ take_columns(problem, support)) / problem.root_weight
    bandwidth = BANDWIDTH * typical_size(sizes, weights) * problem.total_weight**-0.2
    width = max(problem.gamma, bandwidth)
    if width == 0:
        return np.inf
    share = max(np.average(sizes <= width, weights=weights), 1 / problem.total_weight)
    return float((problem.upper - problem.lower) * share / (2 * width))


def _probe_trace(block: Any, ridge: Floats) -> float:
    """Hutchinson's estimate, by conjugate gradients. One seed keeps it smooth in λ and repeatable."""
    right = block @ np.random.default_rng(0).choice([-1.0, 1.0], (block.shape[1], N_PROBES))
    diagonal = ((block * block).sum(axis=1) + ridge)[:, None]
    residual, heading, previous, total = right, np.zeros_like(right), np.inf, 0.0
    for _ in range(MAX_GRADIENT_STEPS):
        squares = np.sum(residual**2 / diagonal)
        heading = residual / diagonal + squares / previous * heading
        product = block @ (block.T @ heading) + ridge[:, None] * heading
        step = squares / np.sum(heading * product)
        residual, previous, total = residual - step * product, squares, total + step * squares
        if step * squares <= 1e-5 * total:
            break
    return float(total / N_PROBES)
