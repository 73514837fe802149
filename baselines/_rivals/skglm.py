# /// solver
# needs = ["skglm"]
# losses = ["huber", "squared"]
# penalties = ["lasso", "elastic net"]
# tolerances = [1e-2, 1e-6, 1e-8, 1e-10]
# compile_seconds = 90
# shortfall = "Each coordinate step is bounded by the curvature 1/γ, so a small γ needs many of them. Its sparse variant cannot centre the columns"
# [variants]
# "" = {}
# sparse = { storage = ["sparse"] }
# groups = { losses = ["squared"], penalties = ["group lasso"] }
# ///
"""skglm's Anderson-accelerated coordinate descent, and its block descent for groups."""

from typing import Any

import numpy as np
from scipy import sparse

from baselines.model import Floats, Model

MAX_ITER = 500  # its default of 50 stops short at small γ


def fit(X: Any, y: Floats, model: Model, lambdas: Floats, tol: float | None = None) -> Any:
    from skglm.datafits import Huber, Quadratic
    from skglm.penalties import L1_plus_L2
    from skglm.solvers import AndersonCD

    if model.groups is not None:
        return _fit_groups(X, y, model.groups, lambdas, tol)
    scale = model.parameter if model.loss == "huber" else 1.0  # its Huber loss is γ times ours
    datafit = Huber(scale) if model.loss == "huber" else Quadratic()
    limits = {} if tol is None else {"tol": tol * scale, "max_iter": MAX_ITER}
    solver = AndersonCD(fit_intercept=True, **limits)
    penalty = L1_plus_L2(scale * lambdas[0], model.l1_ratio)
    X = sparse.csc_matrix(X) if sparse.issparse(X) else np.asfortranarray(X)
    origin = np.median(y)  # its intercept moves by at most γ in a step
    table = solver.path(X, y - origin, datafit, penalty, alphas=scale * lambdas)[1]
    return origin + table[-1], table[:-1].T


def _fit_groups(X: Floats, y: Floats, groups: Any, lambdas: Floats, tol: float | None) -> Any:
    """Block coordinate descent, each λ from the last."""
    from skglm.datafits import QuadraticGroup
    from skglm.penalties import WeightedGroupL2
    from skglm.solvers import GroupBCD

    solver = GroupBCD() if tol is None else GroupBCD(tol=tol)
    sizes = np.bincount(groups)
    means = X.mean(axis=0)
    members = np.append(0, np.cumsum(sizes)).astype(np.int32), np.argsort(groups).astype(np.int32)
    centred = np.subtract(X, means, order="F")
    response = y - y.mean()
    coefs = np.zeros((len(lambdas), len(means)))
    coef = np.zeros(len(means))
    for row, lam in zip(coefs, lambdas, strict=True):
        problem = QuadraticGroup(*members), WeightedGroupL2(lam, np.sqrt(sizes), *members)
        row[:] = coef = solver.solve(centred, response, *problem, coef, centred @ coef)[0]
    return y.mean() - coefs @ means, coefs
