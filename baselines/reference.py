"""The reference solution: the linear program where there is one, and cvxpy otherwise."""

from typing import Any

from baselines.model import Fit, Floats, Model


def reference_name(model: Model) -> str:
    return "HiGHS" if model.is_linear_program() else "cvxpy"


def solve_reference(X: Any, y: Floats, model: Model, lambdas: Floats) -> Fit:
    if model.is_linear_program():
        from baselines.lp import solve_lp

        return solve_lp(X, y, model, lambdas)
    from baselines.convex import solve_convex

    return solve_convex(X, y, model, lambdas)
