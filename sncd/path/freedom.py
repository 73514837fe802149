"""What a `Path` keeps for its information criteria, which wait until they are asked for.

Both functions hold rows of the data, so each goes once it is used, and neither is ever pickled.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sncd.compiled.arrays import Flags, Floats


@dataclass
class Freedom:
    bounds: tuple[Floats, Floats] | None = None
    effective: Floats | None = None  # degrees of freedom by λ, unless they are a count
    refitted: Floats | None = None  # by λ, the loss of its columns without a penalty, or infinity
    # Of the hat matrix, from λ, the fit and its free coefficients.
    trace: Callable[[float, float, Floats, Flags], float] | None = None
    refit: Callable[[Floats], float] | None = None  # that loss, from the coefficients

    def is_free(self, coefs: Floats) -> Flags:
        if self.bounds is None:
            return coefs != 0
        return (coefs != 0) & (self.bounds[0] < coefs) & (coefs < self.bounds[1])

    def count(self, lambdas: Floats, intercepts: Floats, coefs: Floats) -> Floats:
        is_free = self.is_free(coefs)
        if (trace := self.trace) is not None:
            fits = zip(lambdas, intercepts, coefs, is_free, strict=True)
            self.effective = np.array([trace(*fit) for fit in fits])
            self.trace = None
        return is_free.sum(axis=1, dtype=float) if self.effective is None else self.effective
