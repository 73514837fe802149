# /// solver
# name = "HiGHS"
# needs = ["highspy"]
# losses = ["quantile"]
# penalties = ["none", "lasso"]
# intercept = [true, false]
# storage = ["dense", "sparse"]
# tolerances = [1e-3, 1e-5, 1e-7]
# variants = { "" = {}, ipm = { solver = "ipm", tasks = ["one fit"] } }
# ///
"""HiGHS on the dual linear program, each λ from the last basis."""

from typing import Any

from baselines.lp import TOLERANCE, solve_lp
from baselines.model import Floats, Model


def fit(
    X: Any, y: Floats, model: Model, lambdas: Floats, tol: float = TOLERANCE, **options: Any
) -> Any:
    options |= {"primal_feasibility_tolerance": tol, "dual_feasibility_tolerance": tol}
    return solve_lp(X, y, model, lambdas, options=options)
