"""State the solver's dual vectors, and the bounds that they prove, in the user's terms."""

from typing import NamedTuple

import numpy as np

from sncd.certificates.judge import Judge
from sncd.compiled.arrays import Floats
from sncd.inputs.data import Data
from sncd.losses import Loss
from sncd.path.fitter import Variant
from sncd.path.running import run
from sncd.problem import penalty
from sncd.problem.blocks import correlations
from sncd.problem.duality_gap import FEASIBILITY
from sncd.problem.objective import penalty_value, row_shares
from sncd.problem.options import Options
from sncd.problem.penalties import penalty_of
from sncd.problem.reductions import Reduced


class Proof(NamedTuple):
    """Each array has an entry for each λ."""

    duals: Floats
    lower_bounds: Floats
    optima: Floats  # our own solution's objective
    gaps: Floats
    judge: Judge


def prove(data: Data, loss: Loss, options: Options, lambdas: Floats) -> Proof:
    """`lambdas` are those of `options`, in the order that the results should have."""
    variant = Variant(keeps_rows=True, keeps_duals=True)
    path, fitter = run(data, options, lambda own: (own.path(loss, options.start), own), variant)
    reduced = fitter.reduced
    judge = Judge(data, loss, options, fitter.reduced.scaled)
    bounds = [_best_bound(reduced, *fit) for fit in zip(fitter.duals, path.lambdas, strict=True)]
    duals, lower = (np.array(part) for part in zip(*bounds, strict=True))
    if (anchors := reduced.anchored.anchors) is not None:
        lower += path.lambdas * penalty_value(options, reduced.scaled.moments.spread, anchors)
    optima = judge.objectives(path.lambdas, path.intercepts, path.coefs)
    # A λ that failed may have kept one try's β, and a later try's u.
    is_open = ~path.converged & (optima > 0)
    gaps = np.maximum(
        path.gaps, 1 - np.divide(lower, optima, out=np.ones(len(lower)), where=is_open)
    )
    places = np.argsort(np.argsort(-lambdas, kind="stable"))
    return Proof(duals[places], lower[places], optima[places], gaps[places], judge)


def _best_bound(reduced: Reduced, scaled_u: Floats, lam: float) -> tuple[Floats, float]:
    """Shrink u until it is feasible, or until it is so without the ridge term, or to zero."""
    problem = reduced.scaled.problem
    data, options, _ = reduced.anchored
    strength = problem.total_weight * lam
    shares = row_shares(data)
    c = correlations(problem, scaled_u)
    allowance = FEASIBILITY * float(np.sqrt(problem.total_weight * (scaled_u @ scaled_u)))
    c, l1, l2 = penalty_of(problem).as_elastic_net(c, allowance)
    l1, l2 = strength * l1, strength * l2
    if lam == 0 and reduced.independent is not None:  # the others count as exactly collinear
        c = np.where(np.isin(np.arange(len(c)), reduced.independent), c, 0.0)
    floor, ceiling = penalty.intervals(problem.bounds)
    to_bound = np.where(c > 0, ceiling, -floor)
    is_over = penalty.violations(problem.bounds, c, l1) > allowance
    is_open = (l2 == 0) & np.isinf(to_bound)  # there the conjugate is 0 or infinite
    limits = np.where(is_over, l1 / np.where(is_over, np.abs(c), 1.0), 1.0)
    lower, upper, gamma = problem.lower, problem.upper, problem.gamma
    u = np.zeros(len(shares))
    u[shares > 0] = np.clip(scaled_u / problem.root_weight, lower, upper)
    is_inside = (lower < u) & (u < upper) & (shares > 0)
    if options.fit_intercept and is_inside.any():
        # Whoever checks u on uncentred columns multiplies the rounding of its mean by theirs.
        u[is_inside] -= shares @ u / shares[is_inside].sum()
        u = np.clip(u, lower, upper)
    y = data.y - reduced.scaled.y_origin

    def bound(shrink: float) -> float:
        beyond = shrink * np.abs(c) - l1
        counted = (beyond > allowance) & ~is_open
        with np.errstate(divide="ignore"):
            best = np.minimum(beyond[counted] / l2[counted], to_bound[counted])
        conjugates = best @ (beyond[counted] - 0.5 * l2[counted] * best) / problem.total_weight
        return float(shares @ (shrink * u * (y - 0.5 * gamma * shrink * u)) - conjugates)

    best = max((limits[is_open].min(initial=1.0), limits.min(initial=1.0), 0.0), key=bound)
    return best * u, bound(best) + 0.0
