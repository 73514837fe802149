"""`Path.criterion` and `Path.select`: degrees of freedom, the sample size, and the grid's end."""

import pickle

import numpy as np
import pytest
from scipy import sparse

import sncd
from baselines import standardize
from tests.problems import labelled_table, regression

pytestmark = pytest.mark.filterwarnings("error", "ignore:BIC is still falling at λ")
DEEP = np.geomspace(100, 1e-4, 61)


def normal(n, p):
    rng = np.random.default_rng(0)
    return rng, rng.standard_normal((n, p))


def chosen(path, *arguments, **options):
    return np.flatnonzero(path.coefs[path.index(path.select(*arguments, **options))]).tolist()


def degrees(path):
    return (
        (path.criterion("aic") - np.log(path.losses))
        * path.n_rows
        / (1 + (path.loss == sncd.Squared()))
    )


def hat_traces(X, path):
    Z, traces = standardize(X), []
    for lam, coef in zip(path.lambdas, path.coefs, strict=True):
        sizes = np.linalg.svd(Z[:, coef != 0], compute_uv=False) ** 2 if coef.any() else np.zeros(0)
        traces.append(np.sum(sizes / (sizes + len(Z) * lam * (1 - path.l1_ratio) / path.y_scale)))
    return np.array(traces)


def test_a_grid_that_ends_too_soon_warns_and_the_advice_works():
    rng, X = normal(500, 10)
    y = X[:, :4] @ [30, 1, -1, 1] + rng.standard_normal(500)
    with pytest.warns(sncd.GridWarning, match="below 0.05"):
        assert chosen(sncd.fit_path(X, y, sncd.Squared(), lambda_min_ratio=0.05)) == [0]
    assert chosen(sncd.fit_path(X, y, sncd.Squared()))[:4] == [0, 1, 2, 3]
    assert sncd.fit_path(X[:, :4], y, sncd.Squared(), lambdas=[1, 0]).select() == 0


def test_a_path_that_max_features_ends_too_soon_is_told_to_raise_it():
    rng, X = normal(500, 10)
    y = X[:, :4] @ [4, 3, -2, 1] + rng.standard_normal(500)
    with pytest.warns(sncd.GridWarning, match="max_features"):
        assert chosen(sncd.fit_path(X, y, sncd.Squared(), max_features=2)) == [0, 1]
    deep = sncd.fit_path(X, y, sncd.Squared(), max_features=8, lambda_min_ratio=1e-3)
    assert chosen(deep)[:4] == [0, 1, 2, 3]


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize(("n", "p"), [(60, 40), (30, 90), (300, 1200), (40_000, 8)])
@pytest.mark.parametrize("l1_ratio", [0, 0.3])
def test_a_ridge_part_counts_by_the_hat_matrix(n, p, l1_ratio, store):
    X, y = regression(n, p)
    path = sncd.fit_path(
        store(X), y, sncd.Squared(), l1_ratio=l1_ratio, lambdas=[30, 3, 0.9], y_scale=0.5
    )
    expected = hat_traces(X, path)
    X[:] = 0  # the path has what it needs
    is_judged = np.isfinite(path.criterion())
    np.testing.assert_allclose(degrees(path)[is_judged], expected[is_judged], atol=1e-5)
    assert is_judged[:2].all()


def test_probes_stand_in_for_a_large_factor(monkeypatch):
    X, y = labelled_table(2000, 2, (300,))
    path = sncd.fit_path(X, y, sncd.Squared(), l1_ratio=0, lambdas=[1, 0.01])
    monkeypatch.setattr("sncd.path.hat_matrix.MAX_FACTORED", 10)
    np.testing.assert_allclose(degrees(path), hat_traces(X.toarray(), path), rtol=0.06)


@pytest.mark.parametrize("loss", [sncd.Squared(), sncd.Huber(), sncd.Quantile()], ids=str)
def test_ridge_does_not_run_to_the_end_of_its_grid(loss):
    rng, X = normal(60, 40)
    y = X @ (0.3 * rng.standard_normal(40)) + rng.standard_normal(60)
    assert 0.02 < sncd.fit_path(X, y, loss, l1_ratio=0, lambdas=DEEP).select() < 1


def test_rounding_in_the_rows_on_the_fit_does_not_move_the_degrees():
    rng, X = normal(60, 40)
    y = X @ (0.3 * rng.standard_normal(40)) + rng.standard_normal(60)
    first, second = (
        degrees(sncd.fit_path(X[rows], y[rows], sncd.Quantile(), l1_ratio=0, lambdas=DEEP))
        for rows in (np.arange(60), rng.permutation(60))
    )
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_thinned_rows_give_the_same_degrees(monkeypatch):
    X, y = regression(20_000, 30)
    thinned = sncd.fit_path(X, y, sncd.Quantile(), l1_ratio=0.1, n_lambdas=4)
    monkeypatch.setattr("sncd.path.hat_matrix.KEPT_ENTRIES", np.inf)
    whole = sncd.fit_path(X, y, sncd.Quantile(), l1_ratio=0.1, n_lambdas=4)
    np.testing.assert_allclose(degrees(thinned), degrees(whole), rtol=0.05, atol=1e-6)


def test_a_pickle_keeps_the_criterion_but_not_the_data():
    X, y = regression(5000, 10)
    path = sncd.fit_path(X, y, sncd.Huber(), l1_ratio=0.5, n_lambdas=5)
    stored = pickle.dumps(path)
    assert len(stored) < 5000
    np.testing.assert_array_equal(pickle.loads(stored).criterion(), path.criterion())


def test_a_coefficient_at_a_bound_is_no_parameter():
    path = sncd.fit_path(*regression(60, 4), sncd.Squared(), lambdas=[0], upper_bounds={0: 1})
    assert degrees(path) == pytest.approx([3])


def test_survey_weights_are_no_counts():
    rng, X = normal(400, 20)
    y, weights = X[:, 0] - X[:, 1] + rng.standard_normal(400), rng.integers(500, 3000, 400)
    path, inexact = (
        sncd.fit_path(X, y, sncd.Quantile(), sample_weight=weights + e) for e in (0, 1e-6)
    )
    assert chosen(path) == chosen(inexact) == [0, 1]
    with pytest.raises(ValueError, match="n must be"):
        path.select(n=0)


@pytest.mark.parametrize("p", [80, 99, 100])
@pytest.mark.parametrize("loss", [sncd.Quantile(), sncd.Huber()], ids=str)
def test_the_guard_follows_the_size_of_the_fit(p, loss):
    rng, X = normal(100, p)
    y = X[:, :3] @ [2, -1.5, 1] + rng.standard_normal(100)
    assert len(chosen(sncd.fit_path(X, y, loss, penalty=sncd.MCP()))) <= 100 / np.log(100)


def test_many_real_features_pass_the_guard():
    rng, X = normal(200, 150)
    y = 3 * X[:, :50].sum(axis=1) + rng.standard_normal(200)
    path = sncd.fit_path(X, y, sncd.Squared(), penalty=sncd.MCP(), lambda_min_ratio=0.003)
    assert chosen(path)[:50] == list(range(50))


def test_a_choice_that_the_guard_cut_short_warns():
    _, X = normal(20, 14)
    path = sncd.fit_path(X, X @ 2.0 ** np.arange(14), sncd.Squared(), lambda_min_ratio=1e-6)
    with pytest.warns(UserWarning, match="too many parameters"):
        assert len(chosen(path)) == 10
