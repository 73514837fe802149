"""Newton's method on the active groups, for every loss, in its own compiled driver."""

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.exact import costs
from sncd.exact.active_set import ActiveSet, copied
from sncd.exact.base import Context, fits_in_memory
from sncd.exact.forecast import Forecast
from sncd.exact.group_newton.driver import follow_groups, new_group
from sncd.exact.semismooth_newton.steps import Newton, new_newton
from sncd.inputs.robust import typical_size
from sncd.problem.blocks import residuals
from sncd.problem.driver import Plan, Solutions
from sncd.problem.model import Control, Point, Status, is_squared, with_gamma
from sncd.problem.penalties import GroupNorms
from sncd.problem.screening import NO_CAP, NO_RULE
from sncd.problem.warm_start import WarmStart
from sncd.problem.workspace import Workspace

ROUGH_TOL = 1e-5  # beyond which sweeps may be quicker
MULTIPLIER = 1.5  # of the strong rule, since a robust loss's correlations move faster than λ


class GroupNewton(ActiveSet):
    penalty = GroupNorms

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.name = "group newton"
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

    def estimate(self, forecast: Forecast) -> Floats:
        return costs.group_newton(self.facts, forecast)

    def estimate_setup(self, start: WarmStart) -> Floats:
        """The widest group may enter at any λ, all at once."""
        if self.goes_on_from(start):
            return costs.no_counts()
        k = max(start.n_nonzero, self._norms.widths.max())
        return costs.group_newton_setup(self.facts, float(k))

    def _initialize(self, start: WarmStart, strength: float) -> None:
        problem = self.problem
        beta = start.point.beta
        self.workspace = Workspace(problem, self.context.rule)
        self.strength = self._top = strength if start.is_cold else start.strength
        self._capacity = self._capacity_for(int(self._norms.likely(beta, 0 * beta, 1.0).sum()))
        typical = typical_size(problem.y / problem.root_weight) or 1.0
        multiplier = NO_CAP if self.context.rule == NO_RULE else MULTIPLIER
        self.state = new_group(problem, self._new_newton(), self._norms.groups, typical, multiplier)
        self.state.r[:] = residuals(problem, beta)
        self.workspace.point.beta[:] = beta
        if start.has_dual:
            self.workspace.point.u[:] = start.point.u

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
