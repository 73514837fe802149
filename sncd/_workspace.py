"""The arrays that the compiled driver works in, and the ones that it fills."""

import numpy as np

from sncd._kernels import driver
from sncd._kernels.driver import Output, Plan, State
from sncd._kernels.jit import Floats, Ints
from sncd._kernels.model import INTERRUPTED, Control, Point, Problem
from sncd._kernels.screening import new_eligible, new_screen


class Workspace:
    def __init__(self, problem: Problem, rule: int, reads_all: bool) -> None:
        n, p = len(problem.y), len(problem.l1)
        self.problem = problem
        self.point = Point(np.zeros(p), np.zeros(n), np.zeros(p))
        self.eligible = new_eligible(p)
        self.screen = new_screen(n, p, len(problem.X.values), rule, reads_all)
        self._scratch = np.empty(n), np.empty(p, np.int64)

    def follow(
        self, state: State, plan: Plan, control: Control, out: Output, first: int
    ) -> tuple[int, int]:
        """Return the step at which the driver stopped, and its status."""
        step, status = driver.follow_path(
            state,
            self.problem,
            self.point,
            self.eligible,
            self.screen,
            plan,
            control,
            out,
            *self._scratch,
            first,
        )
        if status == INTERRUPTED:
            raise KeyboardInterrupt
        return step, status


def new_output(k: int, p: int, target: Ints, unit: Floats, offset: Floats) -> Output:
    intercepts, gaps = np.zeros(k), np.full(k, np.inf)
    n_iter, n_violations, n_scanned = np.zeros((3, k), np.int64)
    converged = np.zeros(k, np.bool_)
    return Output(
        np.zeros((k, p)),
        intercepts,
        gaps,
        converged,
        n_iter,
        n_violations,
        n_scanned,
        target,
        unit,
        offset,
    )


def raw_output(k: int, problem: Problem) -> Output:
    """Return an output that keeps the kernels' own coefficients."""
    p = len(problem.l1)
    return new_output(k, p, np.arange(p, dtype=np.int64), np.ones(p), np.zeros(p))


def overwrite(out: Output, slot: int, beta: Floats) -> int:
    """Replace one solution, and count its nonzero features."""
    out.coefs[slot] = 0.0
    return driver.record(out, slot, beta, np.flatnonzero(beta))
