"""Absorbed effects, offsets, two-way clusters, time series, and the kinds of weights."""

import itertools
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg

import sncd

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
UPPER = partial(sncd.quantreg, tau=0.7317)  # at which the optimum is unique
both = pytest.mark.parametrize("fit", [UPPER, sncd.rlm], ids=["quantreg", "rlm"])


def panel(n=600, n_firms=30, seed=0):
    rng = np.random.default_rng(seed)
    firm, year = rng.integers(n_firms, size=n), rng.integers(2000, 2025, n)
    effects = rng.normal(size=n_firms)[firm] + rng.normal(size=2025)[year]
    x, z, e = rng.normal(size=(3, n)) + 0.5 * effects
    columns = {"x": x, "z": z, "e": e, "y": x + e + effects + rng.standard_t(3, n)}
    keys = {"firm": [f"f{k}" for k in firm], "year": year, "g": rng.choice(list("abc"), n)}
    return pd.DataFrame(
        columns | keys | {"count": rng.integers(0, 5, n), "w": rng.uniform(1, 9, n)}
    )


@both
@pytest.mark.parametrize("n_firms", [30, 260])
@pytest.mark.parametrize("options", [{}, {"cluster": "firm"}, {"weights": "w"}], ids=str)
def test_absorbed_effects_give_the_answers_of_dummies(fit, n_firms, options):
    data = panel(1500, n_firms)
    absorbed = pickle.loads(pickle.dumps(fit("y ~ x + g | firm + year", data, **options)))
    dummies = fit("y ~ C(firm) + C(year) + x + g", data, **options)
    names = ["x", "g[T.b]", "g[T.c]"]
    assert list(absorbed.params.index) == names == list(absorbed.tidy()["term"])
    assert_allclose(absorbed.params, dummies.params[names], rtol=1e-9)
    assert_allclose(absorbed.bse, dummies.bse[names], rtol=1e-7)
    assert_allclose(absorbed.fixef(), dummies.params.drop(names), atol=1e-9)
    assert_allclose(absorbed.predict(data[:9]), dummies.fittedvalues[:9], atol=1e-9)
    assert absorbed.df_resid == dummies.df_resid
    assert getattr(absorbed, "aic", 0) == pytest.approx(getattr(dummies, "aic", 0))
    assert_allclose(
        absorbed.wald_test_terms(), dummies.wald_test_terms().loc[["x", "g"]], rtol=1e-6
    )
    assert_allclose(absorbed.slopes("x")["estimate"], absorbed.params["x"])


def test_effects_may_be_of_pairs_or_nested_and_explain_a_term_away():
    data = panel().assign(
        size=lambda d: d["firm"].str[1:].astype(int), half=lambda d: d["year"] // 2010
    )
    data.loc[3, "half"] = np.nan
    pairs = sncd.rlm("y ~ x | cell", data.assign(cell=data["g"] + data["half"].astype("string")))
    for effects in ("g:half", "g^half", "g * half"):
        found = sncd.rlm(f"y ~ x | {effects}", data)
        assert found.nobs == len(data) - 1
        assert found.dropped_terms == []
        assert_allclose(found.params, pairs.params)
        assert_allclose(found.predict(data[:3].astype({"half": int})), pairs.fittedvalues[:3])
    with pytest.warns(UserWarning, match="not identified.*size"):
        assert sncd.rlm("y ~ x + size | firm", data).dropped_terms == ["size"]
    assert list(sncd.rlm("y ~ . | year", data[["y", "x", "year"]]).params.index) == ["x"]


@both
def test_an_offset_is_taken_from_the_response_and_added_to_predictions(fit):
    data = panel()[["y", "x", "e"]]
    data.loc[5, "e"] = np.nan
    found, moved = (
        fit("y ~ . + offset(e) + offset(2 * x) + x", data),
        fit("I(y - e - 2 * x) ~ x", data),
    )
    offset = (data["e"] + 2 * data["x"]).dropna()
    assert_allclose(
        found.tidy()[["estimate", "std_error"]], moved.tidy()[["estimate", "std_error"]]
    )
    assert_allclose(found.fittedvalues, moved.fittedvalues + offset)
    assert_allclose(found.predict(data).dropna(), found.fittedvalues)
    assert_allclose(found.get_prediction().se_mean, moved.get_prediction(data).se_mean.drop(5))
    assert found.slopes("x")["estimate"].item() == pytest.approx(moved.params["x"] + 2)
    assert getattr(found, "prsquared", 0) == pytest.approx(getattr(moved, "prsquared", 0))


def test_a_penalized_formula_takes_an_offset_too():
    data = panel()
    cv = sncd.cross_validate("y ~ x + g + offset(e)", data, sncd.Quantile(), random_state=0)
    moved = sncd.cross_validate("I(y - e) ~ x + g", data, sncd.Quantile(), random_state=0)
    assert_allclose(cv.path.coefs, moved.path.coefs, atol=1e-9)
    assert_allclose(cv.predict(data), moved.predict(data) + data["e"])


@both
def test_two_way_clusters_add_each_way_and_take_away_the_pairs(fit):
    data = panel().assign(pair=lambda d: d["firm"] + d["year"].astype(str))
    firm, year, pair = (
        fit("y ~ x + z", data, cluster=name).cov_params() for name in ("firm", "year", "pair")
    )
    for cluster in (
        ["firm", "year"],
        data[["year", "firm"]],
        (data["firm"], data["year"].to_numpy()),
    ):
        found = fit("y ~ x + z", data, cluster=cluster)
        assert_allclose(found.cov_params(), firm + year - pair, rtol=1e-9)
        assert found.df_resid == 24
    keys = fit("y ~ x + z", data, cluster=data["firm"].tolist())
    assert_allclose(keys.cov_params(), firm)


def test_negative_eigenvalues_of_a_two_way_covariance_are_raised_in_any_units():
    data = panel(seed=1).assign(pair=lambda d: d["firm"] + d["year"].astype(str))
    formula = "y ~ poly(x, 6) + poly(z, 6) + g"
    firm, year, pair = (
        UPPER(formula, data, cluster=name).cov_params() for name in ("firm", "year", "pair")
    )
    values = linalg.eigvalsh(firm + year - pair, firm + year)
    found = UPPER(formula, data, cluster=["firm", "year"])
    assert values[0] < 0
    assert_allclose(linalg.eigvalsh(found.cov_params(), firm + year), np.maximum(values, 0.1))
    rescaled = UPPER(
        formula.replace("poly(z, 6)", "I(1e3 * poly(z, 6))"), data, cluster=["firm", "year"]
    )
    assert_allclose(rescaled.tvalues, found.tvalues)
    assert "negative eigenvalues" in str(found)


def huber_parts(fit, data):
    X = np.column_stack([np.ones(len(data)), data[["x", "z"]]])
    bound, r = fit.k * fit.scale, fit.resid.to_numpy()
    return X, np.clip(r, -bound, bound), np.abs(r) <= bound


def test_hac_has_bartletts_weights():
    data, lag = panel(), 7
    found = sncd.rlm("y ~ x + z", data, hac=lag)
    X, psi, is_inside = huber_parts(found, data)
    distances = np.abs(np.subtract.outer(np.arange(len(X)), np.arange(len(X))))
    middle = (X.T * psi) @ np.maximum(1 - distances / (lag + 1), 0) @ (X.T * psi).T
    bread = np.linalg.inv((X.T * is_inside) @ X)
    assert_allclose(found.cov_params(), bread @ middle @ bread * len(X) / (len(X) - 3))


def test_hac_of_quantiles_is_the_mean_of_the_clustered_sandwiches_of_runs():
    data, lag = panel(), 3
    fit = partial(sncd.quantreg, "y ~ x + z", data, [0.3, 0.8])
    runs = [(np.arange(len(data)) + shift) // (lag + 1) for shift in range(lag + 1)]
    expected = sum(fit(cluster=each).cov_params() for each in runs) / (lag + 1)
    assert_allclose(fit(hac=lag).cov_params(), expected)


@pytest.mark.parametrize("formula", ["y ~ x + z + g", "y ~ x | firm"])
@pytest.mark.parametrize(
    ("fit", "options"),
    [
        *((UPPER, {"se": se}) for se in ("nid", "iid", "ker", "rank")),
        (UPPER, {"se": "boot", "cluster": "year", "n_boot": 10}),
        (UPPER, {"cluster": ["firm", "year"]}),
        (sncd.rlm, {}),
        (sncd.rlm, {"cluster": "year"}),
    ],
    ids=lambda value: str(value) if isinstance(value, dict) else "",
)
def test_frequency_weights_are_repeated_rows(fit, options, formula):
    data = panel()
    counted = fit(formula, data, weights="count", weight_type="frequency", **options)
    repeated = fit(formula, data.loc[data.index.repeat(data["count"])], **options)
    assert (counted.nobs, counted.df_resid) == (repeated.nobs, repeated.df_resid)
    pd.testing.assert_frame_equal(counted.tidy(), repeated.tidy(), rtol=1e-7)
    assert counted.notes[2:] == repeated.notes[1:]
    for name in ("aic", "prsquared", "scale"):
        assert getattr(counted, name, 0) == pytest.approx(getattr(repeated, name, 0))


def test_frequency_weights_may_be_huge_and_the_bootstrap_counts_them():
    data = panel().assign(many=25, huge=10**9)
    drawn = UPPER("y ~ x", data, se="boot", weights="many", weight_type="frequency")
    repeated = UPPER("y ~ x", data.loc[data.index.repeat(25)], se="boot")
    assert_allclose(drawn.bse, repeated.bse, rtol=0.25)
    huge = sncd.rlm("y ~ x", data, weights="huge", weight_type="frequency")
    assert_allclose(huge.bse * 10**4.5, sncd.rlm("y ~ x", data).bse, rtol=0.01)


def test_sampling_weights_give_the_populations_fit_and_a_sandwich():
    data = panel().query("count > 0")
    found = sncd.rlm("y ~ x + z", data, weights=data["count"] / 7, weight_type="sampling")
    population = sncd.rlm("y ~ x + z", data.loc[data.index.repeat(data["count"])])
    assert_allclose(found.params, population.params)
    (X, psi, is_inside), w = huber_parts(found, data), data["count"].to_numpy()
    moves = X @ np.linalg.inv((X.T * w * is_inside) @ X)
    leverages = w * is_inside * (moves * X).sum(axis=1)
    root = moves * (w * psi / (1 - leverages))[:, None]
    assert_allclose(found.cov_params(), root.T @ root)


def test_every_combination_works_or_is_refused_by_name():
    data, n_fitted = panel(150, 6), 0
    for se, dependence, kind, noncrossing in itertools.product(
        ("nid", "iid", "ker", "boot", "rank"),
        (
            {},
            {"cluster": "year"},
            {"cluster": ["firm", "year"]},
            {"hac": 2},
            {"hac": 2, "cluster": "year"},
        ),
        ("analytic", "frequency", "sampling"),
        (False, True),
    ):
        options = {"se": se, "weight_type": kind, "noncrossing": noncrossing, **dependence}
        try:
            fit = sncd.quantreg(
                "y ~ x + offset(e) | firm", data, [0.45, 0.5], "count", n_boot=5, **options
            )
        except ValueError as error:
            fit = str(error)
        if isinstance(fit, str):
            assert sum(name in fit for name in options) >= 2, fit
            continue
        n_fitted += 1
        assert np.isfinite(fit.conf_int()).all(axis=None), options
        assert "Absorbed effects: C(firm), with 6 levels" in str(fit)
    assert n_fitted == 80


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x", {"weight_type": "frequency"}, "needs weights"),
        ("y ~ x", {"weights": "w", "weight_type": "frequency"}, "whole numbers, but row 0"),
        ("y ~ x", {"weights": "w", "weight_type": "fweights"}, "weight_type"),
        ("y ~ x", {"cluster": ["firm", "year", "g"]}, "one column or two"),
        ("y ~ x", {"hac": -1}, "hac"),
        ("y ~ x", {"hac": 600}, "less than the 600 rows"),
        ("y ~ x | firm | year", {}, "after one bar"),
        ("y ~ x | .", {}, "after one bar"),
        ("y ~ x |", {}, "after one bar"),
        ("y ~ x | plant", {}, "no column 'plant'"),
        ("y ~ 1 | firm", {}, "no term is left"),
        ("y ~ x:offset(e)", {}, "offset cannot be in an interaction"),
        ("y ~ x + offset(g)", {}, "an offset must be one column of numbers"),
    ],
)
@both
def test_what_has_no_meaning_is_refused(fit, formula, options, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, panel(), **options)


def test_what_absorbed_effects_rule_out_is_refused():
    data = panel()
    fit = sncd.rlm("y ~ x | firm", data)
    with pytest.raises(ValueError, match="absorbed effects have no standard errors"):
        fit.get_prediction(data)
    with pytest.raises(ValueError, match="fixef"):
        fit.slopes("firm")
    with pytest.raises(ValueError, match="penalty_factor"):
        sncd.fit_path("y ~ x | firm", data, sncd.Quantile())
