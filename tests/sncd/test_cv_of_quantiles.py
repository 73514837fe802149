"""`cross_validate` with a list of quantiles."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sncd
from tests.problems import regression

TAUS = [0.9, 0.1, 0.5]
LOSSES = [sncd.Quantile(tau) for tau in TAUS]
X, y = regression(150, 6)
FOLDS = np.arange(150) % 4


def test_each_quantile_is_validated_as_it_would_be_alone_and_as_the_estimator_does():
    cv = sncd.cross_validate(X, y, LOSSES, FOLDS)
    for own, loss in zip(cv, LOSSES, strict=True):
        np.testing.assert_allclose(own.mean, sncd.cross_validate(X, y, loss, FOLDS).mean)
    model = sncd.QuantileNetCV(TAUS, cv=FOLDS, preprocess="standardize").fit(X, y)
    np.testing.assert_allclose(cv.lambda_min, model.alpha_)
    np.testing.assert_allclose(cv.predict(10 * X), model.predict(10 * X))
    assert (np.diff(cv.predict(10 * X)[:, [1, 2, 0]]) >= 0).all()


def test_the_held_out_loss_and_coverage_are_those_of_a_plain_loop():
    weights = 1.0 + np.arange(150) % 3
    table = sncd.cross_validate(X, y, LOSSES, FOLDS, sample_weight=weights, tol=1e-10).to_frame()
    for loss, (_, row) in zip(LOSSES, table.iterrows(), strict=True):
        residuals = np.empty(150)
        for test in (k == FOLDS for k in range(4)):
            options = {"lambdas": [row["lambda"]], "sample_weight": weights[~test]}
            path = sncd.fit_path(X[~test], y[~test], loss, **options)
            residuals[test] = y[test] - path.predict(X[test])[:, 0]
        assert row["loss"] == pytest.approx(np.average(loss(residuals), weights=weights))
        assert row["coverage"] == pytest.approx(np.average(residuals <= 0, weights=weights))


def test_from_a_formula():
    table = pd.DataFrame(X).add_prefix("x").assign(y=y, town=["a", "b", "c"] * 50)
    table.loc[0, "x1"] = np.nan
    cv = pickle.loads(pickle.dumps(sncd.cross_validate("y ~ .", table, LOSSES)))
    predictions = cv.predict(table, "1se")
    assert np.isnan(predictions).any(axis=1).tolist() == [True] + [False] * 149
    assert cv.coef().columns.tolist() == TAUS
    assert "town[c]" in cv.coef().index
    assert "coverage" in str(cv)
    assert len(cv.plot().lines) == 3


@pytest.mark.parametrize("losses", [[], [sncd.Huber()], [sncd.Quantile(), 0.9]])
def test_a_list_holds_only_quantiles(losses):
    with pytest.raises(ValueError, match="Quantile or more"):
        sncd.cross_validate(X, y, losses)
