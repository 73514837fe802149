"""What a `Path` keeps to count its degrees of freedom, which waits until they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sncd._kernels.arrays import Flags, Floats


@dataclass
class Freedom:
    n_weighted: int  # rows with a positive weight
    bounds: tuple[Floats, Floats] | None
    # Of the hat matrix, from λ, the fit and its free coefficients. It holds rows, so it goes once used.
    trace: Callable[[float, float, Floats, Flags], float] | None
    effective: Floats | None = None

    def count(self, lambdas: Floats, intercepts: Floats, coefs: Floats) -> Floats:
        is_free = coefs != 0
        if self.bounds is not None:
            is_free &= (self.bounds[0] < coefs) & (coefs < self.bounds[1])
        if (trace := self.trace) is not None:
            fits = zip(lambdas, intercepts, coefs, is_free, strict=True)
            self.effective = np.array([trace(*fit) for fit in fits])
            self.trace = None
        return is_free.sum(axis=1, dtype=float) if self.effective is None else self.effective
