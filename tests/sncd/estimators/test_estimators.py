import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import QuantileRegressor
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import sncd
from tests.problems import regression

X, y = regression(61, 6)


@parametrize_with_checks(
    [sncd.QuantileNet(), sncd.HuberNet(), sncd.QuantileNetCV(), sncd.HuberNetCV()]
)
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@pytest.mark.parametrize("weights", [None, np.linspace(0.1, 2, 61)], ids=["plain", "weighted"])
@pytest.mark.parametrize(
    "options",
    [{"alpha": 1.0}, {"quantile": 0.8, "alpha": 0.05}, {"alpha": 0, "fit_intercept": False}],
    ids=str,
)
def test_at_a_given_alpha_the_fit_is_scikit_learns(options, weights):
    ours, theirs = (
        kind(**options).fit(5 * X, y, sample_weight=weights)
        for kind in (sncd.QuantileNet, QuantileRegressor)
    )
    assert theirs.coef_.any()
    np.testing.assert_allclose(ours.coef_, theirs.coef_, atol=1e-7)
    np.testing.assert_allclose(ours.predict(5 * X), theirs.predict(5 * X), atol=1e-6)
    assert ours.dual_gap_ <= 1e-9


def test_pipeline_grid_search_pickle_and_names():
    frame = pd.DataFrame(X, columns=list("abcdef"))
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), sncd.HuberNet())
    search = GridSearchCV(pipeline, {"hubernet__alpha": [5.0, 0.02]}).fit(frame, y)
    restored = pickle.loads(pickle.dumps(search))
    assert search.best_params_ == {"hubernet__alpha": 0.02}
    assert list(restored.best_estimator_[-1].feature_names_in_) == list("abcdef")
    np.testing.assert_array_equal(restored.predict(frame), search.predict(frame))


def test_a_list_of_quantiles_fits_each_and_can_be_sorted():
    levels, far = [0.6, 0.4, 0.5], 20 * regression(30, 6, seed=1)[0]
    model = sncd.QuantileNet(levels, alpha=0.01).fit(X, y)
    for tau, coef in zip(levels, model.coef_, strict=True):
        alone = sncd.QuantileNet(tau, alpha=0.01).fit(X, y)  # from another start, so to rounding
        np.testing.assert_allclose(coef, alone.coef_, rtol=0, atol=1e-13)
    ordered = model.predict(far)
    crossing = model.set_params(sort_predictions=False).predict(far)
    assert not np.array_equal(ordered, crossing)
    np.testing.assert_array_equal(ordered[:, [1, 2, 0]], np.sort(crossing, axis=1))
    assert 0.5 < model.score(X, y) < 1


@pytest.mark.parametrize("rule", ["min", "1se"])
def test_cv_form_picks_the_best_l1_ratio_then_applies_the_rule(rule):
    model = sncd.HuberNetCV(l1_ratio=[0.05, 1.0, 0.5], rule=rule).fit(X, y)
    tried = [
        sncd.cross_validate(X, y, sncd.Huber(), l1_ratio=ratio, preprocess="none")
        for ratio in (0.05, 1.0, 0.5)
    ]
    best = min(tried, key=lambda cv: cv.mean.min())
    assert (model.l1_ratio_, model.alpha_) == (best.path.l1_ratio, getattr(best, f"lambda_{rule}"))
    refit = sncd.HuberNet(alpha=model.alpha_, l1_ratio=model.l1_ratio_).fit(X, y)
    np.testing.assert_allclose(model.coef_, refit.coef_, atol=1e-9)
    assert model.gamma_ == refit.gamma_


def test_cv_form_with_quantiles_and_groups():
    model = sncd.QuantileNetCV([0.2, 0.8], cv=GroupKFold(3), n_alphas=10).fit(
        X, y, groups=np.arange(61) % 6
    )
    assert model.alpha_.shape == (2,)
    assert model.cv_mean_.shape == (2, 10)
    assert (y[:, None] < model.predict(X)).mean(axis=0) == pytest.approx([0.2, 0.8], abs=0.1)


def test_errors_use_the_estimators_own_names():
    with pytest.raises(ValueError, match="alpha must be"):
        sncd.QuantileNet(alpha=-1).fit(X, y)
    with pytest.raises(ValueError, match="quantile must be"):
        sncd.QuantileNet([0.5, 1]).fit(X, y)
    with pytest.raises(ValueError, match="rule must be"):
        sncd.HuberNetCV(rule="best").fit(X, y)
    with pytest.raises(ValueError, match="the text 'b' at row 1, column 0"):
        sncd.HuberNet().fit([[1], ["b"]], [1, 2])
    with pytest.raises(ValueError, match="NaN at row 1, column 0"):
        sncd.HuberNet().fit([[1], [np.nan]], [1, 2])


@pytest.mark.parametrize("rule", ["min", "1se"])
def test_a_shared_alpha_has_the_least_mean_error_over_the_quantiles(rule):
    (design, response), taus = regression(120, 20), [0.1, 0.5, 0.8]
    model = sncd.QuantileNetCV(taus, shared_alpha=True, n_alphas=40, rule=rule).fit(
        design, response
    )
    apart = [
        sncd.cross_validate(
            design, response, sncd.Quantile(tau), lambdas=model.alphas_[0], preprocess="none"
        )
        for tau in taus
    ]
    folds = np.mean([cv.fold_scores for cv in apart], axis=0)
    best = model.alphas_[0][folds.mean(axis=0).argmin()]
    assert len(set(model.alpha_)) == 1
    assert model.alpha_[0] == best if rule == "min" else model.alpha_[0] > best
    np.testing.assert_allclose(model.cv_mean_, [cv.mean for cv in apart])
    assert not any(cv.path.coefs[0].any() for cv in apart)
    refit = sncd.QuantileNet(taus, alpha=model.alpha_).fit(design, response)
    np.testing.assert_allclose(refit.coef_, model.coef_, atol=1e-8)


def test_a_shared_alpha_shares_its_l1_ratio_and_is_a_flag():
    model = sncd.QuantileNetCV([0.2, 0.9], shared_alpha=True, l1_ratio=[0.1, 1], n_alphas=5)
    assert len(set(model.fit(*regression()).l1_ratio_)) == 1
    with pytest.raises(ValueError, match="shared_alpha"):
        model.set_params(shared_alpha="yes").fit(*regression())
