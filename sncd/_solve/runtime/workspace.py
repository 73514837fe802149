"""The arrays that the compiled driver works in, and the ones that it fills."""

import numpy as np

from sncd._kernels import driver
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.concave import Concave
from sncd._kernels.dispatch import State
from sncd._kernels.driver import Plan, Solutions
from sncd._kernels.model import Control, Point, Problem, Status
from sncd._kernels.screening import new_eligible, new_screen


class Workspace:
    def __init__(
        self, problem: Problem, rule: int, reads_all: bool = False, concave: Concave | None = None
    ) -> None:
        n, p = len(problem.y), len(problem.l1)
        self.problem, self.concave = problem, concave
        self.point = Point(np.zeros(p), np.zeros(n), np.zeros(p))
        self.eligible = new_eligible(p)
        self.screen = new_screen(n, p, len(problem.X.values), rule, reads_all)

    def watch_all_columns(self, level: float) -> None:
        """Make the screen begin at `level`, for a start that no scan has seen."""
        screen, p = self.screen, len(self.point.beta)
        screen.near[:], screen.n_near[0], screen.level[0] = np.arange(p), p, level

    def for_problem(self, problem: Problem) -> "Workspace":
        return Workspace(problem, self.screen.rule, self.screen.reads_all, self.concave)

    def follow(
        self,
        state: State,
        plan: Plan,
        control: Control,
        out: Solutions,
        first: int,
        row_scratch: Floats | None = None,
    ) -> tuple[int, Status]:
        """Return the step at which the driver stopped, and why."""
        fixed, (beta, u, _) = (self.problem, self.point, self.eligible, self.screen), self.point
        scratch = (
            np.empty(len(u)) if row_scratch is None else row_scratch,
            np.empty(len(beta), np.int64),
        )
        step, status = driver.follow_path(state, *fixed, plan, control, out, *scratch, first)
        if status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return step, status


def new_solutions(k: int, p: int, target: Ints, unit: Floats, offset: Floats) -> Solutions:
    fits = np.zeros((k, p)), np.zeros(k), np.full(k, np.inf), np.zeros(k), np.zeros(k, np.bool_)
    n_iter, n_violations, n_scanned = np.zeros((3, k), np.int64)
    is_used = np.zeros(len(target), np.bool_)
    return Solutions(*fits, n_iter, n_violations, n_scanned, target, unit, offset, is_used)


def raw_solutions(k: int, problem: Problem) -> Solutions:
    """Return an output that keeps the kernels' own coefficients."""
    p = len(problem.l1)
    return new_solutions(k, p, np.arange(p, dtype=np.int64), np.ones(p), np.zeros(p))


def overwrite(out: Solutions, slot: int, beta: Floats) -> int:
    """Replace one solution, and count its nonzero features."""
    out.coefs[slot] = 0.0
    return driver.record(out, slot, beta, np.flatnonzero(beta))
