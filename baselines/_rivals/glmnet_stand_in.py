# /// solver
# name = "glmnet stand-in"
# needs = ["numba"]
# losses = ["squared"]
# penalties = ["lasso", "elastic net"]
# tolerances = [1e-5, 1e-9, 1e-11, 1e-13]
# compile_seconds = 60
# on_request = true
# ///
"""Our own coordinate descent after glmnet's paper, for a machine without R."""

from typing import Any

from baselines.least_squares import THRESHOLD, solve_least_squares
from baselines.model import Floats, Model


def fit(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float = THRESHOLD) -> Any:
    return solve_least_squares(X, y, model, lambdas, tol)
