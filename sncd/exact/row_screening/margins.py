"""Place each row among the pieces of its loss, and measure how near it is to the end of its own.

The pieces, from the lowest residual up, end at −cap, at the two ends of the quadratic zone and at
cap. The capped loss of the information criteria is linear or quadratic on each, as the loss is.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, add_columns
from sncd.compiled.jit import entry, inlined, kernel
from sncd.compiled.vectors import copy_scaled
from sncd.problem.model import Problem

Pieces = NDArray[np.int8]
Singles = NDArray[np.float32]
N_PIECES = 5
ZONE = 2


class Segment(NamedTuple):
    """A straight way for β."""

    columns: Ints  # (k,) that are nonzero at either end
    negated: Floats  # (2, k) minus β at the two ends; (1, k) for a point


@inlined
def _ends(problem: Problem) -> tuple[float, float, float, float]:
    return -problem.cap, problem.gamma * problem.lower, problem.gamma * problem.upper, problem.cap


@inlined
def _lesser(a: float, b: float) -> float:
    """Unlike `min`, this is one vector instruction."""
    return a if a < b else b


@kernel
def _classify(problem: Problem, r: Floats, root_weight: Floats, pieces: Pieces) -> None:
    a, b, c, d = _ends(problem)
    for i in range(len(r)):
        x, scale = r[i], root_weight[i]
        pieces[i] = (x >= a * scale) + (x >= b * scale) + (x >= c * scale) + (x >= d * scale)


@entry
def find_pieces(problem: Problem, r: Floats, pieces: Pieces) -> None:
    _classify(problem, r, problem.root_weight, pieces)


@kernel
def _measure(
    problem: Problem, r: Floats, later: Floats, root_weight: Floats, per_move: Singles, out: Singles
) -> None:
    a, b, c, d = _ends(problem)
    per_cap = 1.0 / problem.cap
    for i in range(len(r)):
        middle = 0.5 * (r[i] + later[i])
        scale = root_weight[i]
        below = _lesser(abs(middle - a * scale), abs(middle - b * scale))
        above = _lesser(abs(middle - c * scale), abs(middle - d * scale))
        margin = _lesser(below, above) - 0.5 * abs(r[i] - later[i])
        out[i] = per_move[i] * (margin if margin > 0.0 else 0.0) * per_cap


@entry
def screen_rows(
    problem: Problem,
    segment: Segment,
    per_move: Singles,
    pieces: Pieces,
    margins: Singles,
    scratch: Floats,
) -> None:
    """Fill each row's piece at the segment's start, and its margin, in units of `problem.cap`.

    A margin is how far β must stray from the segment before the row can leave its piece. `per_move`
    (n,) is 1 over each row's norm. An outlier that was clipped gets none, for the certificate must see
    it. `scratch` is (2, rows at a time), which must be all rows if X is sparse.
    """
    X = problem.X
    y = problem.y
    height = scratch.shape[1]
    for top in range(0, len(y), height):
        size = min(height, len(y) - top)
        tile = Columns(X.values[top:], X.rows, X.start, X.stop)
        for end in range(len(segment.negated)):
            copy_scaled(scratch[end, :size], 1.0, y[top:])
            add_columns(scratch[end, :size], tile, segment.columns, segment.negated[end])
        r = scratch[0, :size]
        later = scratch[len(segment.negated) - 1, :size]
        root_weight = problem.root_weight[top:]
        _classify(problem, r, root_weight, pieces[top:])
        _measure(problem, r, later, root_weight, per_move[top:], margins[top:])
    if problem.clip_level < math.inf:
        for i in range(len(y)):
            margins[i] *= abs(y[i]) < problem.clip_level * problem.root_weight[i]
