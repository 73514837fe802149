"""Estimates and standard errors, against R, pyfixest, HiGHS and plain formulas."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import sncd
from reproduce.sources.tables import load
from sncd.inference.refits import Refits
from tests.sncd.inference.data import FROM_R, survey

DATA, FORMULA = survey(), "y ~ x + z + sector"
CALLS = {
    **{
        se: lambda *given, se=se, **more: sncd.quantreg(*given, tau=0.41, se=se, n_boot=30, **more)
        for se in ("nid", "iid", "ker", "boot")
    },
    "clustered": lambda *given, **more: sncd.quantreg(*given, tau=0.41, cluster="firm", **more),
    "clustered boot": lambda *given, **more: sncd.quantreg(
        *given, tau=0.41, cluster="firm", se="boot", n_boot=30, **more
    ),
    "rlm": sncd.rlm,
    "clustered rlm": lambda *given, **more: sncd.rlm(*given, cluster="firm", **more),
}
each_call = pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)


def design(data):
    return np.column_stack(
        [
            np.ones(len(data)),
            data["x"],
            data["z"],
            data["sector"] == "shop",
            data["sector"] == "tech",
        ]
    )


def by_highs(X, y, tau, weights):
    dual = optimize.linprog(
        -y, A_eq=X.T, b_eq=np.zeros(X.shape[1]), bounds=np.outer(weights, [tau - 1, tau])
    )
    return -dual.eqlin.marginals


@pytest.mark.parametrize("se", ["nid", "iid", "ker"])
def test_engel_is_as_in_quantreg(se):
    expected = FROM_R["engel"]["fits"]
    fit = sncd.quantreg(
        "foodexp ~ income", load("quantreg/engel"), [each["tau"] for each in expected], se=se
    )
    for each in expected:
        tau = each["tau"]
        np.testing.assert_allclose(fit.params[tau], each["coef"], 1e-9)
        np.testing.assert_allclose(fit.cov_params().loc[tau, tau], each[se]["cov"], 1e-6)
        np.testing.assert_allclose(fit.pvalues[tau], each[se]["p"], 1e-4, 1e-15)
    if se != "iid":
        test, anova = fit.test_equal_slopes(), FROM_R["engel"][se]
        assert (test.statistic, test.pvalue) == pytest.approx((anova["Tn"], anova["pvalue"]), 1e-5)
        assert test.df == (anova["ndf"], anova["ddf"])


@pytest.mark.parametrize("name", ["datasets/stackloss", "MASS/hills", "phones"])
def test_rlm_is_as_in_mass(name):
    expected = FROM_R[name.split("/")[-1]]
    calls = [
        4.4,
        4.7,
        4.7,
        5.9,
        6.6,
        7.3,
        8.1,
        8.8,
        10.6,
        12,
        13.5,
        14.9,
        16.1,
        21.2,
        119,
        124,
        142,
        159,
        182,
        212,
        43,
        24,
        27,
        29,
    ]
    fit = sncd.rlm(
        expected["formula"],
        {"year": range(50, 74), "calls": calls} if name == "phones" else load(name),
        se="iid",
    )
    for ours, theirs in (
        (fit.params, "coef"),
        (fit.bse, "se"),
        (fit.scale, "scale"),
        (fit.weights, "weights"),
    ):
        np.testing.assert_allclose(ours, expected[theirs], 1e-7)


def test_weights_multiply_the_rows_as_in_quantreg():
    scaled = pd.DataFrame(design(DATA) * DATA[["w"]].to_numpy(), columns=list("abcde")).assign(
        y=DATA["y"] * DATA["w"]
    )
    for se in ("nid", "iid", "ker"):
        fit, plain = (
            CALLS[se](FORMULA, DATA, weights="w"),
            CALLS[se]("y ~ 0 + a + b + c + d + e", scaled),
        )
        np.testing.assert_allclose(
            fit.params, by_highs(design(DATA), DATA["y"], 0.41, DATA["w"]), 1e-8
        )
        np.testing.assert_allclose(fit.cov_params(), plain.cov_params(), 1e-6)


def test_the_weights_of_rlm_are_inverse_variances():
    root = np.sqrt(DATA["w"])
    scaled = pd.DataFrame(design(DATA) * root.to_numpy()[:, None], columns=list("abcde")).assign(
        y=DATA["y"] * root
    )
    fit, plain = (
        sncd.rlm(FORMULA, DATA, weights=DATA["w"].to_numpy()),
        sncd.rlm("y ~ 0 + a + b + c + d + e", scaled),
    )
    np.testing.assert_allclose(fit.tidy().iloc[:, 1:4], plain.tidy().iloc[:, 1:4], 1e-6)
    np.testing.assert_allclose(fit.resid, DATA["y"] - fit.predict(DATA), atol=1e-10)


def test_clustered_rlm_with_a_huge_k_is_the_usual_clustered_least_squares():
    fit, X = sncd.rlm(FORMULA, DATA, k=100, cluster="firm"), design(DATA)
    beta, bread = np.linalg.lstsq(X, DATA["y"])[0], np.linalg.inv(X.T @ X)
    sums = (
        pd.DataFrame(X * (DATA["y"] - X @ beta).to_numpy()[:, None])
        .groupby(DATA["firm"])
        .sum()
        .to_numpy()
    )
    np.testing.assert_allclose(
        fit.cov_params(), 40 / 39 * 399 / 395 * bread @ sums.T @ sums @ bread, 1e-7
    )


@pytest.mark.parametrize("cluster", [None, "firm"])
@pytest.mark.parametrize("n", [120, 1500])
def test_each_draw_of_the_bootstrap_is_an_exact_weighted_fit(n, cluster, monkeypatch):
    data, taus, certified, refit = survey(n), [0.3, 0.8], [], Refits.__call__
    monkeypatch.setattr(
        Refits, "__call__", lambda *given: (found := refit(*given), certified.extend(found[1]))[0]
    )
    fit = sncd.quantreg(FORMULA, data, taus, "w", "boot", cluster, n_boot=6, seed=3)
    codes = pd.factorize(data["firm"])[0] if cluster else np.arange(n)
    draws = (
        np.random.default_rng([3, 0]).standard_exponential((6, codes.max() + 1))[:, codes]
        * data["w"].to_numpy()
    )
    betas = [
        np.concatenate([by_highs(design(data), data["y"], tau, weights) for tau in taus])
        for weights in draws
    ]
    np.testing.assert_allclose(fit.cov_params(), np.cov(betas, rowvar=False), 1e-6, 1e-10)
    assert certified == [True] * 12


def test_draws_depend_on_the_seed_alone_and_a_refit_that_fails_is_made_afresh(monkeypatch, capsys):
    monkeypatch.setattr("sncd.inference.bootstrap.BATCH_VALUES", 3000)
    first = CALLS["boot"](FORMULA, DATA).bse
    np.testing.assert_array_equal(CALLS["boot"](FORMULA, DATA, n_jobs=2, progress=True).bse, first)
    assert "30/30" in capsys.readouterr().err
    other = CALLS["boot"](FORMULA, DATA, seed=1).bse
    assert (other != first).all()
    np.testing.assert_array_equal(
        CALLS["boot"](FORMULA, DATA, random_state=1, n_jobs=-2).bse, other
    )
    monkeypatch.setattr("sncd.inference.refits.BASE_STEPS", 2)
    np.testing.assert_allclose(CALLS["boot"](FORMULA, DATA).bse, first, 1e-7)


def test_a_level_of_one_row_spoils_no_other_term():
    data = DATA.assign(sector=DATA["sector"].mask(DATA.index == 7, "zoo"))
    with pytest.warns(UserWarning, match=r"no standard errors for sector\[T.zoo\]"):
        fit = CALLS["nid"](FORMULA, data)
    assert np.isnan(fit.bse.iloc[-1])
    np.testing.assert_allclose(fit.bse[:-1], CALLS["nid"](FORMULA, data.drop(7)).bse, 0.05)
    assert "n/a" in str(fit)


@each_call
@pytest.mark.parametrize(
    ("column", "unit", "shift"),
    [
        ("y", 1e8, 0),
        ("y", 1e-8, 0),
        ("x", 1e8, 0),
        ("x", 1e-8, 0),
        ("x", 100, 1.7e9),
        ("y", 100, 1.7e9),
    ],
)
def test_units_change_no_t_value(call, column, unit, shift):
    moved = DATA.assign(**{column: DATA[column] * unit + shift})
    terms = slice(1 if shift else 0, None)
    np.testing.assert_allclose(
        call(FORMULA, moved).tvalues[terms], call(FORMULA, DATA).tvalues[terms], 1e-6
    )


@each_call
def test_the_intercept_of_a_column_far_from_zero_is_moved_back(call):
    far, near = call(FORMULA, DATA.assign(x=DATA["x"] + 2000)), call(FORMULA, DATA)
    back = np.eye(5) - 2000 * np.outer(np.eye(5)[0], np.eye(5)[1])
    np.testing.assert_allclose(far.params, back @ near.params, 1e-7)
    np.testing.assert_allclose(far.cov_params(), back @ near.cov_params().to_numpy() @ back.T, 1e-6)


@pytest.mark.parametrize(
    "options", [{}, {"se": "ker"}, {"se": "iid"}, {"se": "boot"}, {"cluster": "firm"}], ids=str
)
def test_equal_slopes_are_rejected_only_where_they_differ(options):
    data = survey(3000)
    alike = data.assign(y=data["x"] + np.random.default_rng(1).standard_normal(3000))
    differ, same = (
        sncd.quantreg("y ~ x", each, [0.8, 0.2, 0.5], **options).test_equal_slopes()
        for each in (data, alike)
    )
    assert differ.pvalue < 1e-5 < 0.05 < same.pvalue
