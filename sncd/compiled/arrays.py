"""The array types of the whole package."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

EPSILON = float(np.finfo(np.float64).eps)
SMALLEST, LARGEST = 1e-140, 1e150  # squares must neither underflow nor overflow
LINE = 8  # values in a cache line; a vector load that spans two lines costs double


def aligned(n_rows: int, length: int) -> Floats:
    """Return an empty block of rows of at least `length`, which start on cache lines that do not collide."""
    width = LINE * ((length + LINE - 1) // LINE | 1)
    buffer = np.empty(n_rows * width + LINE)
    offset = -buffer.ctypes.data // 8 % LINE
    return buffer[offset : offset + n_rows * width].reshape(n_rows, width)


def square_workspace(size: int) -> Floats:
    return aligned(size, size)
