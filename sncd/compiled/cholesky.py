"""An upper Cholesky factor R (RᵀR = H) in the leading block of a larger array, with updates."""

import math

from sncd.compiled.arrays import Floats
from sncd.compiled.intrinsics import TILE_COLUMNS, TILE_ROWS, subtract_tile
from sncd.compiled.jit import kernel, variable
from sncd.compiled.vectors import add_rows, add_scaled, copy_scaled, dot

# A downdate that leaves less than this share of a pivot has cancelled too many digits.
SAFE_DOWNDATE = 1e-6


@kernel
def factorize(R: Floats, H: Floats, diagonal: Floats, floor: float, scratch: Floats) -> bool:
    """Factor H + diag(diagonal), raising pivots to `floor`. Return whether none was raised.

    Reads the upper triangle of H, which may be R itself. Overwrites R (k, k) and `scratch` (k,).
    """
    return factorize_from(variable(0), R, H, diagonal, floor, scratch)


@kernel
def factorize_from(
    first: int, R: Floats, H: Floats, diagonal: Floats, floor: float, scratch: Floats
) -> bool:
    """Do as `factorize`, given the rows of R before `first`. Only later rows of H can have changed."""
    size = len(diagonal)
    definite = True
    top = first
    while top < size:
        is_tiled = size >= TILE_COLUMNS and top + TILE_ROWS <= size
        end, done = (top + TILE_ROWS, top) if is_tiled else (top + 1, 0)
        for i in range(top, end):
            copy_scaled(R[i, i:size], 1.0, H[i, i:size])
        for left in range(top, size if is_tiled else top, TILE_COLUMNS):
            inside = min(left, size - TILE_COLUMNS)
            subtract_tile(R, top, inside, left - inside)
        for i in range(top, end):
            row = R[i, i:size]
            for above in range(done, i):
                scratch[above - done] = -R[above, i]
            add_rows(row, R[done:], scratch[: i - done], i)
            pivot = row[0] + diagonal[i]
            if not pivot > floor:
                pivot = floor
                definite = False
            row[0] = pivot
            copy_scaled(row, 1.0 / math.sqrt(pivot), row)
        top = end
    return definite


@kernel
def solve_transposed(R: Floats, x: Floats) -> None:
    """Overwrite x (k,) with R⁻ᵀx."""
    for i in range(len(x)):
        x[i] /= R[i, i]
        add_scaled(x[i + 1 :], -x[i], R[i, i + 1 :])


@kernel
def solve(R: Floats, x: Floats) -> None:
    """Overwrite x with H⁻¹x."""
    solve_transposed(R, x)
    for i in range(len(x) - 1, -1, -1):
        x[i] = (x[i] - dot(x[i + 1 :], R[i, i + 1 :])) / R[i, i]


@kernel
def append(R: Floats, column: Floats, corner: float, floor: float) -> None:
    """Border H with `column`, which is overwritten, and the diagonal entry `corner`."""
    size = len(column)
    solve_transposed(R, column)
    for i in range(size):
        R[i, size] = column[i]
    R[size, size] = math.sqrt(max(corner - dot(column, column), floor))


@kernel
def update(R: Floats, x: Floats, sign: float, first: int, least: float) -> bool:
    """Add sign · xxᵀ to H, overwriting x (k,), which is zero before `first`.

    Return False, and spoil R, if that would leave less than the share `least` of a pivot.
    """
    for i in range(first, len(x)):
        old = R[i, i]
        lead = x[i]
        pivot = old * old + sign * lead * lead
        if pivot <= least * old * old:
            return False
        new = R[i, i] = math.sqrt(pivot)
        cosine, sine = old / new, lead / new
        row = R[i, i + 1 :]
        rest = x[i + 1 :]
        for t in range(len(rest)):
            entry = row[t]
            row[t] = cosine * entry + sign * sine * rest[t]
            rest[t] = cosine * rest[t] - sine * entry
    return True


@kernel
def remove_index(upper: Floats, size: int, index: int) -> None:
    """Close the gap left by row and column `index` of an upper triangle."""
    for i in range(size - 1):
        first = max(i, index)
        target = upper[i, first : size - 1]
        source = upper[i + (i >= index), first + 1 :]
        for t in range(len(target)):
            target[t] = source[t]


@kernel
def delete(R: Floats, size: int, index: int, scratch: Floats) -> None:
    """Remove row and column `index` from H. Overwrites `scratch` (k,)."""
    copy_scaled(scratch[index : size - 1], 1.0, R[index, index + 1 :])
    remove_index(R, size, index)
    update(R, scratch[: size - 1], 1.0, index, SAFE_DOWNDATE)
