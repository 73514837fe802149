"""The simplex method for quantiles and semismooth Newton otherwise, both in the compiled driver."""

import math
from typing import Any

import numpy as np

from sncd._kernels import work
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.dispatch import State
from sncd._kernels.driver import HIDDEN, Plan, Solutions
from sncd._kernels.linalg.columns import is_dense
from sncd._kernels.model import UNLIMITED, Control, Status, is_quantile, is_squared
from sncd._kernels.newton import Newton, new_newton
from sncd._kernels.reweighting import new_reweighted
from sncd._kernels.simplex import near_rows
from sncd._kernels.simplex.edges import new_basis
from sncd._kernels.simplex.pivots import dense_reading
from sncd._kernels.simplex.solver import (
    Vertex,
    new_vertex,
    with_room,
)
from sncd._solve.methods import warm
from sncd._solve.methods.base import Method, fits_in_memory, no_counts
from sncd._solve.methods.outlook import HIDDEN_RATIO, Facts, Outlook, Position, hidden_levels
from sncd._solve.runtime.workspace import Workspace

FIRST_CAPACITY = 512  # active columns; it doubles when they are more
BASE_STEPS, STEPS_PER_COLUMN = 5000, 100  # at one λ, unless the user sets `max_iter`
CALLS = 25  # to enter the driver


def count_setup(facts: Facts, k: float) -> Floats:
    """Return the work of putting an active set at a point with k nonzeros."""
    counts = no_counts()
    counts[work.CALL], counts[work.ROW] = (4 if k else 1) * CALLS, (10 if k else 3) * facts.n
    if k == 0:
        return counts
    work.count_passes(counts, 2.0, facts.everything)
    if not is_quantile(facts.problem):
        counts[work.BLAS] += k * facts.block(k).dense
        counts[work.FACTOR] += k**3 / 6
    elif facts.has_ridge or k <= warm.FEW_COLUMNS:
        work.count_squares(counts, 3 * k, k)
    else:
        counts[work.BLAS] += 1.6 * k**3
        counts[work.ROW] += 15 * k * k
    return counts


class ActiveSet(Method):
    def __init__(self, facts: Facts, workspace: Workspace) -> None:
        super().__init__(facts, workspace.concave)
        self.name = "simplex" if is_quantile(self.problem) else "newton"
        self.workspace, self.top = workspace, math.inf  # the level that it set out from
        self.state: Newton | Vertex | None = None
        self._capacity = 0

    def predict(self, outlook: Outlook) -> Floats | None:
        facts, k = self.facts, np.maximum(outlook.sizes[1:], 1.0)
        if not fits_in_memory(2 * k[-1] ** 2):
            return None
        entering = np.abs(outlook.sizes[1:] - outlook.sizes[:-1])
        eligible = np.minimum(facts.p, 1.2 * k + 2 * entering)
        crossing = np.minimum(0.5 * np.sqrt(facts.n * k) * outlook.moves, 0.5 * facts.n)
        counts = np.zeros((len(work.KINDS), len(k)))
        count = self._count_simplex if is_quantile(self.problem) else self._count_newton
        count(counts, k, entering, crossing, eligible)
        work.count_scans(counts, 1.0, facts.n, facts.p, 0, facts.block(0.5 * (eligible + facts.p)))
        return counts.sum(axis=1)

    def _count_simplex(
        self, counts: Floats, k: Floats, entering: Floats, crossing: Floats, eligible: Floats
    ) -> None:
        """Long steps pass many rows at once, so pivots grow only as the log of the rows that cross."""
        n, block = self.facts.n, self.facts.block
        pivots = 1 + 3 * entering + 0.7 * k * np.log1p(6 * crossing / k) * (1 + 3 * k / n)
        rows, X = np.minimum(n, near_rows.least_rows(n, k) + 4 * crossing), self.problem.X
        room = near_rows.room_for_copy(X, n, self.facts.p)
        is_copied = rows <= near_rows.most_rows(X, n, k, eligible, room)
        rows = np.where(is_copied, rows, n)
        moving = np.where(is_copied, np.maximum(0.3 * k, rows - 0.7 * k), n)
        read = (
            dense_reading(rows, moving, k, np.maximum(k, eligible))
            if is_dense(X)
            else block(eligible, rows / n)
        )
        work.count_pivots(counts, pivots, rows, k, read)
        work.count_simplex_rounds(counts, 1.0 + is_copied, n, block(eligible))

    def _count_newton(
        self, counts: Floats, k: Floats, entering: Floats, crossing: Floats, eligible: Floats
    ) -> None:
        n, active = self.facts.n, self.facts.block(k)
        crossing = crossing * (not is_squared(self.problem))
        steps = (
            1.5 + 0.1 * entering + 0.4 * np.log1p(crossing) + 0.8 * crossing * np.minimum(1, k / n)
        )
        factorizations = self.facts.has_ridge + np.log1p(4 * crossing / k)
        work.count_newton_steps(counts, steps, n, active, self.facts.block(eligible))
        work.count_newton_changes(counts, n, active, entering, 3 * crossing, factorizations)

    def predict_setup(self, start: Position) -> Floats:
        if self._is_as_far_as(start):
            return no_counts()
        return count_setup(self.facts, float(np.count_nonzero(start.point.beta)))

    def _is_as_far_as(self, start: Position) -> bool:
        return self.position is not None and self.position.level <= start.level

    def follow(
        self, plan: Plan, first: int, start: Position, control: Control, out: Solutions
    ) -> tuple[int, Status]:
        if not self._is_as_far_as(start):
            control.meter.counts[:] += self.predict_setup(start)
            self._set_out(start, plan.levels[first])
        assert self.position is not None
        levels, slots = self._with_hidden_levels(plan.levels[first:], plan.slots[first:])
        is_null = levels[0] == math.inf
        own = plan._replace(levels=levels, slots=slots, pause=-1.0 if is_null else plan.pause)
        step, status = self._drive(own, control, out)
        n_done = step + (status in (Status.UNCERTIFIED, Status.UNSETTLED))
        n_done += status == Status.OUT_OF_STEPS and control.max_iter != UNLIMITED
        level, point = levels[n_done - 1] if n_done else self.position.level, self.workspace.point
        if is_null and n_done:
            level = self.facts.penalty.entry_level(point.c)
            self.top = self.workspace.screen.level[0] = level
        self.position, self.recorded = (
            Position(point, level, 0.0 if n_done else self.position.doubt),
            point,
        )
        if status == Status.DIVERGED:
            self.position = None
        return first + int(np.count_nonzero(slots[:step] != HIDDEN)), status

    def _set_out(self, start: Position, level: float) -> None:
        if self.state is not None:
            self.workspace = self.workspace.for_problem(self.problem)
        is_cold = start.level == math.inf
        needed = 0 if is_cold else int(np.count_nonzero(start.point.beta)) + self.facts.n_free
        self._capacity = max(1, min(self.facts.p, max(FIRST_CAPACITY, needed + needed // 4)))
        new_state = new_vertex if is_quantile(self.problem) else new_newton
        self.state = new_state(self.problem, self.workspace.point, self._capacity)
        self.position, self.top = start, start.level
        if not is_cold:
            warm.load(self.state, self.workspace, start.point.beta, level)

    def inherit(self, earlier: "ActiveSet", level: float) -> Position:
        """Take the basis of a fit at this level to another quantile. It is a vertex of this problem too."""
        assert isinstance(earlier.state, Vertex)
        self.workspace, self._capacity, self.top = earlier.workspace, earlier._capacity, level
        self.workspace.problem = self.problem
        self.state = warm.tilt(earlier.state, self.workspace, level)
        shift = abs(self.problem.upper - earlier.problem.upper)
        self.position = Position(self.workspace.point, level, 2 * shift * math.sqrt(self.facts.n))
        return self.position

    def _with_hidden_levels(self, levels: Floats, slots: Ints) -> tuple[Floats, Ints]:
        assert self.position is not None
        if self.position.level == math.inf:  # the null fit comes first, and tells where to go on
            if levels[0] == math.inf:
                return levels, slots
            return np.array([math.inf, levels[0]]), np.array([HIDDEN, slots[0]], np.int64)
        if levels[-1] >= HIDDEN_RATIO * self.position.level:
            return levels, slots
        above = np.minimum(self.position.level, np.append(math.inf, levels[:-1]))
        for index in np.flatnonzero(levels < HIDDEN_RATIO * above)[::-1]:
            hidden = hidden_levels(above[index], levels[index], self.top)
            levels = np.concatenate([levels[:index], hidden, levels[index:]])
            slots = np.concatenate([slots[:index], np.full(len(hidden), HIDDEN), slots[index:]])
        return levels, slots

    def _drive(self, plan: Plan, control: Control, out: Solutions) -> tuple[int, Status]:
        step, is_limited = 0, control.max_iter != UNLIMITED
        while True:
            control.meter.counts[work.CALL] += CALLS
            if not is_limited:
                control = control._replace(max_iter=BASE_STEPS + STEPS_PER_COLUMN * self._capacity)
            before = step
            step, status = self._call(plan, control, out, step)
            is_cut_short = status == Status.UNSETTLED or (
                is_limited and status == Status.OUT_OF_STEPS
            )
            if (plan.slots[before:step] != HIDDEN).any():
                control = control._replace(limit=work.spent(control.meter) + plan.allowance)
            if is_cut_short and plan.slots[step] == HIDDEN:
                step += 1
            elif not (status == Status.TOO_LARGE and self._grow()):
                return step, status

    def _call(self, plan: Plan, control: Control, out: Solutions, first: int) -> tuple[int, Status]:
        assert self.state is not None
        state: State = self.state
        scratch = None
        if isinstance(state, Vertex):  # its room is freed between calls, for others to use
            state, scratch = with_room(state)
        if self.concave is not None:
            state = new_reweighted(state, self.concave)
        return self.workspace.follow(state, plan, control, out, first, scratch)

    def _grow(self) -> bool:
        capacity = min(self.facts.p, 2 * self._capacity)
        if not fits_in_memory(2 * capacity**2):
            return False
        self._capacity = capacity
        self._enlarge()
        return True

    def _enlarge(self) -> None:
        if isinstance(state := self.state, Vertex):
            self.state = state._replace(basis=copied(state.basis, new_basis(self._capacity)))
        else:
            scratch = self.workspace.point._replace(u=np.empty(self.facts.n))
            self.state = copied(state, new_newton(self.problem, scratch, self._capacity))


def copied(arrays: Any, larger: Any) -> Any:
    """Copy each array of one named tuple into the corner of its namesake in another."""
    for source, target in zip(arrays, larger, strict=True):
        corner = tuple(map(slice, np.minimum(source.shape, target.shape)))
        target[corner] = source[corner]
    return larger
