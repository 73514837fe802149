"""Find the columns of one small run that the earlier ones explain, by Gram–Schmidt."""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Flags, Floats, aligned
from sncd.compiled.columns import Columns, stored
from sncd.compiled.jit import kernel, spliced
from sncd.compiled.vectors import add_scaled, copy_scaled, dot, fill

DEPENDENT = 1e-13  # a combination's norm, against the sum of its terms'
DOUBTFUL = 1e-4  # up to here, the columns' own precision must decide
LEAST_PART = 1e-7  # of a vanishing combination, for a column to be in it
SPARE_ROWS = 8  # in the first look, which settles most runs


class Basis(NamedTuple):
    vectors: Floats  # (p + 1, n) orthonormal, or zero for a redundant column
    combinations: Floats  # (p + 1, p + 1) of the columns, that give each vector or that vanish
    is_redundant: Flags  # (p + 1,)


def new_basis(n: int, p: int) -> Basis:
    return Basis(aligned(p + 1, n), np.empty((p + 1, p + 1)), np.zeros(p + 1, np.bool_))


@kernel
def _orthogonalize(X: Columns, rows: int, norm: float, basis: Basis, sizes: Floats) -> int:
    """Fill `basis` from the first rows. Count the redundant and doubtful columns of size above 0.

    The count is negative if one is doubtful. `norm` is that of a whole column.
    """
    count = 0
    for j in range(len(sizes)):
        vector, combination = basis.vectors[j][:rows], basis.combinations[j]
        copy_scaled(vector, 1.0 / norm, stored(X, j))
        fill(combination, 0.0)
        combination[j] = 1.0
        for k in range(j):
            if not basis.is_redundant[k]:
                overlap = dot(vector, basis.vectors[k])
                add_scaled(vector, -overlap, basis.vectors[k])
                add_scaled(combination[: k + 1], -overlap, basis.combinations[k])
        terms = 0.0
        for weight in combination:
            terms += abs(weight)
        left = math.sqrt(dot(vector, vector))
        basis.is_redundant[j] = left <= DEPENDENT * terms
        if basis.is_redundant[j]:
            count += sizes[j] > 0.0
        elif left <= DOUBTFUL:
            return -1
        else:
            copy_scaled(vector, 1.0 / left, vector)
            copy_scaled(combination, 1.0 / left, combination)
    return count


@spliced
def drop_redundant(
    X: Columns, n: int, origin: Floats, size: Floats, basis: Basis, is_unidentified: Flags
) -> bool:
    """Zero each redundant column and its size, and flag every coefficient that is not identified.

    The columns are (x − origin) / size, and the first is the intercept's. Return False if in doubt.
    """
    rows = min(n, 2 * len(size) + SPARE_ROWS)
    count = _orthogonalize(X, rows, math.sqrt(n), basis, size)
    if count != 0 and rows < n:
        count = _orthogonalize(X, n, math.sqrt(n), basis, size)
    if count < 0:
        return False
    for j in range(len(size) - 1, 0, -1):
        if basis.is_redundant[j]:
            shift = terms = 0.0  # of the intercept, along the vanishing combination
            for k in range(1, j + 1):
                weight = basis.combinations[j, k]
                if abs(weight) > LEAST_PART:
                    is_unidentified[k] = True
                    term = weight * origin[k] / (size[k] if size[k] > 0.0 else 1.0)
                    shift += term
                    terms += abs(term) + abs(weight) * (size[k] > 0.0)
            is_unidentified[0] |= abs(shift) > LEAST_PART * terms
            size[j] = 0.0
            fill(stored(X, j), 0.0)
    return True
