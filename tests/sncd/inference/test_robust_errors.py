"""The default errors against closed forms and known truths, and what must not change them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import sncd
from reproduce.sources.tables import load

pytestmark = pytest.mark.filterwarnings("error")
both = pytest.mark.parametrize("fit", [sncd.quantreg, sncd.rlm])


def table(n, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(rng.standard_normal((n, 3)), columns=["x", "z", "y"])
    return data.assign(w=rng.choice([1, 1, 2, 5], n), h=rng.integers(25, size=n))


def panel(n_people, n_years, seed=0):
    person, year = np.divmod(np.arange(n_people * n_years), n_years)
    data, effects = table(len(person), seed), np.sin(person)
    return data.assign(g=person, t=year, x=data["x"] + effects, y=data["y"] + effects)


@pytest.mark.parametrize("tau", [0.1, 0.5])
def test_a_large_sample_gives_the_asymptotic_covariance_under_unequal_noise(tau):
    data = table(60_000)
    scale = 0.3 + data["x"].abs().to_numpy()
    fit = sncd.quantreg("y ~ x + z", data.assign(y=scale * (data["y"] - stats.norm.ppf(tau))), tau)
    X = np.column_stack([np.ones(len(data)), data[["x", "z"]]])
    moves = X @ np.linalg.inv((X.T * stats.norm.pdf(stats.norm.ppf(tau)) / scale) @ X)
    assert_allclose(fit.bse, np.sqrt(tau * (1 - tau)) * np.linalg.norm(moves, axis=0), 0.1)
    assert fit.df.min() > 100


def test_the_correlation_of_two_quantiles_is_the_closed_forms():
    joint = sncd.quantreg("y ~ x", table(20_000), [0.25, 0.75]).cov_params().to_numpy()
    assert joint[1, 3] / np.sqrt(joint[1, 1] * joint[3, 3]) == pytest.approx(1 / 3, abs=0.03)


@pytest.mark.parametrize("tau", [0.5, 0.9])
@pytest.mark.parametrize("options", [{}, {"cluster": "g"}], ids=str)
def test_two_periods_give_the_error_of_a_median_fit_to_their_differences(tau, options):
    fit = sncd.quantreg("y ~ x | g", panel(5000, 2), tau, **options)
    assert fit.bse["x"] == pytest.approx(np.sqrt(np.pi / 2 / 5000), 0.2)


@pytest.mark.parametrize(
    ("formula", "draw", "tau"),
    [
        ("y ~ x + z", lambda seed: table(60, seed), 0.95),
        ("y ~ x", lambda seed: table(300, seed).eval("y = y * (0.3 + abs(x))"), 0.9),
        ("y ~ x + z", lambda seed: table(200, seed).assign(x=np.arange(200) < 8), 0.9),
        ("y ~ x | g", lambda seed: panel(40, 5, seed), 0.9),
    ],
)
def test_the_interval_covers_where_nid_does_not(formula, draw, tau):
    ends = np.array([sncd.quantreg(formula, draw(k), tau).conf_int().loc["x"] for k in range(100)])
    assert np.mean(ends[:, 0] * ends[:, 1] < 0) >= 0.9


def test_rlm_gives_the_jackknifes_error_for_engels_households():
    engel = load("quantreg/engel")
    assert sncd.rlm("foodexp ~ income", engel).bse["income"] == pytest.approx(0.0327, 0.01)


@both
@pytest.mark.parametrize(
    ("formula", "n_years", "options"),
    [
        *[("y ~ x + z | g", years, {"cluster": "g"}) for years in (2, 3, 4, 5)],
        ("y ~ x + z | g", 2, {}),
        ("y ~ x + z | g", 12, {}),
        ("y ~ x + z", 3, {"weights": "w", "weight_type": "sampling"}),
        ("y ~ x + z", 3, {"weights": "w", "weight_type": "sampling", "cluster": "g"}),
        ("y ~ x * z", 6, {"cluster": ["g", "t"]}),
    ],
    ids=str,
)
@pytest.mark.parametrize("n_people", [50, 230])
def test_units_and_the_order_of_rows_change_nothing(fit, formula, n_years, options, n_people):
    data = panel(n_people, n_years)
    other = data.sample(frac=1, random_state=0).eval("x = 1e4 * x \n y = 7 + y / 1e3 \n w = 9 * w")
    given, changed = (fit(formula, each, **options) for each in (data, other))
    assert_allclose(changed.conf_int().loc["x"] * 1e7, given.conf_int().loc["x"], 1e-5)


@both
@pytest.mark.parametrize(
    ("formula", "cluster"),
    [
        ("y ~ poly(x, 2) + scale(z)", None),
        ("y ~ cr(x, df=3, constraints='center')", "h"),
        ("y ~ x | g", "g"),
    ],
)
def test_frequency_weights_give_the_repeated_rows(fit, formula, cluster):
    data = panel(60, 4)
    weighted = fit(formula, data, weights="w", weight_type="frequency", cluster=cluster)
    with warnings.catch_warnings():  # copies of a row look like ties
        warnings.filterwarnings("ignore", ".*lie exactly on the fit")
        repeated = fit(formula, data.loc[data.index.repeat(data["w"])], cluster=cluster)
    assert_allclose(weighted.conf_int(), repeated.conf_int(), 1e-5)


def test_a_sampling_weight_does_not_narrow_the_kernel():
    data = table(20_000).eval("w = 1 + 29 * (w == 5)")
    fit = sncd.quantreg("y ~ x", data, weights="w", weight_type="sampling", se="ker")
    wx = data["w"] * data["x"]
    assert fit.bse["x"] == pytest.approx(np.sqrt(np.pi / 2 * wx @ wx) / (wx @ data["x"]), 0.1)


def test_rlm_is_not_charged_for_effects_inside_its_clusters():
    data = panel(150, 2)
    differences = data.groupby("g")[["x", "y"]].diff().dropna()
    least_squares = differences["x"] * differences["y"]
    fit = sncd.rlm("y ~ x | g", data, k=1e3, cluster="g")
    scores = least_squares - fit.params["x"] * differences["x"] ** 2
    expected = np.linalg.norm(scores) / (differences["x"] ** 2).sum()
    assert fit.bse["x"] == pytest.approx(expected, 0.01)


@both
def test_a_level_of_one_row_has_no_error(fit):
    with pytest.warns(UserWarning, match="no standard errors for d: each rests on one or two rows"):
        found = fit("y ~ x + d", table(200).assign(d=np.arange(200) == 0))
    assert found.conf_int().notna().all(axis=1).tolist() == [True, True, False]


@both
def test_a_few_small_groups_have_errors(fit):
    assert fit("weight ~ group", load("datasets/PlantGrowth").iloc[::2]).bse.notna().all()


@both
def test_hac_refuses_dates_that_are_out_of_order(fit):
    series = table(300).set_index(pd.date_range("2001-01-01", periods=300))
    assert_allclose(fit("y ~ x", series[::-1], hac=5).bse, fit("y ~ x", series, hac=5).bse)
    with pytest.raises(ValueError, match="out of order: use data"):
        fit("y ~ x", series.sample(frac=1, random_state=0), hac=5)


@pytest.mark.parametrize(("term", "base"), [("C(t, Treatment(2))", 2), ("C(t)", 0)])
def test_an_event_study_keeps_its_base(term, base):
    data = panel(80, 6).eval("treated = g % 2 \n y = y / 10 + 2 * treated * (t >= 3)")
    with pytest.warns(UserWarning, match=f"not identified.*\\[{base}\\]"):
        fit = sncd.rlm(f"y ~ treated:{term} | g + t", data)
    assert_allclose(fit.params, [0, 0, 2, 2, 2], atol=0.1)


def test_rounded_zeros_do_not_disturb_a_slope():
    data = table(300).eval("y = y + 2 * x")
    data.loc[::3, "x"] = 0.1 + 0.2 - 0.3
    slope = sncd.rlm("y ~ scale(x)", data).slopes("x")["estimate"][0]
    assert slope == pytest.approx(sncd.rlm("y ~ x", data).params["x"], 1e-6)


@both
@pytest.mark.parametrize(
    ("raw", "centred", "origin"),
    [("h + I(h^2) + I(h^3)", "poly(h, 3)", 2000), ("h", "center(h)", 1.7e9)],
)
def test_a_column_far_from_zero_gives_the_errors_of_the_centred_model(fit, raw, centred, origin):
    data = table(500)
    data["h"] = origin + data["h"] + data["x"]
    first, second = (fit(f"y ~ {terms}", data) for terms in (raw, centred))
    assert_allclose(*(each.get_prediction(data[:5]).se_mean for each in (first, second)), 1e-4)
    slopes = np.eye(len(first.params))[1:]
    assert_allclose(*(each.wald_test(slopes).statistic for each in (first, second)), 1e-4)
