"""The table of solvers. Nothing outside it knows a solver by name."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from sncd._kernels.arrays import Floats
from sncd._kernels.model import UNLIMITED, Status
from sncd._kernels.paper.coordinate import new_coordinate
from sncd._kernels.paper.sna import new_sna
from sncd._kernels.paper.start import ALL_DEPARTURES, AS_PRINTED, Departures
from sncd._solve.paper import follow_as_in_the_paper
from sncd._solve.route.auto import follow_exactly
from sncd._solve.route.task import Task
from sncd._solve.runtime.bookmarks import Bookmark
from sncd.losses import Huber, Loss


class Solver(NamedTuple):
    follow: Callable[[Task], tuple[int, Status]]  # how many levels it solved, and why it ended
    tol: float
    max_iter: int
    is_exact: bool = False
    screens: bool = True
    may_diverge: bool = False
    only_loss: type[Loss] | None = None
    starts_at_zero: bool = False  # so it solves at λmax and above too
    holds_square: bool = False  # a p × p matrix


def coordinate_solver(
    departures: Departures, work: Floats | None = None, bookmark: Bookmark | None = None
) -> Solver:
    return Solver(
        partial(follow_as_in_the_paper, new_coordinate, departures, work=work, bookmark=bookmark),
        3e-8,
        10_000,
        may_diverge=not departures.borrowed_curvature,
        starts_at_zero=not departures.exact_start,
    )


def newton_solver(departures: Departures) -> Solver:
    return Solver(
        partial(follow_as_in_the_paper, new_sna, departures),
        1e-9,
        100,
        screens=False,
        may_diverge=True,
        only_loss=Huber,
        starts_at_zero=not departures.exact_start,
        holds_square=not departures.active_block,
    )


EXACT = Solver(follow_exactly, 1e-9, UNLIMITED, is_exact=True)
SOLVERS = {
    "auto": EXACT,
    "sncd": coordinate_solver(ALL_DEPARTURES),
    "sna": newton_solver(ALL_DEPARTURES),
    "sncd-printed": coordinate_solver(AS_PRINTED),
    "sna-printed": newton_solver(AS_PRINTED),
}
