"""Copy out the rows whose residuals may change sign; the rest act as constants."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import LINE, Floats, Ints
from sncd.compiled.columns import Columns, is_dense, stored, stored_rows
from sncd.compiled.jit import formula, inlined, kernel, spliced
from sncd.compiled.vectors import fill
from sncd.compiled.work import Amount
from sncd.exact.simplex.edges import Basis
from sncd.exact.simplex.pivots import Rows

MIN_ROWS = 400  # below this, the copy costs more than it saves
MAX_SHARE, LEAST_SHARE = 0.4, 0.115  # of the rows; between them, memory decides
SPARE_COPY = 0.5  # of X
OTHER_VECTORS = 6.7  # of length n
VECTORS_PER_ROW = 8  # beside a copied row
MAX_TRIES = 20  # to find a band that holds enough rows
MAX_BAND_GROWTH = 4.0
BAND_GROWTH_MARGIN = 1.2
BAND_SHRINK_FACTOR = 0.6
ROWS_PER_COEFFICIENT, SPARE_ROWS, FIRST_SHARE = 1.25, 50, 0.2  # loose rows in a first copy
WORKING_PER_ACTIVE = 4
TIGHT_ROWS_PER_WATCHED_ROW = 8  # that one stays among the moving rows, to show the drift
LEFT_OUT = -1


class Trend(NamedTuple):
    """Each array has shape (n,), or (0,) if there are few rows. Residuals are in units of `unit`."""

    previous: NDArray[np.float32]  # residuals one λ earlier
    change: NDArray[np.float32]  # their last change
    unit: float
    expected: float = 0.0  # a further move, either way, for each unit of a row's mobility


class NearRows(NamedTuple):
    buffers: Rows
    position: NDArray[np.int32]  # (n,) the inverse of `buffers.source`, or LEFT_OUT
    mobility: Floats  # (n,) how far each row's fit tends to move; for dense X, its √w


def copy_capacity(X: Columns, n: int, capacity: int) -> tuple[int, int]:
    """Return the most rows that a copy may hold, and the most values."""
    p = len(X.start)
    if n < MIN_ROWS:
        return 0, 0
    if not is_dense(X):
        return int(n * MAX_SHARE), int(np.minimum(X.stop - X.start, n * MAX_SHARE).sum()) + 1
    spare = SPARE_COPY * p - OTHER_VECTORS
    share = min(MAX_SHARE, max(LEAST_SHARE, spare / (p + VECTORS_PER_ROW)))
    rows = min(1.0, max(share, (spare - share * p) / VECTORS_PER_ROW))  # more, of fewer columns
    return int(n * rows) // LINE * LINE, int(n * min(share * p, WORKING_PER_ACTIVE * capacity))


@formula
def least_rows(n: int, k: Amount) -> Amount:
    """Return the rows of a first copy, beside k tight ones."""
    return np.minimum(n, k + np.minimum(ROWS_PER_COEFFICIENT * k + SPARE_ROWS, FIRST_SHARE * n))


@formula
def most_rows(
    X: Columns, n: int, k: Amount, n_columns: Amount, most_copied: tuple[int, int]
) -> Amount:
    """Return the rows of the largest copy that fits and saves work. Dense tight rows cost steps nothing."""
    if not is_dense(X):
        return 1.0 * most_copied[0]
    return np.minimum(
        np.minimum(most_copied[0], most_copied[1] / np.maximum(1, n_columns) - LINE),
        MAX_SHARE * n + k,
    )


def new_near_rows(whole: Rows, memory: Floats, most_copied: int) -> NearRows:
    """Lay the buffers out in `memory`, which holds three vectors of length `most_copied` and the values."""
    r, u, root_weight = memory[: 3 * most_copied].reshape(3, most_copied)
    values = memory[3 * most_copied :]
    n, p = len(whole.r) if most_copied else 0, len(whole.outside) if most_copied else 0
    is_sparse = most_copied > 0 and not is_dense(whole.X)
    start, stop = np.zeros((2, p), np.int64)
    X = Columns(values, np.empty(len(values) if is_sparse else 0, np.int32), start, stop)
    by_row = (
        r,
        u,
        np.empty(most_copied, np.float32),
        root_weight,
        np.empty(most_copied + 1, np.int32),
    )
    buffers = Rows(X, *by_row, np.zeros(1, np.int64), np.zeros(p), whole.lower, whole.upper, True)
    mobility = np.empty(n) if is_sparse else whole.root_weight
    return NearRows(buffers, np.empty(n, np.int32), mobility)


@spliced
def note_trend(trend: Trend, r: Floats) -> None:
    for i in range(len(trend.change)):
        now = np.float32(r[i] / trend.unit)
        trend.change[i] = now - trend.previous[i]
        trend.previous[i] = now


@spliced
def measure_mobility(mobility: Floats, X: Columns, columns: Ints) -> None:
    """A row of a rare dummy has a large entry, and moves as much more."""
    fill(mobility, 0.0)
    for j in columns:
        x, rows = stored(X, j), stored_rows(X, j)
        for t in range(len(x)):
            mobility[np.uint32(rows[t])] += x[t] * x[t]
    for i in range(len(mobility)):
        mobility[i] = math.sqrt(mobility[i] / len(columns))


@inlined
def _is_near(r: float, change: float, width: float) -> bool:
    return abs(r + 0.5 * change) <= 0.5 * abs(change) + width


@kernel
def choose(
    near: NearRows,
    trend: Trend,
    whole: Rows,
    basis: Basis,
    least: int,
    most_copied: int,
    safety_factor: float,
    may_trim: bool,
) -> int:
    """List at least `least` rows near zero, now or by their trend, in `source` and `position`.

    Return their number, or 0 to use all rows. With `may_trim`, narrow the band to `most_copied` rows.
    The tight rows of dense data come last.
    """
    r = whole.r
    change = trend.change
    unit = trend.unit
    mobility = near.mobility
    if not 0 < least <= most_copied:
        return 0
    movement = size = 0.0
    for i in range(len(r)):
        movement += (unit * change[i]) ** 2
        size += abs(r[i])
    band = safety_factor * (math.sqrt(movement / len(r)) + trend.expected)
    if not band > 0.0:
        band = size * least / len(r) ** 2
    for _ in range(MAX_TRIES):
        count = 0
        for i in range(len(r)):
            count += _is_near(r[i], unit * change[i], band * mobility[i])
        if count < least:
            band *= min(MAX_BAND_GROWTH, BAND_GROWTH_MARGIN * least / (count + 1))
        elif count > most_copied and may_trim:
            band = BAND_SHRINK_FACTOR * band
            unit = BAND_SHRINK_FACTOR * unit if count > 2 * most_copied else unit
        else:
            break
    count = 0
    source = near.buffers.source
    keeps_order = not is_dense(whole.X)
    for i in range(len(r)):
        is_near = _is_near(r[i], unit * change[i], band * mobility[i])
        is_moving = (
            (keeps_order | (i % TIGHT_ROWS_PER_WATCHED_ROW == 0))
            if whole.side[i] == 0.0
            else is_near
        )
        source[min(count, most_copied)], near.position[i] = i, count if is_moving else LEFT_OUT
        count += is_moving
    near.buffers.n_moving[0] = count
    for i in basis.owner[: basis.size[0]]:
        if i >= 0 and near.position[i] == LEFT_OUT:
            source[min(count, most_copied)] = i
            near.position[i] = count
            count += 1
    return count if count <= most_copied else 0


@kernel
def copy_out(near: NearRows, whole: Rows, basis: Basis, columns: Ints, count: int) -> Rows:
    """Fill the buffers from the rows that `choose` listed, and renumber the tight rows to match."""
    part = near.buffers
    index = near.buffers.source[:count]
    used = 0
    for t in range(count):
        i = index[t]
        part.r[t], part.u[t] = whole.r[i], whole.u[i]
        part.side[t], part.root_weight[t] = whole.side[i], whole.root_weight[i]
    for j in columns:
        source = stored(whole.X, j)
        target = part.X.values[used:]
        size = 0
        if len(source) == len(whole.r):
            for t in range(count):
                target[t] = source[np.uint32(index[t])]
            size = count
            for t in range(0 if is_dense(whole.X) else count):
                part.X.rows[used + t] = t
        else:
            rows = stored_rows(whole.X, j)
            new_rows = part.X.rows[used:]
            for t in range(len(source)):
                place = near.position[np.uint32(rows[t])]
                target[np.uint64(size)] = source[t]
                new_rows[np.uint64(size)] = place
                size += place != LEFT_OUT
        part.X.start[j], part.X.stop[j] = used, used + size
        used += size + (-size % LINE if is_dense(whole.X) else 0)
    _renumber(basis, near.position)
    r, u, side, scale = part.r[:count], part.u[:count], part.side[:count], part.root_weight[:count]
    return Rows(
        part.X, r, u, side, scale, index, part.n_moving, part.outside, part.lower, part.upper, True
    )


@spliced
def copy_back(near: NearRows, whole: Rows, basis: Basis, count: int) -> None:
    """Return u and the sides to `whole`, whose residuals are then stale, and renumber back."""
    part = near.buffers
    for t in range(count):
        whole.u[part.source[t]], whole.side[part.source[t]] = part.u[t], part.side[t]
    _renumber(basis, part.source)


@kernel
def _renumber(basis: Basis, number: NDArray[np.int32]) -> None:
    for s in range(basis.size[0]):
        if basis.owner[s] >= 0:
            basis.owner[s] = number[basis.owner[s]]
