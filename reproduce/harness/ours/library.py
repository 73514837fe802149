# /// solver
# name = "sncd"
# penalties = ["none", "lasso", "elastic net", "ridge", "group lasso", "group elastic net", "group ridge"]
# intercept = [true, false]
# general = true
# storage = ["dense", "sparse"]
# tolerances = [1e-2, 1e-4, 1e-6, 1e-10]
# compile_seconds = 180
# shortfall = "With thousands of active features, each λ of a robust path needs a large factor or many first-order steps"
# [variants]
# "" = {}
# auto = { name = "auto", on_request = true }
# ///
"""sncd as an entrant, through the functions that a user would call."""

from dataclasses import replace
from typing import Any

import numpy as np

import sncd
from baselines.model import Floats, Model

FACTS = ("gaps", "converged", "n_iter", "n_violations")
LOSSES: dict[str, Any] = {
    "quantile": sncd.Quantile,
    "huber": sncd.Huber,
    "squared": lambda parameter: sncd.Squared(),
}


def fit(
    X: Any,
    y: Floats,
    model: Model,
    lambdas: Floats,
    tol: float | None = None,
    relative: bool = False,
    **options: Any,
) -> Any:
    """A path that ends early is filled up with zeros, and the length of its facts says where.

    If `relative`, the λ are shares of λmax.
    """
    stated: dict[str, Any] = {
        "l1_ratio": model.l1_ratio,
        "penalty": None if model.groups is None else sncd.GroupLasso(model.groups),
        "fit_intercept": model.fit_intercept,
        "sample_weight": model.weights,
        "penalty_factor": model.penalty_factor,
        "lower_bounds": model.lower_bounds,
        "upper_bounds": model.upper_bounds,
        "preprocess": "none",
        "y_scale": 1.0,
    }
    loss = LOSSES[model.loss](model.parameter)
    if relative:
        by_default_solver: dict[str, Any] = stated | options | {"solver": "auto"}
        lambda_max = sncd.fit_path(X, y, loss, n_lambdas=1, **by_default_solver).lambdas[0]
        lambdas = lambdas * lambda_max
    path = sncd.fit_path(X, y, loss, lambdas=lambdas, tol=tol, **stated | options)
    facts = {name: getattr(path, name) for name in FACTS} | (
        {"lambdas": lambdas} if relative else {}
    )
    if (n_left := len(lambdas) - len(path.lambdas)) == 0:
        return path.intercepts, path.coefs, None, facts
    return (
        np.pad(path.intercepts, (0, n_left)),
        np.pad(path.coefs, ((0, n_left), (0, 0))),
        None,
        facts,
    )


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
        fit(X[first:end], y[first:end], replace(model, parameter=value), lambdas, **options)[:2]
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
