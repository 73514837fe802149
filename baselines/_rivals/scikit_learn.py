# /// solver
# name = "scikit-learn"
# needs = ["sklearn"]
# losses = ["squared"]
# penalties = ["lasso", "elastic net"]
# tolerances = [1e-2, 1e-6, 1e-8, 1e-10]
# shortfall = "Its coordinate descent needs many cycles among correlated columns, and its quantile fit is a new linear program at each λ"
# [variants]
# "" = { precompute = false }
# Gram = { precompute = true }
# LP = { losses = ["quantile"], penalties = ["none", "lasso"], tolerances = [] }
# ///
"""scikit-learn's `enet_path` for least squares, and its `QuantileRegressor`."""

from typing import Any

import numpy as np

from baselines.model import Floats, Model


def fit(
    X: Floats,
    y: Floats,
    model: Model,
    lambdas: Floats,
    tol: float | None = None,
    precompute: bool = False,
) -> Any:
    from sklearn.linear_model import QuantileRegressor, enet_path

    if model.loss == "quantile":
        fits = [QuantileRegressor(quantile=model.parameter, alpha=lam).fit(X, y) for lam in lambdas]
        return [each.intercept_ for each in fits], [each.coef_ for each in fits]
    if precompute and X.shape[1] > X.shape[0]:
        raise NotImplementedError("the Gram matrix of a wide X is larger than X")
    means = X.mean(axis=0)
    centred = np.subtract(X, means, order="F")
    limits = {} if tol is None else {"tol": tol, "max_iter": 10**7}
    options = {"l1_ratio": model.l1_ratio, "precompute": precompute, **limits}
    coefs = enet_path(centred, y - y.mean(), alphas=lambdas, **options)[1].T
    return y.mean() - coefs @ means, coefs
