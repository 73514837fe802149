"""What the active-set methods share: the simplex method, semismooth Newton, and Newton on groups.

An active set keeps its state between turns, and goes on from it unless the start is further on.
"""

import math
from abc import abstractmethod
from typing import Any, NamedTuple

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats
from sncd.exact import costs
from sncd.exact.base import LARGEST_USABLE_GAP, Context, Method, Outcome, fits_in_memory
from sncd.exact.facts import Facts
from sncd.exact.forecast import CONTINUATION_RATIO, Forecast, continuation_steps, crossings
from sncd.exact.reweighting import new_reweighted
from sncd.problem.driver import CONTINUATION, Plan, Solutions
from sncd.problem.model import UNLIMITED, Control, Status, is_over_limit, with_steps
from sncd.problem.workspace import (
    Solution,
    WarmStart,
    Workspace,
    copy_of,
    plan_for,
    raw_solutions,
    take_back,
)

FIRST_CAPACITY = 512  # active columns; it doubles when they are more
BASE_STEPS, STEPS_PER_COLUMN = 5000, 100  # at one λ, unless the user sets `max_iter`
CALL = costs.Task(calls=25, row_loops=3)  # of the compiled loop
WARM_START = costs.Task(calls=100, row_loops=10, passes=2)
FAILURES = (Status.UNCERTIFIED, Status.OUT_OF_STEPS, Status.UNSETTLED, Status.DIVERGED)


class Way(NamedTuple):
    """What an active set is expected to meet at each of its steps toward a λ."""

    k: Floats  # active columns
    entering: Floats
    crossing: Floats  # rows that change side
    working: Floats  # columns in the working set


class ActiveSet(Method):
    needs_null_fit = True
    loosest_unrivalled_tol = math.inf  # up to which it begins a small fit without the router
    workspace: Workspace
    state: Any  # the kernels' own

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.strength: float | None = None  # that its state has reached, if it has a sound one
        self._top = 0.0  # the strength that it started from
        self._unfinished: float | None = None  # the λ that it was stopped on the way to
        self._capacity = 0

    def fits(self, forecast: Forecast) -> bool:
        return fits_in_memory(2 * forecast.size**2)

    @staticmethod
    @abstractmethod
    def count_steps(counts: Floats, facts: Facts, way: Way) -> None:
        """Add the expected work of each step to its column of `counts`."""

    @staticmethod
    @abstractmethod
    def count_setup(counts: Floats, facts: Facts, k: float) -> None:
        """Add the work of the first factorization, for k columns."""

    @abstractmethod
    def _new_state(self, start: WarmStart, strength: float) -> Any:
        """Return a state at `start`, for `_capacity` active columns. The workspace is new."""

    @abstractmethod
    def _enlarge(self) -> None:
        """Let the state hold `_capacity` active columns."""

    def estimate(self, forecast: Forecast) -> Floats:
        return self.estimate_on(self.facts, forecast)

    @classmethod
    def estimate_on(cls, facts: Facts, forecast: Forecast, of_rows: float = 1.0) -> Floats:
        """It may read only a share of the rows, which holds all that cross."""
        k = np.maximum(forecast.sizes[1:], 1.0)
        entering = np.abs(np.diff(forecast.sizes))
        working = np.minimum(facts.p, 1.2 * k + 2 * entering)
        way = Way(k, entering, crossings(facts.n, k, forecast.moves), working)
        counts = np.zeros((len(work.KINDS), len(k)))
        cls.count_steps(counts, facts.on_rows(of_rows), way)
        return counts.sum(axis=1)

    def estimate_setup(self, start: WarmStart) -> Floats:
        if self.goes_on_from(start):
            return costs.no_counts()
        return self.estimate_setup_on(self.facts, start.n_nonzero)

    @classmethod
    def estimate_setup_on(cls, facts: Facts, k: float) -> Floats:
        if k == 0:
            return CALL.counts(facts.n, facts.everything)
        counts = WARM_START.counts(facts.n, facts.everything)
        cls.count_setup(counts, facts, k)
        return counts

    def goes_on_from(self, start: WarmStart) -> bool:
        """Another method's unfinished point is not worth the basis of its own unfinished way there."""
        if self.strength is None:
            return False
        return not start.is_beyond(self.strength) or (
            start.strength == self._unfinished and start.distance > 0
        )

    def release(self) -> None:
        """On tall data its vectors weigh as much as X does, and are quickly made again."""
        if self.strength is not None and self.facts.is_tall:
            self.strength = None
            del self.state, self.workspace

    def fit_null(self, start: WarmStart, control: Control) -> Solution | None:
        """Fit the unpenalized columns alone, from a cold start. Return None if it was stopped."""
        control.meter.counts[:] += self.estimate_setup(start)
        self._initialize(start, 0.0)
        out = raw_solutions(1, self.problem)
        plan = plan_for(np.zeros(1))._replace(is_null_fit=True)
        _, status = self._drive(plan, with_steps(control, UNLIMITED), out)
        point = copy_of(self.workspace.point)
        self.strength = None
        if status != Status.SOLVED:
            return None
        self.strength = self._top = self.facts.penalty.entry_strength(point.c)
        self.workspace.screen.strength[0] = self.strength
        return Solution(point, float(out.gaps[0]), int(out.n_iter[0]), float(out.losses[0]))

    def follow(self, plan: Plan, start: WarmStart, control: Control, out: Solutions) -> Outcome:
        if not self.goes_on_from(start):
            if start.is_cold and self.applies(0.0):
                return self._begin_with_null_fit(start, control, out, plan.slots[0])
            control.meter.counts[:] += self.estimate_setup(start)
            self._initialize(start, plan.strengths[0])
        own = self._with_continuation_steps(plan)
        step, status = self._drive(own, control, out)
        n_solved = int(np.count_nonzero(own.slots[:step] != CONTINUATION))
        self._unfinished = plan.strengths[n_solved] if status == Status.OVER_LIMIT else None
        if status in FAILURES and own.slots[step] != CONTINUATION:
            best = copy_of(self.workspace.point._replace(beta=self.workspace.best))
            found = take_back(out, own.slots[step], best)
            end = self._end_at_uncertified(found, float(own.strengths[step]), status)
            return Outcome(n_solved, status, end, found)
        # No certificate has judged a point on the way between two λ.
        if status == Status.DIVERGED or not np.isfinite(self.workspace.point.beta).all():
            self.strength = None
            return Outcome(n_solved, Status.DIVERGED, None)
        if step == 0:
            return Outcome(n_solved, status, None)
        self.strength = float(own.strengths[step - 1])
        end = WarmStart(copy_of(self.workspace.point), self.strength)
        if status == Status.PAUSED and self.facts.is_tall:  # u would add to the peak of memory
            end = end.without_dual()
        return Outcome(n_solved, status, end)

    def _end_at_uncertified(
        self, found: Solution, strength: float, status: Status
    ) -> WarmStart | None:
        """The gap is that of the best try. A later one may have diverged, and taken the state along."""
        is_useless = status == Status.UNCERTIFIED and not found.gap < LARGEST_USABLE_GAP
        if status == Status.DIVERGED or is_useless:
            self.strength = None
            return None
        is_last_try = np.array_equal(found.point.beta, self.workspace.point.beta)
        self.strength = strength if is_last_try else None
        return WarmStart(copy_of(found.point), strength)

    def _begin_with_null_fit(
        self, start: WarmStart, control: Control, out: Solutions, slot: int
    ) -> Outcome:
        """Pause after it, since λmax tells how long the way is."""
        null = self.fit_null(start, control)
        if null is None:
            return Outcome(
                0, Status.OVER_LIMIT if is_over_limit(control) else Status.DIVERGED, None
            )
        out.n_iter[slot] += null.n_iter
        return Outcome(0, Status.PAUSED, WarmStart(null.point, self._top))

    def _initialize(self, start: WarmStart, strength: float) -> None:
        self.workspace = Workspace(self.problem, self.context.rule)
        self.strength = self._top = start.strength
        needed = self._n_active_at(start)
        self._capacity = max(1, min(self.facts.p, max(FIRST_CAPACITY, needed + needed // 4)))
        self.state = self._new_state(start, strength)

    def _n_active_at(self, start: WarmStart) -> int:
        is_wide = self.facts.p > FIRST_CAPACITY and not start.is_cold
        return start.n_nonzero + (self.facts.n_free if is_wide else 0)

    def _with_continuation_steps(self, plan: Plan) -> Plan:
        assert self.strength is not None
        strengths, slots = plan.strengths, plan.slots
        if strengths[-1] >= CONTINUATION_RATIO * self.strength:
            return plan
        above = np.minimum(self.strength, np.append(self.strength, strengths[:-1]))
        for index in np.flatnonzero(strengths < CONTINUATION_RATIO * above)[::-1]:
            steps = continuation_steps(above[index], strengths[index], self._top)
            strengths = np.concatenate([strengths[:index], steps, strengths[index:]])
            slots = np.concatenate(
                [slots[:index], np.full(len(steps), CONTINUATION), slots[index:]]
            )
        return plan._replace(strengths=strengths, slots=slots)

    def _drive(self, plan: Plan, control: Control, out: Solutions) -> tuple[int, Status]:
        """Call the driver, and again with a larger workspace or past a continuation step that it could not finish."""
        is_limited = control.max_iter != UNLIMITED
        step = 0
        while True:
            control.meter.counts[work.CALL] += CALL.calls
            if not is_limited:
                control = with_steps(control, BASE_STEPS + STEPS_PER_COLUMN * self._capacity)
            before = step
            step, status = self._call(plan, control, out, step)
            is_cut_short = status == Status.UNSETTLED or (
                is_limited and status == Status.OUT_OF_STEPS
            )
            if is_cut_short and plan.slots[step] == CONTINUATION:
                step += 1
            elif not (status == Status.TOO_LARGE and self._grow()):
                return step, status
            elif self._capacity > 2 * plan.max_features:
                return step, Status.PAUSED  # the router may see that this λ is needless
            if (plan.slots[before:step] != CONTINUATION).any():
                control = control._replace(limit=work.spent(control.meter) + plan.allowance)

    def _call(self, plan: Plan, control: Control, out: Solutions, first: int) -> tuple[int, Status]:
        state, scratch = self._state_for_call()
        if self.context.concave is not None:
            state = new_reweighted(state, self.context.concave)
        return self.workspace.follow(state, plan, control, out, first, scratch)

    def _state_for_call(self) -> tuple[Any, Floats | None]:
        """Also return a vector of length n that is free between solves, if it has one."""
        return self.state, None

    def _grow(self) -> bool:
        capacity = min(self.facts.p, 2 * self._capacity)
        if not fits_in_memory(2 * capacity**2):
            return False
        self._capacity = capacity
        self._enlarge()
        return True


def copied(arrays: Any, larger: Any) -> Any:
    """Copy each array of one named tuple into the corner of its namesake in another."""
    for source, target in zip(arrays, larger, strict=True):
        corner = tuple(map(slice, np.minimum(source.shape, target.shape)))
        target[corner] = source[corner]
    return larger
