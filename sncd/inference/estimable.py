"""Which new rows the data can predict, once dependent columns have been dropped."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats
from sncd.inference.geometry import Geometry

ROUNDING = 1e-9  # of the terms of a row's sum
MARGIN = 10.0  # times what the fit's own rows leave


class NullDirection(NamedTuple):
    """A change of all the formula's coefficients that moves no fitted value.

    It is a random one, so a prediction that it leaves alone is left alone by any such change.
    """

    change: Floats
    tolerance: float

    def moves(self, X: Any) -> Flags:
        allowed = self.tolerance + ROUNDING * (abs(X) @ np.abs(self.change))
        return np.asarray(np.abs(X @ self.change) > allowed)


def null_direction(X: Any, row_scale: Floats, origin: Floats, geometry: Geometry) -> NullDirection:
    """X has all the formula's columns, less `origin`."""
    dropped = np.flatnonzero(~geometry.is_kept)
    largest = abs(X[:, dropped]).max(axis=0)
    sizes = largest.toarray().ravel() if sparse.issparse(largest) else largest
    sizes = np.where(sizes > 0, sizes, np.abs(origin[dropped]))
    change = np.zeros(X.shape[1])
    change[dropped] = np.random.default_rng(0).uniform(1, 2, len(dropped))
    change[dropped] /= np.where(sizes > 0, sizes, 1.0)
    change[geometry.is_kept] = -geometry.moves(geometry.least_squares, row_scale * (X @ change))
    # Those moves are for the columns as given, and so far the dropped ones are centred.
    change[0] -= origin[dropped] @ change[dropped]
    return NullDirection(change, MARGIN * float(np.abs(X @ change + origin @ change).max()))
