"""A proximal point method for any loss, in memory linear in the data.

It takes over where an active set is too large to factor, or a certificate fails. With r = y − Xβ
as a variable of its own, each round minimizes the objective plus ‖β − βₖ‖²/2σ + ‖r − rₖ‖²/2ρ.
The dual of that is smooth and unconstrained in u, so semismooth Newton solves it, and neither ties
nor collinear columns can make its system singular. Steps are heavy, so plain NumPy suffices.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy import linalg

from sncd.compiled import conjugate_gradients, work
from sncd.compiled.arrays import EPSILON, Floats, Ints
from sncd.exact import costs
from sncd.exact.base import OneLambdaMethod
from sncd.exact.forecast import Forecast
from sncd.exact.line_search import narrow
from sncd.problem import penalty
from sncd.problem.blocks import (
    certify_point,
    dual_box,
    free_columns,
    has_run_away,
    inside_bounds,
    orthonormal_basis,
    residuals,
    take_columns,
    within_bounds,
)
from sncd.problem.calls import project_dual
from sncd.problem.model import UNLIMITED, Control, Point, Problem, is_over_limit, is_quantile
from sncd.problem.penalties import ConvexPenalty, penalty_of
from sncd.problem.workspace import Solution, WarmStart

FIRST_STEP_SIZE = 100.0
MAX_STEP_SIZE = 1e6
MAX_STEPS = 3000  # in all
MAX_NEWTON_STEPS = 40  # in one round
GROWTH = ((5, 10.0), (15, 3.0), (MAX_NEWTON_STEPS - 1, 1.5), (MAX_NEWTON_STEPS, 0.5))  # by steps
LIKELY_SHARE = 0.8  # of its threshold, from which a column takes part in a round
LEAST_PROGRESS = 0.9
MAX_STALLED_ROUNDS = 12
MAX_CG_STEPS = 5000
CG_TOLERANCE = 0.1
MOST_SPARSE_COLUMNS_FACTORED = 1000

STEP = costs.Task(calls=200, row_loops=100, column_loops=100, passes=6, copies=3)
GRADIENT_STEP = costs.Task(calls=15, passes=2)
USUAL_GRADIENT_STEPS = 300


def factor_work(size: float, length: float, n_values: float, is_sparse: bool) -> Floats:
    """Count forming and factoring AAᵀ, where A is `size` × `length`."""
    counts = costs.no_counts()
    products = n_values**2 / length
    counts[work.SCATTERED if is_sparse else work.BLAS] = products * (2 if is_sparse else 0.5)
    counts[work.BLAS] += size**3 / 6
    work.count_squares(counts, 6, size)
    return counts


class ProximalPoint(OneLambdaMethod):
    name = "proximal"
    penalty = ConvexPenalty

    def estimate_solve(self, forecast: Forecast) -> Floats:
        n, block = self.facts.n, self.facts.block(forecast.size)
        steps = 10 * (forecast.digits + math.log1p(forecast.distance))
        steps *= 2 if is_quantile(self.problem) else 1
        size, length = sorted((n, forecast.size))
        if block.sparse and size > MOST_SPARSE_COLUMNS_FACTORED:
            system = USUAL_GRADIENT_STEPS * GRADIENT_STEP.counts(n, block)
        else:
            system = factor_work(size, length, block.dense + block.sparse, block.sparse > 0)
        return steps * (STEP.counts(n, block) + system)

    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution:
        u = start.point.u if start.has_dual else np.zeros(self.facts.n)
        found = solve_proximal(self.problem, start.point._replace(u=u), strength, control)
        may_go_on = found.n_iter < control.max_iter and not is_over_limit(control)
        if found.gap > control.tol and may_go_on and has_run_away(self.problem, found.point.beta):
            zero = Point(*map(np.zeros_like, found.point))
            afresh = solve_proximal(self.problem, zero, strength, control)
            return afresh if afresh.gap < found.gap else found
        return found


def solve_proximal(problem: Problem, start: Point, strength: float, control: Control) -> Solution:
    """Return the best point found, its gap and the Newton steps."""
    if control.max_iter == UNLIMITED:
        control = control._replace(max_iter=MAX_STEPS)
    everything = np.arange(len(problem.l1))
    terms = penalty_of(problem)
    unpenalized = free_columns(problem) if strength > 0 else everything
    basis_of = lru_cache(1)(lambda columns: orthonormal_basis(problem, np.array(columns, np.int64)))
    is_usable = np.isfinite(start.beta).all() and np.isfinite(start.u).all()
    beta, u = (values.copy() if is_usable else np.zeros_like(values) for values in start[:2])
    beta = within_bounds(problem, beta)
    r = residuals(problem, beta)

    def certify(candidate: Floats) -> tuple[Point, float]:
        projected = candidate.copy()
        moving = unpenalized[inside_bounds(problem, beta)[unpenalized]]
        project_dual(problem, projected, basis_of(tuple(moving.tolist())))
        return certify_point(problem, beta.copy(), projected, everything, strength)

    best, best_gap = latest, _ = certify(u)
    # The size of a residual per unit of u turns the step size into σ and ρ, whatever y's unit.
    typical = float(np.median(np.abs(problem.y))) or float(np.abs(problem.y).mean()) or 1.0
    unit = max(problem.gamma, typical / (problem.upper - problem.lower))
    step_size = FIRST_STEP_SIZE
    n_steps = 0
    stalled = 0
    while best_gap > control.tol and n_steps < control.max_iter and stalled < MAX_STALLED_ROUNDS:
        columns = np.flatnonzero(terms.likely(beta, latest.c, LIKELY_SHARE * strength))
        dual = _Dual(problem, terms, columns, strength, beta[columns], r, u, step_size, unit)
        taken = dual.solve(min(MAX_NEWTON_STEPS, control.max_iter - n_steps), control)
        n_steps += max(1, taken)
        beta[columns], r, boxed = dual.primal(dual.change, dual.correlation)
        u = u + dual.change
        latest, gap = certify(boxed)
        is_spent = step_size == MAX_STEP_SIZE or taken == MAX_NEWTON_STEPS
        stalled = 0 if gap < LEAST_PROGRESS * best_gap else stalled + is_spent
        if gap < best_gap:
            best = latest
            best_gap = gap
        growth = next(factor for steps, factor in GROWTH if taken <= steps)
        step_size = min(MAX_STEP_SIZE, step_size * growth)
        if is_over_limit(control):
            break
    return Solution(best, best_gap, n_steps)


class _Dual:
    """One round, in terms of the change in u, so that large σ and ρ magnify no rounding."""

    def __init__(
        self,
        problem: Problem,
        terms: ConvexPenalty,
        columns: Ints,
        strength: float,
        beta: Floats,
        r: Floats,
        u: Floats,
        step_size: float,
        unit: float,
    ) -> None:
        self.problem = problem
        self.r = r
        self.u = u
        self.by_column = take_columns(problem, columns)
        values = self.by_column.size
        is_full = isinstance(self.by_column, np.ndarray)
        self.block = work.Block(len(columns), values * is_full, values * (not is_full))
        self.rho = step_size * unit
        sigma = step_size * unit / problem.total_weight
        self.damping = unit / step_size  # a proximal term on u as well
        self.map = terms.proximal_map(columns, beta, self.by_column @ u, sigma, strength)
        self.lower, self.upper = dual_box(problem)
        self.r_high = r + self.rho * (u - self.upper) - problem.gamma * self.upper
        self.r_low = r + self.rho * (u - self.lower) - problem.gamma * self.lower
        self.change, self.correlation = np.zeros(len(u)), np.zeros(len(beta))

    def primal(self, change: Floats, correlation: Floats) -> tuple[Floats, Floats, Floats]:
        """Return β, r and ℓ′(r) by the proximal maps, given a change in u and Xᵀ times it."""
        gamma = self.problem.gamma
        boxed = np.clip(
            (self.r + self.rho * (self.u + change)) / (self.rho + gamma), self.lower, self.upper
        )
        shift = self.rho * change  # outside its quadratic zone the loss acts as an L1 penalty
        beyond = penalty.proximal_map(self.r_high + shift, self.r_low + shift, 0.0)
        return self.map.at(correlation), gamma * boxed + beyond, boxed

    def solve(self, max_steps: int, control: Control) -> int:
        y, gamma = self.problem.y, self.problem.gamma
        inside_slope = self.rho * gamma / (self.rho + gamma)
        for steps in range(max_steps):
            control.meter.counts[:] += STEP.counts(len(y), self.block)
            beta, r, boxed = self.primal(self.change, self.correlation)
            gradient = beta @ self.by_column + r - y + self.damping * self.change
            progress = (
                self.map.distance(beta)
                + np.sum((r - self.r) ** 2) / self.rho
                + self.damping * self.change @ self.change
            )
            enough = max(
                0.1 * math.sqrt((self.damping + inside_slope) * progress),
                4 * EPSILON * linalg.norm(y),
            )
            if linalg.norm(gradient) <= enough:
                return steps
            is_inside = (self.lower < boxed) & (boxed < self.upper)
            diagonal = np.where(is_inside, inside_slope, self.rho) + self.damping
            block, weights = self.map.derivative(self.correlation, self.by_column)
            direction = -_solve_newton_system(block, weights, diagonal, gradient, control)
            along = self.by_column @ direction
            step = self._search(direction, along, beta, r, -float(gradient @ direction))
            self.change += step * direction
            self.correlation += step * along
        return max_steps

    def _search(
        self, direction: Floats, along: Floats, beta: Floats, r: Floats, rate: float
    ) -> float:
        low = 0.0
        high = 1.0
        step = 1.0
        for _ in range(60):
            new_beta, new_r, _ = self.primal(
                self.change + step * direction, self.correlation + step * along
            )
            slope = (
                along @ (new_beta - beta)
                + direction @ (new_r - r + step * self.damping * direction)
                - rate
            )
            if abs(slope) <= 0.1 * rate or (slope < 0 and step == 1.0):
                return step
            low, high, step = narrow(low, high, step, float(slope), 0.0)
        return low


def _solve_newton_system(
    block: Any, weights: Floats, diagonal: Floats, rhs: Floats, control: Control
) -> Floats:
    """Solve (Bᵀ · diag(weights) · B + diag(diagonal)) x = rhs, B being k × n, in its smaller form."""
    if control.stop[0]:
        raise KeyboardInterrupt
    k, n = block.shape
    if k == 0:
        return rhs / diagonal
    error = CG_TOLERANCE * linalg.norm(rhs)
    if n <= k:
        return _solve_gram(block.T * np.sqrt(weights), diagonal, rhs, error, control)
    error /= weights.max() * math.sqrt(n)  # Woodbury's identity multiplies it by this much
    inner = _solve_gram(
        block * diagonal**-0.5, 1.0 / weights, block @ (rhs / diagonal), error, control
    )
    return (rhs - inner @ block) / diagonal


def _solve_gram(root: Any, diagonal: Floats, rhs: Floats, error: float, control: Control) -> Floats:
    """Solve (root · rootᵀ + diag(diagonal)) x = rhs, to within `error` if it is too large to factor."""
    from scipy import linalg, sparse

    if sparse.issparse(root) and len(rhs) > MOST_SPARSE_COLUMNS_FACTORED:
        return _conjugate_gradients(root.tocsr(), diagonal, rhs, error, control)
    control.meter.counts[:] += factor_work(
        len(rhs), root.shape[1], root.size, sparse.issparse(root)
    )
    gram = root @ root.T
    gram = gram.toarray() if sparse.issparse(gram) else gram
    np.fill_diagonal(gram, gram.diagonal() * (1 + len(gram) * EPSILON) + diagonal)
    try:
        return linalg.cho_solve(
            linalg.cho_factor(gram, check_finite=False), rhs, check_finite=False
        )
    except linalg.LinAlgError:
        return linalg.lstsq(gram, rhs)[0]


def _conjugate_gradients(
    root: Any, diagonal: Floats, rhs: Floats, error: float, control: Control
) -> Floats:
    transposed = root.T
    step_counts = GRADIENT_STEP.counts(0, work.Block(0, 0, root.size))

    def multiply(x: Floats) -> Floats:
        if control.stop[0]:
            raise KeyboardInterrupt
        control.meter.counts[:] += step_counts
        return root @ (transposed @ x) + diagonal * x

    scale = 1 / (diagonal + (root * root).sum(axis=1))
    error *= math.sqrt(np.median(scale))
    # An unfinished solve is still a descent direction.
    return conjugate_gradients.solve(multiply, rhs, scale, error, MAX_CG_STEPS)
