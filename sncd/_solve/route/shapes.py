"""The rules that choose an exact method. They look at the problem's shape, never at a clock."""

import math

import numpy as np

from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.linalg.columns import is_dense
from sncd._kernels.model import Problem, is_bounded, is_quantile, is_squared
from sncd._problem.blocks import free_columns, is_large

TALL, VERY_TALL = 8, 500  # rows per column
FEW_LEVELS = 3
MAX_FACTOR = 6000  # columns left for the dense Cholesky factor
MAX_GRAM_FILL = 30  # products that form the Gram matrix, per stored value

BAND = 2.0  # times (n²p)^⅓, which balances the cost of a sample against the band's
MAX_BAND_SHARE = 0.35
MAX_SPARSE_BAND_COLUMNS = 300  # the two rows that stand for the others are dense

LEAST_CAPACITY = 512
DENSE_CAPACITY, SPARSE_NEWTON_CAPACITY, SPARSE_SIMPLEX_CAPACITY = 6000, 1500, 2500
WARM_CAPACITY, WARM_SHARE = 200, 0.45  # columns, and share of min(n, p)
LEAST_COLD_CAPACITY = 48
COLD_CAPACITY_SHARE = 0.03  # of p; pivoting further would cost a good part of an interior solve


def can_factor(problem: Problem, columns: Ints) -> bool:
    """Say whether the interior-point method can take these columns."""
    if is_squared(problem) or len(columns) > 2 * len(problem.y):
        return False
    if len(columns) <= MAX_FACTOR or is_dense(problem.X):
        return len(columns) <= MAX_FACTOR
    from sncd._problem.normal_equations import split_columns

    return len(columns) - len(split_columns(problem, columns)[0]) <= MAX_FACTOR


def _suits_interior(problem: Problem) -> bool:
    columns = np.arange(len(problem.l1))
    return is_large(problem) and len(columns) > 0 and can_factor(problem, columns)


def needs_no_null_fit(problem: Problem, levels: Floats) -> bool:
    """A few λ on large data, where most columns or many rows would have to be pivoted through."""
    n, p = len(problem.y), len(problem.l1)
    is_far = n >= TALL * p or (levels[0] == 0 and n >= p)
    if is_dense(problem.X) and not is_quantile(problem.gamma):  # Newton's steps are few
        is_far = n >= VERY_TALL * p
    return len(levels) <= FEW_LEVELS and is_far and _suits_interior(problem)


def band_size(problem: Problem) -> int:
    """Return how many rows near the fit the interior point keeps, or 0 if that would save little."""
    n, p = len(problem.y), len(problem.l1)
    size = int(BAND * (n * n * p) ** (1 / 3))
    is_suited = size <= MAX_BAND_SHARE * n and (is_dense(problem.X) or p <= MAX_SPARSE_BAND_COLUMNS)
    return size if is_suited else 0


def pivots_from_a_start(problem: Problem, beta: Floats) -> bool:
    """Near the optimum, a small active set needs less work than the interior point on all rows."""
    is_small = 0 < int(np.count_nonzero(beta)) <= WARM_CAPACITY
    return is_small and not band_size(problem) and takes_a_start(problem)


def takes_a_start(problem: Problem) -> bool:
    """The simplex method's first basis moves β, and may move it out of its bounds."""
    return not (is_bounded(problem) and is_quantile(problem.gamma))


def suits_sweeps(problem: Problem) -> bool:
    return is_large(problem) and _has_sparse_gram(problem)


def ends_in_sweeps(problem: Problem, is_concave: bool) -> bool:
    """On smaller data, they beat the active set only where it would reweight many features."""
    return is_concave and not is_large(problem) and _has_sparse_gram(problem)


def _has_sparse_gram(problem: Problem) -> bool:
    """Sparse least squares with more columns than a factor should hold, and short rows."""
    if not is_squared(problem) or is_dense(problem.X):
        return False
    if not LEAST_CAPACITY < len(problem.l1) <= len(problem.y):
        return False
    lengths = np.bincount(problem.X.rows)
    return int(lengths @ lengths) <= MAX_GRAM_FILL * len(problem.X.values)


def suits_row_sweeps(problem: Problem) -> bool:
    """A sparse Huber problem with more columns than a factor should hold."""
    is_huber = not (is_quantile(problem.gamma) or is_squared(problem))
    return is_huber and not is_dense(problem.X) and len(problem.l1) > LEAST_CAPACITY


def workspace_capacity(problem: Problem, is_concave: bool) -> int:
    """Return the active-set size past which other methods are faster or need less memory."""
    n, p = len(problem.y), len(problem.l1)
    if is_dense(problem.X):
        largest = DENSE_CAPACITY
    elif suits_row_sweeps(problem) and (is_concave or p > 2 * LEAST_CAPACITY):
        largest = min(SPARSE_NEWTON_CAPACITY, math.isqrt(len(problem.X.values)))
    elif ends_in_sweeps(problem, is_concave):
        largest = LEAST_CAPACITY + len(free_columns(problem))
    elif p > 2 * LEAST_CAPACITY and _suits_interior(problem):
        largest = LEAST_CAPACITY
    else:
        largest = SPARSE_SIMPLEX_CAPACITY if is_quantile(problem.gamma) else SPARSE_NEWTON_CAPACITY
    return max(1, min(p, max(LEAST_CAPACITY, min(n + n // 2, largest))))


def cold_capacity(problem: Problem, levels: Floats) -> int | None:
    """For a few quantile λ, return the active-set size at which to stop pivoting toward them."""
    if len(levels) <= FEW_LEVELS and is_quantile(problem.gamma) and _suits_interior(problem):
        return max(LEAST_COLD_CAPACITY, int(COLD_CAPACITY_SHARE * len(problem.l1)))
    return None


def is_far_to_pivot(problem: Problem, beta: Floats, levels: Floats) -> bool:
    """From a start that fills most of a basis, pivots cost more than the interior point's few steps."""
    most = max(WARM_CAPACITY, WARM_SHARE * min(len(problem.y), len(problem.l1)))
    return cold_capacity(problem, levels) is not None and int(np.count_nonzero(beta)) > most
