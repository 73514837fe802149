"""scikit-learn and skglm on the paper's objective, each by its own recommended route."""

import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec

import numpy as np

from baselines.model import Fit, Floats, Model, SolverError, UnavailableError

SKGLM_TOLERANCE = 1e-6
SKGLM_MAX_ITER = 500  # its default of 50 stops short of that at small γ


@contextmanager
def _converging() -> Iterator[None]:
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("error", ConvergenceWarning)
        try:
            yield
        except ConvergenceWarning as warning:
            raise SolverError("scikit-learn did not converge at its default settings") from warning


def solve_with_scikit_learn(X: Floats, y: Floats, model: Model, lambdas: Floats) -> Fit:
    from sklearn.linear_model import QuantileRegressor, enet_path

    model.require_plain("scikit-learn")
    started = time.perf_counter()
    if model.is_linear_program():
        with _converging():
            fits = [
                QuantileRegressor(quantile=model.parameter, alpha=lam).fit(X, y) for lam in lambdas
            ]
        intercepts, coefs = (
            np.array([fit.intercept_ for fit in fits]),
            np.array([fit.coef_ for fit in fits]),
        )
    elif model.loss == "squared":
        means = X.mean(axis=0)
        centred = np.subtract(X, means, order="F")
        with _converging():
            coefs = enet_path(centred, y - y.mean(), l1_ratio=model.l1_ratio, alphas=lambdas)[1].T
        intercepts = y.mean() - coefs @ means
    else:
        raise UnavailableError("scikit-learn has no elastic net for the Huber or quantile loss")
    return Fit(intercepts, coefs, np.array([time.perf_counter() - started]))


def solve_groups_with_skglm(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float) -> Fit:
    """Block coordinate descent, each λ from the last. skglm's own default `tol` is 1e-4."""
    model.require_plain("skglm", grouped=True)
    if model.loss != "squared" or model.l1_ratio < 1:
        raise UnavailableError("skglm has the plain group lasso for least squares only")
    if find_spec("skglm") is None:
        raise UnavailableError("skglm is not installed")
    from skglm.datafits import QuadraticGroup
    from skglm.penalties import WeightedGroupL2
    from skglm.solvers import GroupBCD

    assert model.groups is not None
    sizes, means = np.bincount(model.groups), X.mean(axis=0)
    members = (
        np.append(0, np.cumsum(sizes)).astype(np.int32),
        np.argsort(model.groups).astype(np.int32),
    )
    centred, response = np.subtract(X, means, order="F"), y - y.mean()
    coefs, coef, started = (
        np.zeros((len(lambdas), len(means))),
        np.zeros(len(means)),
        time.perf_counter(),
    )
    solver, fitted = GroupBCD(tol=tol), np.zeros(len(y))
    for row, lam in zip(coefs, lambdas, strict=True):
        problem = QuadraticGroup(*members), WeightedGroupL2(lam, np.sqrt(sizes), *members)
        row[:] = coef = solver.solve(centred, response, *problem, coef, fitted)[0]
        fitted = centred @ coef
    return Fit(y.mean() - coefs @ means, coefs, np.array([time.perf_counter() - started]))


def solve_with_skglm(X: Floats, y: Floats, model: Model, lambdas: Floats) -> Fit:
    model.require_plain("skglm")
    if model.loss == "quantile":
        raise UnavailableError("skglm has no path solver for the quantile loss")
    if find_spec("skglm") is None:
        raise UnavailableError("skglm is not installed")
    from skglm.datafits import Huber, Quadratic
    from skglm.penalties import L1_plus_L2
    from skglm.solvers import AndersonCD

    # skglm's Huber loss is γ times the paper's.
    scale = model.parameter if model.loss == "huber" else 1.0
    datafit = Huber(scale) if model.loss == "huber" else Quadratic()
    solver = AndersonCD(tol=SKGLM_TOLERANCE * scale, max_iter=SKGLM_MAX_ITER, fit_intercept=True)
    started = time.perf_counter()
    penalty = L1_plus_L2(scale * lambdas[0], model.l1_ratio)
    _, table, errors = solver.path(
        np.asfortranarray(X), y, datafit, penalty, alphas=scale * lambdas
    )
    if not errors.max() <= solver.tol:
        raise SolverError(f"skglm did not reach {SKGLM_TOLERANCE:g} in {SKGLM_MAX_ITER} iterations")
    if not np.isfinite(table).all():
        raise SolverError("skglm returned coefficients that are not finite")
    return Fit(table[-1], table[:-1].T, np.array([time.perf_counter() - started]))
