"""Newton's method on the active groups, for every loss, in its own compiled driver."""

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats
from sncd.exact import costs
from sncd.exact.active_set import ActiveSet, Way, copied
from sncd.exact.base import Context, fits_in_memory
from sncd.exact.facts import Facts
from sncd.exact.forecast import Forecast
from sncd.exact.group_newton.driver import Group, follow_groups, new_group
from sncd.exact.semismooth_newton.method import UPDATES_PER_CROSSING
from sncd.exact.semismooth_newton.steps import Newton, new_newton
from sncd.exact.simplex.method import expected_pivots
from sncd.inputs.robust import typical_size
from sncd.problem.blocks import residuals
from sncd.problem.driver import Plan, Solutions
from sncd.problem.model import Control, Point, Status, is_quantile, is_squared, with_gamma
from sncd.problem.penalties import GroupNorms
from sncd.problem.screening import NO_CAP, NO_RULE
from sncd.problem.workspace import WarmStart

LEAST_STEPS = 8  # at one λ, in the estimate
ROUGH_TOL = 1e-5  # beyond which block descent may be quicker
MULTIPLIER = 1.5  # of the strong rule, since a robust loss's correlations move faster than λ


class GroupNewton(ActiveSet):
    name = "group newton"
    penalty = GroupNorms

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        if is_squared(self.problem):
            self.loosest_unrivalled_tol = ROUGH_TOL

    @property
    def _norms(self) -> GroupNorms:
        assert isinstance(self.facts.penalty, GroupNorms)
        return self.facts.penalty

    def applies(self, strength: float) -> bool:
        return strength > 0 and super().applies(strength)

    def fits(self, forecast: Forecast) -> bool:
        return fits_in_memory(2 * max(forecast.size, self._norms.widths.max()) ** 2)

    @staticmethod
    def count_steps(counts: Floats, facts: Facts, way: Way) -> None:
        n, k = facts.n, way.k
        crossing = way.crossing * np.sqrt(np.minimum(1, n / k)) * (not is_squared(facts.problem))
        steps = LEAST_STEPS + np.log1p(crossing)
        if is_quantile(facts.problem):  # a step brings one row onto the fit, and takes one off
            steps += expected_pivots(crossing, k) * np.minimum(1, n / k)
            crossing = 2 * steps
        updates = UPDATES_PER_CROSSING * crossing
        work.count_newton_steps(counts, steps, n, facts.block(k), facts.block(k))
        work.count_newton_changes(counts, n, facts.block(k), way.entering, updates, 0.5)
        work.count_group_scans(counts, 1.0, n, facts.everything)

    @staticmethod
    def count_setup(counts: Floats, facts: Facts, k: float) -> None:
        work.count_newton_changes(counts, facts.n, facts.block(k), k / 2, 0, 1)

    def estimate_setup(self, start: WarmStart) -> Floats:
        """The widest group may enter at any λ, all at once."""
        if self.goes_on_from(start):
            return costs.no_counts()
        return self.estimate_setup_on(self.facts, max(start.n_nonzero, self._norms.widths.max()))

    def _n_active_at(self, start: WarmStart) -> int:
        beta = start.point.beta
        return int(self._norms.likely(beta, 0 * beta, 1.0).sum())

    def _new_state(self, start: WarmStart, strength: float) -> Group:
        problem = self.problem
        if start.is_cold:
            self.strength = self._top = strength
        typical = typical_size(problem.y / problem.root_weight) or 1.0
        multiplier = NO_CAP if self.context.rule == NO_RULE else MULTIPLIER
        state = new_group(problem, self._new_newton(), self._norms.groups, typical, multiplier)
        state.r[:] = residuals(problem, start.point.beta)
        self.workspace.point.beta[:] = start.point.beta
        if start.has_dual:
            self.workspace.point.u[:] = start.point.u
        return state

    def _new_newton(self) -> Newton:
        scratch = Point(np.empty(0), np.empty(self.facts.n), np.empty(0))
        return new_newton(with_gamma(self.problem, 1.0), scratch, self._capacity)

    def _call(self, plan: Plan, control: Control, out: Solutions, first: int) -> tuple[int, Status]:
        point, best = self.workspace.point, self.workspace.best
        step, status = follow_groups(
            self.state, self.problem, point, best, plan, control, out, first
        )
        if status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return step, status

    def _enlarge(self) -> None:
        descent = self.state.descent
        newton = copied(descent.hessian.newton, self._new_newton())
        descent = descent._replace(hessian=descent.hessian._replace(newton=newton))
        self.state = self.state._replace(descent=descent)
