"""What the pipeline hands to a solver, and how the exact one sets out on it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sncd._kernels import penalty
from sncd._kernels.arrays import Floats
from sncd._kernels.driver import Solutions
from sncd._kernels.model import Control, Problem, is_bounded, is_quantile
from sncd._problem.reductions import rotate, wide_blocks
from sncd._solve.route.route import Route
from sncd._solve.runtime.workspace import overwrite, raw_solutions


class Start(NamedTuple):
    """Coefficients from an earlier fit, in the kernels' units."""

    beta: Floats
    level: float

    def is_nearer(self, level: float, null_level: float) -> bool:
        """Say whether it is a better start for `level` than the null fit, on a log scale."""
        return self.level < null_level and (level == 0 or self.level * null_level >= level**2)


class Task(NamedTuple):
    route: Route  # at the null fit, or where `skip_null_fit` or `use_start` put it
    levels: Floats
    first_slot: int  # of `out`, for levels[0]
    max_features: int
    control: Control
    out: Solutions
    y_origin: float  # what scaling took from y


def _takes_a_start(problem: Problem) -> bool:
    """The simplex method's first basis moves β, and may move it out of its bounds."""
    return not (is_bounded(problem) and is_quantile(problem))


def skip_null_fit(route: Route, levels: Floats, start: Start | None, tol: float) -> bool:
    """Say whether the route can do without the null fit. If so, put it at the start."""
    problem = route.problem
    if wide_blocks(problem) or len(problem.l1) == 0:
        return False
    start = start if _takes_a_start(problem) else None
    is_on_the_way = (
        start
        and start.level >= levels[0]
        and start.beta[~penalty.is_free(problem.l1, problem.l2)].any()
    )
    if levels[0] == 0 and start is None and len(problem.y) > len(problem.l1):
        start = Start(
            np.zeros(len(problem.l1)), 0.0
        )  # no column is penalized, so there is no path to follow
    elif not is_on_the_way and route.needs_null_fit(levels, tol):
        return False
    if start:
        route.start_at(start.beta, max(start.level, levels[0]))
    return True


def use_start(route: Route, start: Start | None, level: float, null_level: float) -> None:
    """Move the route from the null fit to the start, if that is nearer to `level`."""
    if start and _takes_a_start(route.problem) and start.is_nearer(level, null_level):
        route.start_at(start.beta, max(start.level, level))


def follow_exactly(task: Task) -> int:
    """Return how many levels were within `max_features`."""
    route, levels, first_slot, max_features, control, out, _ = task
    if levels[-1] > 0 and (blocks := wide_blocks(route.problem)):
        return _follow_rotated(task, *rotate(route.problem, blocks))
    return route.follow(levels, first_slot, control, out, max_features)


def _follow_rotated(task: Task, problem: Problem, restore: Callable[[Floats], Floats]) -> int:
    route = Route(
        task.route.active_set.workspace.for_problem(problem), task.route.meter, task.route.choose
    )
    raw, out = raw_solutions(len(task.levels), problem), task.out
    route.fit_null(task.control)
    route.follow(task.levels, 0, task.control, raw)
    rest = slice(task.first_slot, None)
    out.losses[rest] = raw.losses
    out.gaps[rest], out.converged[rest], out.n_iter[rest] = raw.gaps, raw.converged, raw.n_iter
    for step, rotated in enumerate(raw.coefs):
        task.route.methods[task.first_slot + step] = route.methods[step]
        if overwrite(out, task.first_slot + step, restore(rotated)) > task.max_features:
            return step
    return len(task.levels)
