"""On tall data, copy out the rows whose residuals may change sign; the rest act as constants."""

import math
from typing import NamedTuple

import numpy as np

from sncd._kernels.columns import Columns, stored
from sncd._kernels.edges import Basis
from sncd._kernels.jit import Floats, Ints, kernel
from sncd._kernels.pivots import Rows

MIN_ROWS = 400  # below this, the copy costs more than it saves
MAX_SHARE = 0.4


class NearRows(NamedTuple):
    buffers: Rows
    source: Ints  # each copied row's number in the whole data
    position: Ints  # the inverse
    previous: Floats  # residuals one λ earlier
    trend: Floats  # their last change


def new_near_rows(whole: Rows) -> NearRows:
    n, p = len(whole.r), len(whole.outside)
    is_tall = n >= MIN_ROWS and n >= 2 * p and len(whole.X.rows) == 0
    capacity = int(MAX_SHARE * n) if is_tall else 0
    start, stop = np.zeros((2, p if is_tall else 0), np.int64)
    X = Columns(np.empty(capacity * p), whole.X.rows[:0], start, stop)
    r, u, side, weight = np.empty((4, capacity))
    buffers = Rows(X, r, u, side, weight, np.zeros(len(start)), whole.lower, whole.upper, True)
    index, position = np.empty((2, n + 1 if is_tall else 0), np.int64)
    previous, trend = np.zeros((2, n if is_tall else 0))
    return NearRows(buffers, index, position, previous, trend)


@kernel
def note_trend(near: NearRows, r: Floats) -> None:
    for i in range(len(near.trend)):
        near.trend[i], near.previous[i] = r[i] - near.previous[i], r[i]


@kernel
def choose(near: NearRows, whole: Rows, least: int, caution: float) -> int:
    """List at least `least` rows near zero, now or if their trend goes on. 0 means use all rows."""
    r, trend, weight, capacity = whole.r, near.trend, whole.weight, len(near.buffers.r)
    if least > capacity:
        return 0
    movement = size = 0.0
    for i in range(len(r)):
        movement += trend[i] ** 2
        size += abs(r[i])
    band = caution * math.sqrt(movement / len(r))
    if not band > 0.0:
        band = size * least / len(r) ** 2
    for _ in range(20):
        count = 0
        for i in range(len(r)):
            count += abs(r[i] + 0.5 * trend[i]) <= 0.5 * abs(trend[i]) + band * weight[i]
        if count >= least:
            break
        band *= min(4.0, 1.2 * least / (count + 1))
    if not least <= count <= capacity:
        return 0
    count = 0
    for i in range(len(r)):
        near.source[count] = i
        close = abs(r[i] + 0.5 * trend[i]) <= 0.5 * abs(trend[i]) + band * weight[i]
        count += close | (whole.side[i] == 0.0)
    return count if count <= capacity else 0


@kernel
def copy_out(near: NearRows, whole: Rows, basis: Basis, columns: Ints, count: int) -> Rows:
    part, index = near.buffers, near.source[:count]
    for t in range(count):
        i = index[t]
        near.position[i] = t
        part.r[t], part.u[t], part.side[t], part.weight[t] = (
            whole.r[i],
            whole.u[i],
            whole.side[i],
            whole.weight[i],
        )
    for slot in range(len(columns)):
        j = columns[slot]
        part.X.start[j], part.X.stop[j] = slot * count, (slot + 1) * count
        source, target = stored(whole.X, j), stored(part.X, j)
        for t in range(count):
            target[t] = source[np.uint64(index[t])]
    _renumber(basis, near.position)
    r, u, side, weight = part.r[:count], part.u[:count], part.side[:count], part.weight[:count]
    return Rows(part.X, r, u, side, weight, part.outside, part.lower, part.upper, True)


@kernel
def copy_back(near: NearRows, whole: Rows, basis: Basis, count: int) -> None:
    for t in range(count):
        whole.u[near.source[t]], whole.side[near.source[t]] = (
            near.buffers.u[t],
            near.buffers.side[t],
        )
    _renumber(basis, near.source)


@kernel
def _renumber(basis: Basis, number: Ints) -> None:
    for s in range(basis.size[0]):
        if basis.holder[s] >= 0:
            basis.holder[s] = number[basis.holder[s]]
