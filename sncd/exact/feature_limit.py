"""See that a λ is far past `max_features` without solving it, which could cost more than the path."""

import numpy as np

from sncd.exact.base import Context
from sncd.problem.blocks import view_columns
from sncd.problem.model import Control
from sncd.problem.warm_start import WarmStart

LEAST_VIOLATORS, VIOLATORS_PER_FEATURE = 2000, 5  # for fewer, the solve itself is cheap enough
TRIED_PER_FEATURE = 3
FOUND_PER_FEATURE = 2
SPARE_COLUMNS = 50
TRIAL_TOLERANCE = 1e-4


def is_far_past(
    context: Context, start: WarmStart, strength: float, max_features: int, control: Control
) -> bool:
    """Say whether a fit on the most correlated columns alone already has twice too many features."""
    problem, penalty = context.facts.problem, context.facts.penalty
    least = LEAST_VIOLATORS + VIOLATORS_PER_FEATURE * max_features
    if context.facts.p < least or not start.has_correlations or context.concave is not None:
        return False
    beta, _, c = start.point
    if np.count_nonzero(penalty.likely(beta, c, strength)) < least or not problem.l1.any():
        return False
    entry_strengths = penalty.feasible_correlations(c) / np.where(
        problem.l1 > 0, problem.l1, np.inf
    )
    n_tried = TRIED_PER_FEATURE * (max_features + SPARE_COLUMNS)
    columns = np.flatnonzero(
        penalty.likely(beta, c, np.partition(entry_strengths, -n_tried)[-n_tried])
    )
    rough = control._replace(tol=max(control.tol, TRIAL_TOLERANCE))
    found = context.solve_other(view_columns(problem, columns), strength, rough, beta[columns])
    return (
        int(np.count_nonzero(found.point.beta)) > FOUND_PER_FEATURE * max_features + SPARE_COLUMNS
    )
