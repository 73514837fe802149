"""One lasso quantile fit by quantreg's interior points or statsmodels, which need full rank and no penalty."""

import time
import warnings
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines._running import runner
from baselines.model import Fit, Floats, Model, RivalWarning, UnavailableError
from baselines.r_rivals import call_r


class Unpenalized(NamedTuple):
    """An equivalent plain quantile regression. Its first column is the intercept's."""

    X: Any
    y: Floats
    kept: np.ndarray  # among [1 X]
    p: int

    def restore(self, coefs: Floats, seconds: Floats) -> Fit:
        values = np.zeros(self.p + 1)
        values[self.kept] = coefs
        return Fit(values[:1], values[None, 1:], seconds)


def without_penalty(X: Any, y: Floats, model: Model, lam: float, rival: str) -> Unpenalized:
    """State the penalty as added rows, or at λ = 0 keep the independent columns. This is not timed."""
    model.require_plain(rival)
    if not model.is_linear_program():
        raise UnavailableError(f"{rival} fits the lasso quantile problem only")
    n, p = X.shape
    design = sparse.hstack([sparse.csc_array(np.ones((n, 1))), sparse.csc_array(X)], format="csc")
    if lam > 0:
        rows = n * lam * sparse.eye_array(p, p + 1, k=1)
        added = [2 * rows] if model.parameter == 0.5 else [rows, -rows]
        padded = np.concatenate([y, np.zeros(p * len(added))])
        return Unpenalized(
            sparse.vstack([design, *added], format="csr"), padded, np.arange(p + 1), p
        )
    kept = np.append(0, runner.independent_columns(design[:, 1:]) + 1)
    return Unpenalized(design[:, kept].tocsr(), y, kept, p)


def solve_with_quantreg(
    method: str,
    X: Any,
    y: Floats,
    model: Model,
    lam: float,
    runs: int,
    repeat_time_limit: float,
    limit: float,
) -> Fit:
    plain = without_penalty(X, y, model, lam, "quantreg")
    design = plain.X if method == "sfn" else plain.X.toarray()
    task = "quantreg", method, design, plain.y, model, np.zeros(1)
    coefs, seconds = call_r(*task, runs, repeat_time_limit, limit, len(plain.kept))
    return plain.restore(coefs[0], seconds)


def solve_with_statsmodels(X: Any, y: Floats, model: Model, lam: float) -> Fit:
    """Its time includes the standard errors, which its fit always computes."""
    if find_spec("statsmodels") is None:
        raise UnavailableError("statsmodels is not installed")
    from statsmodels.regression.quantile_regression import QuantReg

    plain = without_penalty(X, y, model, lam, "statsmodels")
    design = plain.X.toarray()
    started = time.perf_counter()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        coefs = QuantReg(plain.y, design).fit(model.parameter).params
    seconds = time.perf_counter() - started
    for warning in caught:
        warnings.warn(f"statsmodels: {warning.message}", RivalWarning, stacklevel=2)
    return plain.restore(coefs, np.array([seconds]))
