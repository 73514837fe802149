"""The effects that a formula absorbs after a bar. They are in predictions, but not in `params`."""

import re
from typing import Any, NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.inference.design import Design


class Effects(NamedTuple):
    variables: list[str]
    places: Ints  # among the formula's columns
    names: list[str]
    coefs: Floats  # by quantile

    @classmethod
    def of(cls, design: Design, coefs: Floats) -> "Effects | None":
        """`coefs` are by quantile, for all the design's columns."""
        if not design.is_effect.any():
            return None
        places = np.flatnonzero(design.geometry.is_kept)[design.is_effect]
        names = [design.names[j] for j in np.flatnonzero(design.is_effect)]
        terms = (term.name for term in design.terms if term.is_effect and term.term)
        variables = [re.sub(r"^C\((.*)\)$", r"\1", name) for name in terms]
        return cls(variables, places, names, coefs[:, design.is_effect])

    def in_rows(self, X: Any) -> Floats:
        """Return their sum, by quantile and row of all the formula's columns."""
        return np.asarray(X[:, self.places] @ self.coefs.T).T
