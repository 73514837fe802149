"""Move between the kernels' columns and NumPy or SciPy matrices."""

from typing import Any

import numpy as np

from sncd.compiled.arrays import EPSILON, Flags, Floats, Ints
from sncd.compiled.columns import Columns, is_dense
from sncd.compiled.gram import add_row_squares
from sncd.compiled.rows import copy_rows
from sncd.problem import penalty
from sncd.problem.calls import combine, correlate
from sncd.problem.duality_gap import MAX_CANCELLATION
from sncd.problem.model import Point, Problem, is_quantile
from sncd.problem.penalties import penalty_of

NO_ROWS = np.empty(0, np.int32)
MAX_DENSE_ENTRIES = 10**7
LARGE = 100_000  # stored values; a smaller problem is not worth compiling another method for


def is_large(problem: Problem) -> bool:
    return len(problem.X.values) >= LARGE


def dense_columns(by_column: Floats) -> Columns:
    """Wrap an array that has one row per column of X."""
    p, n = by_column.shape
    bounds = n * np.arange(p + 1, dtype=np.int64)
    return Columns(by_column.reshape(-1), NO_ROWS, bounds[:-1], bounds[1:])


def sparse_columns(by_column: Any) -> Columns:
    """Wrap a CSR array that has one row per column of X."""
    by_column.sort_indices()
    pointers = by_column.indptr.astype(np.int64)
    if by_column.nnz == 0:  # with no rows listed, it would be taken for dense
        return Columns(np.zeros(1), np.zeros(1, np.int32), pointers[:-1], pointers[1:])
    return Columns(by_column.data, by_column.indices.astype(np.int32), pointers[:-1], pointers[1:])


def take_columns(problem: Problem, columns: Ints) -> Any:
    """Return the transpose of some columns, as a NumPy array or a CSR array. Do not change it."""
    X = problem.X
    n = len(problem.y)
    start, stop = X.start[columns], X.stop[columns]
    is_one_run = len(start) > 0 and np.array_equal(start[1:], stop[:-1])
    if is_dense(X):
        if is_one_run:
            return X.values[start[0] : stop[-1]].reshape(-1, n)
        return X.values.reshape(-1, n)[start // n]
    from scipy import sparse

    kind = np.int32 if len(X.values) < 2**31 else np.int64
    if is_one_run:
        entries = slice(start[0], stop[-1])
        pointers = np.append(start, stop[-1]) - start[0]
        return sparse.csr_array(
            (X.values[entries], X.rows[entries], pointers.astype(kind)), (len(columns), n)
        )
    # Columns that are left out leave gaps, so every other row of this matrix is a gap.
    bounds = np.concatenate([[0], np.column_stack([X.start, X.stop]).ravel()]).astype(kind)
    whole = sparse.csr_array((X.values, X.rows, bounds), (len(bounds) - 1, n))
    return whole[2 * np.asarray(columns) + 1]


def keep_columns(problem: Problem, columns: Ints, step: int) -> Problem:
    """Copy some columns into a problem of their own. Of dense X, each `step`th row stands for all."""
    X = problem.X
    n = len(problem.y)
    scale = np.sqrt(step)
    if is_dense(X):
        by_column = X.values.reshape(-1, n)[X.start[columns] // n, ::step]
        kept = dense_columns(
            by_column if step == 1 else np.multiply(by_column, scale, out=by_column)
        )
    else:
        kept = sparse_columns(take_columns(problem, columns).copy())
    y, root_weight = scale * problem.y[::step], scale * problem.root_weight[::step]
    return view_columns(problem, columns)._replace(X=kept, y=y, root_weight=root_weight)


def view_columns(problem: Problem, columns: Ints) -> Problem:
    """Return the problem on some columns, in their order, sharing their values."""
    X = problem.X._replace(start=problem.X.start[columns], stop=problem.X.stop[columns])
    bounds = problem.bounds[columns] if len(problem.bounds) else problem.bounds
    groups = problem.groups[columns] if len(problem.groups) else problem.groups
    return problem._replace(
        X=X, l1=problem.l1[columns], l2=problem.l2[columns], bounds=bounds, groups=groups
    )


def take_rows(
    problem: Problem, rows: Ints, scale: Floats | None = None, extra: Floats | None = None
) -> Problem:
    """Return the problem on some rows, in rising order, times `scale`; then on rows given as [x, y, √w]."""
    X = problem.X
    p = len(problem.l1)
    m = len(rows)
    extra = np.empty((0, p + 2)) if extra is None else np.ascontiguousarray(extra)
    y = np.concatenate([problem.y[rows], extra[:, p]])
    root_weight = np.concatenate([problem.root_weight[rows], extra[:, p + 1]])
    if scale is not None:
        y[:m] *= scale
        root_weight[:m] *= scale
    places = NO_ROWS
    if is_dense(X):
        part = dense_columns(np.empty((p, len(y))))
    else:
        places = np.full(len(problem.y), -1, np.int32)
        places[rows] = np.arange(m)
        capacity = int(np.minimum(X.stop - X.start, m).sum()) + p * len(extra) + 1
        part = Columns(
            np.empty(capacity), np.empty(capacity, np.int32), *np.empty((2, p), np.int64)
        )
    copy_rows(X, rows, places, np.empty(0) if scale is None else scale, extra, part)
    if not is_dense(X):
        used = max(1, part.stop.max(initial=0))
        part = part._replace(values=part.values[:used], rows=part.rows[:used])
    return problem._replace(X=part, y=y, root_weight=root_weight)


def sample_rows(norms: Floats, size: int) -> tuple[Ints, Floats]:
    """Return rows and their scale, for `take_rows`.

    Rows are drawn in proportion to their norm and weighted back, so rare levels are seen.
    """
    ends = np.cumsum(norms)
    spacing = ends[-1] / size
    # One draw in each stretch, with a fixed seed to keep fits repeatable.
    draws = (np.arange(size) + np.random.default_rng(0).random(size)) * spacing
    rows, counts = np.unique(np.searchsorted(ends[:-1], draws), return_counts=True)
    return rows, np.sqrt(counts * spacing / norms[rows])


def row_norms(problem: Problem) -> Floats:
    """Return each row's norm, kept above zero."""
    squares = (problem.root_weight * EPSILON) ** 2 + np.finfo(float).tiny
    add_row_squares(problem.X, squares)
    return np.sqrt(squares, out=squares)


def as_dense(block: Any) -> Floats:
    return block if isinstance(block, np.ndarray) else block.toarray()


def take_dense(problem: Problem, columns: Ints) -> Floats:
    return as_dense(take_columns(problem, columns))


def correlations(problem: Problem, u: Floats) -> Floats:
    """Return Xᵀu."""
    c = np.empty(len(problem.l1))
    correlate(problem.X, np.arange(len(c)), u, c)
    return c


def fitted(problem: Problem, beta: Floats) -> Floats:
    """Return Xβ."""
    fit = np.empty(len(problem.y))
    combine(problem.X, np.arange(len(beta)), beta, fit)
    return fit


def dual_box(problem: Problem) -> tuple[Floats, Floats]:
    return problem.lower * problem.root_weight, problem.upper * problem.root_weight


def certify_with_loss(
    problem: Problem, beta: Floats, u: Floats, columns: Ints, strength: float
) -> tuple[Point, float, float]:
    """Return the gap over `columns`, outside which β must be zero, and the capped loss."""
    point = Point(beta, u, correlations(problem, u))
    scratch = np.empty(len(u)), np.empty(len(beta), np.int64), np.empty(len(beta))
    return point, *penalty_of(problem).gap(point, columns, strength, scratch)


def certify_point(
    problem: Problem, beta: Floats, u: Floats, columns: Ints, strength: float
) -> tuple[Point, float]:
    return certify_with_loss(problem, beta, u, columns, strength)[:2]


def residuals(problem: Problem, beta: Floats) -> Floats:
    support = np.flatnonzero(beta)
    if is_large(problem):
        r = np.empty(len(problem.y))
        combine(problem.X, support, -beta[support], r)
        return np.add(r, problem.y, out=r)
    return problem.y - beta[support] @ take_columns(problem, support)


def gram_matrix(problem: Problem) -> Floats:
    by_column = take_columns(problem, np.arange(len(problem.l1)))
    return as_dense(by_column @ by_column.T)


def loss_slopes(problem: Problem, r: Floats) -> Floats:
    """Return the u of these residuals. A row on the quantile's kink counts as above it."""
    if is_quantile(problem):
        u = np.where(r < 0, problem.lower, problem.upper)
        return np.multiply(u, problem.root_weight, out=u)
    return np.clip(r / problem.gamma, *dual_box(problem))


def row_losses(problem: Problem, r: Floats) -> Floats:
    u = loss_slopes(problem, r)
    u *= r if is_quantile(problem) else r - 0.5 * problem.gamma * u
    return u


def total_loss(problem: Problem, beta: Floats, cap: float = np.inf) -> float:
    r = residuals(problem, beta)
    if cap < np.inf:
        np.clip(r, -cap * problem.root_weight, cap * problem.root_weight, out=r)
    return float(row_losses(problem, r).sum())


def precise_objective(problem: Problem, beta: Floats, strength: float) -> float:
    """Return the objective with the residuals in extended precision, for coefficients that cancel."""
    used = np.flatnonzero(beta)
    r = (problem.y - beta[used].astype(np.longdouble) @ take_dense(problem, used)).astype(
        np.float64
    )
    return float(row_losses(problem, r).sum() + strength * penalty_of(problem).value(beta))


def free_columns(problem: Problem) -> Ints:
    return np.flatnonzero(penalty.is_free(problem.l1, problem.l2))


def has_run_away(problem: Problem, beta: Floats) -> bool:
    """Collinear columns with no penalty can take huge coefficients, which cancel and cost digits."""
    largest_fit = np.sqrt(problem.total_weight) * np.abs(beta).sum()
    return bool(largest_fit > MAX_CANCELLATION * np.linalg.norm(problem.y))


def inside_bounds(problem: Problem, beta: Floats) -> Flags:
    floor, ceiling = penalty.intervals(problem.bounds)
    return (floor < beta) & (beta < ceiling)


def within_bounds(problem: Problem, beta: Floats) -> Floats:
    return np.clip(beta, *penalty.intervals(problem.bounds))


def orthonormal_basis(problem: Problem, columns: Ints) -> Floats:
    """Span the columns that a dual vector must be orthogonal to. Too few only loosen the gap."""
    n = len(problem.y)
    is_sparse = not is_dense(problem.X)
    if len(columns) == 0 or (
        is_sparse and len(columns) > 1 and len(columns) * n > MAX_DENSE_ENTRIES
    ):
        return np.empty((0, n))
    block = take_dense(problem, columns)
    if len(columns) == 1:
        return block / np.sqrt(problem.total_weight)
    _, sizes, directions = np.linalg.svd(block, full_matrices=False)
    return directions[sizes > 1e-14 * sizes[0]]
