# /// solver
# needs = ["rehline"]
# losses = ["quantile", "huber"]
# penalties = ["ridge"]
# intercept = [false]
# nonnegative = true
# tolerances = [1e-1, 1e-2, 1e-3, 1e-6, 1e-8]
# shortfall = "Dual coordinate descent converges linearly, at a rate that a weak ridge makes slow"
# ///
"""ReHLine's dual coordinate descent, for ridge. It would penalize an intercept, so it takes none."""

from typing import Any

import numpy as np

from baselines.model import Floats, Model

MAX_ITER = 10**7  # its default of 1,000 would end a weak ridge early


def fit(X: Floats, y: Floats, model: Model, lambdas: Floats, tol: float | None = None) -> Any:
    from rehline import plqERM_Ridge

    is_huber = model.loss == "huber"
    is_bounded = model.is_bounded()
    loss = (
        {"name": "huber", "tau": model.parameter}
        if is_huber
        else {"name": "QR", "qt": model.parameter}
    )
    scale = model.parameter if is_huber else 1.0  # its Huber loss is γ times ours
    constraint = [{"name": "nonnegative"}] if is_bounded else []
    limits = {} if tol is None else {"tol": tol, "max_iter": MAX_ITER}
    fits = [plqERM_Ridge(loss, constraint, 1 / (len(y) * lam * scale), **limits) for lam in lambdas]
    coefs = np.array([each.fit(X, y).coef_ for each in fits])
    return np.zeros(len(lambdas)), coefs.clip(min=0) if is_bounded else coefs
