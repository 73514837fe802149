"""An active set on tall data, which reads only the rows that may change their piece of the loss.

A quadratic model predicts the solutions at the next few λ. One pass over X finds the rows that are
near a kink there, and a few aggregates stand for the others. If one of those proves to have changed
its piece, the stretch is solved again on more rows.
"""

import math
from functools import cached_property

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import is_dense
from sncd.exact import costs
from sncd.exact.active_set import ActiveSet
from sncd.exact.base import Context, StepwiseMethod, fits_in_memory
from sncd.exact.facts import Facts
from sncd.exact.forecast import ZONE_SHARE, Forecast, crossings
from sncd.exact.interior_point.method import estimate_solve_on
from sncd.exact.row_screening.quadratic_model import QuadraticModel
from sncd.exact.row_screening.screened_rows import ScreenedRows, Subproblem
from sncd.exact.semismooth_newton.method import SemismoothNewton
from sncd.exact.simplex.method import SimplexMethod
from sncd.problem.blocks import (
    correlations,
    loss_slopes,
    residuals,
    sample_rows,
    take_rows,
)
from sncd.problem.driver import Plan
from sncd.problem.model import Control, Problem, is_bounded, is_over_limit, is_quantile
from sncd.problem.workspace import Solution, WarmStart, plan_for, raw_solutions, start_at

MOST_SHARE = 0.15  # of the rows; a copy of more would cost too much memory, so the method gives up
WIDEST_SHARE = 0.8  # of that, which leaves room for the rows that are predicted to cross
SAFETY_FACTOR = 1.5  # on the margin that a corrected prediction needs
LARGEST_Z = 3.0  # of a row's move, in standard deviations
WIDENING = 3.0  # of the rows, after a stretch that did not hold
MOST_AIMS = 5  # for one stretch
SHARE_WORTH_AN_AIM = 0.02  # of the rows; solving on more takes longer than a pass over all
SAMPLE_ERROR = 1.0  # times the sample's own excess, p/m, to which it is solved
LEAST_ROWS, LEAST_ROWS_PER_COLUMN = 1000, 10  # that are kept
SAMPLED_ROWS_PER_COLUMN = 60, 1000

SETUP = costs.Task(calls=600, row_loops=35, passes=5)
AIM = costs.Task(calls=550, row_loops=5, passes=1)
SUBPROBLEM = costs.Task(calls=100, row_loops=40, passes=5, copies=15)
PREDICTION_MISS = 0.2  # as a share of the move
RISKY_SHARE = 0.08  # of the rows; with so many, retries double the cost


class RowScreening(StepwiseMethod):
    name = "row screening"
    is_nested = True
    _model: QuadraticModel

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._active_set: type[ActiveSet] = (
            SimplexMethod if is_quantile(self.problem) else SemismoothNewton
        )
        self._strength: float | None = None  # of its last solution
        self._length = 1  # of the next stretch

    @cached_property
    def _rows(self) -> ScreenedRows:
        return ScreenedRows(self.problem)

    @cached_property
    def _sampled_rows(self) -> tuple[Ints, Floats]:
        return sample_rows(self._rows.norms(), self._sample_size())

    @cached_property
    def _sample(self) -> Problem:
        return take_rows(self.problem, *self._sampled_rows)

    def applies(self, strength: float) -> bool:
        is_plain = self.context.concave is None and not is_bounded(self.problem)
        is_tall = self.facts.n > 2 * self.facts.p > 0
        is_robust = 0 < self.problem.cap < math.inf  # not least squares, nor a constant y
        # Among dummies, the simplex method takes as many pivots from a prediction as from the last λ.
        gains = is_dense(self.problem.X) or not is_quantile(self.problem)
        return super().applies(strength) and is_plain and is_tall and is_robust and gains

    def fits(self, forecast: Forecast) -> bool:
        return fits_in_memory(12 * self.facts.p**2)

    def estimate(self, forecast: Forecast) -> Floats:
        if not forecast.start.is_uninformed or forecast.start.strength == self._strength:
            return self._estimate_from_nearby(forecast)
        share = self._sample_size() / self.facts.n
        on_sample = forecast._replace(moves=forecast.moves * math.sqrt(share))
        move = PREDICTION_MISS / math.sqrt(share)  # what is left after one more pass
        rest = forecast._replace(n_left=1, sizes=forecast.sizes[[-1, -1]], moves=np.full(1, move))
        sample = self.facts.on_rows(share)
        counts = self._active_set.estimate_on(sample, on_sample)
        by_interior = estimate_solve_on(self.facts.structure.part(share, self.facts.p), digits=3)
        counts = min(counts, by_interior, key=costs.price)
        return counts + self._aim_work() + self._estimate_from_nearby(rest)

    def _estimate_from_nearby(self, forecast: Forecast) -> Floats:
        facts = self.facts
        forecast = forecast._replace(moves=PREDICTION_MISS * forecast.moves)
        crossing = crossings(facts.n, forecast.size, forecast.distance)
        share = min(1.0, self._least_share() + WIDENING * crossing / facts.n)
        counts = self._aim_work() / min(1.5, forecast.n_left) + self._subproblem_work(share)
        counts += self._active_set.estimate_setup_on(facts.on_rows(share), forecast.size)
        counts += self._active_set.estimate_on(facts, forecast, share)
        return counts * (1 + (share / RISKY_SHARE) ** 2)

    def estimate_setup(self, start: WarmStart) -> Floats:
        if "_rows" in vars(self):
            return costs.no_counts()
        counts = SETUP.counts(self.facts.n, self.facts.everything)
        return counts + self._zone_gram_work(2 * ZONE_SHARE)

    def _aim_work(self) -> Floats:
        """A prediction solves a system of p columns, and a Huber loss's aggregates need its eigenvectors."""
        counts = AIM.counts(self.facts.n, self.facts.everything)
        counts[work.CALL] *= 1 if is_dense(self.problem.X) else 2
        counts[work.BLAS] += (2 if is_quantile(self.problem) else 14) * self.facts.p**3
        return counts

    def _subproblem_work(self, share: float) -> Floats:
        facts = self.facts
        counts = SUBPROBLEM.counts(share * facts.n, facts.block(facts.p, share))
        return counts + self._zone_gram_work(share)

    def _zone_gram_work(self, share: float) -> Floats:
        counts = costs.no_counts()
        if not is_quantile(self.problem):
            self.facts.structure.part(share, self.facts.p).count_factors(counts, 1.0)
        return counts

    def _least_share(self) -> float:
        return (LEAST_ROWS + LEAST_ROWS_PER_COLUMN * self.facts.p) / self.facts.n

    def _sample_size(self) -> int:
        n, p = self.facts.n, self.facts.p
        least, most = SAMPLED_ROWS_PER_COLUMN
        return math.ceil(min(max(least * p, n / 16), most * p, n / 8))

    def release(self) -> None:
        self._strength = None
        for name in ("_rows", "_model", "_sampled_rows"):
            vars(self).pop(name, None)

    def solve_next(self, plan: Plan, start: WarmStart, control: Control) -> list[Solution]:
        control.meter.counts[:] += self.estimate_setup(start)
        if start.strength != self._strength:
            self._initialize(start, float(plan.strengths[0]), control)
        while True:
            strengths = plan.strengths[: self._length]
            limit = control.limit + sum(plan.allowance for _ in strengths[1:])
            is_last = len(strengths) == len(plan.strengths)
            solutions = self._solve_stretch(strengths, control._replace(limit=limit), is_last)
            if solutions or len(strengths) == 1:  # or else try one λ, which needs fewer rows
                return solutions

    def _initialize(self, start: WarmStart, strength: float, control: Control) -> None:
        problem = self.problem
        sample = self._sample
        if start.is_uninformed:
            rough = control._replace(
                tol=max(control.tol, SAMPLE_ERROR * self.facts.p / len(sample.y))
            )
            found = self.context.solve_other(sample, strength, rough, None)
            start = start_at(problem, found.point.beta, strength)
        beta, _, c = start.point
        c = c if start.has_correlations else _correlations_at(problem, beta)
        self._model = QuadraticModel(problem, sample, beta, c)
        self._strength = start.strength
        self._length = 1

    def _predict(self, strengths: Floats) -> Floats:
        return np.array([self._model.predict(strength) for strength in strengths])

    def _aim(self, strengths: Floats, control: Control) -> tuple[Floats, float]:
        """Return the likely β at the first strength, and the margin that the stretch needs.

        Each pass gives the gradient at the prediction, and so shows how far off that is.
        """
        rows = self._rows
        betas = self._predict(strengths)
        limit = math.inf
        for attempt in range(MOST_AIMS):
            if attempt:
                self._model.estimate_hessian(self._sample, betas[0])
            rows.aim(betas[[0, -1]] if len(betas) > 1 else betas)
            control.meter.counts[:] += self._aim_work()
            self._model.centre_at(betas[0], rows.correlations())
            betas = self._predict(strengths)
            spread = min(1.0, LARGEST_Z / math.sqrt(1 + np.count_nonzero(betas[-1])))
            last_limit, limit = limit, SAFETY_FACTOR * spread * rows.distance(betas)
            if limit <= rows.limit_for(SHARE_WORTH_AN_AIM) or limit > 0.5 * last_limit:
                break
        vars(self).pop("_sample", None)  # it would add to the peak of memory
        return betas[0], limit

    def _solve_stretch(
        self, strengths: Floats, control: Control, needs_dual: bool
    ) -> list[Solution]:
        """Return the leading solutions, or none if it is stopped or fails."""
        rows = self._rows
        n = self.facts.n
        beta, limit = self._aim(strengths, control)
        began = work.spent(control.meter)
        widest = rows.limit_for(WIDEST_SHARE * MOST_SHARE)
        limit = min(widest, limit + rows.limit_for(self._least_share()))
        self._length = 1
        while len(chosen := rows.within(limit)) <= MOST_SHARE * n and not is_over_limit(control):
            control.meter.counts[:] += self._subproblem_work(len(chosen) / n)
            part = rows.subproblem(limit, chosen)
            solutions, end = self._solve_part(part, beta, strengths, control)
            if not solutions:
                break
            holds = rows.check(part, np.array([found.point.beta for found in solutions]))
            if count := len(holds) if holds.all() else int(np.argmin(holds)):
                spent = work.spent(control.meter) - began
                is_cheap = spent < costs.price(self._aim_work())
                self._length = count + 1 if is_cheap and holds.all() else max(1, count - 1)
                self._go_to(solutions[count - 1].point.beta, float(strengths[count - 1]), part)
                if needs_dual and end is not None and count == len(strengths):
                    u = rows.dual(end.point.beta, part, end.point.u)
                    solutions[-1] = solutions[-1]._replace(point=end.point._replace(u=u))
                return solutions[:count]
            if limit >= widest:
                break
            del part, solutions, end
            limit = min(
                widest, max(SAFETY_FACTOR * limit, rows.limit_for(WIDENING * len(chosen) / n))
            )
        return []

    def _go_to(self, beta: Floats, strength: float, part: Subproblem) -> None:
        self._model.note_solution(beta, _correlations_at(part.problem, beta), strength)
        self._strength = strength

    def _solve_part(
        self, part: Subproblem, beta: Floats, strengths: Floats, control: Control
    ) -> tuple[list[Solution], WarmStart | None]:
        """Return the leading solutions that are certified, with no dual, and where the solver ended."""
        problem = part.problem
        out = raw_solutions(len(strengths), part.problem)
        start = start_at(problem, beta, float(strengths[0]))
        solver = self._active_set(self.context._replace(facts=Facts(problem)))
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


def _correlations_at(problem: Problem, beta: Floats) -> Floats:
    return correlations(problem, loss_slopes(problem, residuals(problem, beta)))
