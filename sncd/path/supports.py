"""Refit the columns that a λ selects without their penalty, so that HBIC judges them unshrunk."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from sncd.compiled.arrays import Flags, Floats
from sncd.compiled.interrupt import new_stop_flag
from sncd.exact.costs import new_meter
from sncd.exact.solver import ExactSolver
from sncd.path.hat_matrix import KEPT_ENTRIES, on_columns
from sncd.problem.blocks import view_columns
from sncd.problem.model import NO_GROUPS, UNLIMITED, Control
from sncd.problem.options import EXACT
from sncd.problem.scaling import INTERCEPT, Scaled

LEAST_KEPT = 10  # columns


def refitter(scaled: Scaled, coefs: Floats, is_used: Flags) -> Callable[[Floats], float] | None:
    """Return `Freedom.refit`. Of a large X it keeps the columns that enter first.

    Very tall data needs none, since the λ that selects well hardly shrinks there.
    """
    problem = scaled.problem
    if len(problem.X.values) <= KEPT_ENTRIES:
        return partial(_refitted_loss, scaled)
    if (n_kept := KEPT_ENTRIES // len(problem.y)) < LEAST_KEPT:
        return None
    columns = np.flatnonzero(is_used | (scaled.target == INTERCEPT))
    targets = scaled.target[columns]
    entries = np.where(targets == INTERCEPT, -1, np.argmax(coefs[:, targets] != 0, axis=0))
    first = columns[np.argsort(entries, kind="stable")[:n_kept]]
    return partial(_refitted_loss, on_columns(scaled, np.sort(first)))


def _refitted_loss(scaled: Scaled, coef: Floats) -> float:
    """Return the mean capped loss, or infinity if a column was not kept."""
    is_intercept = scaled.target == INTERCEPT
    moved = coef if scaled.anchors is None else coef - scaled.anchors
    is_selected = ~is_intercept & (moved[scaled.target] != 0)
    if not 0 < np.count_nonzero(is_selected) == np.count_nonzero(moved):
        return math.inf
    columns = np.flatnonzero(is_intercept | is_selected)
    problem = view_columns(scaled.problem, columns)._replace(groups=NO_GROUPS)
    control = Control(UNLIMITED, EXACT.tol, new_stop_flag(), new_meter())
    loss = ExactSolver(problem).solve_one(0.0, control, np.zeros(len(columns))).loss
    assert loss is not None
    return loss / problem.total_weight
