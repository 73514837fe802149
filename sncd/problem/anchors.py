"""Turn bounds that exclude 0 into bounds around 0, which are all that the solvers know.

A coefficient's anchor is its interval's point nearest 0. With β = anchor + δ, X · anchor moves to y.
δ has the anchor's sign, so |β| = |anchor| + |δ|: the L1 term gains a constant, and the ridge term a
constant and a slope l2·|anchor|, which joins the L1 weight. The constant only makes a gap smaller.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import EPSILON, LARGEST, Floats
from sncd.inputs.data import Data, is_sparse
from sncd.problem.options import Options

ROUNDING = 8 * EPSILON  # of scaling there and back


class Anchored(NamedTuple):
    """The problem in δ."""

    data: Data
    options: Options
    anchors: Floats | None  # (p,); None where all are 0


def anchor(data: Data, options: Options) -> Anchored:
    if not options.has_bounds:
        return Anchored(data, options, None)
    floor, ceiling = options.given_bounds(data.X.shape[1])
    anchors = np.clip(0.0, floor, ceiling)
    if len(moved := np.flatnonzero(anchors)) == 0:
        return Anchored(data, options, None)
    with np.errstate(over="ignore", invalid="ignore"):
        y = data.y - (
            data.X.tocsr() @ anchors if is_sparse(data.X) else data.X[:, moved] @ anchors[moved]
        )
    if not np.abs(y).max() <= LARGEST:
        raise ValueError("the bounds force predictions too large to square: rescale X or y")
    bounds = {"lower_bounds": floor - anchors, "upper_bounds": ceiling - anchors}
    return Anchored(replace(data, y=y), replace(options, **bounds), anchors)


def restore_bounds(coefs: Floats, anchors: Floats | None, options: Options) -> None:
    """Turn δ into β, in place. A coefficient at one of the bounds of `options` equals it."""
    if anchors is not None:
        coefs += anchors
    for side, bound in zip((-1, 1), options.given_bounds(coefs.shape[1]), strict=True):
        columns = np.flatnonzero(np.isfinite(bound) & (bound != 0))
        block = coefs[:, columns]
        limits = bound[columns]
        is_at = side * (block - limits) >= -ROUNDING * np.abs(limits)
        coefs[:, columns] = np.where(is_at, limits, block)
