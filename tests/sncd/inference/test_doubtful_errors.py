"""An error that would mislead is withheld or comes with a warning, and an ordinary fit has neither."""

import warnings

import numpy as np
import pytest

import sncd
from reproduce.sources.tables import load
from tests.sncd.inference.data import survey

DRAWS_NOTHING = [{}, {"se": "iid"}, {"se": "ker"}, {"cluster": "firm"}]
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def quietly(fit, *given, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return fit(*given, **options)


@pytest.mark.parametrize("options", DRAWS_NOTHING, ids=str)
@pytest.mark.parametrize("seed", range(12))
def test_the_errors_of_minus_y_are_those_of_y(seed, options):
    """Rounding and dummies give ties, and so many optima."""
    rng = np.random.default_rng(seed)
    data = survey(int(rng.choice([60, 200, 601])), seed).round(int(rng.choice([0, 1, 9])))
    formula = rng.choice(["x + z", "sector", "x * sector", "z + C(firm)", "0 + x + z", "1"])
    taus = rng.choice([0.1, 0.25, 0.5, 0.7, 0.9], rng.integers(1, 4), replace=False)
    fit = sncd.quantreg(f"y ~ {formula}", data, taus, **options)
    mirror = sncd.quantreg(f"y ~ {formula}", data.assign(y=-data["y"]), 1 - taus, **options)
    np.testing.assert_allclose(mirror.params, -fit.params, atol=1e-10)
    np.testing.assert_allclose(mirror.cov_params(), fit.cov_params(), 1e-7, 1e-12)


@pytest.mark.parametrize("count", [100, 545])
def test_a_short_panel_has_the_same_clustered_errors_in_a_mirror(count):
    panel = load("wooldridge/wagepan").query("year < 1985").head(5 * count)
    high = sncd.quantreg("lwage ~ union + C(nr)", panel, 0.9, cluster="nr")
    low = sncd.quantreg("I(-lwage) ~ union + C(nr)", panel, 0.1, cluster="nr")
    assert high.bse["union"] == pytest.approx(low.bse["union"], 1e-9)


@pytest.mark.parametrize("se", ["nid", "ker", "boot"])
@pytest.mark.parametrize("n_rare", [1, 2])
@pytest.mark.parametrize("is_base", [False, True])
def test_a_dummy_of_one_or_two_rows_has_no_error(se, n_rare, is_base):
    data = survey(200).assign(d=(np.arange(200) < n_rare) != is_base)
    with pytest.warns(
        UserWarning, match="no standard errors for .*d: each rests on one or two rows"
    ):
        fit = sncd.quantreg("y ~ z + d", data, se=se, n_boot=30)
    assert list(fit.bse.isna()) == [is_base, False, True]


@pytest.mark.parametrize(
    "call",
    [sncd.quantreg, sncd.rlm, lambda *given, **more: sncd.quantreg(*given, se="boot", **more)],
)
@pytest.mark.parametrize("term", ["treated", "I(treated * x)"])
def test_a_term_that_lives_in_one_cluster_has_no_error(call, term):
    data = survey(2000)
    with pytest.warns(UserWarning, match="each rests on one or two clusters"):
        fit = call(f"y ~ z + {term}", data.assign(treated=data["firm"] == 3), cluster="firm")
    assert list(fit.bse.isna()) == [False, False, True]
    few = quietly(call, f"y ~ z + {term}", data.assign(treated=data["firm"] < 4), cluster="firm")
    assert few.df.iloc[2] < 5 < 10 < few.df["z"]


def test_ordinary_fits_are_quiet():
    engel, wages = load("quantreg/engel"), load("AER/CPS1985")
    for se in ("nid", "iid", "ker", "boot"):
        assert (
            quietly(sncd.quantreg, "foodexp ~ income", engel, [0.1, 0.5, 0.9], se=se)
            .bse.notna()
            .all(axis=None)
        )
        quietly(
            sncd.quantreg,
            "log(wage) ~ education + experience + gender + union",
            wages,
            [0.25, 0.5],
            se=se,
        )
    quietly(sncd.quantreg, "y ~ x + z + sector", survey(), [0.25, 0.5], cluster="firm")
    quietly(sncd.rlm, "y ~ x + z + sector", survey(), cluster="firm")
    quietly(sncd.rlm, "stack.loss ~ .", load("datasets/stackloss"))
    quietly(sncd.rlm, "foodexp ~ income", engel)


def test_draws_that_differ_by_rounding_give_no_error():
    counts = load("Ecdat/incidents.byCountryYr")
    few = counts[
        counts["country_txt"].isin(counts["country_txt"].unique()[:30]) & (counts["iyear"] < 1990)
    ]
    with pytest.warns(UserWarning, match="every draw gave the same value"):
        fit = sncd.quantreg("Freq ~ .", few, se="boot", n_boot=10)
    assert not (fit.bse < 1e-7).any()


@pytest.mark.parametrize("fit", [sncd.quantreg, sncd.rlm])
@pytest.mark.parametrize(
    ("n_outliers", "cause"), [(0, "the fit is perfect"), (1, "19 of 20 rows.*exact function")]
)
def test_an_exact_line_gives_its_coefficients_and_the_true_cause(fit, n_outliers, cause):
    x = np.arange(20.0)
    with pytest.warns(UserWarning, match=f"no standard errors.*{cause}"):
        found = fit("y ~ x", {"x": x, "y": 0.3 + 2 * x + 50 * (x == 7) * n_outliers})
    np.testing.assert_allclose(found.params, [0.3, 2])
    assert found.bse.isna().all()
    assert "n/a" in str(found)


@pytest.mark.parametrize(
    ("name", "formula", "first"),
    [
        ("robustbase/hbk", "Y ~ .", "0, 1, 2"),
        ("robustbase/starsCYG", "log.light ~ log.Te", "10, 19, 29"),
    ],
)
def test_rows_of_high_leverage_that_carry_a_huber_fit_are_named(name, formula, first):
    with pytest.warns(UserWarning, match=f"Rows of high leverage carry this fit: .*{first}"):
        sncd.rlm(formula, load(name))


def test_rows_of_high_leverage_that_lie_on_the_fit_are_not():
    rng = np.random.default_rng(0)
    for _ in range(20):
        x = np.append(rng.standard_normal(60), rng.normal(30, 1, 5))
        quietly(sncd.rlm, "y ~ x", {"x": x, "y": x + rng.standard_normal(65)})


def test_a_quantile_is_found_with_or_without_its_rounding_error():
    taus = np.arange(0.1, 1, 0.1)
    fit = sncd.quantreg("y ~ x", survey(), taus, se="ker")
    expected = sncd.quantreg("y ~ x", survey(), 0.3, se="ker")
    for key in (0.3, taus[2]):
        np.testing.assert_allclose(fit.params[key], expected.params)
        np.testing.assert_allclose(fit.bse.loc[:, [key]].squeeze(), expected.bse)
        np.testing.assert_allclose(fit.conf_int()[key], expected.conf_int())
        np.testing.assert_allclose(fit.cov_params().loc[key, key], expected.cov_params())
    assert (fit.tidy()["tau"] == 0.3).sum() == 2
