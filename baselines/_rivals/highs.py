# /// solver
# name = "HiGHS"
# needs = ["highspy"]
# losses = ["quantile"]
# penalties = ["none", "lasso"]
# intercept = [true, false]
# general = true
# storage = ["dense", "sparse"]
# tolerances = [1e-3, 1e-5, 1e-7]
# shortfall = "It is a general solver of linear programs, which is exact but makes no use of the structure"
# [variants]
# "" = {}
# ipm = { solver = "ipm", tasks = ["one fit"] }
# cold = { warm_start = false, on_request = true }
# ///
"""HiGHS on the dual linear program, each λ from the last basis."""

from typing import Any

from baselines.lp import TOLERANCE, solve_lp
from baselines.model import Floats, Model


def fit(
    X: Any,
    y: Floats,
    model: Model,
    lambdas: Floats,
    tol: float = TOLERANCE,
    warm_start: bool = True,
    **options: Any,
) -> Any:
    options |= {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol}
    return solve_lp(X, y, model, lambdas, warm_start, options=options)
