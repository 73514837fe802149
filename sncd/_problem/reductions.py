"""Exact changes of variables that leave a much smaller problem with the same solutions."""

from collections.abc import Callable

import numpy as np

from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.linalg.columns import is_dense
from sncd._kernels.model import Problem, is_bounded, is_quantile
from sncd._problem.blocks import dense_columns, take_columns, take_dense

MAX_EXTENDED_WORK = 3e8
COLLINEAR = 1e-13  # share of the largest singular value below which one is rounding


def is_wide_ridge(problem: Problem) -> bool:
    is_dense_ridge = is_dense(problem.X) and not (problem.l1.any() or is_bounded(problem))
    return is_dense_ridge and int(np.count_nonzero(problem.l2)) > len(problem.y)


def rotate_ridge(problem: Problem) -> tuple[Problem, Callable[[Floats], Floats]]:
    """Replace the penalized columns by their principal components. Also return the way back."""
    penalized, free = np.flatnonzero(problem.l2), np.flatnonzero(problem.l2 == 0)
    root_l2 = np.sqrt(problem.l2[penalized])
    loadings, sizes, components = np.linalg.svd(
        take_columns(problem, penalized) / root_l2[:, None], full_matrices=False
    )
    root_n = np.sqrt(problem.total_weight)
    rank = int(np.count_nonzero(sizes > 1e-15 * sizes[0]))
    stretch = root_n / sizes[:rank]
    X = dense_columns(np.vstack([take_columns(problem, free), root_n * components[:rank]]))
    l2 = np.concatenate([np.zeros(len(free)), stretch**2])

    def restore(rotated: Floats) -> Floats:
        beta = np.empty(len(problem.l2))
        beta[free] = rotated[: len(free)]
        beta[penalized] = loadings[:, :rank] @ (stretch * rotated[len(free) :]) / root_l2
        return beta

    return problem._replace(X=X, l1=np.zeros_like(l2), l2=l2), restore


def has_exact_basis(problem: Problem, free: Ints) -> bool:
    """Say whether `orthogonalize` uses extended precision, so that no cancellation bends the span.

    That helps a smooth loss only. At a kink, rounding the huge coefficients costs as much anyway.
    """
    is_affordable = len(problem.y) * len(free) ** 2 <= MAX_EXTENDED_WORK
    return is_affordable and not is_quantile(problem) and np.finfo(np.longdouble).nmant > 60


def orthogonalize(problem: Problem, free: Ints) -> tuple[Problem, Callable[[Floats], Floats]]:
    """Replace the columns `free` by an orthogonal basis, unpenalized. Also return the way back."""
    others = np.setdiff1d(np.arange(len(problem.l1)), free)
    loadings, sizes, components = np.linalg.svd(take_dense(problem, free), full_matrices=False)
    rank, root_n = (
        int(np.count_nonzero(sizes > COLLINEAR * sizes[0])),
        np.sqrt(problem.total_weight),
    )
    weights = loadings[:, :rank] * (root_n / sizes[:rank])
    basis = root_n * components[:rank]
    if has_exact_basis(problem, free):
        basis = (weights.T.astype(np.longdouble) @ take_dense(problem, free)).astype(np.float64)
    X = dense_columns(np.vstack([basis, take_dense(problem, others)]))
    l1, l2 = (np.concatenate([np.zeros(rank), part[others]]) for part in (problem.l1, problem.l2))

    def restore(rotated: Floats) -> Floats:
        beta = np.empty(len(problem.l1))
        beta[free] = weights @ rotated[:rank]
        beta[others] = rotated[rank:]
        return beta

    return problem._replace(X=X, l1=l1, l2=l2), restore
