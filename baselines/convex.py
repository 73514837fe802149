"""All three losses with the elastic net or the group lasso, as cvxpy models solved by Clarabel."""

import time
import warnings
from typing import Any

import cvxpy as cp
import numpy as np

from baselines.model import Fit, Floats, Model, SolverError

TOLERANCES = (1e-12, 1e-10, 1e-9)  # the tightest that reaches the status "optimal" is kept


def solve_convex(X: Any, y: Floats, model: Model, lambdas: Floats, tol: float | None = None) -> Fit:
    """With a `tol`, take the answer that Clarabel gives there. Without one, insist on an optimum."""
    n, p = X.shape
    l1, l2, allowed = model.penalties(p)
    # Solve for y / unit, since the solver's tolerances are partly absolute.
    origin = float(np.median(y)) if model.fit_intercept else 0.0
    unit = float(np.abs(y - origin).mean()) or 1.0
    coef = cp.Variable(p)
    intercept = cp.Variable()
    r = cp.Variable(n)
    constraints = [r == (y - origin) / unit - intercept - X @ coef]
    if not allowed.all():
        constraints.append(coef[~allowed] == 0)
    lower, upper = model.bounds(p)
    for side, bound in ((-1, lower), (1, upper)):
        if (is_set := np.isfinite(bound)).any():
            constraints.append(side * coef[is_set] <= side * bound[is_set] / unit)
    if not model.fit_intercept:
        constraints.append(intercept == 0)
    loss = model.row_shares(n) @ _losses(model, r, unit)
    penalty = _norms(model, l1, coef)
    ridge = np.flatnonzero(l2)
    if len(ridge):
        penalty += unit / 2 * l2[ridge] @ cp.square(coef[ridge])
    if model.loss == "squared":
        penalty /= unit

    # With λ as a parameter, cvxpy translates the problem once for the whole path.
    level = cp.Parameter(nonneg=True)
    penalized = cp.Problem(cp.Minimize(loss + level * penalty), constraints)
    unpenalized = cp.Problem(cp.Minimize(loss), constraints)

    fit = Fit(np.zeros(len(lambdas)), np.zeros((len(lambdas), p)), np.zeros(len(lambdas)))
    for k, lam in enumerate(lambdas):
        started = time.process_time()
        level.value = lam
        _solve(penalized if lam > 0 else unpenalized, lam, tol)
        fit.intercepts[k] = origin + unit * float(np.asarray(intercept.value)) * model.fit_intercept
        fit.coefs[k] = np.where(allowed, np.clip(unit * np.asarray(coef.value), lower, upper), 0.0)
        fit.seconds[k] = time.process_time() - started
    return fit


def _norms(model: Model, l1: Floats, coef: cp.Variable) -> Any:
    penalized = np.flatnonzero(l1)
    if model.groups is None:
        return l1[penalized] @ cp.abs(coef[penalized]) if len(penalized) else 0.0
    groups = (penalized[model.groups[penalized] == g] for g in np.unique(model.groups[penalized]))
    return sum(cp.norm2(cp.multiply(l1[columns], coef[columns])) for columns in groups)


def _losses(model: Model, r: cp.Variable, unit: float) -> cp.Expression:
    if model.loss == "quantile":
        return cp.maximum(model.parameter * r, (model.parameter - 1) * r)
    if model.loss == "huber":
        gamma = model.parameter / unit
        return cp.huber(r, gamma) / (2 * gamma)
    return cp.square(r) / 2


def _solve(problem: cp.Problem, lam: float, given: float | None) -> None:
    tried = (given,) if given else TOLERANCES
    for tol in tried:
        try:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Solution may be inaccurate")
                tolerances = {"tol_gap_abs": tol, "tol_gap_rel": tol, "tol_feas": tol}
                is_retry = tol != tried[0]  # each λ gets a solver of its own
                problem.solve(cp.CLARABEL, warm_start=is_retry, max_threads=1, **tolerances)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL or (given and problem.status == cp.OPTIMAL_INACCURATE):
            return
    raise SolverError(f"Clarabel ended with {problem.status!r} at λ = {lam:g}")
