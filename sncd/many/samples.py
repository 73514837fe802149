"""The rows and the response of each of many fits."""

from typing import Any, NamedTuple

from sncd.compiled.arrays import Floats, Ints


class Samples(NamedTuple):
    """Fit t is to the rows from first[t] up to end[t], for the response Y[t] or the only one."""

    X: Any
    Y: Floats
    weights: Floats | None
    first: Ints
    end: Ints
    overlap: bool

    def rows_of(self, fit: int) -> Any:
        return self.X[self.first[fit] : self.end[fit]]

    def response_of(self, fit: int) -> tuple[Floats, Floats | None]:
        rows = slice(self.first[fit], self.end[fit])
        y = self.Y[fit if len(self.Y) > 1 else 0, rows]
        return y, None if self.weights is None else self.weights[rows]
