"""At the defaults, a fit is the one that the user meant."""

import os
import signal
import threading
from statistics import median_low

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from scipy import sparse
from sklearn.metrics import d2_pinball_score, r2_score
from sklearn.model_selection import KFold, PredefinedSplit

import sncd
from baselines import Model, column_scales, objective
from baselines.reference import solve_reference
from sncd.many.fitter import ManyFitter
from tests.problems import LOSSES, regression, three_signals

pytestmark = pytest.mark.filterwarnings("error")
MEDIAN = sncd.Quantile()


def selected(path, *criterion, **options):
    return np.flatnonzero(path.coefs[path.index(path.select(*criterion, **options))]).tolist()


def houses(n=300, n_noise=20):
    X, y = three_signals(n, 3 + n_noise)
    return X, 3e5 + 4e4 * y


@pytest.mark.parametrize("loss", LOSSES)
def test_y_scale_gives_the_papers_objective_for_a_rescaled_y(loss):
    X, y = regression()
    path = sncd.fit_path(X, y, loss, l1_ratio=0.4, n_lambdas=4)
    s = path.y_scale
    assert s == pytest.approx(median_low(np.abs(y - np.median(y))) / 0.6745, rel=1e-4)
    name = type(loss).__name__.lower()
    parameter = loss.gamma / s if name == "huber" else 0.3
    model = Model(name, parameter, 0.4, scales=column_scales(X))
    lambdas = path.lambdas / (s if name == "squared" else 1)
    best = solve_reference(X, y / s, model, lambdas)
    ours = best._replace(intercepts=path.intercepts / s, coefs=path.coefs / s)
    np.testing.assert_allclose(
        *(objective(X, y / s, model, lambdas, fit) for fit in (ours, best)), rtol=1e-8
    )


def test_y_is_scaled_only_where_the_columns_are_and_a_lasso_ignores_it():
    X, y = regression()
    assert sncd.fit_path(X, y, MEDIAN, l1_ratio=0.5, preprocess="none").y_scale == 1
    plain, scaled = (sncd.fit_path(X, y, MEDIAN, y_scale=s) for s in (1, 1e5))
    np.testing.assert_array_equal(plain.coefs, scaled.coefs)


@pytest.mark.parametrize("y_scale", [0, -1, np.nan, np.inf, "mad"])
def test_a_bad_y_scale_is_refused(y_scale):
    with pytest.raises(ValueError, match="y_scale"):
        sncd.fit_path(*regression(), MEDIAN, y_scale=y_scale)


def test_an_elastic_net_on_prices_selects_the_signals():
    cv = sncd.cross_validate(*houses(), MEDIAN, l1_ratio=0.5)
    np.testing.assert_allclose(cv.path.coefs[-1, :3], [8e4, -4e4, 2e4], atol=1e4)
    assert np.count_nonzero(cv.path.coefs[cv.path.index(cv.lambda_1se), 3:]) <= 10


@pytest.mark.parametrize("penalty", [sncd.MCP(), sncd.SCAD()])
def test_a_concave_penalty_finds_the_true_model_in_small_units(penalty):
    found = []
    for seed in range(5):
        X, y = three_signals(120, 200, seed)
        y = (y + X[:, 2]) / 100
        found.append(
            selected(sncd.fit_path(X, y, MEDIAN, penalty=penalty, max_features=30), "hbic")
        )
    assert found.count([0, 1, 2]) >= 4


@pytest.mark.parametrize("kind", [sncd.QuantileNet, sncd.HuberNet])
@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_a_plain_estimator_finds_the_slopes(kind, unit):
    X, y = three_signals()
    model = kind().fit(unit * X, y)
    np.testing.assert_allclose(unit * model.coef_, [2, -1, 0.5, 0, 0, 0], atol=0.2)
    np.testing.assert_allclose(kind(alpha=model.alpha_).fit(unit * X, y).coef_, model.coef_)


LINE = np.linspace(0, 100, 100)[:, None]
RAISED = 2 * LINE[:, 0] + np.random.default_rng(0).normal(0, 0.1, 100) + 8 * (LINE[:, 0] > 90)


@pytest.mark.parametrize(
    "slope",
    [
        lambda: sncd.HuberNet(alpha=0).fit(LINE, RAISED).coef_[0],
        lambda: sncd.HuberNetCV().fit(LINE, RAISED).coef_[0],
        lambda: sncd.fit_path(sparse.csr_array(LINE), RAISED, sncd.Huber(), lambdas=[0]).coefs[0],
        lambda: sncd.fit_many(LINE, RAISED[:, None], sncd.Huber()).coefs[0],
    ],
)
def test_the_default_gamma_resists_outliers_where_x_explains_y(slope):
    assert slope() == pytest.approx(2, abs=4e-3)
    assert sncd.HuberNet(10, alpha=0).fit(LINE, RAISED).coef_[0] > 2.04


def test_the_default_gamma_is_the_papers_where_the_noise_is_large():
    X, y = three_signals()
    gamma = sncd.fit_path(X, y, sncd.Huber(), n_lambdas=1).loss.gamma
    assert gamma == pytest.approx(np.subtract(*np.quantile(y, [0.75, 0.25])) / 10)


def test_a_series_is_validated_in_runs():
    """Unrelated random walks: a row is easy to predict from its neighbours, and from nothing else."""
    walks = np.random.default_rng(0).standard_normal((200, 13)).cumsum(axis=0)
    X, y = walks[:, 1:], walks[:, 0]
    default, runs, shuffled = (
        sncd.cross_validate(X, y, MEDIAN, cv).mean.min()
        for cv in (5, KFold(5), KFold(5, shuffle=True, random_state=0))
    )
    assert default == runs > 1.5 * shuffled


def test_a_sorted_table_keeps_its_random_folds():
    X, y = three_signals()
    given = sncd.cross_validate(X, y, MEDIAN).mean
    for order in (np.argsort(y), np.argsort(X[:, 0])):
        np.testing.assert_allclose(sncd.cross_validate(X[order], y[order], MEDIAN).mean, given)


def test_the_default_grid_reaches_a_feature_that_is_weak_beside_another():
    rng = np.random.default_rng(0)
    X = rng.standard_normal((300, 5))
    y = 200 * X[:, 0] + X[:, 1] + rng.standard_normal(300)
    for loss in (sncd.Huber(), sncd.Squared()):
        assert {0, 1} <= set(selected(sncd.fit_path(X, y, loss)))


def test_weights_count_by_kishs_number_whatever_their_unit():
    X, y = houses(400)
    weights = np.random.default_rng(0).integers(1, 8, 400)
    whole, other = (sncd.fit_path(X, y, MEDIAN, sample_weight=c * weights) for c in (1, 1.0001))
    assert whole.n_rows == pytest.approx(weights.sum() ** 2 / (weights @ weights))
    assert selected(whole) == selected(other)
    assert len(selected(whole)) < 10 < len(selected(whole, n=weights.sum()))


@pytest.mark.parametrize("loss", [MEDIAN, sncd.Huber(), sncd.Squared()])
def test_hbic_finds_planted_genes_and_none_in_noise(loss):
    rng = np.random.default_rng(0)
    n_found = n_empty = 0
    for _ in range(5):
        X = rng.standard_normal((70, 2000))
        y = X[:, :3].sum(axis=1) + 0.5 * rng.standard_normal(70)
        n_found += {0, 1, 2} <= set(selected(sncd.fit_path(X, y, loss, max_features=25), "hbic"))
        noise = sncd.fit_path(X, rng.permutation(y), loss, max_features=25)
        n_empty += selected(noise, "hbic") == []
    assert min(n_found, n_empty) >= 4


@pytest.mark.parametrize("kind", [sncd.QuantileNet, sncd.QuantileNetCV])
def test_listed_quantiles_are_predicted_in_order(kind):
    X, y = regression(40, 6)
    model = kind([0.4, 0.5, 0.6]).fit(X, y)
    new = 5 * np.random.default_rng(0).standard_normal((200, 6))
    apart = new @ model.coef_.T + model.intercept_
    assert (np.diff(apart) < 0).any()
    np.testing.assert_allclose(model.predict(new), np.sort(apart))


def test_one_quantile_is_scored_by_its_own_loss():
    X, y = three_signals()
    model = sncd.QuantileNet(0.9).fit(X, y)
    assert model.score(X, y) == pytest.approx(d2_pinball_score(y, model.predict(X), alpha=0.9))
    as_theirs = sncd.QuantileRegressor(quantile=0.9, alpha=0).fit(X, y)
    assert as_theirs.score(X, y) == pytest.approx(r2_score(y, as_theirs.predict(X)))


@pytest.mark.parametrize(
    "fit",
    [
        lambda X, y, w: sncd.fit_path(X, y, MEDIAN, sample_weight=w, offset=w).coefs,
        lambda X, y, w: sncd.cross_validate(X, y, MEDIAN, cv=w % 3).mean,
        lambda X, y, w: sncd.cross_validate(X, y, MEDIAN, groups=w).mean,
        lambda X, y, w: sncd.fit_many(X, y, MEDIAN, by=w % 2).coefs,
        lambda X, y, w: sncd.certify(X, y, MEDIAN, 0.1, 0, np.ones(6), sample_weight=w).excess,
        lambda X, y, w: sncd.HuberNet().fit(X, y, w).score(X, y, w),
        lambda X, y, w: sncd.QuantileNetCV().fit(X, y, w, groups=w).score(X, y, w),
    ],
)
def test_a_series_is_matched_to_x_by_its_index(fit):
    X, y = three_signals(80)
    X, y, w = pd.DataFrame(X), pd.Series(y), pd.Series(1 + np.arange(80) % 7)
    np.testing.assert_allclose(fit(X, y.sort_values(), w.sort_values()), fit(X, y, w))


def test_repeated_labels_in_another_order_are_refused():
    X = pd.DataFrame({"x": [1.0, 2, 4, 3]}, index=[0, 0, 1, 1])
    with pytest.raises(ValueError, match=r"y has the data's index in another order.*repeat"):
        sncd.fit_path(X, X["x"][::-1], MEDIAN)


def table(n=120):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"x": rng.normal(5, 2, n), "g": np.resize(["lo", "mid", "hi"], n)})
    return data.assign(y=2 * data["x"] + 3 * (data["g"] == "hi") + rng.standard_normal(n))


@pytest.mark.parametrize(
    "term",
    [
        "I(x - x.mean())",
        "I((x - np.median(x)) / x.std())",
        "I((x - x.min()) / (x.max() - x.min()))",
        "I(x - x.iloc[0])",
        "I(x / len(x))",
    ],
)
def test_a_summary_of_a_column_keeps_its_value_from_the_fit(term):
    data = table()
    fit, plain = (sncd.quantreg(f"y ~ {each}", data) for each in (term, "x"))
    top = data.nlargest(3, "x")
    np.testing.assert_allclose(fit.predict(top), plain.predict(top))
    assert fit.slopes("x")["estimate"][0] == pytest.approx(plain.params["x"])
    path = sncd.fit_path(f"y ~ {term}", data, MEDIAN, lambdas=[0])
    np.testing.assert_allclose(path.predict(top, 0), plain.predict(top))


@pytest.mark.parametrize("term", ["lag(x)", "x.rank()", "I(x - x.groupby(g).transform('mean'))"])
def test_a_variable_that_is_read_in_other_rows_has_no_slope(term):
    with pytest.raises(ValueError, match="reads x in other rows"):
        sncd.quantreg(f"y ~ {term}", table()).slopes("x")


@pytest.mark.parametrize("term", ["y.groupby(g).transform('mean')", "y.diff()", "I(y > 9):x"])
def test_a_term_made_from_its_own_response_is_refused(term):
    with pytest.raises(ValueError, match="from the response in its own row"):
        sncd.cross_validate(f"y ~ x + {term}", table(), MEDIAN)


def test_a_lag_of_the_response_is_a_term():
    assert sncd.quantreg("y ~ lag(y) + y.shift(1).rolling(3).mean()", table()).nobs == 117


@pytest.mark.parametrize("kind", ["str", "category"])
def test_an_unseen_level_adds_nothing_to_a_penalized_fit(kind):
    path = sncd.fit_path("y ~ x * g", table().astype({"g": kind}), MEDIAN, lambdas=[0.01])
    slope = path.coefs[0, path.feature_names.index("x")]
    predicted = path.predict({"x": [4.0], "g": ["new"]}, 0.01)
    assert predicted == pytest.approx(path.intercepts[0] + 4 * slope)


def test_a_factor_may_name_its_term_as_the_formula_spells_it():
    data = table()
    path = sncd.fit_path("y ~ x + I(x^2) + g", data, sncd.Squared(), penalty_factor={"I(x^2)": 0})
    line = np.polyfit(data["x"] ** 2, data["y"], 1)
    np.testing.assert_allclose(
        path.predict(data, path.lambdas[0]), np.polyval(line, data["x"] ** 2)
    )


def test_a_predefined_split_follows_the_rows_that_are_kept():
    data, labels = table(), np.arange(120) % 4
    data.loc[5, "x"] = np.nan
    split, labelled = (
        sncd.cross_validate("y ~ x + g", data, MEDIAN, cv)
        for cv in (PredefinedSplit(labels), labels)
    )
    np.testing.assert_allclose(split.mean, labelled.mean)


LEVELS = ["lo", "mid", "hi"]
ORDERED = pd.Categorical(table()["g"], LEVELS, ordered=True)


@pytest.mark.parametrize(
    "convert",
    [
        pa.Table.from_pandas,
        lambda data: pa.Table.from_pandas(data).to_pandas(types_mapper=pd.ArrowDtype),
    ],
)
def test_an_arrow_dictionary_keeps_its_order(convert):
    data = table().assign(g=ORDERED)
    fit, expected = (sncd.quantreg("y ~ x + g", each).params for each in (convert(data), data))
    pd.testing.assert_series_equal(fit, expected)


def test_groups_come_in_their_declared_order():
    data = table()
    for by in (ORDERED, pd.Series(ORDERED), pl.Series(list(ORDERED), dtype=pl.Enum(LEVELS))):
        assert sncd.fit_many(data[["x"]], data["y"], MEDIAN, by=by).keys.tolist() == LEVELS


@pytest.mark.skipif(not hasattr(pl, "Int128"), reason="this Polars has no such type")
def test_the_widest_integers_are_read():
    data = pl.DataFrame({"x": np.arange(120), "y": table()["y"].to_numpy()})
    wide, plain = (sncd.rlm("y ~ x", each) for each in (data.cast({"x": pl.Int128}), data))
    np.testing.assert_allclose(wide.params, plain.params)


def test_a_formula_too_deep_for_python_is_refused():
    with pytest.raises(ValueError, match="too long or too deeply nested"):
        sncd.quantreg(f"y ~ I({' + '.join(['x'] * 3000)})", table())


@pytest.mark.parametrize("store", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("loss", LOSSES)
def test_a_slope_that_a_group_cannot_identify_is_nan(loss, store):
    X, y = regression(42, 2)
    X[20:40, 1] = 0
    with pytest.warns(UserWarning, match="NaN for '1', '2', whose rows cannot identify"):
        many = sncd.fit_many(store(X), y, loss, by=np.arange(42) // 20)
    assert np.isnan(many.coefs).tolist() == [[False, False], [False, True], [True, True]]
    alone = sncd.fit_path(X[20:40, :1], y[20:40], loss, lambdas=[0])
    assert many.coefs[1, 0] == pytest.approx(alone.coefs[0, 0])


def test_one_bad_sample_with_a_tuple_for_its_key_loses_no_other():
    X, y = regression(40, 2)
    with pytest.warns(UserWarning, match=r"no fit for \"\(1, 'a'\)\""):
        many = sncd.fit_many(X, y, MEDIAN, by=[(1, "a"), (2, "b")] * 20, sample_weight=[0, 1] * 20)
    assert np.isnan(many.intercepts).tolist() == [True, False]


@pytest.mark.skipif(os.name != "posix", reason="it sends a signal")
def test_ctrl_c_tells_the_threads_of_fit_many_to_stop(monkeypatch):
    flags, has_returned = [], threading.Event()

    def interrupt(self, fits):
        flags.append(self._stop)
        os.kill(os.getpid(), signal.SIGINT)
        has_returned.wait()

    monkeypatch.setattr(ManyFitter, "_fit_chunk", interrupt)
    with pytest.raises(KeyboardInterrupt):
        sncd.fit_many(*regression(), MEDIAN, window=50, n_jobs=2)
    has_returned.set()
    assert flags[0][0] == 1


def test_positive_coefficients_on_every_level_are_of_the_datas_size():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(130, size=30_000), "h": rng.integers(2, size=30_000)})
    data["x"] = rng.normal(6, 1, len(data))
    data["y"] = np.clip(2 * np.round(data["x"] - 3 + rng.standard_normal(len(data))), 0, 10)
    path = sncd.fit_path(
        "y ~ C(g) + C(h) + x", data, sncd.Quantile(0.9), lower_bounds=0, lambdas=[0]
    )
    assert max(path.coefs.max(), abs(path.intercepts[0])) < 20


@pytest.mark.parametrize("loss", [sncd.Quantile(0.95), sncd.Huber(0.3), sncd.Squared()])
@pytest.mark.parametrize("n", [30, 3000])
@pytest.mark.parametrize("options", [{"lambdas": [0]}, {"lambdas": [1], "penalty_factor": [0] * 4}])
def test_a_total_in_float32_is_collinear_with_its_parts(loss, n, options):
    rng = np.random.default_rng(2)
    parts = rng.random((n, 3))
    X = np.column_stack([parts, parts.sum(axis=1)]).astype(np.float32)
    y = parts[:, 0] + rng.standard_normal(n)
    path, plain = sncd.fit_path(X, y, loss, **options), sncd.fit_path(parts, y, loss, lambdas=[0])
    np.testing.assert_allclose(path.predict(X), plain.predict(parts), atol=1e-4)
    assert np.abs(path.coefs).max() < 10
    assert path.n_iter[0] < 100


def test_noncrossing_predictions_are_in_order_to_the_last_bit():
    data = pd.DataFrame(np.random.default_rng(3).standard_normal((60, 5)), columns=list("abcdy"))
    fit = sncd.quantreg("y ~ .", data, [0.5, 0.3, 0.35, 0.4], se="ker", noncrossing=True)
    assert 0 <= np.diff(fit.predict(data)[sorted(fit.tau)]).min() < 1e-9
    assert np.diff(fit.predict(10 * data)[sorted(fit.tau)]).min() >= 0
