"""Turn the user's problem into the kernels' by steps that change no solution, and undo them."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Flags, Ints
from sncd.inputs.data import Data, take_columns
from sncd.losses import Loss
from sncd.problem.anchors import Anchored, anchor, restore_bounds
from sncd.problem.blocks import correlations
from sncd.problem.compression import compress_rows
from sncd.problem.dependence import redundant_by_rounding
from sncd.problem.driver import Solutions
from sncd.problem.merging import merge_equal_rows
from sncd.problem.model import Point, Problem
from sncd.problem.options import Options
from sncd.problem.outliers import largest_approached
from sncd.problem.rotations import Restore, rotate, wide_blocks
from sncd.problem.scaling import Scaled, scale_problem, user_bounds
from sncd.problem.workspace import new_solutions, overwrite, raw_solutions

Undo = Callable[[Solutions], Solutions]


class Request(NamedTuple):
    data: Data
    options: Options
    stop: Ints
    may_change_rows: bool  # not if each row needs its own dual or weight
    may_rotate: bool
    least_clip_level: float = 0.0  # of the outliers that are clipped


class Reduced(NamedTuple):
    anchored: Anchored
    scaled: Scaled  # its columns are the user's, so λmax, the grid and starts are stated on it
    problem: Problem  # what the methods solve
    unrotate: Restore | None = None
    undoings: tuple[Undo, ...] = ()
    independent: Ints | None = None  # the problem's columns to use at λ = 0, if not all

    def for_loss(self, loss: Loss, is_convex: bool) -> "Reduced":
        """Share the work with a loss that differs in τ alone. Reweighting overwrites l1."""
        lower, upper, _ = loss._box()
        if is_convex and upper == self.problem.upper:
            return self
        l1 = self.scaled.problem.l1.copy()
        unrotated = self.scaled.problem._replace(lower=lower, upper=upper, l1=l1)
        problem = self.problem._replace(lower=lower, upper=upper) if self.unrotate else unrotated
        return self._replace(scaled=replace(self.scaled, problem=unrotated), problem=problem)

    def new_solutions(self, k: int) -> Solutions:
        """The kernels undo the scaling as they write, unless a rotation must be undone first."""
        if self.unrotate:
            return raw_solutions(k, self.problem)
        return _in_users_units(k, self.scaled)

    def unrotated(self, point: Point) -> Point:
        if self.unrotate is None:
            return point
        return Point(self.unrotate(point.beta), point.u, correlations(self.scaled.problem, point.u))

    def restore(self, out: Solutions) -> Solutions:
        for undo in reversed(self.undoings):
            out = undo(out)
        return out

    def outlier_approached(self, restored: Solutions, count: int) -> float:
        """Return the largest clipped response that one of the first fits comes near, or 0."""
        data, _, anchors = self.anchored
        coefs = restored.coefs[:count] if anchors is None else restored.coefs[:count] - anchors
        origin = self.scaled.y_origin
        clip_level = self.problem.clip_level
        return largest_approached(data, origin, clip_level, restored.intercepts[:count], coefs)


def reduce(request: Request, loss: Loss) -> Reduced:
    """Move the bounds around 0; scale, and clip outliers; then take `REDUCTIONS` in order."""
    anchored = anchor(request.data, _without_rounded_columns(request.data, request.options))
    scaled = scale_problem(anchored, loss, request.least_clip_level)
    undoings = (
        partial(_undo_anchors, anchored, request.options),
        partial(_undo_centring, scaled.y_origin),
    )
    reduced = Reduced(anchored, scaled, scaled.problem, None, undoings)
    for reduction in REDUCTIONS:
        reduced = reduction(reduced, request)
    return reduced


def rounded_columns(data: Data, options: Options, is_free: Flags) -> Ints:
    """Of the unpenalized and unbounded columns, list those that only rounding sets apart."""
    if options.has_bounds or options.penalty_factor is not None:
        is_free = is_free & np.isinf(user_bounds(options, len(is_free))).all(axis=0)
    free = np.flatnonzero(is_free)
    X = take_columns(data.X, free)
    return free[redundant_by_rounding(X, data.weights, options.fit_intercept)]


def _without_rounded_columns(data: Data, options: Options) -> Options:
    factors = options.penalty_factor
    if factors is None or len(rounded := rounded_columns(data, options, factors == 0)) == 0:
        return options
    factors = factors.copy()
    factors[rounded] = np.inf
    return replace(options, penalty_factor=factors)


def _undo_anchors(anchored: Anchored, options: Options, out: Solutions) -> Solutions:
    if options.has_bounds:
        restore_bounds(out.coefs, anchored.anchors, options)
    return out


def _undo_centring(y_origin: float, out: Solutions) -> Solutions:
    out.intercepts[:] += y_origin
    return out


def _fewer_rows(reduced: Reduced, request: Request) -> Reduced:
    """The coefficients stay as they are, so there is nothing to undo."""
    if not request.may_change_rows:
        return reduced
    problem = merge_equal_rows(compress_rows(reduced.problem, request.stop))
    if problem is reduced.problem:
        return reduced
    return reduced._replace(scaled=replace(reduced.scaled, problem=problem), problem=problem)


def _fewer_columns(reduced: Reduced, request: Request) -> Reduced:
    if not (request.may_rotate and (blocks := wide_blocks(reduced.problem))):
        return reduced
    problem, unrotate = rotate(reduced.problem, blocks)
    undo: Undo = partial(_undo_rotation, reduced.scaled, unrotate)
    return reduced._replace(problem=problem, unrotate=unrotate, undoings=(*reduced.undoings, undo))


def _undo_rotation(scaled: Scaled, unrotate: Restore, rotated: Solutions) -> Solutions:
    out = _in_users_units(len(rotated.gaps), scaled)
    for slot, beta in enumerate(rotated.coefs):
        overwrite(out, slot, unrotate(beta))
    return rotated._replace(coefs=out.coefs, intercepts=out.intercepts, is_used=out.is_used)


def _in_users_units(k: int, scaled: Scaled) -> Solutions:
    return new_solutions(k, len(scaled.moments.size), scaled.target, scaled.unit, scaled.offset)


def _fewer_columns_at_zero(reduced: Reduced, request: Request) -> Reduced:
    data, options, _ = reduced.anchored
    if options.lambdas is None or options.lambdas[-1] > 0:
        return reduced
    if len(rounded := rounded_columns(data, options, np.ones(data.X.shape[1], bool))) == 0:
        return reduced
    is_rounded = np.isin(reduced.scaled.target, rounded)
    return (
        reduced._replace(independent=np.flatnonzero(~is_rounded)) if is_rounded.any() else reduced
    )


REDUCTIONS = (_fewer_rows, _fewer_columns, _fewer_columns_at_zero)
