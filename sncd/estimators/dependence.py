"""Name the unpenalized columns that others explain, whose coefficients are then arbitrary."""

import numpy as np

from sncd.inputs.data import Data, take_columns
from sncd.output.messages import column_label, warn_caller
from sncd.problem.dependence import find_dependence
from sncd.problem.options import Options

MOST_NAMED = 8


def warn_if_dependent(data: Data, options: Options, alpha: float) -> None:
    p = data.X.shape[1]
    factors = options.penalty_factor
    if alpha > 0 and factors is None:
        return
    floor, ceiling = options.given_bounds(p)
    factors = np.ones(p) if factors is None else factors
    free = np.flatnonzero(
        (floor < ceiling) & (np.isfinite(factors) if alpha == 0 else factors == 0)
    )
    if len(free) == 0:
        return
    found = find_dependence(take_columns(data.X, free), data.weights, options.fit_intercept)
    if len(named := free[found.is_unidentified[1:]]) == 0:
        return
    shown = ", ".join(column_label(data.names, j) for j in named[:MOST_NAMED])
    rest = f" and {len(named) - MOST_NAMED} more" if len(named) > MOST_NAMED else ""
    counting = ", counting the intercept" if options.fit_intercept else ""
    warn_caller(
        f"These unpenalized columns are linearly dependent{counting}: "
        f"{shown}{rest}. The fit is optimal, but their coefficients are one choice among many. "
        "Leave one out, such as one level of each categorical variable or a constant column."
    )
