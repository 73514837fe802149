"""Clip responses so far out that they would cost the other rows their digits.

Past its last kink a robust loss is linear, so moving such a row changes the objective by a constant
and the optimum not at all. That holds while no fit comes near the row, which is checked afterwards.
"""

import math

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inputs.data import Data, is_sparse
from sncd.inputs.robust import typical_size
from sncd.losses import Loss, Squared
from sncd.problem.normalize import CRITERION_CAP, OUTLIER_SIZE

APPROACH_SHARE = 0.4  # share of the way to a moved row; the certificate trusts it up to a half


def choose_limits(centred_y: Floats, loss: Loss, least: float) -> tuple[float, float]:
    """Return the largest |y| to keep, or infinity if no row lies beyond it, and `Problem.cap`."""
    if isinstance(loss, Squared):
        return math.inf, math.inf
    lower, upper, gamma = loss._box()
    typical = max(typical_size(centred_y), gamma * max(upper, -lower))
    clip_level = OUTLIER_SIZE * max(typical, least)
    is_passed = max(centred_y.max(), -centred_y.min()) > clip_level
    return clip_level if is_passed else math.inf, CRITERION_CAP * typical


def largest_approached(
    data: Data, origin: float, clip_level: float, intercepts: Floats, coefs: Floats
) -> float:
    """Return the largest |y − origin| among the moved rows that some fit nears, or 0."""
    if clip_level == math.inf:
        return 0.0
    offsets = data.y - origin
    is_moved = np.abs(offsets) > clip_level
    rows = np.flatnonzero(is_moved if data.weights is None else is_moved & (data.weights > 0))
    X = data.X.tocsr() if is_sparse(data.X) else data.X
    progress = np.sign(offsets[rows, None]) * (X[rows] @ coefs.T + (intercepts - origin))
    is_approached = (progress > APPROACH_SHARE * clip_level).any(axis=1)
    return float(np.abs(offsets[rows[is_approached]]).max(initial=0.0))
