"""Selection without sorting: of a rank, and of the minimum of a convex piecewise quadratic."""

import math

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import kernel, variable


@kernel
def select_kink(
    times: Floats, jumps: Floats, order: NDArray[np.integer], rate: float, curvature: float
) -> tuple[float, int, bool]:
    """Find where −rate + curvature · t + Σ(jumps[i] for times[i] ≤ t) reaches zero.

    `order` lists the kinks and is rearranged so that those passed come first. Return t, the number
    passed, and whether t is the next kink in `order`.
    """
    low = 0
    high = len(order)
    stops = False
    while low < high:
        middle = (low + high) // 2
        pivot = order[middle]
        order[middle] = order[high - 1]
        split = low
        gained = 0.0
        for t in range(low, high - 1):
            i = order[t]
            # Ties go by index, or many equal times would take quadratic work.
            earlier = (times[i] < times[pivot]) | ((times[i] == times[pivot]) & (i < pivot))
            order[t] = order[split]
            order[split] = i
            gained += jumps[i] if earlier else 0.0
            split += earlier
        order[high - 1] = order[split]
        order[split] = pivot
        slope = gained - rate + curvature * times[pivot]
        if slope + jumps[pivot] < 0.0:
            low = split + 1
            rate = rate - gained - jumps[pivot]
        elif slope < 0.0:
            return times[pivot], split, True
        else:
            high = split
            stops = True
    if curvature > 0.0:
        return rate / curvature, low, False
    # Sums taken in another order can miss by rounding a kink that was seen to suffice.
    return (times[order[low]], low, True) if stops else (math.inf, low, False)


@kernel
def _partition(values: Floats, pivot: float, with_equal: int) -> int:
    """Move the values below the pivot, or up to it, to the front, and count them."""
    split = 0
    for t in range(len(values)):
        value = values[t]
        values[t] = values[np.uint64(split)]
        values[np.uint64(split)] = value
        split += (value < pivot) | ((with_equal > 0) & (value == pivot))
    return split


@kernel
def select(values: Floats, rank: int) -> float:
    """Return what values[rank] would be after sorting. Rearranges `values`, which must be finite."""
    low, high = 0, len(values)
    while high - low > 1:
        a = values[low]
        b = values[(low + high) // 2]
        c = values[high - 1]
        pivot = max(min(a, b), min(max(a, b), c))
        split = low + _partition(values[low:high], pivot, variable(0))
        if split == low:  # the pivot is the least, so set its equals aside
            split += _partition(values[low:high], pivot, variable(1))
            if rank < split:
                return pivot
        low, high = (low, split) if rank < split else (split, high)
    return values[low]
