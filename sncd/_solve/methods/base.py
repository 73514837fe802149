"""What every exact method offers: a prediction of its work, and a way down a plan of λ."""

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from sncd._input.memory import memory_limit
from sncd._kernels import work
from sncd._kernels.arrays import Floats
from sncd._kernels.concave import MAX_ROUNDS, SETTLED, Concave, set_weights
from sncd._kernels.driver import Plan, Solutions
from sncd._kernels.model import Control, Point, Status, is_over_limit
from sncd._problem.blocks import certify_point, total_loss
from sncd._problem.penalties import ConvexPenalty, ElasticNet
from sncd._solve.methods.outlook import Facts, Outlook, Position
from sncd._solve.runtime.workspace import overwrite

LEAST_GAIN = 0.01  # as a share of `tol`
ASTRAY = 0.5  # an answer with such a gap may have run away, so nothing starts from it
ROUNDS = 6  # of reweighting, that a concave penalty is expected to need
MEMORY_SHARE = 0.5


class Solution(NamedTuple):
    point: Point
    gap: float
    n_iter: int
    loss: float | None = None  # capped; given where it spares a pass over X


def fits_in_memory(n_values: float) -> bool:
    return 8 * n_values <= MEMORY_SHARE * memory_limit()


def no_counts() -> Floats:
    return np.zeros(len(work.KINDS))


class Method(ABC):
    name: str
    penalty: type[ConvexPenalty] = ElasticNet  # the kind that it knows
    least_calls = 0  # for one λ; a rival that needs less than these spares this one its prediction

    def __init__(self, facts: Facts, concave: Concave | None) -> None:
        self.facts, self.problem, self.concave = facts, facts.problem, concave
        self.position: Position | None = None  # where it last stopped, if it can go on from there
        self.recorded: Point | None = None  # what it last wrote to the output

    def knows_penalty(self, level: float) -> bool:
        """There is none to know at level 0, or in the null fit."""
        return isinstance(self.facts.penalty, self.penalty) or not 0 < level < math.inf

    def applies(self, level: float) -> bool:
        """Level ∞ is the null fit."""
        return True

    @abstractmethod
    def predict(self, outlook: Outlook) -> Floats | None:
        """Return the expected counts of work, or None if it would not fit in memory."""

    def predict_setup(self, start: Position) -> Floats:
        """Return the counts that it needs before its first step, and not again for later λ."""
        return no_counts()

    @abstractmethod
    def follow(
        self, plan: Plan, first: int, start: Position, control: Control, out: Solutions
    ) -> tuple[int, Status]:
        """Solve from step `first` on. Return the first step that is not solved, or the end, and why.

        Count all work on `control.meter`, keep to the limits on it, and set `position`.
        """


class LevelByLevel(Method):
    """A method that solves each λ by itself, from any point."""

    @abstractmethod
    def solve(self, start: Position, level: float, control: Control) -> Solution | None:
        """Return the best point found, if any."""

    def n_solves(self, outlook: Outlook) -> int:
        is_concave = self.concave is not None and 0 < outlook.level < math.inf
        return outlook.n_lambdas * (ROUNDS if is_concave else 1)

    def follow(
        self, plan: Plan, first: int, start: Position, control: Control, out: Solutions
    ) -> tuple[int, Status]:
        if self.position is not None and self.position.level < start.level:
            start = self.position
        for step in range(first, len(plan.levels)):
            if step > first and work.spent(control.meter) > plan.pause:
                return step, Status.PAUSED
            slot, level = plan.slots[step], float(plan.levels[step])
            if self.concave is None or not 0 < level < math.inf:
                found = self.solve(start, level, control)
            else:
                found = self._reweight(self.concave, start, level, control)
            status = self._judge(found, control)
            if found is None:
                return step, status
            out.n_iter[slot] += found.n_iter
            if found.gap < ASTRAY or status == Status.OUT_OF_STEPS:
                self.position = start = Position(found.point, level)
            if status == Status.OVER_LIMIT:
                return step, status
            n_features = self._record(found, out, slot, control.tol)
            if status != Status.UNCERTIFIED and n_features > plan.max_features:
                return step, Status.TOO_MANY_FEATURES
            if status != Status.SOLVED:
                return step, status
            control = control._replace(limit=work.spent(control.meter) + plan.allowance)
        return len(plan.levels), Status.SOLVED

    def _judge(self, found: Solution | None, control: Control) -> Status:
        if found is not None and found.gap <= control.tol:
            return Status.SOLVED
        if found is not None and found.n_iter >= control.max_iter:
            return Status.OUT_OF_STEPS
        return Status.OVER_LIMIT if is_over_limit(control) else Status.UNCERTIFIED

    def _record(self, found: Solution, out: Solutions, slot: int, tol: float) -> int:
        self.recorded, beta, loss = found.point, found.point.beta, found.loss
        out.gaps[slot], out.converged[slot] = found.gap, found.gap <= tol
        out.losses[slot] = (
            total_loss(self.problem, beta, self.problem.cap) if loss is None else loss
        )
        return overwrite(out, slot, beta)

    def _reweight(
        self, concave: Concave, start: Position, level: float, control: Control
    ) -> Solution | None:
        """These methods stop at `tol`, so their weights are settled once a new solve gains less."""
        problem, everything, n_iter = self.problem, np.arange(self.facts.p), 0

        def objective(loss: float, beta: Floats) -> float:
            return loss + level * self.facts.penalty.value(beta)

        set_weights(problem, concave, everything, start.point.beta, level)
        loss = total_loss(problem, start.point.beta)
        for _ in range(MAX_ROUNDS):
            before = objective(loss, start.point.beta)
            if (found := self.solve(start, level, control)) is None:
                return None
            start, beta = Position(found.point, level), found.point.beta
            loss, n_iter = total_loss(problem, beta), n_iter + found.n_iter
            gain = before - objective(loss, beta)
            change = set_weights(problem, concave, everything, beta, level)
            is_settled = change <= SETTLED or gain <= LEAST_GAIN * control.tol * before
            if found.gap <= control.tol and is_settled:
                return found._replace(n_iter=n_iter)
            if not found.gap <= control.tol or n_iter >= control.max_iter:
                break
        return Solution(*certify_point(problem, beta, start.point.u, everything, level), n_iter)
