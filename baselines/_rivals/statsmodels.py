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


def fit(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float = 1e-6) -> Any:
    from statsmodels.api import RLM, QuantReg, robust

    design = np.column_stack([np.ones(len(y)), X])
    if model.loss == "quantile":
        found = QuantReg(y, design).fit(model.parameter, p_tol=tol, max_iter=MAX_ITER)
    else:
        regression = RLM(y, design, robust.norms.HuberT(model.parameter))
        found = regression.fit(MAX_ITER, tol, conv="coefs", update_scale=False, start_scale=1.0)
    return found.params[:1], found.params[None, 1:]
