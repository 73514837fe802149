"""For the timing guard: each interface that users call, apart from `fit_path` on arrays."""

from functools import partial

import numpy as np
import pandas as pd

import sncd

MEDIAN, SQUARED = sncd.Quantile(), sncd.Squared()


def _arrays(n, p):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, p))
    return X, X[:, :3].sum(axis=1) + (1 + np.abs(X[:, 0])) * rng.standard_t(3, n)


def _table(n, p, n_levels=0):
    X, y = _arrays(n, p)
    table = pd.DataFrame(X).add_prefix("x").assign(y=y)
    return table.assign(g=pd.Categorical(np.arange(n) % n_levels)) if n_levels else table


def _prediction():
    table = _table(300, 500, 60)
    return partial(sncd.fit_path("y ~ .", table, SQUARED, n_lambdas=5).predict, table[:1])


def _certify():
    X, y = _arrays(2000, 20)
    path = sncd.fit_path(X, y, MEDIAN)
    return partial(sncd.certify, X, y, MEDIAN, path.lambdas, path.intercepts, path.coefs)


def _noncrossing():
    model = sncd.QuantileNet(np.arange(1, 20) / 20, alpha=0, noncrossing=True)
    return partial(model.fit, *_arrays(4000, 8))


INTERFACES = {  # each returns the call to time
    "formula-wide": lambda: partial(sncd.fit_path, "y ~ .", _table(100, 2000), SQUARED),
    "formula-predict": _prediction,
    "certify": _certify,
    "quantreg-small": lambda: partial(sncd.quantreg, "y ~ .", _table(500, 4, 5)),
    "quantreg-levels": lambda: partial(sncd.quantreg, "y ~ .", _table(30_000, 2, 50)),
    "rlm-small": lambda: partial(sncd.rlm, "y ~ .", _table(500, 4, 5)),
    "noncrossing": _noncrossing,
    "cv-squared": lambda: partial(sncd.cross_validate, *_arrays(30_000, 20), SQUARED),
    "many-squared": lambda: partial(sncd.fit_many, *_arrays(2700, 30), SQUARED, window=2500),
    "estimator-small": lambda: partial(sncd.QuantileNet(alpha=0).fit, *_arrays(500, 8)),
}
