# /// solver
# needs = ["statsmodels"]
# losses = ["quantile", "huber"]
# penalties = ["none"]
# full_rank = true
# tolerances = [1e-3, 1e-9]
# shortfall = "It uses reweighted least squares, which converges slowly at a kink, and it also computes standard errors"
# ///
"""statsmodels' reweighted least squares. Its time includes the standard errors, which it always computes."""

from typing import Any

import numpy as np

from baselines.model import Floats, Model

MAX_ITER = 10**5


def fit(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float | None = None) -> Any:
    from statsmodels.api import RLM, QuantReg, robust

    design = np.column_stack([np.ones(len(y)), X])
    if model.loss == "quantile":
        limits: dict[str, Any] = {} if tol is None else {"p_tol": tol, "max_iter": MAX_ITER}
        found = QuantReg(y, design).fit(model.parameter, **limits)
    else:
        regression = RLM(y, design, robust.norms.HuberT(model.parameter))
        limits = {} if tol is None else {"tol": tol, "maxiter": MAX_ITER, "conv": "coefs"}
        found = regression.fit(update_scale=False, start_scale=1.0, **limits)
    return found.params[:1], found.params[None, 1:]
