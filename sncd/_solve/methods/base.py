"""The ways to an exact solution, behind one interface: follow a plan until a step fails."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from sncd._kernels import penalty
from sncd._kernels.arrays import Floats
from sncd._kernels.concave import MAX_ROUNDS, SETTLED, Concave, set_weights
from sncd._kernels.dispatch import State
from sncd._kernels.driver import HIDDEN, Plan, Solutions
from sncd._kernels.model import UNLIMITED, Control, Point, Problem, Status, is_quantile
from sncd._kernels.newton import new_newton
from sncd._kernels.reweighting import new_reweighted
from sncd._kernels.simplex.solver import Vertex, new_vertex, with_room
from sncd._problem.blocks import certify_point, total_loss
from sncd._solve.methods import warm
from sncd._solve.runtime.workspace import Workspace, overwrite

BASE_STEPS, STEPS_PER_COLUMN = 5000, 100  # at one λ, unless the user sets `max_iter`
LEAST_GAIN = 0.01  # as a share of `tol`
ASTRAY = 0.5  # an answer with such a gap may have run away, so the next solver does not start there


class Solution(NamedTuple):
    point: Point
    gap: float
    n_iter: int
    loss: float | None = None  # capped; given where it spares a pass over X


# Solves one level from a start, or returns None if it does not apply. Level ∞ is the null fit.
LevelSolver = Callable[[Problem, Point, float, Control], Solution | None]


class Method(Protocol):
    point: Point  # the last solution

    def follow(
        self, plan: Plan, first: int, control: Control, out: Solutions
    ) -> tuple[int, Status]:
        """Return the first step that is not solved, or the end, and why."""


class ActiveSet:
    """The simplex method for quantiles and semismooth Newton otherwise, in the compiled driver."""

    def __init__(self, workspace: Workspace, start: tuple[Floats, float] | None = None) -> None:
        """`start` is coefficients that fit in the workspace, and the level that comes first."""
        self._workspace, self.point = workspace, workspace.point
        problem, capacity = workspace.problem, workspace.capacity()
        new_state = new_vertex if is_quantile(problem.gamma) else new_newton
        self._state = new_state(problem, self.point, capacity)
        self._budget = BASE_STEPS + STEPS_PER_COLUMN * capacity
        if start is not None:
            warm.load(self._state, workspace, *start)

    def limit(self, capacity: int) -> None:
        """Make the simplex method give up sooner than its workspace would."""
        if isinstance(state := self._state, Vertex):
            active = state.basis.active[: max(capacity, state.basis.size[0])]
            self._state = state._replace(basis=state.basis._replace(active=active))

    def follow(
        self, plan: Plan, first: int, control: Control, out: Solutions
    ) -> tuple[int, Status]:
        if control.max_iter == UNLIMITED:
            control = control._replace(max_iter=self._budget)
        state: State = self._state
        scratch, concave = None, self._workspace.concave
        if isinstance(state, Vertex):  # its room is freed between calls, for other stages to use
            state, scratch = with_room(state)
        if concave is not None:
            state = new_reweighted(state, concave)
        return self._workspace.follow(state, plan, control, out, first, scratch)


class LevelByLevel:
    """At each λ, try some solvers in turn until one is certified, and keep the best answer."""

    def __init__(
        self,
        problem: Problem,
        start: Point,
        solvers: Sequence[LevelSolver],
        concave: Concave | None,
    ) -> None:
        self._problem, self.point, self._solvers, self._concave = problem, start, solvers, concave
        self._loss: float | None = None

    def follow(
        self, plan: Plan, first: int, control: Control, out: Solutions
    ) -> tuple[int, Status]:
        for step in (first + np.flatnonzero(plan.slots[first:] != HIDDEN)).tolist():
            if self.solve_step(plan, step, control, out) > plan.max_features:
                return step, Status.TOO_MANY_FEATURES
        return len(plan.levels), Status.SOLVED

    def solve_step(self, plan: Plan, step: int, control: Control, out: Solutions) -> int:
        """Record the answer unless `out` holds a better one. Return the number of features."""
        slot, level = plan.slots[step], plan.levels[step]
        if self._concave is None or not 0 < level < math.inf:
            gap, n_iter = self._solve(level, control)
        else:
            gap, n_iter = self._reweight(self._concave, level, control)
        out.n_iter[slot] += n_iter
        if not gap >= out.gaps[slot]:
            out.gaps[slot], out.converged[slot] = gap, gap <= control.tol
            if self._loss is None:
                self._loss = total_loss(self._problem, self.point.beta, self._problem.cap)
            out.losses[slot] = self._loss
            overwrite(out, slot, self.point.beta)
        return int(np.count_nonzero(out.coefs[slot]))

    def _solve(self, level: float, control: Control) -> tuple[float, int]:
        gap, n_iter, start = math.inf, 0, self.point
        for solver in self._solvers:
            found = solver(self._problem, start, level, control)
            if found is not None:
                n_iter += found.n_iter
                if not found.gap >= gap:
                    self.point, gap, self._loss = found.point, found.gap, found.loss
                    start = self.point if gap < ASTRAY else start
                if gap <= control.tol or found.n_iter >= control.max_iter:
                    break
        return gap, n_iter

    def _reweight(self, concave: Concave, level: float, control: Control) -> tuple[float, int]:
        """These solvers stop at `tol`, so their weights are settled once a new solve gains less."""
        problem, everything, n_iter = self._problem, np.arange(len(self._problem.l1)), 0

        def objective(loss: float) -> float:
            return loss + level * penalty.value(self.point.beta, problem.l1, problem.l2).sum()

        set_weights(problem, concave, everything, self.point.beta, level)
        loss = total_loss(problem, self.point.beta)
        for _ in range(MAX_ROUNDS):
            before = objective(loss)
            gap, taken = self._solve(level, control)
            loss = total_loss(problem, self.point.beta)
            n_iter, gain = n_iter + taken, before - objective(loss)
            change = set_weights(problem, concave, everything, self.point.beta, level)
            if gap <= control.tol and (
                change <= SETTLED or gain <= LEAST_GAIN * control.tol * before
            ):
                return gap, n_iter
            if gap > control.tol or n_iter >= control.max_iter:
                break
        return certify_point(problem, self.point.beta, self.point.u, everything, level)[1], n_iter
