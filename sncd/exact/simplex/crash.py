"""Find a first basis near given coefficients."""

import math

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, read_row
from sncd.compiled.jit import entry
from sncd.compiled.vectors import dot, fill
from sncd.exact.simplex.edges import NO_EDGE, RELEASED, Basis, eliminate
from sncd.exact.simplex.pivots import Rows
from sncd.problem.model import Problem
from sncd.problem.screening import WorkingSet

# Cosines between a row and the edge that it would own. A small one would carry β far away.
LEAST_PIVOTS = (0.2, 0.03, 1e-3, 1e-6)
ON_FIT = 1e-9  # share of the typical |y| within which a row lies on the fit


@entry
def choose_tight_rows(basis: Basis, X: Columns, nearest: Ints, n_on_fit: int) -> None:
    """Set owner[t] to a row for coefficient t, or RELEASED, so that those rows form a basis.

    Rows are tried in the order of `nearest`. A coefficient with a ridge term needs no row, and takes
    one only from the first `n_on_fit`. Overwrites `normal` and `overlap`, and spoils `edges`.
    """
    size = basis.size[0]
    for s in range(size):
        fill(basis.edges[s, :size], 0.0)
        basis.edges[s, s] = 1.0
        basis.length[s] = 1.0
        basis.owner[s] = RELEASED
    normal = basis.normal[:size]
    for least in LEAST_PIVOTS:
        for rank, row in enumerate(nearest):
            read_row(X, row, basis.active[:size], normal)
            slot = NO_EDGE
            n_left = 0
            best = math.sqrt(dot(normal, normal))
            best *= LEAST_PIVOTS[-1] if rank < n_on_fit else least  # a row on the fit moves nothing
            for s in range(size):
                if basis.owner[s] == RELEASED and (rank < n_on_fit or basis.l2[s] == 0.0):
                    pivot = abs(dot(normal, basis.edges[s])) / math.sqrt(basis.length[s])
                    slot, best = (s, pivot) if pivot > best else (slot, best)
                    n_left += 1
            if n_left == 0:
                break
            if slot != NO_EDGE:
                eliminate(basis, slot, 1.0 / dot(normal, basis.edges[slot]), normal)
                basis.owner[slot] = row
    basis.length[0] = math.nan  # so the solver rebuilds the edges


@entry
def adopt_basis(
    basis: Basis, rows: Rows, problem: Problem, beta: Floats, working_set: WorkingSet
) -> None:
    """Make the rows in `owner` tight. A coefficient that has no row, and needs one, becomes 0."""
    size = 0
    for t in range(basis.size[0]):
        j, row = basis.active[t], basis.owner[t]
        working_set.is_active[j] = row >= 0 or problem.l2[j] > 0.0
        if not working_set.is_active[j]:
            beta[j] = 0.0
            continue
        basis.active[size] = j
        basis.owner[size] = row
        basis.coef[size] = beta[j]
        basis.sign[size] = -1.0 if beta[j] < 0.0 else 1.0
        basis.l2[size] = problem.l2[j]
        size += 1
        if row >= 0:
            rows.side[row] = 0.0
            rows.u[row] = 0.0
    basis.size[0] = size
