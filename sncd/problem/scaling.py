"""Build the kernels' problem from checked data, and the map back to the user's units."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import LARGEST, SMALLEST, Floats, Ints, aligned
from sncd.compiled.columns import Columns
from sncd.inputs.data import Matrix, is_sparse
from sncd.inputs.storage import as_columns
from sncd.losses import Loss
from sncd.problem.anchors import Anchored
from sncd.problem.blocks import dense_columns, within_bounds
from sncd.problem.model import NO_BOUNDS, NO_GROUPS, Problem, kind_of
from sncd.problem.normalize import normalize, normalize_sparse, sizes_and_spreads, sparse_moments
from sncd.problem.options import PREPROCESSING, SOLVERS, Options
from sncd.problem.outliers import choose_limits

TILE = 2**16  # elements transposed at a time, so that both sides stay in cache
INTERCEPT = -1
RIDGE_L1_RATIO = 1e-3  # ridge has no λmax, so its grid starts where this l1_ratio's would


class Moments(NamedTuple):
    """By user's column. The kernels see (x − origin) / size."""

    origin: Floats
    size: Floats
    spread: Floats  # what the penalty divides the column by
    centred_size: Floats  # the size that it would have if it were dense, and so could be centred


@dataclass(frozen=True)
class Scaled:
    problem: Problem
    l1_shape: Floats  # problem.l1 over l1_ratio, or for ridge what stands in for that
    stretch: Floats  # the penalty sees β times this
    target: Ints
    unit: Floats
    offset: Floats
    y_origin: float
    moments: Moments
    anchors: Floats | None
    anchor_slope: Floats | float  # the part of problem.l1 that a ridge term has at the anchors

    def to_kernel_units(self, intercept: float, coefs: Floats) -> Floats:
        """Return the β whose predictions are those of the given fit, on the columns in use."""
        is_feature = self.target != INTERCEPT
        coefs = coefs if self.anchors is None else coefs - self.anchors
        beta = np.where(is_feature, coefs[self.target] / self.unit, 0.0)
        beta = within_bounds(self.problem, beta)
        beta[~is_feature] = intercept - self.y_origin - beta @ self.offset
        return beta


def user_bounds(options: Options, p: int) -> tuple[Floats, Floats]:
    """Return each coefficient's floor and ceiling. Both are 0 for a column that is left out."""
    floor, ceiling = options.given_bounds(p)
    if options.penalty_factor is None:
        return floor, ceiling
    is_left_out = np.isinf(options.penalty_factor)
    return np.where(is_left_out, 0.0, floor), np.where(is_left_out, 0.0, ceiling)


def scale_problem(anchored: Anchored, loss: Loss, least_clip_level: float) -> Scaled:
    data, options, anchors = anchored
    y = data.y
    rows = None
    root_weight = np.ones(len(data.y))
    if data.weights is not None:
        relative = data.weights / data.weights.max()
        rows = None if relative.all() else np.flatnonzero(relative)
        if rows is not None:
            y, relative = y[rows], relative[rows]
        root_weight = np.sqrt(relative / relative.mean())
    n = len(y)
    # A middle value, not the mean: outliers must not cost the other rows their digits.
    y_origin = float(np.partition(y, n // 2)[n // 2]) if options.fit_intercept else 0.0

    y = y - y_origin
    clip_level, cap = choose_limits(y, loss, least_clip_level)
    np.clip(y, -clip_level, clip_level, out=y)
    y *= root_weight

    given = data.X if data.stored is None else data.stored
    if is_sparse(given):
        X, moments = _scale_sparse(given, rows, root_weight, options)
    else:
        X, moments = _scale_dense(given, rows, root_weight, options)
    root_weight = X.values[:n]  # the intercept's column
    if not (moments.size < LARGEST).all():
        column = int(np.argmin(moments.size < LARGEST))
        raise ValueError(
            f"X has values too large or too small to square in column {column}: rescale it"
        )

    # Stored column 0 is the intercept, so every array gets a first entry for it.
    usable = moments.size > 0
    if options.has_bounds or options.penalty_factor is not None:
        floor, ceiling = user_bounds(options, len(usable))
        usable &= floor < ceiling
    kept = np.flatnonzero(np.concatenate([[options.fit_intercept], usable]))
    factor = np.ones(len(usable)) if options.penalty_factor is None else options.penalty_factor

    def select(for_intercept: float, values: Floats) -> Floats:
        joined = np.empty(len(values) + 1)
        joined[0] = for_intercept
        joined[1:] = values
        return joined if len(kept) == len(joined) else joined[kept]

    unit = 1.0 / select(1.0, moments.size)
    stretch = select(1.0, moments.spread) * unit
    l1_shape = select(0.0, factor) * stretch
    l1, l2 = options.l1_ratio * l1_shape, options.ridge_weight * l1_shape * stretch
    groups = NO_GROUPS
    if options.penalty is not None and options.l1_ratio:
        weights = select(1.0, options.penalty._l1_weights(len(usable), options.y_scale))
        l1, l1_shape = weights * l1, weights * l1_shape
        groups = _groups(options.penalty._groups(), kept, l1)
    anchor_slope = 0.0 if anchors is None else l2 * np.abs(select(0.0, anchors)) / unit
    if anchors is not None:
        l1 = l1 + anchor_slope
        l1_shape = np.where(l1 > 0, l1 / (options.l1_ratio or RIDGE_L1_RATIO), l1_shape)
    X = X._replace(start=X.start[kept], stop=X.stop[kept])
    box = loss._box()
    problem = Problem(
        X, y, root_weight, l1, l2, kind_of(*box), *box, float(n), clip_level, cap, NO_BOUNDS, groups
    )
    if options.has_bounds:
        bounds = np.column_stack([select(-np.inf, floor), select(np.inf, ceiling)]) / unit[:, None]
        problem = problem._replace(bounds=bounds) if np.isfinite(bounds).any() else problem
    offset = -select(-1.0, moments.origin) * unit
    back = kept + INTERCEPT, unit, offset, y_origin
    return Scaled(problem, l1_shape, stretch, *back, moments, anchors, anchor_slope)


def _groups(given: Ints | None, kept: Ints, l1: Floats) -> Ints:
    """Put each unpenalized column in a group of its own. If all are alone, the lasso's solvers serve."""
    if given is None:
        return NO_GROUPS
    groups = np.where(l1 > 0, given[kept + INTERCEPT], len(given) + kept)
    return groups if np.bincount(groups, minlength=1).max() > 1 else NO_GROUPS


def _scale_dense(
    X: Matrix, rows: Ints | None, root_weight: Floats, options: Options
) -> tuple[Columns, Moments]:
    n, p = len(root_weight), X.shape[1]
    by_column = aligned(1, (p + 1) * n)[0, : (p + 1) * n].reshape(p + 1, n)
    by_column[0] = root_weight
    mean, deviation, size, extent = np.empty((4, p))
    width = min(p, max(256, TILE // n))
    height = max(1, TILE // width)
    for left in range(0, p, width):
        band = slice(left, left + width)
        block = by_column[1:][band]
        for top in range(0, n, height):
            tile = slice(top, top + height)
            block[:, tile] = X[tile if rows is None else rows[tile], band].T
        if options.preprocess == "rescale":
            extent[band] = np.ptp(block, axis=1)
        normalize(
            block, root_weight, options.fit_intercept, mean[band], deviation[band], size[band]
        )
    origin = mean if options.fit_intercept else np.zeros(p)
    return dense_columns(by_column), _moments(options, mean, origin, size, deviation, extent)


def _scale_sparse(
    X: Matrix, rows: Ints | None, root_weight: Floats, options: Options
) -> tuple[Columns, Moments]:
    """Keep the zeros: the intercept absorbs a column's mean, so centring is implicit.

    Only a column whose mean dwarfs its spread is shifted, and it is mostly nonzero anyway. For the
    exact solver, a dummy that is mostly 1 is shifted by 1, which leaves it mostly zero.
    """
    matrix = as_columns(X)
    n = len(root_weight)
    p = X.shape[1]
    pointers = matrix.indptr.astype(np.int64)
    entries = (
        np.require(matrix.data, requirements=["C", "W"]),
        np.require(matrix.indices, np.int32, ["C", "W"]),
    )
    given = Columns(*entries, pointers[:-1], pointers[1:])
    weights = np.zeros(X.shape[0])
    new_row = np.full(X.shape[0], -1)
    kept = slice(None) if rows is None else rows
    weights[kept], new_row[kept] = np.maximum(root_weight**2, np.finfo(float).tiny), np.arange(n)
    counts = np.empty(p, np.int64)
    moments = np.empty((4, p))
    sparse_moments(given, weights, n, counts, moments)
    mean, deviation, least, largest = moments
    zero = np.where(counts < n, 0.0, least)
    extent = np.maximum(largest, zero) - np.minimum(least, zero)
    deviation[extent == 0] = 0.0

    origin = np.where(options.fit_intercept & (np.abs(mean) > deviation), mean, 0.0)
    is_flipped = (least == largest) & (np.abs(mean - least) <= deviation) & (n < 2 * counts)
    is_flipped &= (origin != 0) & (extent > 0) & SOLVERS[options.solver].is_exact
    origin[is_flipped] = least[is_flipped]
    size = np.where((extent > 0) & (extent < SMALLEST), np.nan, np.hypot(deviation, mean - origin))
    lengths = np.where(
        is_flipped, n - counts, np.where((origin != 0) | (2 * counts > n), n, counts)
    )
    ends = np.cumsum(np.concatenate([[0, n], np.where(size > 0, lengths, 0)]))
    columns = Columns(np.empty(ends[-1]), np.empty(ends[-1], np.int32), ends[:-1], ends[1:])
    columns.values[:n], columns.rows[:n] = root_weight, np.arange(n)
    features = columns._replace(start=ends[1:-1], stop=ends[2:])
    normalize_sparse(given, new_row, root_weight, origin, size, features)
    return columns, _moments(options, mean, origin, size, deviation, extent)


def _moments(
    options: Options, mean: Floats, origin: Floats, size: Floats, deviation: Floats, extent: Floats
) -> Moments:
    """Overwrites `size` and `extent`."""
    preprocess = PREPROCESSING.index(options.preprocess)
    sizes_and_spreads(mean, deviation, size, extent, preprocess, options.fit_intercept)
    return Moments(origin, size, extent, deviation if options.fit_intercept else size)
