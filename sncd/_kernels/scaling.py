"""Centre, weight and normalize the columns in place."""

import math

from sncd._kernels.jit import Floats, entry

SMALLEST = 1e-140


@entry
def normalize(
    by_column: Floats, weight: Floats, centre: bool, mean: Floats, spread: Floats, size: Floats
) -> None:
    """Give each column ‖x‖² = n; record its mean, standard deviation and the divisor used."""
    n = len(weight)
    for j in range(len(mean)):
        x = by_column[j]
        # Sums about the first value are exact for a constant column and accurate for timestamps.
        first, total, squares, variation = x[0], 0.0, 0.0, 0.0
        for i in range(n):
            total += weight[i] * weight[i] * (x[i] - first)
            variation += abs(x[i] - first)
        average = mean[j] = first + total / n
        for i in range(n):
            squares += (weight[i] * (x[i] - average)) ** 2
        spread[j] = math.sqrt(squares / n)
        size[j] = spread[j] if centre else math.hypot(spread[j], average)
        if 0.0 < variation < SMALLEST:
            size[j] = math.nan  # its squares underflow
        origin = average if centre else 0.0
        scale = 1.0 / size[j] if size[j] > 0.0 else 0.0
        for i in range(n):
            x[i] = (x[i] - origin) * (scale * weight[i])
