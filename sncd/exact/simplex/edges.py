"""The basis of the simplex method: k active coefficients and k directions, the edges.

A row is *tight* if the basis keeps its residual at zero. The invariants are:

1. Each tight row owns one edge. A unit step along it changes that row's fit by 1, and no other
   tight row's. Without a ridge term these edges are the inverse of the basis matrix.
2. The other edges are *free*: they change no tight row. They exist only with a ridge term, and are
   orthonormal in its metric and orthogonal in it to the owned edges, so their Newton step is a sum.
3. During a pivot, and only then, one edge is *released*: neither owned nor free.

None of this depends on λ, so a path needs no refactoring.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats, Ints, aligned, square_workspace
from sncd.compiled.columns import Columns, element, read_row
from sncd.compiled.jit import kernel, variable
from sncd.compiled.vectors import add_rows, add_scaled, copy_scaled, dot, fill, multiply

FREE, RELEASED = -1, -2  # owners that are not rows
NO_EDGE = -1
NEGLIGIBLE = 1e-15  # cosine between an edge and a row
SPARSE_ROW = 12  # a row with one nonzero in this many is multiplied by its nonzeros


class Basis(NamedTuple):
    """Every array has room for the largest k; the leading `size` entries are in use."""

    edges: Floats  # (k, k) edge by coefficient
    owner: Ints  # by edge: its tight row, FREE or RELEASED
    active: Ints  # by coefficient: its column
    size: Ints  # (1,)
    index_scratch: Ints
    length: Floats  # by edge: its squared norm. NaN in the first asks for a `rebuild`
    coef: Floats  # by coefficient, like the next four
    sign: Floats  # of `coef`, kept apart from its rounding
    loose_c: Floats  # xⱼᵀu over the rows that are not tight
    l2: Floats
    descent: Floats  # minus the gradient, tight rows aside
    slopes: Floats  # by edge: its product with `descent`, which every update keeps current
    normal: Floats  # by coefficient: the constraint that is about to get an edge
    overlap: Floats  # by edge: its product with that constraint
    source: Floats  # a copy of the edge that `eliminate` subtracts
    scratch: Floats  # any kernel may overwrite it


def new_basis(capacity: int) -> Basis:
    owner, active, indices = np.empty((3, capacity), np.int64)
    vectors = aligned(11, capacity)
    vectors.fill(0.0)
    return Basis(
        square_workspace(capacity), owner, active, np.zeros(1, np.int64), indices, *vectors
    )


@kernel
def eliminate(basis: Basis, slot: int, scale: float, normal: Floats) -> None:
    """Scale edge `slot`, then subtract from every other edge its overlap times that one.

    The overlap is the edge's product with `normal` (k,), or overlap[s] if `normal` is empty. Each
    edge is read from memory once, so its `length` and its slope are taken on the way. Also
    overwrites `source` and, given a normal, `overlap` and `index_scratch`.
    """
    size = basis.size[0]
    rows = basis.edges
    overlap = basis.overlap
    descent = basis.descent
    source = basis.source[:size]  # or the loop below would overlap it, and not be vectorized
    copy_scaled(source, scale, rows[slot])
    copy_scaled(rows[slot, :size], 1.0, source)
    basis.length[slot] = dot(source, source)
    used = basis.index_scratch
    n_used = 0
    negligible = NEGLIGIBLE**2 * dot(normal, normal)
    for t in range(len(normal)):
        used[n_used] = t
        n_used += normal[t] != 0.0
    for s in range(size):
        if SPARSE_ROW * n_used > size and s % 4 == 0:
            multiply(rows[s:], normal, overlap[s : min(s + 4, size)])
        elif SPARSE_ROW * n_used <= size and len(normal):
            overlap[s] = 0.0
            for t in used[:n_used]:
                overlap[s] += normal[t] * rows[s, t]
        edge = rows[s]
        share = overlap[s]
        length = 0.0
        slope = 0.0
        # Among dummies most overlaps are rounding, and leaving them out keeps the edges sparse.
        if s != slot and share * share > negligible * basis.length[s]:
            for t in range(size):
                entry = edge[t] - share * source[t]
                edge[t] = entry
                length += entry * entry
                slope += entry * descent[t]
            basis.length[s] = length
            basis.slopes[s] = slope
        else:
            basis.slopes[s] = dot(descent[:size], edge)


@kernel
def make_free(basis: Basis, slot: int) -> None:
    """Normalize an edge in the ridge metric, and make all others orthogonal to it."""
    size = basis.size[0]
    edge = basis.edges[slot]
    weighted = basis.scratch[:size]
    for t in range(size):
        weighted[t] = basis.l2[t] * edge[t]
    scale = 1.0 / math.sqrt(dot(weighted, edge))
    copy_scaled(weighted, scale, weighted)
    eliminate(basis, slot, scale, weighted)
    basis.owner[slot] = FREE


@kernel
def _concentrate(basis: Basis) -> int:
    """Reflect the free edges so that only one has an overlap, and return it, or NO_EDGE."""
    size = basis.size[0]
    overlap = basis.overlap
    chosen = NO_EDGE
    squares = 0.0
    count = 0
    for s in range(size):
        if basis.owner[s] == FREE and overlap[s] != 0.0:
            squares += overlap[s] ** 2
            count += 1
            if chosen == NO_EDGE or abs(overlap[s]) > abs(overlap[chosen]):
                chosen = s
    if count < 2:
        return chosen
    norm = math.copysign(math.sqrt(squares), overlap[chosen])
    overlap[chosen] += norm  # now the Householder vector
    mirror = basis.scratch[:size]
    scale = -1.0 / (norm * overlap[chosen])
    fill(mirror, 0.0)
    for s in range(size):
        if basis.owner[s] == FREE:
            add_scaled(mirror, overlap[s], basis.edges[s])
    for s in range(size):
        if basis.owner[s] == FREE:
            edge = basis.edges[s, :size]
            add_scaled(edge, scale * overlap[s], mirror)
            basis.length[s] = dot(edge, edge)
            overlap[s] = 0.0
    overlap[chosen] = -norm
    return chosen


@kernel
def _constrain(basis: Basis, released: int) -> int:
    """Return the one edge left that moves the constraint whose products are in `overlap`."""
    overlap = basis.overlap
    free = _concentrate(basis)
    slot = free
    spare = released
    if released != NO_EDGE:
        edge = basis.edges[released]
        curvature = 0.0
        for t in range(basis.size[0]):
            curvature += basis.l2[t] * edge[t] ** 2
        if free == NO_EDGE or overlap[released] ** 2 >= curvature * overlap[free] ** 2:
            slot = released
            spare = free
    eliminate(basis, slot, 1.0 / overlap[slot], basis.normal[:0])
    if spare != NO_EDGE:
        make_free(basis, spare)
    return slot


@kernel
def tighten_row(basis: Basis, released: int, row: int) -> None:
    """Give an edge to the row whose active entries are in `normal`. Overwrites `overlap`."""
    normal = basis.normal[: basis.size[0]]
    has_free = False
    slot = released
    for s in range(len(normal)):
        has_free |= basis.owner[s] == FREE
    if has_free:
        multiply(basis.edges, normal, basis.overlap[: len(normal)])
        slot = _constrain(basis, released)
    else:
        eliminate(basis, released, 1.0 / dot(normal, basis.edges[released]), normal)
    basis.owner[slot] = row


@kernel
def add_coefficient(basis: Basis, X: Columns, j: int, l2: float, u: Floats, c: float) -> int:
    """Activate column j, with c = xⱼᵀu, and return a released edge that moves it and no tight row."""
    last = basis.size[0]
    entries = basis.scratch
    basis.size[0] += 1
    basis.active[last] = j
    basis.coef[last] = 0.0
    basis.l2[last] = l2
    basis.sign[last] = math.copysign(1.0, c)
    basis.owner[last] = RELEASED
    for s in range(last):
        basis.edges[s, last] = entries[s] = 0.0
        if basis.owner[s] >= 0:
            entries[s] = -element(X, basis.owner[s], j)
            c += entries[s] * u[basis.owner[s]]
    basis.loose_c[last] = c
    edge = basis.edges[last, : last + 1]
    fill(edge, 0.0)
    add_rows(edge[:last], basis.edges, entries[:last], 0)
    edge[last] = 1.0
    basis.length[last] = dot(edge, edge)
    return last


@kernel
def remove_coefficient(basis: Basis, released: int, position: int) -> None:
    """Remove a coefficient, where it stands, and one edge. The last of each takes the place left."""
    last = basis.size[0] - 1
    for s in range(last + 1):
        basis.overlap[s] = basis.edges[s, position]
    slot = _constrain(basis, released)
    copy_scaled(basis.edges[slot, : last + 1], 1.0, basis.edges[last])
    basis.owner[slot], basis.length[slot] = basis.owner[last], basis.length[last]
    basis.slopes[slot] = basis.slopes[last]
    for s in range(last):
        basis.edges[s, position] = basis.edges[s, last]
    basis.active[position] = basis.active[last]
    for values in (basis.coef, basis.sign, basis.loose_c, basis.l2, basis.descent):
        values[position] = values[last]
    basis.size[0] = last


@kernel
def rebuild(basis: Basis, X: Columns) -> None:
    """Recompute the edges from X by Gauss–Jordan elimination. Overwrites `normal` and `overlap`."""
    size = basis.size[0]
    tight = basis.index_scratch
    n_tight = 0
    for s in range(size):
        if basis.owner[s] >= 0:
            tight[n_tight] = basis.owner[s]
            n_tight += 1
        fill(basis.edges[s, :size], 0.0)
        basis.edges[s, s] = 1.0
        basis.length[s] = 1.0
        basis.owner[s] = RELEASED
    for row in tight[:n_tight]:
        read_row(X, row, basis.active[:size], basis.normal)
        multiply(basis.edges, basis.normal[:size], basis.overlap[:size])
        slot = variable(0)
        largest = -1.0
        for s in range(size):
            if basis.owner[s] == RELEASED and not abs(basis.overlap[s]) <= largest:
                slot = s
                largest = abs(basis.overlap[s])
        eliminate(basis, slot, 1.0 / basis.overlap[slot], basis.normal[:0])
        basis.owner[slot] = row
    for s in range(size):
        if basis.owner[s] == RELEASED:
            make_free(basis, s)
