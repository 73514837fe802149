"""The values of the option `solver`, each with its default settings and its limits."""

from typing import NamedTuple

from sncd.losses import Huber, Loss
from sncd.problem.model import UNLIMITED


class SolverTraits(NamedTuple):
    tol: float
    max_iter: int
    algorithm: str | None = None  # "sncd" or "sna", if it is one of the paper's
    is_printed: bool = False  # so it makes none of our departures
    screens: bool = True
    may_diverge: bool = False
    only_loss: type[Loss] | None = None
    holds_square: bool = False  # a p × p matrix

    @property
    def is_exact(self) -> bool:
        return self.algorithm is None


EXACT = SolverTraits(1e-9, UNLIMITED)
_SNCD = SolverTraits(3e-8, 10_000, "sncd")
_SNA = SolverTraits(1e-9, 100, "sna", screens=False, may_diverge=True, only_loss=Huber)
SOLVERS = {
    "auto": EXACT,
    "sncd": _SNCD,
    "sna": _SNA,
    "sncd-printed": _SNCD._replace(is_printed=True, may_diverge=True),
    "sna-printed": _SNA._replace(is_printed=True, holds_square=True),
}
