"""Find where the slope of a convex function along a line all but vanishes."""

import math

from sncd.compiled.jit import formula

GROWTH = 4.0


@formula
def narrow(
    low: float, high: float, step: float, slope: float, curvature: float
) -> tuple[float, float, float]:
    """Move one end of the bracket to `step`. Return both ends, and the step to try next.

    That is Newton's if it lies inside. Give a curvature of 0 where it is not known.
    """
    if slope < 0.0:
        low = step
    else:
        high = step
    guess = step - slope / curvature if curvature > 0.0 else math.nan
    if not low < guess < min(high, GROWTH * step):
        guess = GROWTH * step if high == math.inf else 0.5 * (low + high)
    return low, high, guess
