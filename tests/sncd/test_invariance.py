"""At the defaults, no unit, origin or order changes what an entry point finds."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import sncd

N, P = 61, 7
ROBUST = [sncd.Quantile(0.3), sncd.Huber()]
PENALTIES = {
    "lasso": {},
    "elastic net": {"l1_ratio": 0.5},
    "ridge": {"l1_ratio": 0.0},
    "MCP": {"penalty": sncd.MCP()},
    "SCAD": {"penalty": sncd.SCAD(), "l1_ratio": 0.9},
    "adaptive": {"penalty": sncd.Adaptive(), "l1_ratio": 0.9},
    "groups": {"penalty": sncd.GroupLasso({"x0": "a", "x3": "a"}), "l1_ratio": 0.7},
}


class Change(NamedTuple):
    """A seeded table, and the same in other units and orders."""

    X: pd.DataFrame
    y: np.ndarray
    new_X: pd.DataFrame
    new_y: np.ndarray
    rows: np.ndarray
    units: pd.Series  # of the coefficients, new over old
    y_unit: float

    def assert_same(self, old, new):
        """Each has a coefficient for each of its own table's columns."""
        new = pd.DataFrame(np.atleast_2d(new), columns=self.new_X.columns) / self.units
        old, new = np.atleast_2d(old), new[self.X.columns].to_numpy()
        np.testing.assert_array_equal(np.abs(new) > 1e-9, np.abs(old) > 1e-9)
        np.testing.assert_allclose(new, old, atol=1e-4)


def change(seed, shares_unit=False):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.standard_normal((N, P)) + rng.standard_normal((N, 1))).add_prefix("x")
    y = X.to_numpy()[:, :3] @ [2, -1, 0.5] + rng.choice([0.02, 1]) * rng.standard_t(3, N)
    units = pd.Series(10 ** rng.uniform(-5, 5, None if shares_unit else P), X.columns)
    y_unit, rows = 10 ** rng.uniform(-6, 6), rng.permutation(N)
    new_X = ((X + rng.normal(0, 100, P)) * units).iloc[rows, rng.permutation(P)]
    new_y = y_unit * (y + rng.normal(0, 1000))[rows]
    return Change(X, y, new_X.reset_index(drop=True), new_y, rows, y_unit / units, y_unit)


def both(found, fit):
    return fit(found.X, found.y), fit(found.new_X, found.new_y)


@pytest.mark.parametrize("name", PENALTIES)
@pytest.mark.parametrize("loss", [*ROBUST, sncd.Squared()], ids=repr)
@pytest.mark.parametrize("seed", range(3))
def test_a_path_and_its_criteria(seed, loss, name):
    found = change(seed)
    old, new = both(found, lambda X, y: sncd.fit_path(X, y, loss, n_lambdas=20, **PENALTIES[name]))
    found.assert_same(old.coefs[1:], new.coefs[1:])  # at λmax a quantile fit has many optima
    for criterion in ("bic", "hbic"):
        assert old.index(old.select(criterion)) == new.index(new.select(criterion))


@pytest.mark.parametrize("name", ["lasso", "elastic net", "MCP"])
@pytest.mark.parametrize("loss", [*ROBUST, sncd.Squared()], ids=repr)
@pytest.mark.parametrize("seed", range(3, 5))
def test_cross_validation(seed, loss, name):
    found = change(seed)
    old, new = both(found, lambda X, y: sncd.cross_validate(X, y, loss, **PENALTIES[name]))
    for rule in ("lambda_min", "lambda_1se"):
        found.assert_same(*(cv.path.coefs[cv.path.index(getattr(cv, rule))] for cv in (old, new)))


@pytest.mark.parametrize("loss", ROBUST, ids=repr)
@pytest.mark.parametrize("seed", range(5, 8))
def test_a_formula_many_fits_and_a_certificate(seed, loss):
    found = change(seed)
    options = {"l1_ratio": 0.5, "lambdas": [0.05]}
    old, new = both(found, lambda X, y: sncd.fit_path("y ~ .", X.assign(y=y), loss, **options))
    found.assert_same(old.coefs, new.coefs)

    by = np.arange(N) % 2
    old, new = (
        sncd.fit_many(X, y, loss, by=keys, lam=0.05, l1_ratio=0.5).coefs
        for X, y, keys in ((found.X, found.y, by), (found.new_X, found.new_y, by[found.rows]))
    )
    found.assert_same(old, new)

    old, new = both(
        found, lambda X, y: sncd.certify(X, y, loss, 0.05, np.median(y), np.zeros(P), l1_ratio=0.5)
    )
    assert new.excess == pytest.approx(old.excess, rel=1e-6)


@pytest.mark.parametrize(
    "kind", [sncd.QuantileNet, sncd.HuberNet, sncd.QuantileNetCV, sncd.HuberNetCV]
)
@pytest.mark.parametrize("options", [{}, {"preprocess": "standardize", "l1_ratio": 0.5}], ids=repr)
@pytest.mark.parametrize("seed", range(8, 10))
def test_an_estimator(seed, options, kind):
    """As in scikit-learn, columns that are not standardized are compared in their own units."""
    found = change(seed, shares_unit=not options)
    found.assert_same(*both(found, lambda X, y: kind(**options).fit(X, y).coef_))
