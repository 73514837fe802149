"""A ridge penalty on dense data, without forming XᵀWX.

Steps read a copy of X by rows, in single precision. The certificate reads X itself, and puts their
rounding right.
"""

import math
from functools import cached_property
from typing import Any

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.columns import is_dense
from sncd.exact import costs
from sncd.exact.base import OneLambdaMethod, fits_in_memory
from sncd.exact.forecast import ZONE_SHARE, Forecast
from sncd.exact.ridge_newton.smooth_ridge import SmoothRidge, gradient_step_work, step_work
from sncd.problem import penalty
from sncd.problem.blocks import certify_with_loss, free_columns, take_dense
from sncd.problem.model import Control, is_bounded, is_quantile, is_squared
from sncd.problem.workspace import Solution, WarmStart

MAX_FREE = 30  # unpenalized columns
MAX_ROUNDS = 40
ROUND_ACCURACY = 0.01  # at a kink, as a share of the gap that the round began with
TOLERANCE_SHARE = 0.3  # of `tol`, that the last round aims at
CERTIFIED_FROM = 1e-6  # the gap below which single precision no longer tells
TILE_ROWS = 128

SETUP = costs.Task(calls=30, copies=1.5)
CERTIFICATE = costs.Task(calls=40, row_loops=30, passes=3)


class RidgeNewton(OneLambdaMethod):
    name = "ridge newton"

    def applies(self, strength: float) -> bool:
        problem = self.problem
        is_ridge = strength > 0 and self.facts.has_ridge and not problem.l1.any()
        if not (is_ridge and is_dense(problem.X) and not is_squared(problem)):
            return False
        ends = penalty.intervals(problem.bounds, free_columns(problem))
        return self.facts.n_free <= MAX_FREE and bool(np.isinf(ends).all())

    def fits(self, forecast: Forecast) -> bool:
        return fits_in_memory(2 * self.facts.n * self.facts.p)

    def estimate_solve(self, forecast: Forecast) -> Floats:
        """A weak ridge leaves the system ill-conditioned, and more so where the zone has about p rows."""
        facts, n, p = self.facts, self.facts.n, self.facts.p
        ridge = forecast.strength * float(self.problem.l2.sum()) / (p - facts.n_free)
        condition = facts.loss_curvature / ridge
        crowding = math.sqrt(condition) * min(1.0, p / n)
        steps = 8 * (1 + crowding)
        if is_quantile(self.problem):  # the zone narrows with each digit
            steps = 6 * forecast.digits * (1 + crowding * (forecast.digits / 4) ** 2)
            steps *= 1.3 if is_bounded(self.problem) else 1
        n_zone = max(ZONE_SHARE * n, min(n, p) * min(1.0, condition))
        gradient_steps = 3 + math.sqrt(condition)
        step = step_work(n, p, n_zone) + gradient_steps * gradient_step_work(n_zone, p)
        return steps * step + 2 * CERTIFICATE.counts(n, facts.everything)

    def estimate_setup(self, start: WarmStart) -> Floats:
        if "_by_row" in vars(self):
            return costs.no_counts()
        return SETUP.counts(self.facts.n, self.facts.everything)

    @cached_property
    def _by_row(self) -> Any:
        by_column = take_dense(self.problem, np.arange(self.facts.p))
        by_row = np.empty(by_column.shape[::-1], np.float32)
        for top in range(0, self.facts.n, TILE_ROWS):
            by_row[top : top + TILE_ROWS] = by_column[:, top : top + TILE_ROWS].T
        return by_row

    @np.errstate(all="ignore")  # a step that overflows is refused, and the gap says so
    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution | None:
        problem = self.problem
        everything = np.arange(self.facts.p)
        control.meter.counts[:] += self.estimate_setup(start)
        fit = SmoothRidge(problem, self._by_row, strength, start, control)
        best = None
        gap = 1.0
        for _ in range(MAX_ROUNDS):
            goal = ROUND_ACCURACY * gap if is_quantile(problem) else 0.0
            is_done = fit.minimize(max(goal, TOLERANCE_SHARE * control.tol))
            gap = fit.gap()
            if gap <= max(control.tol, CERTIFIED_FROM) or not is_done:
                control.meter.counts[:] += CERTIFICATE.counts(self.facts.n, self.facts.everything)
                u = fit.balanced_dual()
                point, true_gap, loss = certify_with_loss(
                    problem, fit.beta.copy(), u, everything, strength
                )
                if best is None or true_gap < best.gap:
                    best = Solution(point, true_gap, fit.n_steps, loss)
                if true_gap <= control.tol or not is_done:
                    break
                fit.refresh(u, point.c)
                gap = true_gap
            fit.recentre()
        return best and best._replace(n_iter=fit.n_steps)
