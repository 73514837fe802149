"""Default cross-validation must predict, whatever the units and however far an outlier lies."""

import warnings

import numpy as np
import pytest
from sklearn.linear_model import RidgeCV
from sklearn.metrics import r2_score

import sncd
from reproduce.sources.families import text
from tests.problems import three_signals

X, y = three_signals()
NEW_X, NEW_Y = three_signals(seed=1)
ROBUST = [sncd.Quantile(), sncd.Quantile(0.8), sncd.Huber()]
BEST = r2_score(NEW_Y, RidgeCV().fit(X, y).predict(NEW_X))


def with_outlier(y, value, row=7):
    return np.where(np.arange(len(y)) == row, value, y)


@pytest.mark.parametrize("l1_ratio", [0, 0.5, 0.9, 1])
@pytest.mark.parametrize("loss", [sncd.Quantile(), sncd.Huber(), sncd.Squared()], ids=str)
def test_default_cv_predicts_as_well_in_any_unit_of_y(loss, l1_ratio):
    for unit in (1e-6, 1, 1e3, 1e7):
        cv = sncd.cross_validate(X, unit * (y + 50), loss, l1_ratio=l1_ratio)
        assert len(cv.path.lambdas) == 100
        assert r2_score(NEW_Y, cv.predict(NEW_X) / unit - 50) > BEST - 0.03, unit


@pytest.mark.parametrize("l1_ratio", [0.5, 1])
@pytest.mark.parametrize("kind", [sncd.QuantileNetCV, sncd.HuberNetCV])
def test_estimators_reach_columns_in_small_units(kind, l1_ratio):
    units = np.array([1e-2, 1, 1e4, 1e6, 1, 1e-3])
    model = kind(l1_ratio=l1_ratio).fit(X * units, y)
    assert r2_score(NEW_Y, model.predict(NEW_X * units)) > BEST - 0.03


def test_the_automatic_grid_stops_short_of_interpolation():
    wide, response = three_signals(n=50, p=400)
    path = sncd.cross_validate(wide, response, sncd.Huber()).path
    assert path.lambdas[-1] / path.lambdas[0] >= 0.01


def test_a_given_grid_or_ratio_is_used_as_given():
    with pytest.warns(sncd.GridWarning, match="still falling at the smallest") as caught:
        cv = sncd.cross_validate(X, y, sncd.Huber(), lambda_min_ratio=0.6)
    assert caught[0].filename == __file__
    assert cv.path.lambdas[-1] == pytest.approx(0.6 * cv.path.lambdas[0])
    with pytest.warns(sncd.GridWarning, match="leave out `alphas`"):
        model = sncd.QuantileNetCV(alphas=[0.1, 0.2]).fit(X, y)
    assert list(model.alphas_) == [0.2, 0.1]
    with pytest.warns(sncd.GridWarning, match="selects no feature"):
        sncd.cross_validate(X, y, sncd.Huber(), lambdas=[10, 20])


def test_a_curve_that_has_levelled_off_gives_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sncd.cross_validate(X[:, :3], y, sncd.Squared(), lambdas=np.geomspace(1, 1e-5, 20))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("l1_ratio", [0.5, 1])
@pytest.mark.parametrize("loss", ROBUST, ids=str)
def test_moving_an_outlier_further_out_changes_nothing(loss, l1_ratio, seed):
    features, response = three_signals(n=120, seed=seed)
    row, sign = 7 + seed, (-1) ** seed
    near, *others = (
        sncd.cross_validate(
            features, with_outlier(response, sign * far, row), loss, l1_ratio=l1_ratio, n_lambdas=30
        )
        for far in (1e3, 1e6, 1e12, 1e15, 1e100)
    )
    assert near.path.n_nonzero[near.path.index(near.lambda_1se)] >= 2
    for cv in others:
        np.testing.assert_allclose(cv.path.lambdas, near.path.lambdas, rtol=1e-9)
        np.testing.assert_allclose(cv.path.coefs, near.path.coefs, atol=1e-7)
        assert cv.lambda_min == pytest.approx(near.lambda_min, rel=1e-9)
        assert cv.lambda_1se == pytest.approx(near.lambda_1se, rel=1e-9)


def test_an_outlier_leaves_the_one_standard_error_rule_near_the_clean_fit():
    clean, spoiled = (
        sncd.HuberNetCV(rule="1se").fit(X, response).coef_
        for response in (y, with_outlier(y, 1000))
    )
    np.testing.assert_allclose(spoiled, clean, atol=0.1)


def test_an_outlier_does_not_end_the_papers_solver_early():
    near, far = (
        sncd.fit_path(X, with_outlier(y, value), sncd.Huber(), solver="sncd").coefs
        for value in (1e3, 1e12)
    )
    np.testing.assert_allclose(far, near, atol=1e-6)


def test_a_far_row_that_the_fit_follows_is_fitted_where_it_is():
    alone = np.column_stack([X, np.arange(len(y)) == 7])
    path = sncd.fit_path(alone, with_outlier(y, 1e9), sncd.Quantile(), lambdas=[0])
    assert path.predict(alone, 0)[7] == pytest.approx(1e9)


def test_an_integer_number_of_alphas_is_a_count():
    assert len(sncd.HuberNetCV(alphas=7).fit(X, y).alphas_) == 7
    assert list(sncd.HuberNetCV(alphas=0.1).fit(X, y).alphas_) == [0.1]


@pytest.mark.parametrize("loss", [sncd.Huber(), sncd.Quantile()], ids=str)
def test_loose_folds_choose_as_exact_ones_do_and_the_fit_stays_certified(loss):
    X, y = text(np.random.default_rng(0), 500, 3000)
    options = {"cv": 3, "n_lambdas": 25, "lambda_min_ratio": 0.1}
    loose, exact = (
        sncd.cross_validate(X, y, loss, **options, **tol) for tol in ({}, {"tol": 2e-9})
    )
    assert abs(int(np.argmin(loose.choice_mean)) - int(np.argmin(exact.choice_mean))) <= 1
    assert loose.mean.min() == pytest.approx(exact.mean.min(), rel=2e-3)
    assert loose.path.gaps.max() <= 1e-9


@pytest.mark.parametrize(("limit", "is_blamed"), [(None, False), (12, False), (1, True)])
def test_max_features_is_blamed_only_if_it_ended_the_path(limit, is_blamed):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((200, 12))
    y = 9 * X[:, 0] + X[:, 1] + 0.1 * rng.standard_normal(200)
    path = sncd.fit_path(X, y, sncd.Squared(), lambda_min_ratio=0.05, max_features=limit)
    with pytest.warns(sncd.GridWarning, match="still falling") as caught:
        path.select()
    assert ("max_features" in str(caught[0].message)) == is_blamed
    assert ("lambda_min_ratio" in str(caught[0].message)) != is_blamed
