"""Minimize a smooth loss with a ridge penalty, by Newton's method with conjugate gradients.

The Hessian needs only the rows in the quadratic zone, and is never formed. A kink is smoothed, and
`recentre` shifts its rows by their last dual, which is the method of multipliers.
"""

import math
from functools import partial
from typing import Any

import numpy as np

from sncd.compiled import conjugate_gradients, work
from sncd.compiled.arrays import Floats
from sncd.exact import costs
from sncd.exact.line_search import narrow
from sncd.inputs.robust import typical_size
from sncd.problem import penalty
from sncd.problem.blocks import (
    dual_box,
    free_columns,
    residuals,
    row_losses,
    take_dense,
    within_bounds,
)
from sncd.problem.model import Control, Problem, is_bounded, is_over_limit, is_quantile
from sncd.problem.workspace import WarmStart

MAX_STEPS = 400
MAX_CG_STEPS = 200
MAX_SEARCH_STEPS = 30
MAX_BOUND_ROUNDS = 10
FIRST_SMOOTHING = 0.3  # as a share of the typical residual
SMOOTHING_DECAY = 0.3  # in each round
CG_TOLERANCE = 0.1
SEARCH_TOLERANCE = 0.01
GATHERED_SHARE = 0.3  # of the rows; for more, a product with all is quicker

STEP = costs.Task(calls=60, row_loops=40, passes=0.5)  # a pass in single precision counts as half
GRADIENT_STEP = costs.Task(calls=7, column_loops=10, passes=1)


def step_work(n: int, p: int, n_zone: float) -> Floats:
    counts = STEP.counts(n, work.Block(p, n * p, 0))
    work.count_passes(counts, 3, work.Block(p, n_zone * p, 0))  # to copy the zone
    return counts


def gradient_step_work(n_zone: float, p: int) -> Floats:
    return GRADIENT_STEP.counts(n_zone, work.Block(p, n_zone * p, 0))


class SmoothRidge:
    """β for the loss that is quadratic within `gamma` of a row's `shift`. r, u and c follow it."""

    def __init__(
        self, problem: Problem, by_row: Any, strength: float, start: WarmStart, control: Control
    ) -> None:
        self._problem = problem
        self._X = by_row
        self._control = control
        self._ridge = strength * problem.l2
        self._box = dual_box(problem)
        self._free = free_columns(problem)
        self._free_columns = take_dense(problem, self._free)
        self.n_steps = 0
        self.beta = within_bounds(problem, start.point.beta)
        self.r = residuals(problem, self.beta)
        self._gamma = problem.gamma
        self._shift = np.zeros(len(self.r))
        if is_quantile(problem):
            self._gamma = (
                FIRST_SMOOTHING * (typical_size(self.r) or 1.0) / (problem.upper - problem.lower)
            )
        self.u, self.c = np.zeros(len(self.r)), np.zeros(len(self.beta))
        self._update_dual()

    def refresh(self, u: Floats, c: Floats) -> None:
        self.r = residuals(self._problem, self.beta)
        self.u = u.copy()
        self.c = c.copy()

    def recentre(self) -> None:
        if is_quantile(self._problem):
            self._gamma *= SMOOTHING_DECAY
            self._shift = self._gamma * self.u
        self._update_dual()

    def _update_dual(self) -> None:
        u = np.clip((self.r + self._shift) / self._gamma, *self._box)
        change = u - self.u
        rows = np.flatnonzero(change)
        if len(rows) < GATHERED_SHARE * len(u):
            self.c += _times(change[rows], self._X[rows])
        else:
            self.c += _times(change, self._X)
        self.c[self._free] = self._free_columns @ u
        self.u = u

    def _objective(self) -> float:
        return float(row_losses(self._problem, self.r).sum() + 0.5 * self._ridge @ self.beta**2)

    def _column_gap(self) -> float:
        """The ridge term's Fenchel gap, with an unpenalized column's taken at its usual curvature."""
        is_penalized = self._ridge > 0
        ridge = np.where(is_penalized, self._ridge, self._ridge[is_penalized].min())
        descent = self.c - self._ridge * self.beta
        move = within_bounds(self._problem, self.beta + descent / ridge) - self.beta
        return float(move @ (descent - 0.5 * ridge * move))

    def gap(self) -> float:
        problem = self._problem
        u = self.u
        objective = self._objective()
        rows = row_losses(problem, self.r).sum() - u @ (self.r - 0.5 * problem.gamma * u)
        return (float(rows) + self._column_gap()) / objective if objective > 0 else 0.0

    def balanced_dual(self) -> Floats:
        """Make u orthogonal to the unpenalized columns, by moving each row in proportion to its slack."""
        u = self.u.copy()
        block = self._free_columns
        for _ in range(2 * bool(len(block))):
            slack = np.minimum(u - self._box[0], self._box[1] - u)
            scales = np.linalg.lstsq(block * slack @ block.T, block @ u, rcond=None)[0]
            u = np.clip(u - slack * (scales @ block), *self._box)
        return u

    def minimize(self, accuracy: float) -> bool:
        """Return False if it is stopped, or gets no further."""
        control = self._control
        enough = accuracy * self._objective()
        for step in range(min(MAX_STEPS, control.max_iter) - self.n_steps):
            if control.stop[0]:
                raise KeyboardInterrupt
            if step and self._column_gap() <= min(enough, accuracy * self._objective()):
                return True
            if is_over_limit(control) and self.n_steps:
                break
            self.n_steps += 1
            direction = self._direction()
            z = _times(direction, self._X.T)
            length = self._search(direction, z)
            if not length > 0:
                return bool(self._column_gap() <= enough)
            self.beta = within_bounds(self._problem, self.beta + length * direction)
            self.r -= length * z
            self._update_dual()
        return False

    def _direction(self) -> Floats:
        """With bounds, conjugate gradients alternate with projected searches (Moré and Toraldo, 1991)."""
        problem = self._problem
        lower, upper = self._box
        zone = self._X[np.flatnonzero((lower < self.u) & (self.u < upper))]
        self._control.meter.counts[:] += step_work(len(self.r), len(self.beta), len(zone))
        self._product_work = gradient_step_work(*zone.shape)
        descent = self.c - self._ridge * self.beta
        floor, ceiling = (end - self.beta for end in penalty.intervals(problem.bounds))
        hessian = partial(self._hessian, zone)
        direction = np.zeros(len(descent))
        left = descent  # of the quadratic model, at `direction`
        for count in range(MAX_BOUND_ROUNDS):
            is_free = np.where(left > 0, direction < ceiling, direction > floor)
            scale = is_free / self._diagonal(zone)
            size = math.sqrt(left**2 @ scale)
            if count == 0:
                error = CG_TOLERANCE * size
            elif size <= error:
                break
            step = conjugate_gradients.solve(hessian, left, scale, error, MAX_CG_STEPS)
            if not is_bounded(problem):
                return step
            for _ in range(MAX_SEARCH_STEPS):
                move = np.clip(direction + step, floor, ceiling) - direction
                bent = hessian(move)
                if move @ left > 0.6 * move @ bent:
                    break
                step *= 0.4
            direction = np.clip(direction + move, floor, ceiling)
            left = left - bent
        return direction

    def _diagonal(self, zone: Any) -> Floats:
        return self._ridge + max(1, len(zone)) / self._gamma

    def _hessian(self, zone: Any, v: Floats) -> Floats:
        self._control.meter.counts[:] += self._product_work
        # A zone with no row leaves an unpenalized column without curvature.
        least = 0.0 if len(zone) > len(self._free) else 1 / self._gamma
        return _times(_times(v, zone.T), zone) / self._gamma + np.maximum(self._ridge, least) * v

    def _search(self, direction: Floats, z: Floats) -> float:
        """Find where the slope all but vanishes, by Newton's method within a bracket."""
        rate = direction @ (self.c - self._ridge * self.beta)
        curvature = self._ridge @ direction**2
        longest = 1.0 if is_bounded(self._problem) else math.inf
        free = (self.r + self._shift) / self._gamma
        speed = z / self._gamma
        low = 0.0
        high = math.inf
        length = 1.0
        for _ in range(MAX_SEARCH_STEPS if 0 < rate < math.inf else 0):
            unclipped = free - length * speed
            u = np.clip(unclipped, *self._box)
            slope = z @ (self.u - u) + curvature * length - rate
            if abs(slope) <= SEARCH_TOLERANCE * rate or (slope < 0 and length == longest):
                return length
            bend = curvature + z @ (speed * (u == unclipped))
            low, high, guess = narrow(low, high, length, float(slope), float(bend))
            length = min(longest, guess)
        return low


def _times(vector: Floats, matrix: Any) -> Floats:
    """Multiply in single precision, whatever the vector's unit."""
    size = float(np.abs(vector).max(initial=0.0)) or 1.0
    return size * ((vector / size).astype(np.float32) @ matrix).astype(np.float64)
