"""λmax, the least λ at which every penalized coefficient is zero."""

from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.exact.simplex.solver import JITTER
from sncd.exact.solver import ExactSolver
from sncd.inputs.robust import typical_size
from sncd.problem.blocks import residuals, row_losses, total_loss
from sncd.problem.duality_gap import FEASIBILITY
from sncd.problem.model import Control, Point, Problem, is_quantile
from sncd.problem.penalties import penalty_of
from sncd.problem.reductions import Reduced
from sncd.problem.workspace import Solution

PERFECT_FIT = 1e-14
SEARCH_RATIOS = 0.7 ** np.arange(1.0, 40.0)
MAX_REFINEMENTS = 50
AT_BOUND = 1 - 1e-9


class LambdaMax(NamedTuple):
    """Strengths (nλ) for the lasso penalty, with l1_ratio = 1."""

    strength: float  # 0 if the null fit is optimal throughout
    certified: float  # from here up, the null fit has at most this gap:
    gap: float


class NullModel(NamedTuple):
    fit: Solution
    method: str
    lambda_max: LambdaMax


def fit_null_model(reduced: Reduced, solver: ExactSolver, control: Control) -> NullModel:
    problem = reduced.problem
    scaled = reduced.scaled
    options = reduced.anchored.options
    fit, method = solver.fit_null(control)
    wanted = options.lambdas
    if wanted is not None:
        wanted = problem.total_weight * options.l1_ratio * wanted
    unrotated = fit._replace(point=reduced.unrotated(fit.point))
    lambda_max = _find_lambda_max(scaled.problem, scaled.l1_shape, unrotated, control, wanted)
    if is_quantile(problem) and options.fit_intercept and scaled.l1_shape[1:].all():
        before = fit.point.beta[0]
        _centre_flat_intercept(problem, fit.point)
        if fit.point.beta[0] != before:  # the capped loss is not flat
            fit = fit._replace(loss=total_loss(problem, fit.point.beta, problem.cap))
    return NullModel(fit, method, lambda_max)


def _find_lambda_max(
    problem: Problem, l1_shape: Floats, null: Solution, control: Control, wanted: Floats | None
) -> LambdaMax:
    """If the `wanted` strengths are given, be only as exact as they need."""
    beta, u, c = null.point
    penalty = penalty_of(problem)
    typical = typical_size(problem.y / problem.root_weight) if is_quantile(problem) else 0.0
    r = residuals(problem, beta)
    column_norm = np.sqrt(problem.total_weight)
    terms = np.linalg.norm(problem.y) + column_norm * np.abs(beta).sum()
    strongest = penalty.feasible_correlations(c)[l1_shape > 0].max(initial=0.0)
    is_perfect = np.linalg.norm(r) <= PERFECT_FIT * terms
    if is_perfect or strongest <= FEASIBILITY * column_norm * np.linalg.norm(u):
        return LambdaMax(0.0, 0.0, null.gap)
    strength = penalty.entry_strength(c, l1_shape)
    bound = LambdaMax(strength, strength, null.gap)
    if not is_quantile(problem):
        return bound
    is_tied = np.abs(r) <= 4 * JITTER * typical * problem.root_weight
    if np.count_nonzero(is_tied) <= int((l1_shape == 0).any()):
        return bound
    doubtful = np.array([0.0, strength])
    if wanted is not None:
        # Another optimal u differs on the tied rows alone, so it changes no cⱼ by more than this.
        play = (
            (problem.upper - problem.lower)
            * column_norm
            * np.linalg.norm(problem.root_weight[is_tied])
        )
        least = penalty.entry_strength(np.sign(c) * np.maximum(np.abs(c) - play, 0), l1_shape)
        doubtful = wanted[(wanted > 0) & (least <= wanted) & (wanted < strength)]
        if len(doubtful) == 0:
            return bound
    lasso = problem._replace(l1=l1_shape, l2=np.zeros_like(l1_shape))
    return _with_ties(lasso, r, bound, control, doubtful)


def _with_ties(
    lasso: Problem, null_residuals: Floats, bound: LambdaMax, control: Control, doubtful: Floats
) -> LambdaMax:
    """With ties u is not unique and gives only a bound on λmax = max of (loss saved)/(penalty).

    Go down until some β saves loss, then raise λ to that β's ratio until none does (Dinkelbach).
    Stop sooner if it lies above or below all the `doubtful` strengths.
    """
    solver = ExactSolver(lasso)
    solver.fit_null(control)
    null_losses = row_losses(lasso, null_residuals)

    def ratio_and_gap(strength: float) -> tuple[float, float]:
        found = solver.solve_one(strength, control)
        saved = float(np.sum(null_losses - row_losses(lasso, residuals(lasso, found.point.beta))))
        spent = penalty_of(lasso).value(found.point.beta)
        gap = found.gap + max(0.0, saved - strength * spent) / null_losses.sum()
        return (saved / spent if spent > 0 else 0.0), float(gap)

    for strength in bound.strength * SEARCH_RATIOS:
        ratio, gap = ratio_and_gap(strength)
        if ratio >= strength * (1 - 1e-12):
            break
        if strength < doubtful.min():
            return LambdaMax(0.0, strength, gap)
    else:
        return LambdaMax(0.0, strength, gap)
    for _ in range(MAX_REFINEMENTS):
        if ratio <= strength * (1 + 1e-13):
            break
        if bound.strength > ratio > doubtful.max() * (1 + 1e-9):
            return bound
        strength = min(ratio, bound.strength)
        ratio, gap = ratio_and_gap(strength)
    return LambdaMax(strength, strength, gap) if gap <= control.tol else bound


def _centre_flat_intercept(problem: Problem, null: Point) -> None:
    """Where a whole interval of intercepts is optimal, take its middle, as the median does."""
    u = null.u / problem.root_weight
    above, below = u >= AT_BOUND * problem.upper, u <= AT_BOUND * problem.lower
    if (above | below).all() and above.any() and below.any():
        y = np.divide(problem.y, problem.root_weight, out=u)
        null.beta[0] = (y[above].min() + y[below].max()) / 2
