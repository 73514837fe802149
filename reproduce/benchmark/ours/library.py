# /// solver
# name = "sncd"
# penalties = ["none", "lasso", "elastic net", "ridge", "group lasso", "group elastic net"]
# intercept = [true, false]
# nonnegative = true
# storage = ["dense", "sparse"]
# tolerances = [1e-2, 1e-4, 1e-6, 1e-10]
# compile_seconds = 180
# [variants]
# "" = {}
# paper = { name = "SNCD-ASR", solver = "sncd", penalties = ["lasso", "elastic net"], tasks = ["path"], nonnegative = false, tolerances = [1e-3, 1e-5, 1e-9, 1e-11] }
# ///
"""sncd as an entrant, through the functions that a user would call."""

from dataclasses import replace
from typing import Any

import numpy as np

import sncd
from baselines.model import Floats, Model

LOSSES: dict[str, Any] = {
    "quantile": sncd.Quantile,
    "huber": sncd.Huber,
    "squared": lambda parameter: sncd.Squared(),
}


def fit(
    X: Any, y: Floats, model: Model, lambdas: Floats, tol: float | None = None, **options: Any
) -> Any:
    path = sncd.fit_path(
        X,
        y,
        LOSSES[model.loss](model.parameter),
        lambdas=lambdas,
        l1_ratio=model.l1_ratio,
        penalty=None if model.groups is None else sncd.GroupLasso(model.groups),
        fit_intercept=model.fit_intercept,
        lower_bounds=model.lower_bounds,
        preprocess="none",
        tol=tol,
        **options,
    )
    return path.intercepts, path.coefs


def fit_many(
    X: Any, y: Floats, model: Model, lambdas: Floats, parts: list[Any], **options: Any
) -> Any:
    if model.loss == "quantile" and len({part[:2] for part in parts}) == 1 and not lambdas.any():
        net = sncd.QuantileNet([tau for *_, tau in parts], alpha=0, **options).fit(X, y)
        return net.intercept_, net.coef_
    firsts, ends, values = (np.array(column) for column in zip(*parts, strict=True))
    is_plain = model.groups is None and model.lower_bounds is None and len(set(values)) == 1
    sampling = _as_samples(firsts, ends, len(y)) if is_plain and len(lambdas) == 1 else None
    if sampling is not None:
        many = sncd.fit_many(
            X,
            y,
            LOSSES[model.loss](values[0]),
            lam=lambdas[0],
            l1_ratio=model.l1_ratio,
            fit_intercept=model.fit_intercept,
            preprocess="none",
            **sampling,
            **options,
        )
        if not np.isnan(many.coefs).any():  # or an objective needs one of the many optima
            return many.intercepts, many.coefs
    fits = [
        fit(X[first:end], y[first:end], replace(model, parameter=value), lambdas, **options)
        for first, end, value in parts
    ]
    return tuple(map(np.concatenate, zip(*fits, strict=True)))


def _as_samples(firsts: Any, ends: Any, n: int) -> dict[str, Any] | None:
    """Return the argument of `sncd.fit_many` that gives these runs of rows, if there is one."""
    if firsts[0] > 0 or ends[-1] < n:
        return None
    if np.array_equal(firsts[1:], ends[:-1]):
        return {"by": np.repeat(np.arange(len(ends)), ends - firsts)}
    is_rolling = (np.diff(firsts) == 1).all() and (np.diff(ends) == 1).all()
    return {"window": int(ends[0])} if is_rolling else None
