# /// solver
# name = "cvxpy"
# needs = ["cvxpy", "clarabel"]
# penalties = ["none", "lasso", "elastic net", "ridge", "group lasso", "group elastic net", "group ridge"]
# intercept = [true, false]
# general = true
# storage = ["dense", "sparse"]
# tolerances = [1e-3, 1e-6, 1e-10, 1e-12]
# shortfall = "It is a general conic solver, which is exact but factors a large system afresh at each λ"
# ///
"""cvxpy with Clarabel, an exact third party for every loss and penalty. Its time includes stating the problem."""

from typing import Any

from baselines.model import Floats, Model


def fit(X: Any, y: Floats, model: Model, lambdas: Floats, tol: float = 1e-8) -> Any:
    from baselines.convex import solve_convex

    return solve_convex(X, y, model, lambdas, tol)[:2]
