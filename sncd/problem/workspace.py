"""Where a method begins, the arrays that it works in, and what it finds. A strength is nλ."""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.problem import driver
from sncd.problem.blocks import total_loss
from sncd.problem.calls import correlate
from sncd.problem.dispatch import State
from sncd.problem.driver import Plan, Solutions
from sncd.problem.model import UNLIMITED, Control, Point, Problem, Status
from sncd.problem.screening import new_screen, new_working_set

NO_DUALS = np.empty((0, 0))
OTHER_FIT_DISTANCE = 3.0  # how far a fit to other data usually is from the optimum


class WarmStart(NamedTuple):
    point: Point  # u is empty if it is not known, and c is infinite
    strength: float  # at which the point is optimal, or nearly
    distance: float = 0.0  # from that optimum, in the units of `Forecast.moves`
    is_cold: bool = False  # β is zero and λmax is unknown, so `strength` means nothing

    @property
    def has_dual(self) -> bool:
        return len(self.point.u) > 0

    @property
    def has_correlations(self) -> bool:
        return bool(np.isfinite(self.point.c[:1]).all())

    def without_dual(self) -> "WarmStart":
        return self._replace(point=self.point._replace(u=np.zeros(0)))

    @property
    def is_uninformed(self) -> bool:
        """Say whether it is zero for want of anything better."""
        return self.distance > 0 and not (self.has_dual or self.point.beta.any())

    @property
    def n_nonzero(self) -> int:
        return int(np.count_nonzero(self.point.beta))

    def is_beyond(self, strength: float) -> bool:
        """Say whether it is further down the path than `strength`."""
        return not self.is_cold and self.strength < strength


class Solution(NamedTuple):
    point: Point
    gap: float
    n_iter: int
    loss: float | None = None  # capped; given where it spares a pass over X


def start_at(problem: Problem, beta: Floats, strength: float) -> WarmStart:
    distance = OTHER_FIT_DISTANCE if beta.any() else math.sqrt(len(problem.y))
    return WarmStart(Point(beta, np.zeros(0), np.full(len(beta), np.inf)), strength, distance)


def cold_start(problem: Problem) -> WarmStart:
    return start_at(problem, np.zeros(len(problem.l1)), 0.0)._replace(is_cold=True)


def copy_of(point: Point) -> Point:
    return Point(point.beta.copy(), point.u.copy(), point.c.copy())


class Workspace:
    def __init__(self, problem: Problem, rule: int, reads_all: bool = False) -> None:
        n, p = len(problem.y), len(problem.l1)
        self.problem = problem
        self.point = Point(np.zeros(p), np.zeros(n), np.zeros(p))
        self.best = np.empty(p)  # β, written only if a λ fails
        self.working_set = new_working_set(p)
        self.screen = new_screen(n, p, len(problem.X.values), rule, reads_all)

    def watch_all_columns(self, strength: float) -> None:
        """Make the screen begin at `strength`, for a start that no scan has seen."""
        screen = self.screen
        p = len(self.point.beta)
        screen.near[:] = np.arange(p)
        screen.n_near[0] = p
        screen.strength[0] = strength

    def resume_at(self, strength: float) -> None:
        """Do as `watch_all_columns`, for a point whose u is set and whose c is not."""
        self.watch_all_columns(strength)
        correlate(self.problem.X, self.screen.near, self.point.u, self.point.c)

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
        fixed = self.problem, self.point, self.best, self.working_set, self.screen
        beta, u, _ = self.point
        scratch = (
            np.empty(len(u)) if row_scratch is None else row_scratch,
            np.empty(len(beta), np.int64),
        )
        step, status = driver.follow_path(state, *fixed, plan, control, out, *scratch, first)
        if status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return step, status


def plan_for(strengths: Floats, first_slot: int = 0, max_features: int = UNLIMITED) -> Plan:
    slots = np.arange(first_slot, first_slot + len(strengths), dtype=np.int64)
    return Plan(strengths, slots, True, max_features)


def part_of(plan: Plan, steps: slice) -> Plan:
    return Plan(plan.strengths[steps], plan.slots[steps], *plan[2:])


def new_solutions(k: int, p: int, target: Ints, unit: Floats, offset: Floats) -> Solutions:
    fits = np.zeros((k, p)), np.zeros(k), np.full(k, np.inf), np.zeros(k), np.zeros(k, np.bool_)
    n_iter, n_violations, n_scanned = np.zeros((3, k), np.int64)
    is_used = np.zeros(len(target), np.bool_)
    return Solutions(
        *fits, n_iter, n_violations, n_scanned, target, unit, offset, is_used, NO_DUALS
    )


def raw_solutions(k: int, problem: Problem) -> Solutions:
    """Return an output that keeps the kernels' own coefficients."""
    p = len(problem.l1)
    return new_solutions(k, p, np.arange(p, dtype=np.int64), np.ones(p), np.zeros(p))


def overwrite(out: Solutions, slot: int, beta: Floats) -> int:
    """Replace one solution, and count its nonzero features."""
    out.coefs[slot] = 0.0
    return driver.record(out, slot, beta, np.flatnonzero(beta))


def write_solution(out: Solutions, slot: int, problem: Problem, found: Solution, tol: float) -> int:
    """Do as `overwrite`, with the gap and the loss."""
    beta = found.point.beta
    loss = found.loss
    out.gaps[slot] = found.gap
    out.converged[slot] = found.gap <= tol
    out.losses[slot] = total_loss(problem, beta, problem.cap) if loss is None else loss
    if len(out.duals):
        out.duals[slot] = found.point.u
    return overwrite(out, slot, beta)


def take_back(out: Solutions, slot: int, point: Point) -> Solution:
    """Clear what the driver wrote for a point without a certificate, and return that."""
    found = Solution(point, float(out.gaps[slot]), 0, float(out.losses[slot]))
    out.gaps[slot] = np.inf
    out.coefs[slot] = 0.0
    return found
