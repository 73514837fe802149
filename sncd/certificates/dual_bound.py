"""State dual vectors, and the bounds that they prove, in the user's terms."""

from typing import NamedTuple

import numpy as np

from sncd.certificates.judge import Judge
from sncd.certificates.shrinking import Conjugate, shrink_duals
from sncd.compiled.arrays import Floats
from sncd.inputs.data import Data
from sncd.losses import Loss, Quantile
from sncd.path.fitter import Fitter, Variant
from sncd.path.result import Path
from sncd.path.running import run
from sncd.problem.blocks import dual_box, take_columns
from sncd.problem.duality_gap import FEASIBILITY
from sncd.problem.model import Problem
from sncd.problem.objective import penalty_values, row_shares
from sncd.problem.options import Options
from sncd.problem.penalties import penalty_of
from sncd.problem.reductions import Reduced
from sncd.problem.scaling import scale_problem

LEAST_TALL_ROWS = 5000  # from which a fit gains by reading only some rows, or their Gram matrix


class Proof(NamedTuple):
    """Each array has an entry for each λ."""

    duals: Floats
    lower_bounds: Floats
    optima: Floats  # our own solution's objective
    gaps: Floats
    judge: Judge


def prove(data: Data, loss: Loss, options: Options, lambdas: Floats) -> Proof:
    """`lambdas` are those of `options`, in the order that the results should have."""
    is_smooth_path = not isinstance(loss, Quantile) and len(lambdas) > 1
    proof = None
    if is_smooth_path and len(data.y) >= max(LEAST_TALL_ROWS, 10 * data.X.shape[1]):
        proof = _from_residuals(data, loss, options)
    if proof is None or not proof.gaps.max() <= options.tol:
        proof = _from_solver(data, loss, options)
    places = np.argsort(np.argsort(-lambdas, kind="stable"))
    if (np.diff(places) > 0).all():
        return proof
    duals, lower, optima, gaps, judge = proof
    return Proof(duals[places], lower[places], optima[places], gaps[places], judge)


def _fit(data: Data, loss: Loss, options: Options, variant: Variant) -> tuple[Path, Fitter]:
    return run(data, options, lambda own: (own.path(loss, options.start), own), variant)


def _from_solver(data: Data, loss: Loss, options: Options) -> Proof:
    path, fitter = _fit(data, loss, options, Variant(keeps_rows=True, keeps_duals=True))
    proof = _proof(data, options, path, fitter.reduced, fitter.duals)
    # A λ that failed may have kept one try's β, and a later try's u.
    return proof._replace(gaps=np.maximum(path.gaps, np.where(path.converged, 0.0, proof.gaps)))


def _from_residuals(data: Data, loss: Loss, options: Options) -> Proof:
    """A smooth loss's dual is its slope at the residuals, so the fit need not keep every row."""
    path, fitter = _fit(data, loss, options, Variant())
    scaled = scale_problem(fitter.reduced.anchored, loss, np.inf)
    problem = scaled.problem
    betas = np.array([*map(scaled.to_kernel_units, path.intercepts, path.coefs)])
    duals = np.ascontiguousarray(-betas / problem.gamma @ _by_column(problem))
    duals += problem.y / problem.gamma
    if np.isfinite(problem.upper):
        np.clip(duals, *dual_box(problem), out=duals)
    return _proof(data, options, path, fitter.reduced._replace(scaled=scaled), duals)


def _by_column(problem: Problem) -> Floats:
    return take_columns(problem, np.arange(len(problem.l1)))


def _proof(data: Data, options: Options, path: Path, reduced: Reduced, duals: Floats) -> Proof:
    """`duals` are on the kernels' rows, and are overwritten."""
    judge = Judge(data, path.loss, options, reduced.scaled)
    duals, lower = _best_bounds(reduced, duals, path.lambdas)
    if (anchors := reduced.anchored.anchors) is not None:
        lower += path.lambdas * penalty_values(
            options, reduced.scaled.moments.spread, anchors[None]
        )
    optima = judge.objectives(path.lambdas, path.intercepts, path.coefs)
    gaps = 1 - np.divide(lower, optima, out=np.ones(len(lower)), where=optima > 0)
    return Proof(duals, lower, optima, gaps, judge)


def _best_bounds(reduced: Reduced, duals: Floats, lambdas: Floats) -> tuple[Floats, Floats]:
    """Return feasible duals for all the user's rows, and their values."""
    problem = reduced.scaled.problem
    data, options, _ = reduced.anchored
    shares = row_shares(data)
    is_kept = shares > 0
    c = duals @ _by_column(problem).T
    norms = np.sqrt(problem.total_weight * np.einsum("ij,ij->i", duals, duals))
    c, l1, l2 = penalty_of(problem).as_elastic_net(c, FEASIBILITY * norms)
    if reduced.independent is not None:  # at λ = 0 the others count as exactly collinear
        c[np.ix_(lambdas == 0, ~np.isin(np.arange(len(l1)), reduced.independent))] = 0.0
    conjugate = Conjugate(np.ascontiguousarray(c), l1, l2, FEASIBILITY * norms)
    y = (data.y - reduced.scaled.y_origin)[is_kept]
    lower = np.empty(len(lambdas))
    strengths = problem.total_weight * lambdas
    shrink_duals(
        problem, conjugate, strengths, y, shares[is_kept], options.fit_intercept, duals, lower
    )
    if is_kept.all():
        return duals, lower
    whole = np.zeros((len(duals), len(shares)))
    whole[:, is_kept] = duals
    return whole, lower
