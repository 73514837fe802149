"""Solve exactly: lead with the active-set method, and pass on what it cannot finish."""

import math

import numpy as np

from sncd._kernels import penalty
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.concave import Concave
from sncd._kernels.driver import HIDDEN, Plan, Solutions
from sncd._kernels.model import UNLIMITED, Control, Point, Problem, Status, is_bounded, is_squared
from sncd._kernels.screening import ADAPTIVE_RULE
from sncd._problem.blocks import MAX_DENSE_ENTRIES, certify_point, free_columns, precise_objective
from sncd._problem.reductions import has_exact_basis, orthogonalize
from sncd._solve.methods.base import ActiveSet, LevelByLevel, LevelSolver, Method, Solution
from sncd._solve.route import shapes
from sncd._solve.runtime.workspace import Workspace, raw_solutions

HIDDEN_RATIO = 0.75  # no λ is solved from a start further away than this
SMALLEST_HIDDEN = 1e-4  # as a share of the start


def solve_by_proximal(problem: Problem, start: Point, level: float, control: Control) -> Solution:
    from sncd._solve.methods.proximal import solve_proximal  # it loads SciPy's solvers

    u = start.u if len(start.u) else np.zeros(len(problem.y))
    return solve_proximal(problem, start._replace(u=u), level, control)


def solve_by_interior(
    problem: Problem, start: Point, level: float, control: Control
) -> Solution | None:
    if is_squared(problem):
        return None
    if level == math.inf:
        return _solve_null_by_interior(problem, control)
    from sncd._solve.methods import band as tall  # they load SciPy's linear algebra
    from sncd._solve.methods import interior

    with np.errstate(all="ignore"):  # a step that overflows is refused, and the gap says so
        found = tall.solve_tall(problem, start, level, control)
        return found or interior.solve_screened(problem, start, level, control)


def _solve_null_by_interior(problem: Problem, control: Control) -> Solution | None:
    from sncd._solve.methods.interior import COLD, solve_on_columns

    free, zeros = free_columns(problem), np.zeros(len(problem.l1))
    if not shapes.can_factor(problem, free):
        return None
    return solve_on_columns(problem, free, zeros, 0.0, COLD, control)


def row_sweeps(problem: Problem, concave: Concave | None) -> list[LevelSolver]:
    """Return that solver where it suits, or none."""
    if not shapes.suits_row_sweeps(problem):
        return []
    from sncd._solve.methods.sweeps import RowSweeps

    return [RowSweeps(problem, concave)]


def by_gram_sweeps(problem: Problem, start: Point, concave: Concave | None) -> LevelByLevel:
    from sncd._solve.methods.sweeps import GramSweeps

    return LevelByLevel(problem, start, (GramSweeps(problem, concave), solve_by_pivots), concave)


def solve_by_pivots(problem: Problem, start: Point, level: float, control: Control) -> Solution:
    """Finish an answer that is all but optimal with the active-set method, and its repairs."""
    solver = ExactSolver(Workspace(problem, ADAPTIVE_RULE), start=(start.beta, level))
    out = raw_solutions(1, problem)
    solver.follow(np.array([level]), 0, level, control, out)
    return Solution(solver.best._replace(beta=out.coefs[0]), out.gaps[0], out.n_iter[0])


def solve_orthogonalized(
    problem: Problem, start: Point, level: float, control: Control
) -> Solution | None:
    """Unpenalized columns may be nearly collinear, which a basis for their span is not."""
    everything = np.arange(len(problem.l1))
    free = everything if level == 0 else free_columns(problem)
    is_large = len(problem.y) * len(everything) > max(MAX_DENSE_ENTRIES, len(problem.X.values))
    if len(free) < 2 or is_large or is_bounded(problem):
        return None
    rotated, restore = orthogonalize(problem, free)
    solver = ExactSolver(Workspace(rotated, ADAPTIVE_RULE), repairs=TAKERS)
    null = solver.fit_null(control)
    out = raw_solutions(1, rotated)
    if 0 < level < math.inf:
        top = penalty.entry_level(rotated.bounds, null.point.c, rotated.l1)
        solver.follow(np.array([level]), 0, top, control, out)
    checked, level = (free, 0.0) if level == math.inf else (everything, level)
    found, n_iter = solver.best, null.n_iter + out.n_iter[0]
    point, gap = certify_point(problem, restore(found.beta), found.u.copy(), checked, level)
    if has_exact_basis(problem, free):
        rotated_gap = out.gaps[0] if level else null.gap
        bound = precise_objective(rotated, found.beta, level) * (1 - rotated_gap)
        if (value := precise_objective(problem, point.beta, level)) > 0:
            gap = min(gap, max(rotated_gap, 1 - bound / value))
    return Solution(point, gap, n_iter)


# Who takes over the rest of a path from the active-set method, and who mends one λ of it.
TAKERS = (solve_by_interior, solve_by_proximal)
REPAIRS = (solve_orthogonalized, *TAKERS)


class ExactSolver:
    """Without a start, call `fit_null` first. Each `follow` goes on from the last solution."""

    def __init__(
        self,
        workspace: Workspace,
        repairs: tuple[LevelSolver, ...] = REPAIRS,
        start: tuple[Floats, float] | None = None,
    ) -> None:
        self.problem, self.workspace, self._repairs = workspace.problem, workspace, repairs
        self.leader: Method
        self._repaired: Point | None = None
        if start is None or np.count_nonzero(start[0]) <= workspace.capacity():
            self.leader = ActiveSet(workspace, start)
        else:
            unknown = np.full(len(start[0]), np.inf)
            self._outgrow(Point(start[0], workspace.point.u, unknown), start[1])

    @property
    def point(self) -> Point:
        return self.leader.point

    @property
    def best(self) -> Point:
        """The last answer, which is not the leader's if it had to be repaired."""
        return self._repaired or self.point

    def limit_active_set(self, capacity: int) -> None:
        if isinstance(self.leader, ActiveSet):
            self.leader.limit(capacity)

    def _outgrow(self, point: Point, level: float) -> None:
        concave = self.workspace.concave
        if level < math.inf and shapes.ends_in_sweeps(self.problem, concave is not None):
            self.leader = by_gram_sweeps(self.problem, point, concave)
        else:
            self._hand_over(point)

    def _hand_over(self, point: Point) -> None:
        concave = self.workspace.concave
        solvers = *row_sweeps(self.problem, concave), *TAKERS
        self.leader = LevelByLevel(self.problem, point, solvers, concave)

    def fit_null(self, control: Control) -> Solution:
        """Find the optimum with every penalized coefficient at zero.

        The u and c returned are the solver's own, so they last only until it goes on.
        """
        out = raw_solutions(1, self.problem)
        plan = Plan(np.array([math.inf]), np.zeros(1, np.int64), True, UNLIMITED)
        self._run(plan, control._replace(max_iter=UNLIMITED), out)
        point = self.point._replace(beta=self.point.beta.copy())
        self.workspace.screen.level[0] = penalty.entry_level(
            self.problem.bounds, point.c, self.problem.l1
        )
        return Solution(point, float(out.gaps[0]), int(out.n_iter[0]), float(out.losses[0]))

    def follow(
        self,
        levels: Floats,
        first_slot: int,
        start: float,
        control: Control,
        out: Solutions,
        max_features: int = UNLIMITED,
    ) -> int:
        """Solve at `levels`, coming from `start`. Return how many were within `max_features`."""
        slots = np.arange(first_slot, first_slot + len(levels), dtype=np.int64)
        plan = Plan(*_add_hidden_levels(levels, slots, start), True, max_features)
        return int(np.count_nonzero(plan.slots[: self._run(plan, control, out)] != HIDDEN))

    def _run(self, plan: Plan, control: Control, out: Solutions) -> int:
        """Return the number of steps that were within `max_features`."""
        step = 0
        while True:
            self._repaired = None if step < len(plan.levels) else self._repaired
            step, status = self.leader.follow(plan, step, control, out)
            if status in (Status.SOLVED, Status.TOO_MANY_FEATURES):
                return step
            if status == Status.OUT_OF_STEPS and control.max_iter != UNLIMITED:
                step += 1  # the user's limit, so the user's warning
            elif status == Status.UNSETTLED:
                step += 1  # no other method would settle them sooner
            elif status == Status.TOO_LARGE:
                self._outgrow(self.point, plan.levels[step])
            elif plan.slots[step] == HIDDEN:
                self._hand_over(self.point)
            else:
                repair = LevelByLevel(
                    self.problem, self.point, self._repairs, self.workspace.concave
                )
                if repair.solve_step(plan, step, control, out) > plan.max_features:
                    return step
                self._repaired = repair.point
                # A leader that only lacked a certificate is still sound, and goes on.
                if status != Status.UNCERTIFIED or plan.levels[step] == math.inf:
                    self._hand_over(repair.point)
                step += 1


def _add_hidden_levels(levels: Floats, slots: Ints, start: float) -> tuple[Floats, Ints]:
    above = np.minimum(start, np.concatenate([[start], levels[:-1]]))
    below = np.maximum(levels, SMALLEST_HIDDEN * start)
    for index in np.flatnonzero(below < HIDDEN_RATIO * above)[::-1]:
        count = math.ceil(math.log(below[index] / above[index], HIDDEN_RATIO))
        hidden = np.geomspace(above[index], below[index], count + 1)[1:-1]
        levels = np.insert(levels, index, hidden)
        slots = np.insert(slots, index, [HIDDEN] * len(hidden))
    return levels, slots
