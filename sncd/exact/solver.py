"""Solve a problem in the kernels' units: by an active set, and by the router if that overspends."""

import math
from collections import Counter

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats, Ints
from sncd.exact import costs
from sncd.exact.active_set import ActiveSet
from sncd.exact.base import Context, Method
from sncd.exact.facts import Facts
from sncd.exact.listing import ACTIVE_SETS, OTHER_METHODS
from sncd.exact.progress import Budget, Progress, Turn
from sncd.exact.router import LEAST_WORK_BETWEEN_ESTIMATES, Choose, Router, cheapest
from sncd.exact.simplex.method import SimplexMethod
from sncd.problem.blocks import correlations, free_columns, is_large, view_columns
from sncd.problem.concave import Concave
from sncd.problem.driver import Plan, Solutions
from sncd.problem.model import NO_GROUPS, UNLIMITED, Control, Point, Problem, with_steps
from sncd.problem.screening import ADAPTIVE_RULE
from sncd.problem.workspace import (
    Solution,
    WarmStart,
    cold_start,
    part_of,
    plan_for,
    raw_solutions,
    start_at,
    write_solution,
)

WORK_BEFORE_ROUTING = 1.5e6  # on one λ; estimates take time too
MEAN_WORK_BEFORE_ROUTING = 2.5e5  # for each λ of a path; no other method needs so little
LONG_PATH = 20  # λ, beside which a null fit that proves needless costs less than the estimates


class ExactSolver:
    """Each `follow` goes on from `start`, which begins cold and moves with the solutions."""

    def __init__(
        self,
        problem: Problem,
        rule: int = ADAPTIVE_RULE,
        concave: Concave | None = None,
        choose: Choose = cheapest,
        may_nest: bool = True,
        independent: Ints | None = None,
    ) -> None:
        """At strength 0 it uses the `independent` columns alone, if they are given."""
        self._independent = independent
        self.problem = problem
        self._context = Context(Facts(problem), concave, rule, _solve_nested)
        self._choose = choose
        self._may_nest = may_nest
        self._active_sets = [kind(self._context) for kind in ACTIVE_SETS]
        # This one makes the null fit.
        self.active_set = next(method for method in self._active_sets if method.applies(0.0))
        self.start = cold_start(problem)
        self.router: Router | None = None  # built only when it is needed
        self.finishers: list[str] = []  # the method for each λ so far
        self.turns: list[Turn] = []
        self.misses: Counter[str] = Counter()  # as in `Progress`; they outlast one plan
        if choose is not cheapest:
            self.route_from_now_on()

    def route_from_now_on(self) -> Router:
        if self.router is None:
            kinds = [kind for kind in OTHER_METHODS if self._may_nest or not kind.is_nested]
            methods: list[Method] = [*self._active_sets, *(kind(self._context) for kind in kinds)]
            self.router = Router(self._context, methods, self._choose)
        return self.router

    def fit_null(self, control: Control) -> tuple[Solution, str]:
        """Find the optimum with every penalized coefficient at zero, and name the method that did."""
        problem = self.problem
        control = with_steps(control, UNLIMITED)
        free = free_columns(problem)
        limit = work.spent(control.meter) + (WORK_BEFORE_ROUTING if len(free) > 1 else math.inf)
        null = self.active_set.fit_null(self.start, control._replace(limit=limit))
        name = self.active_set.name
        if null is None:
            null, name = self._solve_unpenalized(free, control)
        point = null.point._replace(beta=null.point.beta.copy())
        self.start = WarmStart(point, self._context.facts.penalty.entry_strength(point.c))
        return null, name

    def _solve_unpenalized(self, columns: Ints, control: Control) -> tuple[Solution, str]:
        problem = self.problem
        own = view_columns(problem, columns)._replace(groups=NO_GROUPS)
        inner = ExactSolver(own, may_nest=self._may_nest)
        found = inner.solve_one(0.0, control, np.zeros(len(columns)))
        beta = np.zeros(len(problem.l1))
        beta[columns] = found.point.beta
        point = Point(beta, found.point.u, correlations(problem, found.point.u))
        return found._replace(point=point), inner.finishers[0]

    def needs_null_fit(self, plan: Plan, control: Control, out: Solutions) -> bool:
        """Say whether the method that would begin this plan from a cold start needs one."""
        if self.router is None and not (is_large(self.problem) and len(plan.strengths) < LONG_PATH):
            return True
        progress = Progress(self.problem, plan, self.start, control, out, self.misses)
        return self.route_from_now_on().first_choice(progress).needs_null_fit

    def inherit(self, earlier: "ExactSolver", strength: float) -> bool:
        """Go on from the last fit to another quantile of the same data, if that ended at a vertex at `strength`."""
        if not (earlier.is_at_active_set() and earlier.start.strength == strength):
            return False
        own, other = self.active_set, earlier.active_set
        assert isinstance(own, SimplexMethod)
        assert isinstance(other, SimplexMethod)
        self.start = own.inherit(other, strength)
        return True

    def is_at_active_set(self) -> bool:
        return (
            self.finishers[-1:] == [self.active_set.name] and self.active_set.strength is not None
        )

    def follow(self, plan: Plan, control: Control, out: Solutions) -> int:
        """Solve the plan's strengths, and return how many were within its `max_features`."""
        if self._independent is None or plan.strengths[-1] > 0:
            return self._follow(plan, control, out)
        count = int(np.count_nonzero(plan.strengths))
        if count and (n_solved := self._follow(part_of(plan, slice(count)), control, out)) < count:
            return n_solved
        found, name = self._solve_unpenalized(self._independent, control)
        self.start = WarmStart(found.point, 0.0)
        self.active_set.strength = None  # its own state is not at that point
        for slot in plan.slots[count:]:
            out.n_iter[slot] += found.n_iter
            if write_solution(out, slot, self.problem, found, control.tol) > plan.max_features:
                return count
            self.finishers.append(name)
        return len(plan.strengths)

    def _follow(self, plan: Plan, control: Control, out: Solutions) -> int:
        if self._context.facts.is_tall and self.active_set.applies(plan.strengths[0]):
            self.start = self.start.without_dual()  # it would add to the peak of memory
        progress = Progress(self.problem, plan, self.start, control, out, self.misses)
        first = next(method for method in self._active_sets if method.applies(plan.strengths[0]))
        if self.router is None and self._is_cheap_to_try(first, control.tol):
            in_all = max(
                LEAST_WORK_BETWEEN_ESTIMATES, MEAN_WORK_BEFORE_ROUTING * len(plan.strengths)
            )
            progress.run(first, Budget(WORK_BEFORE_ROUTING, in_all))
        if not progress.is_done:
            self.route_from_now_on().finish(progress)
        self.start = progress.start
        self.finishers += progress.finishers
        self.turns += progress.turns
        return len(progress.finishers)

    def _is_cheap_to_try(self, method: ActiveSet, tol: float) -> bool:
        if tol > method.loosest_unrivalled_tol:
            return False
        if self.start.is_uninformed:
            return not is_large(self.problem)
        return costs.price(method.estimate_setup(self.start)) <= WORK_BEFORE_ROUTING

    def solve_one(self, strength: float, control: Control, beta: Floats | None = None) -> Solution:
        """Solve one strength, from the given coefficients or from the last solution."""
        if beta is not None:
            self.start = start_at(self.problem, beta, strength)
        out = raw_solutions(1, self.problem)
        self.follow(plan_for(np.array([strength])), control, out)
        return Solution(self.start.point, float(out.gaps[0]), int(out.n_iter[0]), out.losses[0])


def _solve_nested(
    problem: Problem, strength: float, control: Control, beta: Floats | None
) -> Solution:
    solver = ExactSolver(problem, may_nest=False)
    if beta is None and strength == 0:
        beta = np.zeros(len(problem.l1))
    elif beta is None:
        solver.fit_null(control)
    return solver.solve_one(strength, control, beta)
