"""The basis of the quantile solver: one direction, or edge, per active coefficient.

An edge is either held by a row fitted exactly or free. Moving along a held edge changes that
row's fit by 1 and no other held row's. Free edges change no held row. They exist only with a
ridge term, and are kept orthonormal in its metric and orthogonal to the held edges, so that their
Newton step is a plain sum. None of this depends on λ: a path needs no refactoring.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd._kernels.columns import Columns, element, read_row
from sncd._kernels.jit import Floats, Ints, kernel
from sncd._kernels.model import square_workspace
from sncd._kernels.vectors import add_rows, add_scaled, copy_scaled, dot, fill, multiply

FREE = -1
RELEASED = -2  # being moved along, not yet held or free


class Basis(NamedTuple):
    edges: Floats  # edge by coefficient
    holder: Ints  # by edge: a row, FREE or RELEASED
    length: Floats  # by edge: its squared norm
    active: Ints  # by coefficient, like the next four
    coef: Floats
    sign: Floats
    pull: Floats  # xⱼᵀu over the rows that hold no edge
    l2: Floats
    size: Ints
    normal: Floats
    overlap: Floats


def new_basis(capacity: int) -> Basis:
    length, coef, sign, pull, l2, normal, overlap = np.zeros((7, capacity))
    holder, active = np.empty((2, capacity), np.int64)
    size = np.zeros(1, np.int64)
    edges = square_workspace(capacity)
    return Basis(edges, holder, length, active, coef, sign, pull, l2, size, normal, overlap)


@kernel
def _eliminate(basis: Basis, slot: int, scale: float, normal: Floats) -> None:
    """Scale edge `slot`, then subtract from every other edge its overlap times that one.

    The overlap is the edge's product with `normal`, taken while it is in cache, or overlap[s] if
    `normal` is empty.
    """
    size = basis.size[0]
    source = basis.edges[slot, :size]
    copy_scaled(source, scale, source)
    basis.length[slot] = dot(source, source)
    for s in range(size):
        overlap = dot(normal, basis.edges[s]) if len(normal) else basis.overlap[s]
        if s != slot and overlap != 0.0:
            edge, length = basis.edges[s], 0.0
            for t in range(size):
                edge[t] -= overlap * source[t]
                length += edge[t] * edge[t]
            basis.length[s] = length


@kernel
def make_free(basis: Basis, slot: int) -> None:
    """Normalize an edge in the ridge metric, and make all others orthogonal to it."""
    size = basis.size[0]
    edge, weighted = basis.edges[slot], basis.normal[:size]
    for t in range(size):
        weighted[t] = basis.l2[t] * edge[t]
    scale = 1.0 / math.sqrt(dot(weighted, edge))
    copy_scaled(weighted, scale, weighted)
    _eliminate(basis, slot, scale, weighted)
    basis.holder[slot] = FREE


@kernel
def _concentrate(basis: Basis) -> int:
    """Reflect the free edges so that only one overlaps the normal. Return it, or −1."""
    size, overlap = basis.size[0], basis.overlap
    chosen, squares, count = -1, 0.0, 0
    for s in range(size):
        if basis.holder[s] == FREE and overlap[s] != 0.0:
            squares += overlap[s] ** 2
            count += 1
            if chosen < 0 or abs(overlap[s]) > abs(overlap[chosen]):
                chosen = s
    if count < 2:
        return chosen
    norm = math.copysign(math.sqrt(squares), overlap[chosen])
    overlap[chosen] += norm  # now the Householder vector
    mirror, scale = basis.normal[:size], -1.0 / (norm * overlap[chosen])
    fill(mirror, 0.0)
    for s in range(size):
        if basis.holder[s] == FREE:
            add_scaled(mirror, overlap[s], basis.edges[s])
    for s in range(size):
        if basis.holder[s] == FREE:
            edge = basis.edges[s, :size]
            add_scaled(edge, scale * overlap[s], mirror)
            basis.length[s], overlap[s] = dot(edge, edge), 0.0
    overlap[chosen] = -norm
    return chosen


@kernel
def constrain(basis: Basis, released: int, holder: int) -> int:
    """Give one edge to the constraint whose products with the edges are in `overlap`."""
    overlap, free = basis.overlap, _concentrate(basis)
    slot, spare = free, released
    if released >= 0:
        edge, curvature = basis.edges[released], 0.0
        for t in range(basis.size[0]):
            curvature += basis.l2[t] * edge[t] ** 2
        if free < 0 or overlap[released] ** 2 >= curvature * overlap[free] ** 2:
            slot, spare = released, free
    _eliminate(basis, slot, 1.0 / overlap[slot], basis.normal[:0])
    basis.holder[slot] = holder
    if spare >= 0:
        make_free(basis, spare)
    return slot


@kernel
def hold_row(basis: Basis, released: int, row: int) -> None:
    """Give one edge to the row whose active entries are in `normal`."""
    normal, has_free = basis.normal[: basis.size[0]], False
    for s in range(len(normal)):
        has_free |= basis.holder[s] == FREE
    if has_free:
        multiply(basis.edges, normal, basis.overlap[: len(normal)])
        constrain(basis, released, row)
    else:
        _eliminate(basis, released, 1.0 / dot(normal, basis.edges[released]), normal)
        basis.holder[released] = row


@kernel
def add_coefficient(basis: Basis, X: Columns, j: int, l2: float, u: Floats, c: float) -> int:
    """Activate column j, with c = xⱼᵀu, and return a new edge that moves it and no held row."""
    last, entries = basis.size[0], basis.overlap
    basis.size[0] += 1
    basis.active[last], basis.coef[last], basis.l2[last] = j, 0.0, l2
    basis.sign[last], basis.holder[last] = math.copysign(1.0, c), RELEASED
    for s in range(last):
        basis.edges[s, last] = entries[s] = 0.0
        if basis.holder[s] >= 0:
            entries[s] = -element(X, basis.holder[s], j)
            c += entries[s] * u[basis.holder[s]]
    basis.pull[last] = c
    edge = basis.edges[last, : last + 1]
    fill(edge, 0.0)
    add_rows(edge[:last], basis.edges, entries[:last], 0)
    edge[last] = 1.0
    basis.length[last] = dot(edge, edge)
    return last


@kernel
def remove_coefficient(basis: Basis, position: int, slot: int) -> None:
    """Remove a coefficient together with `slot`, the only edge that still moves it."""
    last = basis.size[0] - 1
    copy_scaled(basis.edges[slot, : last + 1], 1.0, basis.edges[last])
    basis.holder[slot], basis.length[slot] = basis.holder[last], basis.length[last]
    for s in range(last):
        basis.edges[s, position] = basis.edges[s, last]
    basis.active[position] = basis.active[last]
    for values in (basis.coef, basis.sign, basis.pull, basis.l2):
        values[position] = values[last]
    basis.size[0] = last


@kernel
def rebuild(basis: Basis, X: Columns, rows: Ints) -> None:
    """Recompute the edges from X by Gauss–Jordan elimination. `rows` is scratch."""
    size, n_held = basis.size[0], 0
    for s in range(size):
        if basis.holder[s] >= 0:
            rows[n_held] = basis.holder[s]
            n_held += 1
        fill(basis.edges[s, :size], 0.0)
        basis.edges[s, s], basis.length[s], basis.holder[s] = 1.0, 1.0, RELEASED
    for row in rows[:n_held]:
        read_row(X, row, basis.active[:size], basis.normal)
        multiply(basis.edges, basis.normal[:size], basis.overlap[:size])
        slot, largest = 0, -1.0
        for s in range(size):
            if basis.holder[s] == RELEASED and not abs(basis.overlap[s]) <= largest:
                slot, largest = s, abs(basis.overlap[s])
        _eliminate(basis, slot, 1.0 / basis.overlap[slot], basis.normal[:0])
        basis.holder[slot] = row
    for s in range(size):
        if basis.holder[s] == RELEASED:
            make_free(basis, s)
