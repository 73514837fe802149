"""Run one of the paper's algorithms down the path, as printed or with our departures."""

from typing import Any, cast

import numpy as np

from sncd._input.solvers import Solver
from sncd._kernels.arrays import Floats
from sncd._kernels.dispatch import State
from sncd._kernels.driver import Plan
from sncd._kernels.model import Problem, Status, is_squared
from sncd._kernels.paper.start import Outset
from sncd._kernels.screening import NO_CAP
from sncd._problem.blocks import free_columns, orthonormal_basis, residuals, row_losses
from sncd._problem.robust import typical_size
from sncd._solve.route.route import Route
from sncd._solve.route.task import Task
from sncd._solve.runtime.bookmarks import Bookmark, PathState
from sncd._solve.runtime.workspace import Workspace

FAR_RESIDUAL = 100.0  # typical residuals


def follow_as_in_the_paper(
    solver: Solver,
    task: Task,
    work: Floats | None = None,
    bookmark: Bookmark | None = None,
) -> tuple[int, Status]:
    """`work` is as in `Outset`, and is updated. By default there is no limit.

    The path goes on from `bookmark`, and offers it the state after each λ that ran out of sweeps.
    """
    problem, workspace, levels = task.route.problem, _at_null_fit(task.route), task.levels
    new_state, departures = solver.new_state, solver.departures
    assert new_state is not None
    null_r = residuals(problem, workspace.point.beta)
    y = problem.y + task.y_origin * problem.root_weight
    if not departures.exact_start:
        workspace = _at_zero(workspace, task.y_origin, levels[0])
    if not departures.capped_multiplier:
        workspace.screen = workspace.screen._replace(max_multiplier=NO_CAP)
    free = orthonormal_basis(problem, free_columns(problem))
    outset = Outset(
        r=(null_r if departures.exact_start else y).copy(),
        gamma_r=null_r if departures.null_gamma else y,
        null_loss=_null_loss(problem, null_r),
        free_basis=free,
        full_basis=orthonormal_basis(problem, np.arange(len(problem.l1))) if 0 in levels else free,
        departures=departures,
        work=np.array([0.0, np.inf]) if work is None else work,
    )
    state = new_state(problem, outset)

    slots = np.arange(task.first_slot, task.first_slot + len(levels), dtype=np.int64)
    plan = Plan(levels, slots, False, task.max_features)
    carried = _carried(bookmark, workspace, state, outset, task) if bookmark else None
    first = carried.restore() if carried else 0
    step, status = workspace.follow(state, plan, task.control, task.out, first)
    while status == Status.OUT_OF_STEPS:
        if carried:
            carried.save(step + 1)
        step, status = workspace.follow(state, plan, task.control, task.out, step + 1)
    return step, status


def _carried(
    bookmark: Bookmark, workspace: Workspace, state: State, outset: Outset, task: Task
) -> PathState:
    return PathState(
        bookmark,
        np.concatenate([task.levels, workspace.problem.y]),
        point=workspace.point,
        eligible=workspace.eligible,
        screen=workspace.screen,
        state=state,
        outset=outset,
        out=task.out._replace(is_used=cast(Any, None)),  # only `Path.select` needs it
    )


def _at_null_fit(route: Route) -> Workspace:
    workspace, (point, level, _) = route.active_set.workspace, route.position
    if point is not workspace.point:  # another method found it
        workspace = workspace.for_problem(route.problem)
        workspace.watch_all_columns(level)
        for own, found in zip(workspace.point, point, strict=True):
            own[:] = found
    return workspace


def _at_zero(like: Workspace, y_origin: float, level: float) -> Workspace:
    """Return a workspace whose fit is zero in the user's units.

    The first λ has no earlier cⱼ, so a rule admits penalized columns by the KKT check alone.
    """
    workspace = like.for_problem(like.problem)
    workspace.watch_all_columns(level)
    workspace.point.beta[:1] -= y_origin
    return workspace


def _null_loss(problem: Problem, r: Floats) -> float:
    """Return the scale of the stopping rule, which no far row of a robust loss may inflate."""
    if not is_squared(problem):
        reach = FAR_RESIDUAL * max(typical_size(r / problem.root_weight), problem.gamma)
        r = np.clip(r, -reach * problem.root_weight, reach * problem.root_weight)
    return float(row_losses(problem, r).sum())
