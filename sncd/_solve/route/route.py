"""Solve exactly: let the cheapest method lead, and hand its point over when it overspends or fails."""

import math
from functools import cached_property
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from sncd._kernels import work
from sncd._kernels.arrays import Floats
from sncd._kernels.driver import Plan, Solutions
from sncd._kernels.model import UNLIMITED, Control, Point, Problem, Status, with_steps
from sncd._kernels.screening import ADAPTIVE_RULE
from sncd._problem.blocks import is_large
from sncd._problem.penalties import GroupNorms
from sncd._solve.methods.active_set import ActiveSet
from sncd._solve.methods.band import Band
from sncd._solve.methods.base import ASTRAY, Method, Solution
from sncd._solve.methods.groups import GroupNewton
from sncd._solve.methods.interior import Interior
from sncd._solve.methods.orthogonal import Orthogonal
from sncd._solve.methods.outlook import (
    Facts,
    Position,
    cold_position,
    look_ahead,
    look_back,
    position_at,
)
from sncd._solve.methods.primal_dual import PrimalDual
from sncd._solve.methods.proximal import Proximal
from sncd._solve.methods.sweeps import GramSweeps, RowSweeps
from sncd._solve.route.choice import Bidder, Choose, cheapest
from sncd._solve.runtime.workspace import Workspace, overwrite, raw_solutions

RIVALS = (Interior, Band, GramSweeps, RowSweeps, PrimalDual, Proximal)
# Bidding takes time too, so the active set begins without it, and no leader pauses for it often.
UNASKED, LEAST_STINT = 1.5e6, 1e7  # work on one λ, and in all
UNBEATEN = 2.5e5  # work for each λ that is less than any rival needs
# One hard λ should not unseat a method that has led well, so each λ in a row adds to its allowance.
CREDIT, MOST_CREDIT = 0.1, 4.0
LONG_PATH = 20  # λ, beside which a null fit that proves needless costs less than the bids
STINT_SHARE = 0.25  # of the work so far
OUTBID = 8.0  # a method whose least work is this many times a rival's bid makes no prediction
GOING_ON = (Status.SOLVED, Status.PAUSED, Status.OVER_LIMIT)
UNFINISHED = 1.5  # a solve that stopped or failed is taken to need this many times what it spent
HOPELESS = 1000.0  # times the work so far; a λ that lacks only its proof is not worth more


class Stint(NamedTuple):
    """One turn of one method."""

    method: str
    spent: float
    predicted: float  # in hindsight, before any correction
    n_solved: int
    status: Status


class Answer(NamedTuple):
    gap: float
    loss: float
    point: Point
    method: str
    status: Status  # of the last method to fail


class Route:
    """Each `follow` goes on from the last solution, or from where `start_at` put it."""

    def __init__(
        self,
        workspace: Workspace,
        meter: work.Meter,
        choose: Choose = cheapest,
        rotates: bool = True,
    ) -> None:
        self.problem, self.meter, self.choose = workspace.problem, meter, choose
        self._facts, self._rotates = Facts(self.problem), rotates
        self.active_set = ActiveSet(self._facts, workspace)
        self.position = cold_position(self.problem)
        self.methods: dict[int, str] = {}  # by slot, the one that finished it
        self.stints: list[Stint] = []
        self._asks = choose is not cheapest  # whether it takes bids
        self._active_sets = [self.active_set]  # the first that knows the penalty leads without bids
        if isinstance(self._facts.penalty, GroupNorms):
            self._active_sets.append(GroupNewton(self._facts, workspace))
            self._asks |= self._is_dear_to_set_out()

    def _is_dear_to_set_out(self) -> bool:
        return bool(
            self._active_sets[-1].predict_setup(self.position) @ self.meter.prices > UNASKED
        )

    @cached_property
    def _bidders(self) -> dict[str, Bidder]:
        facts, concave = self._facts, self.active_set.concave
        methods: list[Method] = [*self._active_sets, *(kind(facts, concave) for kind in RIVALS)]
        if self._rotates:
            methods.append(Orthogonal(facts, concave, _solve_unrotated))
        return {method.name: Bidder(method, self.meter) for method in methods}

    def _bids(self, level: float, n_left: int, tol: float) -> dict[str, float]:
        """Leave out the methods that do not apply, have failed at this λ or would not fit in memory."""
        outlook = look_ahead(self._facts, self.position, level, self.active_set.top, tol)
        bids: dict[str, float] = {}
        for name, bidder in self._bidders.items():
            method = bidder.method
            if (
                bidder.on_this_lambda < math.inf
                and method.knows_penalty(level)
                and method.applies(level)
            ):
                is_beaten = OUTBID * min(bids.values(), default=math.inf) < bidder.least
                bids[name] = bidder.least if is_beaten else bidder.bid(outlook, n_left)
        return {name: bid for name, bid in bids.items() if bid < math.inf}

    def start_at(self, beta: Floats, level: float) -> None:
        self.position = position_at(self.problem, beta, level)
        self._asks |= is_large(self.problem) and not beta.any()
        if beta.any() and not self._asks:
            self._asks = self._is_dear_to_set_out()

    def learn_from(self, earlier: "Route") -> None:
        """Correct the bids as they were corrected for another quantile of the same data."""
        if earlier._asks and "_bidders" in vars(earlier):
            self._asks = True
            for name, bidder in self._bidders.items():
                bidder.take_record(earlier._bidders[name])

    def inherit(self, earlier: "Route", level: float) -> bool:
        """Go on from the last fit to another quantile of the same data, if that ended at a vertex at `level`."""
        if earlier.position is not earlier.active_set.position or earlier.position.level != level:
            return False
        self.position = self.active_set.inherit(earlier.active_set, level)
        self._asks |= is_large(self.problem)
        return True

    def needs_null_fit(self, levels: Floats, tol: float) -> bool:
        """Say whether an active set would lead from a cold start, since it begins with the null fit."""
        if not (self._asks or (is_large(self.problem) and len(levels) < LONG_PATH)):
            return True
        bids = self._bids(levels[0], len(levels), tol)
        is_needed = isinstance(self._bidders[self.choose(bids, levels[0])[0]].method, ActiveSet)
        self._asks |= not is_needed
        return is_needed

    def fit_null(self, control: Control) -> Solution:
        """Find the optimum with every penalized coefficient at zero. This comes before all else.

        The u and c returned are the solver's own, so they last only until it goes on.
        """
        out = raw_solutions(1, self.problem)
        self.follow(np.array([math.inf]), 0, with_steps(control, UNLIMITED), out)
        point = self.position.point
        if self.position.level == math.inf:
            top = self._facts.penalty.entry_level(point.c)
            self.position = Position(point, top)
        point = point._replace(beta=point.beta.copy())
        return Solution(point, float(out.gaps[0]), int(out.n_iter[0]), float(out.losses[0]))

    def follow(
        self,
        levels: Floats,
        first_slot: int,
        control: Control,
        out: Solutions,
        max_features: int = UNLIMITED,
    ) -> int:
        """Solve at `levels`, and return how many were within `max_features`."""
        slots = np.arange(first_slot, first_slot + len(levels), dtype=np.int64)
        plan, step, best = Plan(levels, slots, True, max_features), 0, None
        while step < len(levels):
            first, bids = step, {}
            if self._asks:
                bids = self._bids(levels[step], len(levels) - step, control.tol)
            if best is not None and self._is_final(best, bids, control):
                if self._settle_for(best, levels[step], out, first_slot + step) > max_features:
                    break
                step, best = step + 1, None
                continue
            leader, step, status = self._take_turn(plan, first, bids, control, out)
            self.methods |= dict.fromkeys(slots[first:step].tolist(), leader.name)
            if status == Status.TOO_MANY_FEATURES:
                break
            best = best if step == first else None
            if status not in GOING_ON:
                best = _better(best, leader, status, out, first_slot + step)
        return step

    def _take_turn(
        self, plan: Plan, first: int, bids: dict[str, float], control: Control, out: Solutions
    ) -> tuple[Method, int, Status]:
        """Return who led, the step that it stopped at, and why. With no bids the active set leads."""
        start, before = self.position, work.spent(self.meter)
        leader: Method = next(
            one for one in self._active_sets if one.knows_penalty(plan.levels[first])
        )
        allowance, setup, earlier = UNASKED, 0.0, 0.0
        stint = max(LEAST_STINT, STINT_SHARE * before, UNBEATEN * len(plan.levels) * (not bids))
        if bids:
            name, allowance = self.choose(bids, plan.levels[first])
            bidder = self._bidders[name]
            leader, setup, earlier = bidder.method, bidder.setup(start), bidder.on_this_lambda
            allowance *= min(MOST_CREDIT, 1 + CREDIT * self._n_in_a_row(name))
        kept = start._replace(point=start.point._replace(beta=start.point.beta.copy()))
        pause = before + setup + stint
        budget = control._replace(limit=before + setup + allowance - earlier)
        own = plan._replace(allowance=allowance, pause=pause)
        if plan.levels[-1] == 0 and not leader.applies(0.0):
            own = own._replace(
                levels=plan.levels[plan.levels > 0], slots=plan.slots[plan.levels > 0]
            )
        step, status = leader.follow(own, first, start, budget, out)
        if leader.position is None:
            if isinstance(leader, ActiveSet):  # it has spoiled the point, which was its own
                self.position = position_at(self.problem, kept.point.beta, start.level)
        elif step > first or self._is_worth_taking(leader, start, status):
            self.position = leader.position
        is_last = step == len(plan.levels) or status == Status.TOO_MANY_FEATURES
        if (
            not is_last or self.choose is not cheapest
        ):  # only a study of the route needs the last turn's record
            self._asks, spent = True, max(0.0, work.spent(self.meter) - before - setup)
            self._account(
                leader,
                kept,
                plan.levels[first : step + 1],
                step - first,
                status,
                spent,
                control.tol,
            )
            self._bidders[leader.name].was_stopped = status == Status.OVER_LIMIT
            if status == Status.OVER_LIMIT and step > first:
                self._bidders[leader.name].on_this_lambda = allowance
        elif bids:
            self._begin_lambda()
        return leader, step, status

    def _n_in_a_row(self, name: str) -> int:
        finishers = reversed(self.methods.values())
        return sum(1 for _ in takewhile(name.__eq__, finishers))

    def _is_worth_taking(self, leader: Method, start: Position, status: Status) -> bool:
        assert leader.position is not None
        if status != Status.OVER_LIMIT or leader.position.point is start.point:
            return leader.position.level <= start.level
        if isinstance(
            leader, ActiveSet
        ):  # amid its repairs it may be further off than its start was
            return leader.position.level < start.level
        # An active set that is part of the way would lose its basis for an unfinished point.
        is_begun = any(self._bidders[one.name].on_this_lambda for one in self._active_sets)
        return leader.position.level <= start.level and not is_begun

    def _account(
        self,
        leader: Method,
        start: Position,
        levels: Floats,
        n_solved: int,
        status: Status,
        spent: float,
        tol: float,
    ) -> None:
        """Compare a turn's work with what the leader would have predicted, knowing where it ended."""
        bidder, is_finished = self._bidders[leader.name], status in (Status.SOLVED, Status.PAUSED)
        passed = levels[: n_solved + (not is_finished)]
        if status == Status.PAUSED and self.position.level < passed.min(initial=math.inf):
            passed = np.append(passed, self.position.level)  # a hidden level
        if len(passed):
            outlook = look_back(self._facts, start, self.position, passed, self.active_set.top, tol)
            predicted = bidder.expected(outlook)
            bidder.learn(
                spent * (1.0 if is_finished or n_solved else UNFINISHED), predicted, is_finished
            )
            self.stints.append(Stint(leader.name, spent, predicted, n_solved, status))
        if n_solved:
            self._begin_lambda()
        else:
            bidder.on_this_lambda += spent
        if status not in GOING_ON:
            bidder.on_this_lambda = math.inf

    def _begin_lambda(self) -> None:
        for bidder in self._bidders.values():
            bidder.on_this_lambda = 0.0

    def _is_final(self, best: Answer, bids: dict[str, float], control: Control) -> bool:
        """Say whether to stop trying for a certificate at this λ."""
        is_users_limit = best.status == Status.OUT_OF_STEPS and control.max_iter != UNLIMITED
        if is_users_limit or best.status == Status.UNSETTLED or not bids:
            return True  # and no other method would settle a concave penalty's weights sooner
        return best.gap < ASTRAY and min(bids.values()) > HOPELESS * max(
            work.spent(self.meter), LEAST_STINT
        )

    def _settle_for(self, best: Answer, level: float, out: Solutions, slot: int) -> int:
        """Record an answer that has no certificate, and return its number of features."""
        out.gaps[slot], out.losses[slot], self.methods[slot] = best.gap, best.loss, best.method
        self.position = Position(best.point, level)
        self._begin_lambda()
        return overwrite(out, slot, best.point.beta)


def _better(
    best: Answer | None, failed: Method, status: Status, out: Solutions, slot: int
) -> Answer | None:
    """Take back what a method that failed has recorded, and keep it if it is the best so far."""
    gap, out.gaps[slot], out.coefs[slot] = float(out.gaps[slot]), math.inf, 0.0
    if failed.recorded is not None and (best is None or gap < best.gap or math.isnan(best.gap)):
        point = Point(*(values.copy() for values in failed.recorded))
        best = Answer(gap, float(out.losses[slot]), point, failed.name, status)
    return best and best._replace(status=status)


def _solve_unrotated(problem: Problem, level: float, control: Control) -> Solution:
    route = Route(Workspace(problem, ADAPTIVE_RULE), control.meter, rotates=False)
    found, out = route.fit_null(control), raw_solutions(1, problem)
    if level == math.inf:
        return found
    route.follow(np.array([level]), 0, control, out)
    return Solution(route.position.point, out.gaps[0], found.n_iter + out.n_iter[0])
