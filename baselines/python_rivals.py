"""scikit-learn and skglm as plain functions in this process. Their files are in `_rivals`."""

import time
import warnings
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any

import numpy as np

from baselines._rivals import scikit_learn, skglm
from baselines.model import Fit, Floats, Model, SolverError, UnavailableError

SKGLM_TOLERANCE = 1e-6


def _timed(fit: Callable[..., Any], *arguments: Any) -> Fit:
    started = time.perf_counter()
    intercepts, coefs = map(np.asarray, fit(*arguments))
    seconds = time.perf_counter() - started
    if not np.isfinite(coefs).all():
        raise SolverError("it returned coefficients that are not finite")
    return Fit(intercepts, coefs, np.array([seconds]))


def solve_with_scikit_learn(X: Floats, y: Floats, model: Model, lambdas: Floats) -> Fit:
    from sklearn.exceptions import ConvergenceWarning

    model.require_plain("scikit-learn")
    if not (model.is_linear_program() or model.loss == "squared"):
        raise UnavailableError("scikit-learn has no elastic net for the Huber or quantile loss")
    with warnings.catch_warnings(action="error", category=ConvergenceWarning):
        try:
            return _timed(scikit_learn.fit, X, y, model, lambdas)
        except ConvergenceWarning as warning:
            raise SolverError("scikit-learn did not converge") from warning


def _by_skglm(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float) -> Fit:
    if find_spec("skglm") is None:
        raise UnavailableError("skglm is not installed")
    return _timed(skglm.fit, X, y, model, lambdas, tol)


def solve_groups_with_skglm(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float) -> Fit:
    model.require_plain("skglm", grouped=True)
    if model.loss != "squared" or model.l1_ratio < 1:
        raise UnavailableError("skglm has the plain group lasso for least squares only")
    return _by_skglm(X, y, model, lambdas, tol)


def solve_with_skglm(X: Floats, y: Floats, model: Model, lambdas: Floats) -> Fit:
    model.require_plain("skglm")
    if model.loss == "quantile":
        raise UnavailableError("skglm has no path solver for the quantile loss")
    return _by_skglm(X, y, model, lambdas, SKGLM_TOLERANCE)
