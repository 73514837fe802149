"""Small look-alikes of real tables that are hard to fit."""

import numpy as np
import pytest
from scipy import sparse

import sncd
from baselines import Model, objective
from baselines.lp import solve_lp
from tests.problems import assert_optimal, three_signals

X, y = three_signals()


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("preprocess", ["standardize", "rescale", "none"])
@pytest.mark.parametrize("value", [1.0, 0.1])
def test_a_constant_column_stands_in_for_a_missing_intercept(value, preprocess, form):
    design = form(np.column_stack([np.full(len(y), value), X]))
    options = {"lambdas": [0], "preprocess": preprocess}
    own = sncd.fit_path(design, y + 20, sncd.Quantile(), fit_intercept=False, **options)
    usual = sncd.fit_path(X, y + 20, sncd.Quantile(), **options)
    np.testing.assert_allclose(own.coefs[0], [usual.intercepts[0] / value, *usual.coefs[0]])


def test_a_penalized_constant_column_is_left_unscaled():
    design = np.column_stack([np.full(len(y), 3.0), X])
    assert assert_optimal(design, y + 20, sncd.Huber(), fit_intercept=False).coefs[-1, 0] > 1


@pytest.mark.parametrize("seed", range(3))
def test_a_survey_whose_answers_add_up_to_the_response(seed):
    rng = np.random.default_rng(seed)
    items = rng.integers(6, size=(520, 60)) * (rng.random((520, 60)) < 0.6)
    dummies = (items[:, :45, None] == np.arange(6)).reshape(520, -1)
    scores = items[:, 45:] @ rng.integers(2, size=(15, 40))
    design = np.column_stack([items[:, 46:], dummies, scores]).astype(float)
    path = sncd.fit_path(
        design, items[:, 45], sncd.Quantile(), lambda_min_ratio=0.01, max_iter=2000
    )
    assert path.gaps.max() <= 1e-9
    np.testing.assert_allclose(path.predict(design)[:, -1], items[:, 45], atol=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_columns_that_differ_by_float32_rounding_alone(seed):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(5, 150, 120), rng.lognormal(3, 1, 120)
    design = np.column_stack([x, x / 100, np.log(z), np.log(z / 100)]).astype(np.float32)
    response = rng.lognormal(8, 1, 120) + 30 * x
    path = sncd.fit_path(design, response, sncd.Quantile(), lambdas=[0])
    apart, model, lambdas = design[:, ::2].astype(float), Model("quantile"), np.zeros(1)
    theirs = objective(apart, response, model, lambdas, solve_lp(apart, response, model, lambdas))
    assert path.n_nonzero[0] == 2
    assert objective(design, response, model, lambdas, path) == pytest.approx(theirs, rel=1e-6)


def test_the_fallback_gamma_ignores_an_outlier():
    mostly_zero = np.where(np.arange(len(y)) % 5, 0.0, np.abs(y))
    fits = [
        sncd.fit_path(X, np.where(np.arange(len(y)) == 7, far, mostly_zero), sncd.Huber())
        for far in (10, 1e6)
    ]
    assert fits[0].loss == fits[1].loss
    assert abs(fits[1].intercepts[0]) < 0.05


def test_weights_that_span_the_range_of_floats_give_the_weighted_quartiles():
    weights, response = np.exp(-(np.linspace(0, 27, 200) ** 2)), y[:200]
    order = np.argsort(response)
    shares = np.cumsum(weights[order]) / weights.sum()
    first, third = response[order[np.searchsorted(shares, [0.25, 0.75])]]
    path = sncd.fit_path(X[:200], response, sncd.Huber(), sample_weight=weights, n_lambdas=2)
    assert path.loss.gamma == pytest.approx((third - first) / 10)


def test_n_iter_counts_the_way_to_a_single_small_lambda():
    path = sncd.fit_path(*three_signals(100, 40), sncd.Quantile(), lambdas=[1e-4])
    assert path.n_iter[0] >= path.n_nonzero[0] > 30


@pytest.mark.skipif(np.finfo(np.longdouble).nmant < 60, reason="needs extended precision")
@pytest.mark.parametrize("seed", range(4))
def test_huber_is_certified_on_columns_that_differ_by_rounding(seed):
    rng = np.random.default_rng(seed)
    x, response = rng.standard_normal((2, 60))
    twin = x + 2e-10 * rng.standard_normal(60)
    path = sncd.fit_path(np.column_stack([x, twin]), response, sncd.Huber(), lambdas=[0])
    apart = sncd.fit_path(np.column_stack([x, twin - x]), response, sncd.Huber(), lambdas=[0])
    assert path.gaps[0] <= 1e-9
    assert path.coefs[0, 1] == pytest.approx(apart.coefs[0, 1], rel=1e-3)
