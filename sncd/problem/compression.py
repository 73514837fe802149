"""For tall least squares, replace [X y] by a square matrix with the same Gram matrix."""

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import is_dense
from sncd.problem.blocks import correlations, dense_columns, is_large, residuals, take_columns
from sncd.problem.calls import correlate
from sncd.problem.model import Problem, is_squared
from sncd.problem.structure import is_mostly_stored

MAX_COLUMNS = 2000
LEAST_SAVING = 3  # dense values, per entry of the square
SPARSE_COST = 6  # of a sparse value, in dense ones
# Forming XᵀX errs by about ε. While pivots keep this share of a column, that stays far below any tolerance.
LEAST_PIVOT = 1e-3
COLLINEAR = 1e-12  # share of a column that is rounding
WEAK_SHARE, SPARSE_WEAK_SHARE = 0.15, 2.0  # of X's memory, for the weak columns


def compress_rows(problem: Problem, stop: Ints) -> Problem:
    """Factor the Gram matrix as far as that is accurate, and take the rest from the data.

    The weak columns, those that the others all but explain, are replaced by their residuals.
    """
    X = problem.X
    n = len(problem.y)
    p = len(problem.l1)
    n_stored = int((X.stop - X.start).sum())
    is_worthwhile = 0 < p <= MAX_COLUMNS and LEAST_SAVING * p * p <= n_stored * (
        1 if is_dense(X) else SPARSE_COST
    )
    if not (is_squared(problem) and is_worthwhile and (is_dense(X) or is_large(problem))):
        return problem
    from scipy.linalg import cho_solve, lapack, solve_triangular

    gram = _gram(problem, stop)
    norms = np.sqrt(gram.diagonal())
    if not norms.all():
        return problem
    lower, order, rank, _ = lapack.dpstrf(gram / norms / norms[:, None], LEAST_PIVOT, lower=1)
    strong, weak = np.split(order - 1, [rank])
    if n * len(weak) > (WEAK_SHARE if is_dense(X) else SPARSE_WEAK_SHARE) * n_stored:
        return problem
    lower = np.tril(lower)
    factor = np.empty((p + 1, p + 1))
    factor[order - 1] = lower
    factor[:, rank:] = 0.0
    if len(weak):
        root = lower[:rank, :rank]
        weights = np.zeros((len(weak), p + 1))
        weights[:, strong] = -solve_triangular(root, lower[rank:, :rank].T, "T", True).T
        weights[np.arange(len(weak)), weak] = 1.0
        # One step of iterative refinement, or a collinear column could fit y by the Gram matrix's rounding.
        left = np.array([_products(problem, _combine(problem, w)) for w in weights / norms]) / norms
        weights[:, strong] -= cho_solve((root, True), left[:, strong].T).T
        factor[weak, :rank] = -weights[:, strong] @ root
        factor[weak, rank:] = _factor_combinations(problem, weights / norms)
    factor *= norms[:, None]
    return problem._replace(X=dense_columns(factor[:p]), y=factor[p], root_weight=np.ones(p + 1))


def _gram(problem: Problem, stop: Ints) -> Floats:
    p = len(problem.l1)
    gram = np.empty((p + 1, p + 1))
    everything = np.arange(p)
    if is_dense(problem.X):
        by_column = take_columns(problem, everything)
        gram[:p, :p], gram[p, :p] = by_column @ by_column.T, by_column @ problem.y
    else:
        from sncd.problem.normal_equations import WeightedGram

        is_full = is_mostly_stored(problem, everything)
        parts = everything[~is_full], everything[is_full]
        upper = WeightedGram(problem, *parts, stop)(np.ones(len(problem.y)))
        order = np.concatenate(parts)
        gram[np.ix_(order, order)] = upper + np.triu(upper, 1).T
        correlate(problem.X, everything, problem.y, gram[p, :p])
    gram[:p, p], gram[p, p] = gram[p, :p], problem.y @ problem.y
    return gram


def _combine(problem: Problem, weights: Floats) -> Floats:
    """Return [X y] times `weights`."""
    return residuals(problem._replace(y=weights[-1] * problem.y), -weights[:-1])


def _products(problem: Problem, vector: Floats) -> Floats:
    """Return [X y]ᵀ times `vector`."""
    return np.append(correlations(problem, vector), problem.y @ vector)


def _factor_combinations(problem: Problem, weights: Floats) -> Floats:
    """Return L with LLᵀ = EEᵀ, where the rows of E combine [X y] by the rows of `weights`."""
    kept: list[Floats] = []
    factor = np.zeros((len(weights), len(weights)))
    for row, combination in zip(factor, weights, strict=True):
        e = _combine(problem, combination)
        for _ in range(2):  # Gram–Schmidt twice is as good as Householder
            for t, unit in enumerate(kept):
                row[t] += (overlap := unit @ e)
                e -= overlap * unit
        if (norm := np.linalg.norm(e)) > COLLINEAR:
            row[len(kept)] = norm
            kept.append(e / norm)
    return factor
