"""Copy some rows of the design matrix."""

import numpy as np
from numpy.typing import NDArray

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, is_dense, stored, stored_rows
from sncd.compiled.jit import entry


@entry
def copy_rows(
    X: Columns, rows: Ints, places: NDArray[np.int32], scale: Floats, extra: Floats, out: Columns
) -> None:
    """Fill `out` with the given rows, times `scale` unless that is empty, then the rows of `extra`.

    If X is sparse, `places` (n,) must be the inverse of `rows` and −1 elsewhere, and `out` needs one
    spare value.
    """
    used = 0
    for j in range(len(X.start)):
        x = stored(X, j)
        values = out.values[used:]
        new_rows = out.rows[used:]
        size = 0
        if is_dense(X) or len(x) == len(places):
            size = len(rows)
            for t in range(size):
                values[t] = x[np.uint64(rows[t])]
            for t in range(0 if is_dense(X) else size):
                new_rows[t] = t
        else:
            old_rows = stored_rows(X, j)
            for t in range(len(x)):
                place = places[np.uint32(old_rows[t])]
                values[np.uint64(size)] = x[t]
                new_rows[np.uint64(size)] = place
                size += place >= 0
        for t in range(size if len(scale) else 0):
            values[t] *= scale[t if is_dense(X) else new_rows[t]]
        for t in range(len(extra)):
            values[size] = extra[t, j]
            if not is_dense(X):
                new_rows[size] = len(rows) + t
            size += is_dense(X) or extra[t, j] != 0.0
        out.start[j], out.stop[j] = used, used + size
        used += size
