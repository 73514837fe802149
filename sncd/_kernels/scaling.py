"""Centre, weight and normalize the columns in place."""

import math

import numpy as np

from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.jit import entry
from sncd._kernels.linalg.columns import Columns, stored, stored_rows

SMALLEST = 1e-140


@entry
def normalize(
    by_column: Floats, root_weight: Floats, centre: bool, mean: Floats, spread: Floats, size: Floats
) -> None:
    """Overwrite `by_column` (p, n) so that each ‖x‖² = n, and fill the last three, each (p,).

    They get each column's mean, its standard deviation and the divisor used.
    """
    n = len(root_weight)
    for j in range(len(mean)):
        x = by_column[j]
        # Sums about the first value are exact for a constant column and accurate for timestamps.
        first, total, squares, variation = x[0], 0.0, 0.0, 0.0
        for i in range(n):
            total += root_weight[i] * root_weight[i] * (x[i] - first)
            variation += abs(x[i] - first)
        average = mean[j] = first + total / n
        for i in range(n):
            squares += (root_weight[i] * (x[i] - average)) ** 2
        spread[j] = math.sqrt(squares / n)
        # Not hypot, which would tie the wheel to a recent C library.
        larger = max(spread[j], abs(average))
        ratio = min(spread[j], abs(average)) / larger if larger > 0.0 else 0.0
        size[j] = (
            spread[j]
            if centre or math.isnan(spread[j])
            else larger * math.sqrt(1.0 + ratio * ratio)
        )
        if 0.0 < variation < SMALLEST:
            size[j] = math.nan  # its squares underflow
        origin = average if centre else 0.0
        scale = 1.0 / size[j] if size[j] > 0.0 else 0.0
        for i in range(n):
            x[i] = (x[i] - origin) * (scale * root_weight[i])


@entry
def sparse_moments(X: Columns, weights: Floats, n: int, counts: Ints, moments: Floats) -> None:
    """Fill `counts` (p,), and `moments` (4, p) with the mean, deviation, least and largest value.

    Only the n rows of positive weight count, and the last two cover their stored values alone.
    """
    for j in range(len(counts)):
        x, rows = stored(X, j), stored_rows(X, j)
        count, mass, least, largest = 0, 0.0, math.inf, -math.inf
        for t in range(len(x)):
            weight = weights[np.uint32(rows[t])]
            if weight > 0.0:
                count, mass = count + 1, mass + weight
                least, largest = min(least, x[t]), max(largest, x[t])
        zero_mass = 0.0 if count == n else max(0.0, n - mass)
        # Sums about a stored value are exact for a constant column and accurate for timestamps.
        first, total, squares = least if count == n else 0.0, 0.0, 0.0
        for t in range(len(x)):
            total += weights[np.uint32(rows[t])] * (x[t] - first)
        mean = first + total / n
        for t in range(len(x)):
            weight = weights[np.uint32(rows[t])]
            squares += weight * (x[t] - mean) ** 2 if weight > 0.0 else 0.0
        counts[j], moments[0, j], moments[2, j], moments[3, j] = count, mean, least, largest
        moments[1, j] = math.sqrt((squares + zero_mass * mean * mean) / n)


@entry
def normalize_sparse(
    X: Columns, new_row: Ints, root_weight: Floats, origin: Floats, size: Floats, out: Columns
) -> None:
    """Fill `out` with (xⱼ − originⱼ)/sizeⱼ times `root_weight`, on the rows with new_row ≥ 0.

    The room that `out` has for a column says how to store it: all rows; X's own rows; or, where the
    origin is X's one nonzero value, the other rows.
    """
    for j in range(len(origin)):
        x, rows = stored(X, j), stored_rows(X, j)
        values, new_rows, shift, scale = stored(out, j), stored_rows(out, j), origin[j], 1 / size[j]
        count = 0
        if len(values) == len(root_weight):
            for i in range(len(values)):
                values[i], new_rows[i] = -shift * scale * root_weight[i], i
            for t in range(len(x)):
                i = new_row[rows[t]]
                if i >= 0:
                    values[i] = (x[t] - shift) * scale * root_weight[i]
        elif len(values) > 0 and shift == 0.0:
            for t in range(len(x)):
                i = new_row[rows[t]]
                if i >= 0:
                    values[count], new_rows[count] = x[t] * scale * root_weight[i], i
                    count += 1
        elif len(values) > 0:
            t = 0
            for old, i in enumerate(new_row):
                if t < len(rows) and rows[t] == old:
                    t += 1
                elif i >= 0:
                    values[count], new_rows[count] = -shift * scale * root_weight[i], i
                    count += 1
