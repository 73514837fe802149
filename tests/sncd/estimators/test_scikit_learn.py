"""What users of scikit-learn's own estimators count on, beyond its checks."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from sklearn import model_selection
from sklearn.pipeline import make_pipeline

import sncd
from tests.problems import regression

X, y = regression(80, 5)
TAUS = [0.2, 0.5, 0.8]


@pytest.mark.parametrize("coef", [None, [1, 0, 0, 0, 0], np.full(5, np.nan)], ids=str)
@pytest.mark.parametrize("kind", [sncd.HuberNet, sncd.QuantileNet, sncd.HuberNetCV])
@pytest.mark.parametrize("is_fitted", [False, True])
def test_a_warm_start_set_by_hand(kind, coef, is_fitted):
    model = kind(warm_start=True).fit(X[:40], y[:40]) if is_fitted else kind(warm_start=True)
    model.coef_ = coef
    np.testing.assert_allclose(model.fit(X, y).coef_, kind().fit(X, y).coef_, atol=1e-7)


def test_a_warm_start_set_by_hand_is_used():
    cold, warm = sncd.HuberNet().fit(X, y), sncd.HuberNet(warm_start=True)
    warm.coef_, warm.intercept_ = cold.coef_, cold.intercept_
    assert warm.fit(X, y).n_iter_ < cold.n_iter_ / 3


def test_a_grid_search_reaches_into_the_penalty():
    penalty = sncd.SCAD()
    pipeline = make_pipeline(sncd.HuberNet(alpha=0.2, penalty=penalty))
    search = model_selection.GridSearchCV(pipeline, {"hubernet__penalty__a": [2.5, 50]}).fit(X, y)
    assert len(set(search.cv_results_["mean_test_score"])) == 2
    assert search.best_estimator_[0].penalty == sncd.SCAD(*search.best_params_.values())
    assert pipeline.get_params()["hubernet__penalty__a"] == penalty.a == 3.7
    assert sncd.HuberNet().set_params(penalty__a=2, penalty=sncd.MCP()).penalty == sncd.MCP(2)
    with pytest.raises(ValueError, match="'penalty__a' for the penalty None"):
        sncd.HuberNet().set_params(penalty__a=2)


def test_the_refit_after_cross_validation_takes_a_penalty_for_each_quantile():
    cv = sncd.QuantileNetCV(TAUS, l1_ratio=[0.5, 1], n_alphas=20).fit(X, y)
    refit = sncd.QuantileNet(TAUS, alpha=cv.alpha_, l1_ratio=cv.l1_ratio_).fit(X, y)
    assert len(set(refit.alpha_)) > 1
    np.testing.assert_allclose(refit.coef_, cv.coef_, atol=1e-7)
    with pytest.raises(ValueError, match="alpha has 2 values, but quantile has 3"):
        sncd.QuantileNet(TAUS, alpha=[1, 2]).fit(X, y)


@pytest.mark.parametrize(
    "inner", [5, model_selection.KFold(5), model_selection.GroupKFold(3)], ids=str
)
def test_groups_reach_only_the_splitters_that_ask(inner):
    groups, outer = np.arange(80) % 4, model_selection.GroupKFold(4)
    with sklearn.config_context(enable_metadata_routing=True):
        model = sncd.HuberNetCV(cv=inner, n_alphas=10)
        scores = model_selection.cross_val_score(
            model, X, y, cv=outer, params={"groups": groups}, error_score="raise"
        )
    assert scores.min() > 0.5


def test_groups_given_or_requested_still_keep_rows_together():
    groups, model = np.arange(80) % 8, sncd.HuberNetCV(n_alphas=10)
    expected = model.fit(X, y, groups=groups).cv_mean_
    with sklearn.config_context(enable_metadata_routing=True):
        np.testing.assert_array_equal(model.fit(X, y, groups=groups).cv_mean_, expected)
        make_pipeline(model.set_fit_request(groups=True)).fit(X, y, groups=groups)
    np.testing.assert_array_equal(model.cv_mean_, expected)


FITS = [lambda X: sncd.fit_path(X, y, sncd.Huber()), lambda X: sncd.HuberNet().fit(X, y)]


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("series", [pd.Series, pl.Series])
def test_a_series_is_told_to_become_a_frame(fit, series):
    with pytest.raises(ValueError, match=r"X\.to_frame\(\)"):
        fit(series(X[:, 0]))


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize(
    "kind", ["category", pd.ArrowDtype(pa.dictionary(pa.int8(), pa.int64()))], ids=str
)
def test_a_category_of_integers_is_a_label(fit, kind):
    region = pd.Series(np.arange(80) % 4, dtype="category")
    table = pd.DataFrame(
        {
            "x": X[:, 0],
            "region": region if kind == "category" else pd.Series(pa.array(region), dtype=kind),
        }
    )
    with pytest.raises(ValueError, match=r"'region'.*get_dummies"):
        fit(table)


def test_one_feature_is_not_plural():
    cv = sncd.cross_validate(X[:, :1], y, sncd.Huber())
    assert "1 feature" in str(cv) + str(cv.path)
    assert "1 features" not in str(cv) + str(cv.path)
