# /// solver
# needs = ["statsmodels"]
# losses = ["quantile"]
# penalties = ["none"]
# full_rank = true
# tolerances = [1e-3, 1e-9]
# ///
"""statsmodels' reweighted least squares. Its time includes the standard errors, which it always computes."""

from typing import Any

import numpy as np

from baselines.model import Floats, Model


def fit(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float = 1e-6) -> Any:
    from statsmodels.regression.quantile_regression import QuantReg

    design = np.column_stack([np.ones(len(y)), X])
    coefs = QuantReg(y, design).fit(model.parameter, p_tol=tol).params
    return coefs[:1], coefs[None, 1:]
