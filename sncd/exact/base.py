"""What every exact method offers: where it applies, an estimate of its cost, and a way down a path."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats
from sncd.exact import costs
from sncd.exact.facts import Facts
from sncd.exact.forecast import Forecast
from sncd.inputs.memory import memory_limit
from sncd.problem.blocks import certify_point, total_loss
from sncd.problem.concave import MAX_ROUNDS, SETTLED, Concave, set_weights
from sncd.problem.driver import Plan, Solutions
from sncd.problem.model import Control, Problem, Status, is_over_limit
from sncd.problem.penalties import ConvexPenalty, ElasticNet
from sncd.problem.workspace import Solution, WarmStart, part_of, write_solution

LEAST_GAIN = 0.01  # as a share of `tol`
LARGEST_USABLE_GAP = 0.5  # a point with more may have diverged, so nothing starts from it
MEMORY_SHARE = 0.5
USUAL_REWEIGHTINGS = 6  # of a concave penalty


class Context(NamedTuple):
    """What all methods on one problem share."""

    facts: Facts
    concave: Concave | None
    rule: int  # of screening
    # Solves another problem at one strength, from given coefficients or from none, by the plain methods.
    solve_other: Callable[[Problem, float, Control, Floats | None], Solution]


class Outcome(NamedTuple):
    """How a method's turn ended. Its points are copies, which the method will not change."""

    n_solved: int  # λ that it certified and wrote to the output
    status: Status
    end: WarmStart | None  # from which others may go on, if it got anywhere
    uncertified: Solution | None = None  # its best point at the λ where it failed


def fits_in_memory(n_values: float) -> bool:
    return 8 * n_values <= MEMORY_SHARE * memory_limit()


class Method(ABC):
    name: str
    penalty: type[ConvexPenalty] = ElasticNet  # the kind that it knows
    needs_null_fit = False  # to set out from a cold start
    is_conclusive = False  # a small gap that it leaves is rounding, which no other method can close
    is_nested = False  # it calls `Context.solve_other`

    def __init__(self, context: Context) -> None:
        self.context = context
        self.facts = context.facts
        self.problem = context.facts.problem

    def applies(self, strength: float) -> bool:
        """There is no penalty to know at strength 0."""
        return strength == 0 or isinstance(self.facts.penalty, self.penalty)

    def fits(self, forecast: Forecast) -> bool:
        """Say whether it would fit in memory."""
        return True

    def estimate(self, forecast: Forecast) -> Floats | None:
        """Return the counts of work for one λ. A method with none is a fallback."""
        return None

    def estimate_setup(self, start: WarmStart) -> Floats:
        """Return the counts that it needs before its first step, and not again for later λ."""
        return costs.no_counts()

    def release(self) -> None:  # noqa: B027
        """Free the memory that is not worth keeping while another method runs."""

    @abstractmethod
    def follow(self, plan: Plan, start: WarmStart, control: Control, out: Solutions) -> Outcome:
        """Solve the plan's strengths in turn. Count all work on `control.meter`, and keep to its limit."""


class StepwiseMethod(Method):
    """A method whose loop over λ is in Python."""

    @abstractmethod
    def solve_next(self, plan: Plan, start: WarmStart, control: Control) -> list[Solution]:
        """Return its best points at the plan's first few strengths, or none."""

    def follow(self, plan: Plan, start: WarmStart, control: Control, out: Solutions) -> Outcome:
        end = None
        ahead: list[Solution] = []
        for step, slot in enumerate(plan.slots):
            if step and not ahead and work.spent(control.meter) > plan.pause:
                return Outcome(step, Status.PAUSED, end)
            last = step + 1 if len(out.duals) else None  # only the last of a stretch has its dual
            ahead = ahead or self.solve_next(part_of(plan, slice(step, last)), start, control)
            found = ahead.pop(0) if ahead else None
            status = _status_of(found, control)
            if found is None:
                return Outcome(step, status, end)
            out.n_iter[slot] += found.n_iter
            if found.gap < LARGEST_USABLE_GAP or status == Status.SOLVED:
                distance = 0.0 if status == Status.SOLVED else math.sqrt(found.gap)
                end = start = WarmStart(found.point, float(plan.strengths[step]), distance)
            if status == Status.OVER_LIMIT:
                return Outcome(step, status, end)
            if status != Status.SOLVED:
                return Outcome(step, status, end, found)
            if write_solution(out, slot, self.problem, found, control.tol) > plan.max_features:
                return Outcome(step, Status.TOO_MANY_FEATURES, end)
            control = control._replace(limit=work.spent(control.meter) + plan.allowance)
        return Outcome(len(plan.strengths), Status.SOLVED, end)


class OneLambdaMethod(StepwiseMethod):
    """A method that solves each λ by itself, from any point."""

    @abstractmethod
    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution | None:
        """Return the best point found, if any, in arrays that it will not change."""

    def estimate_solve(self, forecast: Forecast) -> Floats | None:
        """Return the counts of work for one call of `solve`."""
        return None

    def estimate(self, forecast: Forecast) -> Floats | None:
        counts = self.estimate_solve(forecast)
        if counts is None or self.context.concave is None or forecast.strength == 0:
            return counts
        return USUAL_REWEIGHTINGS * counts

    def solve_next(self, plan: Plan, start: WarmStart, control: Control) -> list[Solution]:
        strength = float(plan.strengths[0])
        concave = self.context.concave
        if concave is None or strength == 0:
            found = self.solve(start, strength, control)
        else:
            found = self._reweight(concave, start, strength, control)
        return [] if found is None else [found]

    def _reweight(
        self, concave: Concave, start: WarmStart, strength: float, control: Control
    ) -> Solution | None:
        """These methods stop at `tol`, so their weights are settled once a new solve gains less."""
        problem = self.problem
        everything = np.arange(self.facts.p)

        def objective(loss: float, beta: Floats) -> float:
            return loss + strength * self.facts.penalty.value(beta)

        set_weights(problem, concave, everything, start.point.beta, strength)
        loss = total_loss(problem, start.point.beta)
        n_iter = 0
        for _ in range(MAX_ROUNDS):
            before = objective(loss, start.point.beta)
            if (found := self.solve(start, strength, control)) is None:
                return None
            start = WarmStart(found.point, strength)
            beta = found.point.beta
            loss = total_loss(problem, beta)
            n_iter += found.n_iter
            gain = before - objective(loss, beta)
            change = set_weights(problem, concave, everything, beta, strength)
            is_settled = change <= SETTLED or gain <= LEAST_GAIN * control.tol * before
            if found.gap <= control.tol and is_settled:
                return found._replace(n_iter=n_iter)
            if not found.gap <= control.tol or n_iter >= control.max_iter:
                break
        return Solution(*certify_point(problem, beta, start.point.u, everything, strength), n_iter)


def _status_of(found: Solution | None, control: Control) -> Status:
    if found is not None and found.gap <= control.tol:
        return Status.SOLVED
    if found is not None and found.n_iter >= control.max_iter:
        return Status.OUT_OF_STEPS
    return Status.OVER_LIMIT if is_over_limit(control) else Status.UNCERTIFIED
