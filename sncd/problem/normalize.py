"""Centre, weight and normalize the columns in place."""

import math

import numpy as np

from sncd.compiled.arrays import EPSILON, LARGEST, SMALLEST, Floats, Ints
from sncd.compiled.columns import Columns, stored, stored_rows
from sncd.compiled.jit import entry, kernel

STANDARDIZE, RESCALE, AS_GIVEN = range(3)  # as in `options.PREPROCESSING`
CONSTANT_SHARE = 2 * EPSILON  # of its mean, within which a column varies by rounding alone
OUTLIER_SIZE = 1e4  # `Problem.clip_level`, in typical residuals
CRITERION_CAP = 10.0  # `Problem.cap`, in typical residuals


@kernel
def normalize_column(x: Floats, root_weight: Floats, centre: bool) -> tuple[float, float, float]:
    """Overwrite x (n,) so that ‖x‖² = n. Return its mean, its standard deviation and the divisor used."""
    n = len(root_weight)
    # Sums about the first value are exact for a constant column and accurate for timestamps.
    first = x[0]
    total = 0.0
    squares = 0.0
    variation = 0.0
    for i in range(n):
        total += root_weight[i] * root_weight[i] * (x[i] - first)
        variation += abs(x[i] - first)
    mean = first + total / n
    for i in range(n):
        squares += (root_weight[i] * (x[i] - mean)) ** 2
    size = spread = math.sqrt(squares / n)
    if not (centre or math.isnan(spread)):
        # Not hypot, which would tie the wheel to a recent C library.
        larger = max(spread, abs(mean))
        ratio = min(spread, abs(mean)) / larger if larger > 0.0 else 0.0
        size = larger * math.sqrt(1.0 + ratio * ratio)
    if 0.0 < variation < SMALLEST:
        size = math.nan  # its squares underflow
    origin = mean if centre else 0.0
    scale = 1.0 / size if size > 0.0 else 0.0
    for i in range(n):
        x[i] = (x[i] - origin) * (scale * root_weight[i])
    return mean, spread, size


@entry
def normalize(
    by_column: Floats, root_weight: Floats, centre: bool, mean: Floats, spread: Floats, size: Floats
) -> None:
    """Do as `normalize_column` for each row of `by_column` (p, n), and fill the last three."""
    for j in range(len(mean)):
        mean[j], spread[j], size[j] = normalize_column(by_column[j], root_weight, centre)


@kernel
def size_and_spread(
    mean: float, deviation: float, size: float, extent: float, preprocess: int, centre: bool
) -> tuple[float, float]:
    """Return a column's size, which is 0 if it is left out, and what the penalty divides it by.

    A column that varies by rounding alone is constant: an intercept's double, or unscaled.
    """
    spread = extent if preprocess == RESCALE else deviation
    if deviation <= CONSTANT_SHARE * abs(mean):
        spread = 0.0 if centre else 1.0
        size = 0.0 if centre and size < LARGEST else size
    return size, 1.0 if preprocess == AS_GIVEN else spread


@entry
def sizes_and_spreads(
    mean: Floats, deviation: Floats, size: Floats, extent: Floats, preprocess: int, centre: bool
) -> None:
    """Overwrite `size` and `extent` with the two results of `size_and_spread`."""
    for j in range(len(mean)):
        size[j], extent[j] = size_and_spread(
            mean[j], deviation[j], size[j], extent[j], preprocess, centre
        )


@entry
def sparse_moments(X: Columns, weights: Floats, n: int, counts: Ints, moments: Floats) -> None:
    """Fill `counts` (p,), and `moments` (4, p) with the mean, deviation, least and largest value.

    Only the n rows of positive weight count, and the last two cover their stored values alone.
    """
    for j in range(len(counts)):
        x, rows = stored(X, j), stored_rows(X, j)
        count = 0
        mass = 0.0
        least = math.inf
        largest = -math.inf
        for t in range(len(x)):
            weight = weights[np.uint32(rows[t])]
            if weight > 0.0:
                count = count + 1
                mass = mass + weight
                least, largest = min(least, x[t]), max(largest, x[t])
        zero_mass = 0.0 if count == n else max(0.0, n - mass)
        # Sums about a stored value are exact for a constant column and accurate for timestamps.
        first = least if count == n else 0.0
        total = 0.0
        squares = 0.0
        for t in range(len(x)):
            total += weights[np.uint32(rows[t])] * (x[t] - first)
        mean = first + total / n
        for t in range(len(x)):
            weight = weights[np.uint32(rows[t])]
            squares += weight * (x[t] - mean) ** 2 if weight > 0.0 else 0.0
        counts[j] = count
        moments[0, j] = mean
        moments[2, j] = least
        moments[3, j] = largest
        moments[1, j] = math.sqrt((squares + zero_mass * mean * mean) / n)


@entry
def normalize_sparse(
    X: Columns, new_row: Ints, root_weight: Floats, origin: Floats, size: Floats, out: Columns
) -> None:
    """Fill `out` with (xⱼ − originⱼ)/sizeⱼ times `root_weight`, on the rows with new_row ≥ 0.

    The length that `out` has for a column says how to store it: all rows; X's own rows; or, where the
    origin is X's one nonzero value, the other rows.
    """
    for j in range(len(origin)):
        x, rows = stored(X, j), stored_rows(X, j)
        values = stored(out, j)
        new_rows = stored_rows(out, j)
        shift = origin[j]
        scale = 1 / size[j]
        count = 0
        if len(values) == len(root_weight):
            for i in range(len(values)):
                values[i] = -shift * scale * root_weight[i]
                new_rows[i] = i
            for t in range(len(x)):
                i = new_row[rows[t]]
                if i >= 0:
                    values[i] = (x[t] - shift) * scale * root_weight[i]
        elif len(values) > 0 and shift == 0.0:
            for t in range(len(x)):
                i = new_row[rows[t]]
                if i >= 0:
                    values[count] = x[t] * scale * root_weight[i]
                    new_rows[count] = i
                    count += 1
        elif len(values) > 0:
            t = 0
            for old, i in enumerate(new_row):
                if t < len(rows) and rows[t] == old:
                    t += 1
                elif i >= 0:
                    values[count] = -shift * scale * root_weight[i]
                    new_rows[count] = i
                    count += 1
