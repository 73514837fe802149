"""Run the method with the cheapest estimate, and hand its point over when it overspends or fails.

Amounts of work are in the units of `costs.PRICES`, about nanoseconds.
"""

import math
from collections.abc import Callable

import numpy as np

from sncd.compiled import work
from sncd.exact import costs
from sncd.exact.base import LARGEST_USABLE_GAP, Context, Method
from sncd.exact.forecast import Forecast, forecast_of
from sncd.exact.progress import Budget, Progress
from sncd.problem.blocks import view_columns
from sncd.problem.model import UNLIMITED, Control, Status
from sncd.problem.workspace import WarmStart

LEAST_VIOLATORS, VIOLATORS_PER_FEATURE = 2000, 5  # for fewer, the solve itself is cheap enough
TRIED_PER_FEATURE = 3
FOUND_PER_FEATURE = 2
SPARE_COLUMNS = 50
TRIAL_TOLERANCE = 1e-4
BUDGET_OVER_NEXT_ESTIMATE = 1.4  # since stopping a method wastes what it has done
MOST_BUDGET_FACTOR = 4.0  # for a method that has solved many λ in a row, and meets a hard one
NEARLY_DONE_SHARE = 0.35  # of its budget, that a paused method still expects to need
LEAST_WORK_BETWEEN_ESTIMATES = 1e7
WORK_SHARE_BETWEEN_ESTIMATES = 0.25  # of all so far
BACKOFF = 2.0  # multiplies an estimate for each λ in a row that the method began and did not finish
FALLBACK_COST_FACTOR = 10.0  # times the work so far on a λ where a method has failed
LARGEST_ROUNDING_GAP = 1e-4
MOST_WORK_FOR_PROOF = 1000.0  # times all work so far, for a λ that lacks only its certificate

# From the estimates by name: the method to run, and the work that it may spend on one λ.
Choose = Callable[[dict[str, float]], tuple[str, float]]


def is_far_past(
    context: Context, start: WarmStart, strength: float, max_features: int, control: Control
) -> bool:
    """Say whether a fit on the most correlated columns alone already has twice too many features."""
    problem, penalty = context.facts.problem, context.facts.penalty
    least = LEAST_VIOLATORS + VIOLATORS_PER_FEATURE * max_features
    if context.facts.p < least or not start.has_correlations or context.concave is not None:
        return False
    beta, _, c = start.point
    if np.count_nonzero(penalty.likely(beta, c, strength)) < least or not problem.l1.any():
        return False
    entry_strengths = penalty.feasible_correlations(c) / np.where(
        problem.l1 > 0, problem.l1, np.inf
    )
    n_tried = TRIED_PER_FEATURE * (max_features + SPARE_COLUMNS)
    columns = np.flatnonzero(
        penalty.likely(beta, c, np.partition(entry_strengths, -n_tried)[-n_tried])
    )
    rough = control._replace(tol=max(control.tol, TRIAL_TOLERANCE))
    found = context.solve_other(view_columns(problem, columns), strength, rough, beta[columns])
    return (
        int(np.count_nonzero(found.point.beta)) > FOUND_PER_FEATURE * max_features + SPARE_COLUMNS
    )


def cheapest(estimates: dict[str, float]) -> tuple[str, float]:
    """Stopping soon after the next best would have finished bounds the cost of a wrong choice."""
    best, *others = sorted(estimates, key=estimates.__getitem__)
    return best, BUDGET_OVER_NEXT_ESTIMATE * estimates[others[0]] if others else math.inf


def forced(name: str) -> Choose:
    """Let one method solve every λ that it can. Others take what it fails on."""
    return lambda estimates: (name, math.inf) if name in estimates else cheapest(estimates)


class Router:
    def __init__(self, context: Context, methods: list[Method], choose: Choose) -> None:
        self._context = context
        self._choose = choose
        self.methods = {method.name: method for method in methods}

    def finish(self, progress: Progress) -> None:
        while not (progress.is_done or self._is_far_past_max_features(progress)):
            estimates = self._estimates(progress)
            if _should_give_up(progress, estimates) or self._is_down_to_rounding(progress):
                progress.accept_best()
                continue
            name, per_lambda = self._choose(estimates)
            per_lambda = _stretched(per_lambda, name, estimates[name], progress)
            method = self.methods[name]
            for other in self.methods.keys() - {name}:
                self.methods[other].release()
            setup = costs.price(method.estimate_setup(progress.start))
            progress.run(method, Budget(per_lambda, _interval(progress), setup))

    def first_choice(self, progress: Progress) -> Method:
        return self.methods[self._choose(self._estimates(progress))[0]]

    def _is_down_to_rounding(self, progress: Progress) -> bool:
        is_small = progress.best is not None and progress.best[0].gap < LARGEST_ROUNDING_GAP
        return is_small and any(self.methods[name].is_conclusive for name in progress.failed)

    def _is_far_past_max_features(self, progress: Progress) -> bool:
        plan = progress.plan
        if len(progress.statuses) > 1:  # it was asked when this λ began
            return False
        strength = float(plan.strengths[0])
        return is_far_past(
            self._context, progress.start, strength, plan.max_features, progress.control
        )

    def _estimates(self, progress: Progress) -> dict[str, float]:
        """Leave out the methods that do not apply, have failed at this λ or would not fit in memory."""
        strength = float(progress.plan.strengths[0])
        failed = progress.failed
        forecast = forecast_of(
            self._context.facts,
            progress.start,
            strength,
            progress.control.tol,
            len(progress.plan.strengths),
        )
        return {
            name: _estimate(method, forecast, progress)
            for name, method in self.methods.items()
            if name not in failed and method.applies(strength) and method.fits(forecast)
        }


def _estimate(method: Method, forecast: Forecast, progress: Progress) -> float:
    """All λ that are left share the setup. A method needs no less than it has lately spent."""
    counts = method.estimate(forecast)
    if counts is not None:
        estimate = costs.price(counts) * BACKOFF ** progress.misses[method.name]
        estimate += costs.price(method.estimate_setup(progress.start)) / forecast.n_left
    elif progress.failed:
        estimate = FALLBACK_COST_FACTOR * sum(progress.spent.values())
    else:
        estimate = math.inf
    if progress.statuses.get(method.name) == Status.OVER_LIMIT:
        estimate = max(estimate, progress.spent[method.name])
    return max(estimate, progress.recent_cost(method.name), 1.0)


def _stretched(budget: float, name: str, estimate: float, progress: Progress) -> float:
    """Give more to a method that has solved many λ in a row, or is nearly through this one."""
    if progress.statuses.get(name) == Status.PAUSED and estimate < NEARLY_DONE_SHARE * budget:
        budget += progress.spent[name]
    return budget * min(MOST_BUDGET_FACTOR, math.sqrt(1 + progress.n_in_a_row(name)))


def _interval(progress: Progress) -> float:
    so_far = work.spent(progress.control.meter)
    return max(LEAST_WORK_BETWEEN_ESTIMATES, WORK_SHARE_BETWEEN_ESTIMATES * so_far)


def _should_give_up(progress: Progress, estimates: dict[str, float]) -> bool:
    if progress.best is None:
        return False
    statuses = progress.statuses.values()
    is_users_limit = Status.OUT_OF_STEPS in statuses and progress.control.max_iter != UNLIMITED
    # No other method would settle a concave penalty's weights sooner.
    if is_users_limit or Status.UNSETTLED in statuses or not estimates:
        return True
    so_far = max(work.spent(progress.control.meter), LEAST_WORK_BETWEEN_ESTIMATES)
    is_too_costly = min(estimates.values()) > MOST_WORK_FOR_PROOF * so_far
    return is_too_costly and progress.best[0].gap < LARGEST_USABLE_GAP
