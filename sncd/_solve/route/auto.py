"""`solver="auto"`: apply the rules of `shapes`, and run the method that they choose."""

import numpy as np

from sncd._kernels.arrays import Floats
from sncd._kernels.concave import Concave
from sncd._kernels.driver import Plan, Solutions
from sncd._kernels.model import Control, Point, Problem, Status
from sncd._kernels.screening import ADAPTIVE_RULE
from sncd._problem.reductions import is_wide_ridge, rotate_ridge
from sncd._solve.methods.base import LevelByLevel
from sncd._solve.route import shapes
from sncd._solve.route.exact import (
    ExactSolver,
    by_gram_sweeps,
    row_sweeps,
    solve_by_interior,
    solve_by_pivots,
)
from sncd._solve.route.task import Start, Task
from sncd._solve.runtime.workspace import Workspace, overwrite, raw_solutions


def follow_exactly(task: Task) -> tuple[int, Status]:
    exact, null_level, levels, first_slot, max_features, control, out, start, _ = task
    problem = exact.problem
    if is_wide_ridge(problem) and levels[-1] > 0:
        return _outcome(_follow_rotated(task), levels)
    start = useful_start(problem, start, levels[0], null_level)
    exact, origin = choose_leader(exact, levels, start), start.level if start else null_level
    return _outcome(exact.follow(levels, first_slot, origin, control, out, max_features), levels)


def useful_start(
    problem: Problem, start: Start | None, level: float, null_level: float
) -> Start | None:
    is_useful = start and shapes.takes_a_start(problem) and start.is_nearer(level, null_level)
    return start if is_useful else None


def choose_leader(exact: ExactSolver, levels: Floats, start: Start | None) -> ExactSolver:
    """Return the solver that goes on from the null fit in `exact`, or from `start`."""
    problem = exact.problem
    if shapes.suits_sweeps(problem):
        point = exact.point._replace(beta=start.beta) if start else exact.point
        exact.leader = by_gram_sweeps(problem, point, exact.workspace.concave)
    elif start and shapes.is_far_to_pivot(problem, start.beta, levels):
        exact.leader = from_the_interior(problem, start, exact.workspace.concave)
    elif start:
        return ExactSolver(exact.workspace.for_problem(problem), start=(start.beta, levels[0]))
    elif capacity := shapes.cold_capacity(problem, levels):
        exact.limit_active_set(capacity)
    return exact


def from_the_interior(
    problem: Problem, start: Start | None, concave: Concave | None = None
) -> LevelByLevel:
    p = len(problem.l1)
    point = Point(np.zeros(p) if start is None else start.beta, np.zeros(0), np.full(p, np.inf))
    later_rounds = row_sweeps(problem, concave) if concave else []
    solvers = *later_rounds, solve_by_interior, solve_by_pivots
    return LevelByLevel(problem, point, solvers, concave)


def follow_without_null_fit(
    problem: Problem,
    levels: Floats,
    start: Start | None,
    concave: Concave | None,
    max_features: int,
    control: Control,
    out: Solutions,
) -> tuple[int, Status]:
    if start is not None and shapes.pivots_from_a_start(problem, start.beta):
        exact = ExactSolver(
            Workspace(problem, ADAPTIVE_RULE, concave=concave), start=(start.beta, levels[0])
        )
        return _outcome(exact.follow(levels, 0, levels[0], control, out, max_features), levels)
    plan = Plan(levels, np.arange(len(levels), dtype=np.int64), True, max_features)
    return from_the_interior(problem, start, concave).follow(plan, 0, control, out)


def _outcome(n_solved: int, levels: Floats) -> tuple[int, Status]:
    return n_solved, Status.SOLVED if n_solved == len(levels) else Status.TOO_MANY_FEATURES


def _follow_rotated(task: Task) -> int:
    problem, restore = rotate_ridge(task.exact.problem)
    solver = ExactSolver(task.exact.workspace.for_problem(problem))
    raw, out = raw_solutions(len(task.levels), problem), task.out
    solver.fit_null(task.control)
    solver.follow(task.levels, 0, task.null_level, task.control, raw)
    rest = slice(task.first_slot, None)
    out.losses[rest] = raw.losses
    out.gaps[rest], out.converged[rest], out.n_iter[rest] = raw.gaps, raw.converged, raw.n_iter
    for step, rotated in enumerate(raw.coefs):
        if overwrite(out, task.first_slot + step, restore(rotated)) > task.max_features:
            return step
    return len(task.levels)
