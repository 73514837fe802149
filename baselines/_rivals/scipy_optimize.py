# /// solver
# name = "SciPy"
# needs = ["scipy"]
# losses = ["huber"]
# penalties = ["none"]
# storage = ["dense", "sparse"]
# tolerances = [1e-3, 1e-6, 1e-12, 1e-15]
# shortfall = "L-BFGS is a general method, which needs many steps among correlated columns"
# ///
"""L-BFGS on the Huber loss, as scikit-learn's HuberRegressor uses it, but with the scale held fixed."""

from typing import Any

import numpy as np

from baselines.model import Floats, Model


def fit(X: Any, y: Floats, model: Model, lambdas: Floats, tol: float | None = None) -> Any:
    from scipy.optimize import minimize

    gamma = model.parameter

    def loss_and_gradient(coefs: Floats) -> tuple[float, Floats]:
        r = y - coefs[0] - X @ coefs[1:]
        u = np.clip(r / gamma, -1, 1)
        loss = u @ r - gamma / 2 * (u @ u)
        return loss / len(y), np.append(u.sum(), u @ X) / -len(y)

    options = {} if tol is None else {"ftol": tol, "gtol": 0.0, "maxiter": 10**6, "maxfun": 10**6}
    start = np.zeros(X.shape[1] + 1)
    coefs = minimize(loss_and_gradient, start, jac=True, method="L-BFGS-B", options=options).x
    return coefs[:1], coefs[None, 1:]
