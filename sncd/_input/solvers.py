"""The table of solvers. Nothing outside it knows a solver by name."""

from collections.abc import Callable
from typing import NamedTuple

from sncd._kernels.dispatch import State
from sncd._kernels.model import UNLIMITED, Problem
from sncd._kernels.paper.coordinate import new_coordinate
from sncd._kernels.paper.sna import new_sna
from sncd._kernels.paper.start import ALL_DEPARTURES, AS_PRINTED, Departures, PaperSetup
from sncd.losses import Huber, Loss


class Solver(NamedTuple):
    tol: float
    max_iter: int
    new_state: Callable[[Problem, PaperSetup], State] | None = (
        None  # of one of the paper's algorithms
    )
    departures: Departures = ALL_DEPARTURES
    screens: bool = True
    may_diverge: bool = False
    only_loss: type[Loss] | None = None
    holds_square: bool = False  # a p × p matrix

    @property
    def is_exact(self) -> bool:
        return self.new_state is None


def coordinate_solver(departures: Departures) -> Solver:
    may_diverge = not departures.borrowed_curvature
    return Solver(3e-8, 10_000, new_coordinate, departures, may_diverge=may_diverge)


def newton_solver(departures: Departures) -> Solver:
    return Solver(
        1e-9,
        100,
        new_sna,
        departures,
        screens=False,
        may_diverge=True,
        only_loss=Huber,
        holds_square=not departures.active_block,
    )


EXACT = Solver(1e-9, UNLIMITED)
SOLVERS = {
    "auto": EXACT,
    "sncd": coordinate_solver(ALL_DEPARTURES),
    "sna": newton_solver(ALL_DEPARTURES),
    "sncd-printed": coordinate_solver(AS_PRINTED),
    "sna-printed": newton_solver(AS_PRINTED),
}
