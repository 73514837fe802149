"""Newton's method on the active groups, for every loss, in its own compiled driver."""

import math

import numpy as np

from sncd._kernels import work
from sncd._kernels.arrays import Floats
from sncd._kernels.driver import Plan, Solutions
from sncd._kernels.groups.driver import Group, follow_groups, new_group
from sncd._kernels.model import Control, Point, Status, is_quantile, is_squared, with_gamma
from sncd._kernels.newton import Newton, new_newton
from sncd._kernels.screening import NO_CAP, NO_RULE
from sncd._problem.blocks import residuals
from sncd._problem.penalties import GroupNorms
from sncd._problem.robust import typical_size
from sncd._solve.methods.active_set import CALLS, FIRST_CAPACITY, ActiveSet, copied
from sncd._solve.methods.base import fits_in_memory, no_counts
from sncd._solve.methods.outlook import Facts, Outlook, Position
from sncd._solve.runtime.workspace import Workspace

MULTIPLIER = 1.5  # of the strong rule, since a robust loss's correlations move faster than λ
REFINING_STEPS, FACTORS = 8, 0.5  # at one λ, for predictions


class GroupNewton(ActiveSet):
    penalty = GroupNorms

    def __init__(self, facts: Facts, workspace: Workspace) -> None:
        super().__init__(facts, workspace.for_problem(facts.problem))
        assert isinstance(facts.penalty, GroupNorms)
        self.name, self._norms = "group newton", facts.penalty
        self._group: Group | None = None

    def applies(self, level: float) -> bool:
        return 0 < level < math.inf

    def predict(self, outlook: Outlook) -> Floats | None:
        n, k = self.facts.n, np.maximum(outlook.sizes[1:], 1.0)
        if not fits_in_memory(2 * max(k[-1], self._norms.widths.max()) ** 2):
            return None
        crossing = 0.5 * np.sqrt(n * np.minimum(k, n)) * outlook.moves
        crossing = np.minimum(crossing, 0.5 * n) * (not is_squared(self.problem))
        steps = REFINING_STEPS + np.log1p(crossing)
        if is_quantile(self.problem):  # a step brings one row onto the fit
            steps += 0.7 * np.minimum(k, n) * np.log1p(6 * crossing / k)
            crossing = 2 * steps
        counts, active = np.zeros((len(work.KINDS), len(k))), self.facts.block(k)
        work.count_newton_steps(counts, steps, n, active, active)
        entering = np.abs(np.diff(outlook.sizes))
        work.count_newton_changes(counts, n, active, entering, 3 * crossing, FACTORS)
        work.count_passes(counts, 0.5, self.facts.everything)
        return counts.sum(axis=1)

    def predict_setup(self, start: Position) -> Floats:
        """The widest group may enter at any λ, all at once."""
        counts = no_counts()
        if not self._is_as_far_as(start):
            k = float(max(np.count_nonzero(start.point.beta), self._norms.widths.max()))
            counts[work.CALL] = 4 * CALLS
            work.count_newton_changes(counts, self.facts.n, self.facts.block(k), 0.5 * k, 0, 1)
        return counts

    def _set_out(self, start: Position, level: float) -> None:
        problem, (beta, u, _) = self.problem, start.point
        self.workspace = self.workspace.for_problem(problem)
        point, needed = self.workspace.point, int(self._norms.likely(beta, 0 * beta, 1.0).sum())
        self._capacity = min(self.facts.p, max(FIRST_CAPACITY, needed + needed // 4))
        typical = typical_size(problem.y / problem.root_weight) or 1.0
        multiplier = NO_CAP if self.workspace.screen.rule == NO_RULE else MULTIPLIER
        self._group = new_group(
            problem, self._new_newton(), self._norms.groups, typical, multiplier
        )
        point.beta[:], point.u[:], self._group.r[:] = (
            beta,
            u if len(u) else 0.0,
            residuals(problem, beta),
        )
        self.top = start.level if start.level < math.inf else level
        self.position = start._replace(level=self.top)

    def _new_newton(self) -> Newton:
        scratch = Point(np.empty(0), np.empty(self.facts.n), np.empty(0))
        return new_newton(with_gamma(self.problem, 1.0), scratch, self._capacity)

    def _call(self, plan: Plan, control: Control, out: Solutions, first: int) -> tuple[int, Status]:
        assert self._group is not None
        step, status = follow_groups(
            self._group, self.problem, self.workspace.point, plan, control, out, first
        )
        if status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        return step, status

    def _enlarge(self) -> None:
        assert self._group is not None
        descent = self._group.descent
        hessian = descent.hessian._replace(
            newton=copied(descent.hessian.newton, self._new_newton())
        )
        self._group = self._group._replace(descent=descent._replace(hessian=hessian))
