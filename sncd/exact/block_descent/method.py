"""Block coordinate descent, which reaches a rough least-squares group lasso before Newton's method."""

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats
from sncd.exact import costs
from sncd.exact.base import Context, Method, Outcome
from sncd.exact.block_descent import blocks
from sncd.exact.forecast import Forecast
from sncd.problem.blocks import free_columns, residuals
from sncd.problem.driver import Plan, Solutions
from sncd.problem.model import Control, Point, Status, is_squared, with_steps
from sncd.problem.penalties import GroupNorms
from sncd.problem.workspace import WarmStart, start_at

WIDEST_GROUP = 64  # columns; a block's steps cost their square
MAX_SWEEPS = 5000


class BlockDescent(Method):
    name = "group sweeps"
    penalty = GroupNorms

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._state: blocks.BlockState | None = None

    def applies(self, strength: float) -> bool:
        norms = self.facts.penalty
        if not (strength > 0 and is_squared(self.problem) and isinstance(norms, GroupNorms)):
            return False
        return self.facts.n_free <= 1 and norms.widths.max() <= WIDEST_GROUP

    def estimate(self, forecast: Forecast) -> Floats:
        """Its sweeps grow as the square of the digits, beyond the first two."""
        facts, n_steps = self.facts, len(forecast.moves)
        digits = max(0.0, forecast.digits - 2)
        counts = costs.no_counts()
        active = facts.block(forecast.size)
        work.count_group_sweeps(counts, n_steps * (1 + digits**2), facts.n, active)
        work.count_group_scans(counts, n_steps * (1 + digits / 2), facts.n, facts.everything)
        return counts

    def _new_state(self) -> blocks.BlockState:
        norms = self.facts.penalty
        assert isinstance(norms, GroupNorms)
        n_groups = len(norms.widths)
        p = self.facts.p
        corners = np.append(0, np.cumsum(norms.widths**2))
        return blocks.BlockState(
            groups=norms.groups,
            free=free_columns(self.problem),
            grams=np.empty(corners[-1]),
            corners=corners,
            curvature=np.zeros(n_groups),
            dual_norms=np.empty(n_groups),
            chosen=np.empty(n_groups, np.int64),
            earlier=np.zeros(p),
            strengths=np.full(2, np.nan),
            block=np.empty((3, norms.widths.max())),
            r=np.empty(self.facts.n),
            support=np.empty(p, np.int64),
            values=np.empty(p),
        )

    def follow(self, plan: Plan, start: WarmStart, control: Control, out: Solutions) -> Outcome:
        self._state = state = self._state or self._new_state()
        if start.strength != state.strengths[1] or start.distance:
            state.strengths[:] = np.nan
        beta = start.point.beta.copy()
        point = Point(beta, residuals(self.problem, beta), np.empty(self.facts.p))
        budget = with_steps(control, min(MAX_SWEEPS, control.max_iter))
        n_solved, status = blocks.follow_blocks(state, self.problem, point, plan, budget, out)
        if status == Status.INTERRUPTED:
            raise KeyboardInterrupt
        if status in (Status.SOLVED, Status.PAUSED):
            return Outcome(n_solved, status, WarmStart(point, float(plan.strengths[n_solved - 1])))
        return Outcome(
            n_solved, status, start_at(self.problem, beta, float(plan.strengths[n_solved]))
        )
