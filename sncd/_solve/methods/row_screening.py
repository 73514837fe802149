"""An active set on tall dense data, which reads only the rows that may change their piece of the loss.

The last move of β predicts the solutions at the next few λ. One pass over X finds the rows that are
near a kink there, and a few aggregates stand for the others. If one of those proves to have changed
its piece, the stretch is solved again on more rows, or approached in shorter steps.
"""

import math
from functools import cached_property

import numpy as np

from sncd._kernels import work
from sncd._kernels.arrays import Floats
from sncd._kernels.driver import Plan, Solutions
from sncd._kernels.linalg.columns import is_dense
from sncd._kernels.model import Control, Status, is_bounded, is_over_limit
from sncd._problem.blocks import row_norms, sample_rows
from sncd._problem.screened_rows import ScreenedRows, Subproblem
from sncd._solve import costs
from sncd._solve.facts import Facts
from sncd._solve.forecast import Forecast
from sncd._solve.methods.active_set import ActiveSet
from sncd._solve.methods.base import Context, Method, Outcome, fits_in_memory
from sncd._solve.runtime.workspace import plan_for, raw_solutions, write_solution
from sncd._solve.start import Solution, WarmStart, start_at

MOST_SHARE = 0.15  # of the rows; a copy of more would cost too much memory, so the method gives up
WIDEST_SHARE = 0.8  # of that, which leaves room for the rows that are predicted to cross
SAFETY_FACTOR = 1.5  # on the margin that the last stretches needed
MEMORY = 0.4  # the share of that need which is still expected a stretch later
WIDENING = 3.0  # of the rows, after a stretch that did not hold
HIDDEN_SHARES = (0.5, 0.15)  # of the way to a λ that needs too many rows
MOST_HIDDEN = 6
SAMPLE_TOLERANCE = 1e-4


class RowScreening(Method):
    name = "row screening"
    is_nested = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._last: WarmStart | None = None  # its last solution
        self._miss = 0.0  # the margin that a prediction needs, for each unit of its move
        self._n_hidden = 0  # strengths tried since the last λ
        self._length = 1  # of the next stretch

    @cached_property
    def _rows(self) -> ScreenedRows:
        return ScreenedRows(self.problem)

    def applies(self, strength: float) -> bool:
        is_plain = self.context.concave is None and not is_bounded(self.problem)
        is_tall = is_dense(self.problem.X) and self.facts.n > 2 * self.facts.p > 0
        is_robust = (
            0 < self.problem.cap < math.inf
        )  # as it is not for least squares, or a constant y
        return super().applies(strength) and is_plain and is_tall and is_robust

    def fits(self, forecast: Forecast) -> bool:
        return fits_in_memory(8 * self.facts.p**2)

    def estimate(self, forecast: Forecast) -> Floats:
        if forecast.start.is_uninformed and not self._goes_on_from(forecast.start):
            return costs.row_screening_from_sample(self.facts, forecast)
        return costs.row_screening(self.facts, forecast)

    def estimate_setup(self, start: WarmStart) -> Floats:
        return costs.no_counts() if "_rows" in vars(self) else costs.row_screening_setup(self.facts)

    def release(self) -> None:
        vars(self).pop("_rows", None)

    def _goes_on_from(self, start: WarmStart) -> bool:
        return self._last is not None and self._last.strength == start.strength

    def follow(self, plan: Plan, start: WarmStart, control: Control, out: Solutions) -> Outcome:
        control.meter.counts[:] += self.estimate_setup(start)
        if not self._goes_on_from(start):
            self._initialize(start, float(plan.strengths[0]), control)
        step = 0
        while step < len(plan.strengths):
            if step and work.spent(control.meter) > plan.pause:
                return Outcome(step, Status.PAUSED, self._last)
            strengths = plan.strengths[step : step + self._length]
            for _ in strengths[1:]:
                control = control._replace(limit=control.limit + plan.allowance)
            solutions = self._solve_stretch(
                strengths, control, step + len(strengths) == len(plan.strengths)
            )
            if not solutions and self._comes_nearer(float(strengths[0]), control):
                continue
            if not solutions:
                status = Status.OVER_LIMIT if is_over_limit(control) else Status.UNCERTIFIED
                return Outcome(step, status, self._last if step else None)
            self._n_hidden = 0
            for found in solutions:
                slot = plan.slots[step]
                out.n_iter[slot] += found.n_iter
                if write_solution(out, slot, self.problem, found, control.tol) > plan.max_features:
                    return Outcome(step, Status.TOO_MANY_FEATURES, None)
                step += 1
            control = control._replace(limit=work.spent(control.meter) + plan.allowance)
        return Outcome(step, Status.SOLVED, self._last)

    def _comes_nearer(self, strength: float, control: Control) -> bool:
        """Solve a hidden strength part of the way there. It shows the slope of columns that enter."""
        assert self._last is not None
        for share in HIDDEN_SHARES if self._last.strength > strength else ():
            hidden = self._last.strength + share * (strength - self._last.strength)
            self._n_hidden += 1
            if self._n_hidden > MOST_HIDDEN or is_over_limit(control):
                break
            if self._solve_stretch(np.array([hidden]), control, False):
                return True
        return False

    def _initialize(self, start: WarmStart, strength: float, control: Control) -> None:
        if start.is_uninformed:
            sample = sample_rows(
                self.problem, row_norms(self.problem), costs.screening_sample_size(self.facts)
            )
            rough = control._replace(tol=max(control.tol, SAMPLE_TOLERANCE))
            beta = self.context.solve_other(sample, strength, rough, None).point.beta
            start = start_at(self.problem, beta, strength)
        self._last = start
        self._n_hidden = 0
        self._length = 1

    def _predict(self, strengths: Floats) -> Floats:
        """Return β at the first strength, and at the last if there are several."""
        assert self._last is not None
        beta = self._last.point.beta
        slope = self._last.slope
        if slope is None:
            return beta[None]
        drops = strengths[[0, -1] if len(strengths) > 1 else [0]] - self._last.strength
        ends = beta + drops[:, None] * slope
        return np.where((ends * beta > 0) | (self.problem.l1 == 0), ends, 0.0)

    def _solve_stretch(
        self, strengths: Floats, control: Control, needs_dual: bool
    ) -> list[Solution]:
        """Return the leading solutions, or none if it is stopped or fails."""
        assert self._last is not None
        rows = self._rows
        n = self.facts.n
        ends = self._predict(strengths)
        rows.aim(ends)
        fixed_work = costs.screening_stretch(self.facts)
        control.meter.counts[:] += fixed_work
        began = work.spent(control.meter)
        move = float(np.linalg.norm(ends[-1] - self._last.point.beta))
        share = costs.least_screened_share(self.facts) + costs.FIRST_SCREENED_SHARE * (move == 0)
        widest = rows.limit_for(WIDEST_SHARE * MOST_SHARE)
        limit = min(widest, max(rows.limit_for(share), SAFETY_FACTOR * self._miss * move))
        beta = ends[0]
        while len(chosen := rows.within(limit)) <= MOST_SHARE * n and not is_over_limit(control):
            control.meter.counts[:] += costs.screened_rows(self.facts, len(chosen) / n)
            part = rows.subproblem(limit, chosen)
            solutions, end = self._solve_part(part, beta, strengths, control)
            if not solutions:
                break
            needed, holds = rows.check(part, np.array([found.point.beta for found in solutions]))
            if holds[0]:
                count = len(holds) if holds.all() else int(np.argmin(holds))
                self._miss = max(MEMORY * self._miss, needed[:count].max() / move if move else 0.0)
                is_cheap = work.spent(control.meter) - began < costs.price(fixed_work)
                self._length = count + 1 if is_cheap and holds.all() else max(1, count - 1)
                self._last = self._after(
                    solutions[count - 1].point.beta, float(strengths[count - 1])
                )
                if needs_dual and end is not None and count == len(strengths):
                    u = rows.dual(end.point.beta, part, end.point.u)
                    self._last = self._last._replace(point=end.point._replace(u=u))
                return solutions[:count]
            if limit >= widest:
                break
            beta = solutions[0].point.beta  # nearer than the prediction
            del part, solutions, end
            limit = min(
                widest, max(SAFETY_FACTOR * limit, rows.limit_for(WIDENING * len(chosen) / n))
            )
        self._length = 1
        self._miss = 0.0
        return []

    def _after(self, beta: Floats, strength: float) -> WarmStart:
        assert self._last is not None
        return self._last.followed_by(start_at(self.problem, beta, strength)._replace(distance=0.0))

    def _solve_part(
        self, part: Subproblem, beta: Floats, strengths: Floats, control: Control
    ) -> tuple[list[Solution], WarmStart | None]:
        """Return the leading solutions that are certified, with no dual, and where the solver ended."""
        problem = part.problem
        out = raw_solutions(len(strengths), part.problem)
        start = start_at(problem, beta, float(strengths[0]))
        solver = ActiveSet(self.context._replace(facts=Facts(problem)))
        outcome = solver.follow(plan_for(strengths), start, control, out)
        solutions = []
        for step, found in enumerate(out.coefs[: outcome.n_solved]):
            gap, loss = out.gaps[step], out.losses[step]
            if rounding := part.others.rounding(found, problem.gamma):
                gap += rounding / max(
                    rounding, loss + strengths[step] * self.facts.penalty.value(found)
                )
            if not gap <= control.tol:
                break
            solutions.append(
                Solution(start.point._replace(beta=found), gap, out.n_iter[step], loss)
            )
        return solutions, outcome.end
