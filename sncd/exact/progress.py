"""How far the methods have come down one plan of λ, and what each has spent on the current one."""

import math
from collections import Counter, defaultdict
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from sncd.compiled import work
from sncd.exact.base import Method, Outcome
from sncd.problem.driver import Plan, Solutions
from sncd.problem.model import Control, Problem, Status
from sncd.problem.workspace import Solution, WarmStart, part_of, write_solution

NOT_FAILURES = (Status.SOLVED, Status.PAUSED, Status.OVER_LIMIT, Status.TOO_MANY_FEATURES)


class Budget(NamedTuple):
    """Amounts of work."""

    per_lambda: float
    before_pause: float
    setup: float = 0.0  # which comes on top of both


class Turn(NamedTuple):
    method: str
    spent: float
    n_solved: int
    status: Status


class Progress:
    def __init__(
        self,
        problem: Problem,
        plan: Plan,
        start: WarmStart,
        control: Control,
        out: Solutions,
        misses: Counter[str],
    ) -> None:
        self._problem = problem
        self._out = out
        self.plan = plan  # what is left of it
        self.start = start
        self.control = control
        self.is_cut_short = False  # by `max_features`
        self.finishers: list[str] = []  # the method for each λ that is done
        self.turns: list[Turn] = []
        self.misses = misses  # λ in a row that a method began and another finished
        self._costs: dict[str, list[float]] = defaultdict(list)  # for each λ, its turn's mean
        # The rest is of the current λ.
        self.spent: dict[str, float] = {}
        self.statuses: dict[str, Status] = {}  # of each method's last turn
        self.best: tuple[Solution, str] | None = None  # that lacks a certificate, and who found it

    @property
    def is_done(self) -> bool:
        return self.is_cut_short or len(self.plan.strengths) == 0

    @property
    def failed(self) -> set[str]:
        return {name for name, status in self.statuses.items() if status not in NOT_FAILURES}

    def n_in_a_row(self, name: str) -> int:
        return len(list(takewhile(name.__eq__, reversed(self.finishers))))

    def recent_cost(self, name: str) -> float:
        """Return a method's work on one of its last two λ: the lesser, since one may be hard."""
        costs = self._costs[name]
        return min(costs[-2:]) if len(costs) > 1 else 0.0

    def run(self, method: Method, budget: Budget) -> None:
        """Give a method one turn, and go on from where it ends."""
        plan = self.plan
        meter = self.control.meter
        if plan.strengths[-1] == 0 and not method.applies(0.0):
            plan = part_of(plan, slice(np.count_nonzero(plan.strengths)))
        began = work.spent(meter) + budget.setup
        limit = began + budget.per_lambda - self.spent.get(method.name, 0.0)
        plan = plan._replace(allowance=budget.per_lambda, pause=began + budget.before_pause)
        outcome = method.follow(plan, self.start, self.control._replace(limit=limit), self._out)
        spent = max(0.0, work.spent(meter) - began)
        self.turns.append(Turn(method.name, spent, outcome.n_solved, outcome.status))
        if outcome.n_solved:
            self._costs[method.name] += [spent / outcome.n_solved] * outcome.n_solved
            self._advance(method.name, outcome.n_solved)
            spent = min(spent, budget.per_lambda) if outcome.status != Status.PAUSED else 0.0
        self._hear(method.name, outcome, spent)

    def _hear(self, name: str, outcome: Outcome, spent: float) -> None:
        end, found = outcome.end, outcome.uncertified
        if end is not None and (outcome.n_solved or not self.start.is_beyond(end.strength)):
            self.start = end
        self.is_cut_short = outcome.status == Status.TOO_MANY_FEATURES
        self.spent[name] = self.spent.get(name, 0.0) + spent
        self.statuses[name] = outcome.status
        if found is not None and (self.best is None or _is_better(found, self.best[0])):
            self.best = found, name

    def accept_best(self) -> None:
        """Record the best answer at the current λ, though it has no certificate."""
        assert self.best is not None
        found, name = self.best
        slot = self.plan.slots[0]
        strength = float(self.plan.strengths[0])
        n_features = write_solution(self._out, slot, self._problem, found, self.control.tol)
        self.start = WarmStart(found.point, strength)
        self.is_cut_short = n_features > self.plan.max_features
        if not self.is_cut_short:
            self._advance(name, 1)

    def _advance(self, name: str, count: int) -> None:
        for other, status in self.statuses.items():
            self.misses[other] += status not in (Status.SOLVED, Status.PAUSED)
        self.misses[name] = 0
        self.finishers += [name] * count
        self.plan = part_of(self.plan, slice(count, None))
        self.spent = {}
        self.statuses = {}
        self.best = None


def _is_better(found: Solution, best: Solution) -> bool:
    return found.gap < best.gap or math.isnan(best.gap)
