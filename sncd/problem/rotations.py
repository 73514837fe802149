"""Rotations of some columns that leave a smaller or better conditioned problem with the same fits."""

from collections.abc import Callable

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import is_dense
from sncd.problem.blocks import dense_columns, take_columns, take_dense, view_columns
from sncd.problem.model import Problem, is_bounded, is_quantile

Restore = Callable[[Floats], Floats]  # from the new problem's coefficients to the old one's

MAX_EXTENDED_WORK = 3e8
COLLINEAR = 1e-13  # share of the largest singular value below which one is rounding


def wide_blocks(problem: Problem) -> list[Ints]:
    """List the sets of more columns than rows whose penalty no rotation changes: a ridge's, or a group's."""
    n = len(problem.y)
    if len(problem.l1) <= n or not is_dense(problem.X) or is_bounded(problem):
        return []
    if len(problem.groups):
        return [
            np.flatnonzero(problem.groups == g)
            for g in np.flatnonzero(np.bincount(problem.groups) > n)
        ]
    is_wide_ridge = not problem.l1.any() and np.count_nonzero(problem.l2) > n
    return [np.flatnonzero(problem.l2)] if is_wide_ridge else []


def rotate(problem: Problem, blocks: list[Ints]) -> tuple[Problem, Restore]:
    """Replace each of the `wide_blocks` by its principal components. Also return the way back."""
    others = np.setdiff1d(np.arange(len(problem.l1)), np.concatenate(blocks))
    root_n = np.sqrt(problem.total_weight)
    units = np.where(problem.l1 > 0, problem.l1, np.sqrt(problem.l2))
    parts = [take_columns(problem, others)]
    sources = [others]
    stretches = [np.ones(len(others))]
    ways_back = []
    for block in blocks:
        loadings, sizes, components = np.linalg.svd(
            take_columns(problem, block) / units[block, None], full_matrices=False
        )
        rank = int(np.count_nonzero(sizes > 1e-15 * sizes[0]))
        parts.append(root_n * components[:rank])
        sources.append(np.full(rank, block[0]))
        stretches.append(root_n / sizes[:rank] / units[block[0]])
        ways_back.append(loadings[:, :rank] * (root_n / sizes[:rank]) / units[block, None])

    def restore(rotated: Floats) -> Floats:
        beta = np.empty(len(problem.l1))
        beta[others], *pieces = np.split(rotated, np.cumsum([len(part) for part in parts])[:-1])
        for block, way_back, piece in zip(blocks, ways_back, pieces, strict=True):
            beta[block] = way_back @ piece
        return beta

    kept = view_columns(problem, np.concatenate(sources))
    stretch = np.concatenate(stretches)
    X = dense_columns(np.vstack(parts))
    l1 = stretch * kept.l1
    l2 = stretch**2 * kept.l2
    return kept._replace(X=X, l1=l1, l2=l2), restore


def has_exact_basis(problem: Problem, free: Ints) -> bool:
    """Say whether `orthogonalize` uses extended precision, so that no cancellation bends the span.

    That helps a smooth loss only. At a kink, rounding the huge coefficients costs as much anyway.
    """
    is_affordable = len(problem.y) * len(free) ** 2 <= MAX_EXTENDED_WORK
    return is_affordable and not is_quantile(problem) and np.finfo(np.longdouble).nmant > 60


def orthogonalize(problem: Problem, free: Ints) -> tuple[Problem, Restore]:
    """Replace the columns `free` by an orthogonal basis, unpenalized. Also return the way back."""
    others = np.setdiff1d(np.arange(len(problem.l1)), free)
    loadings, sizes, components = np.linalg.svd(take_dense(problem, free), full_matrices=False)
    rank = int(np.count_nonzero(sizes > COLLINEAR * sizes[0]))
    root_n = np.sqrt(problem.total_weight)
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

    if len(problem.groups):
        alone = problem.groups.max() + 1 + np.arange(rank)
        problem = problem._replace(groups=np.append(alone, problem.groups[others]))
    return problem._replace(X=X, l1=l1, l2=l2), restore
