"""Fixed effects: the rows in a level decide the analysis, and the number of levels does not."""

import pickle

import numpy as np
import pandas as pd
import pytest

import sncd
from reproduce.sources.tables import load
from tests.sncd.inference.data import survey
from tests.sncd.inference.test_errors_of_estimates import each_call

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def men(count):
    panel = load("wooldridge/wagepan").query("year < 1985")
    return panel[panel["nr"].isin(panel["nr"].unique()[:count])]


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ x + z + C(shift)",
        "y ~ x + z + C(shift) + C(site) + sector",
        "y ~ 0 + C(shift) + I(x + 5000)",
        "y ~ I(z + 5000) + C(shift) * x",
    ],
)
@each_call
def test_sparse_storage_changes_no_error(call, formula, monkeypatch):
    data = survey(2000).assign(shift=np.arange(2000) % 9, site=np.arange(2000) % 7)
    dense = call(formula, data, weights="w")
    monkeypatch.setattr("sncd.inference.columns.MOST_DENSE_COLUMNS", 5)
    fit = call(formula, data, weights="w")
    assert fit._encoder.is_sparse
    np.testing.assert_allclose(fit.params, dense.params, 1e-5, 1e-4)
    np.testing.assert_allclose(fit.bse, dense.bse, 2e-3)
    units = np.outer(dense.bse, dense.bse)
    np.testing.assert_allclose(fit.cov_params() / units, dense.cov_params() / units, atol=5e-3)


@pytest.mark.parametrize("options", [{"se": "ker"}, {"cluster": "firm"}], ids=str)
def test_a_covariance_that_waits_to_be_asked_for_is_the_same(options, monkeypatch):
    data = survey(2000).assign(shift=np.arange(2000) % 9)
    given = "y ~ x + C(shift)", data, [0.3, 0.6]
    formed = sncd.quantreg(*given, weights="w", **options)
    monkeypatch.setattr("sncd.inference.covariance.MOST_FORMED", 0)
    for most_dense in (200, 5):
        monkeypatch.setattr("sncd.inference.columns.MOST_DENSE_COLUMNS", most_dense)
        fit = pickle.loads(pickle.dumps(sncd.quantreg(*given, weights="w", **options)))
        assert not isinstance(fit._covariance, np.ndarray)
        np.testing.assert_allclose(fit.cov_params(), formed.cov_params(), 1e-3, 1e-6)
        assert fit.test_equal_slopes().statistic == pytest.approx(
            formed.test_equal_slopes().statistic, 1e-3
        )


@pytest.mark.parametrize("options", [{}, {"se": "ker"}, {"cluster": "nr"}], ids=str)
def test_one_more_man_changes_little(options):
    formula = "lwage ~ union + married + educ + C(nr)"
    before, after = (
        sncd.quantreg(formula, men(count), [0.25, 0.5, 0.75], **options) for count in (201, 202)
    )
    for fit in (before, after):
        assert list(fit.bse.dropna().index) == ["union", "married"]
        assert fit.test_equal_slopes().df[0] == 4
    np.testing.assert_allclose(before.bse.dropna(), after.bse.dropna(), 0.1)


@pytest.mark.parametrize("n_levels", [5, 201, 202])
def test_large_levels_have_errors_however_many_they_are(n_levels):
    rng, n = np.random.default_rng(0), 41 * n_levels
    data = {"g": np.arange(n) % n_levels, "x": rng.standard_normal(n), "y": rng.standard_normal(n)}
    fit = sncd.quantreg("y ~ x + C(g)", data, [0.4, 0.5], se="ker")
    assert len(fit.summary().rows) == 2 * (n_levels + 1)
    assert fit.test_equal_slopes().df[0] == n_levels
    assert fit.bse[0.5].iloc[2:].median() == pytest.approx(1.25 * np.sqrt(2 / 41), 0.35)


@pytest.mark.parametrize("count", [30, 150, 250])
@pytest.mark.parametrize("constant", ["educ", "C(black)"])
def test_what_is_constant_within_each_man_is_named(count, constant):
    data = men(count).assign(black=lambda table: table["nr"] % 2)
    with pytest.warns(UserWarning, match="not identified") as caught:
        fit = sncd.quantreg(f"lwage ~ union + {constant} + C(nr)", data, se="ker")
    assert [name[: len(constant)] for name in fit.dropped_terms] == [constant]
    assert constant in str(caught[0].message)


def test_an_interaction_with_empty_cells_keeps_its_margins():
    data = survey().query("not (sector == 'tech' and firm < 20)")
    fit = sncd.rlm("y ~ sector * C(firm // 10)", data)
    assert all(":" in name for name in fit.dropped_terms)
    assert len(fit.dropped_terms) == 2


def test_a_level_in_one_cluster_has_no_clustered_error():
    fit = sncd.quantreg("y ~ x + C(firm)", survey(2000), cluster="firm")
    assert list(fit.bse.dropna().index) == ["x"]
    assert "a typical level lies in only 1 cluster" in " ".join(fit.notes)


def test_thousands_of_levels_stay_sparse():
    rng = np.random.default_rng(0)
    group, x = rng.integers(2500, size=15_000), rng.standard_normal(15_000)
    y = x + np.sin(group) + rng.standard_normal(15_000)
    data = {"g": group.astype(str), "x": x, "size": group % 7, "y": y}
    with pytest.warns(UserWarning, match="other columns: size"):
        fit = sncd.quantreg("y ~ x + size + g", data)
    assert (fit.dropped_terms, fit.se) == (["size"], "robust")
    assert fit.bse["x"] == pytest.approx(1.25 / np.sqrt(12_500), 0.3)
    assert abs(fit.params["x"] - 1) < 0.04
    assert [row[0] for row in fit.summary().rows] == ["x"]
    np.testing.assert_allclose(fit.predict(data), fit.fittedvalues, atol=1e-9)
    assert fit.predict(pd.DataFrame(data).head(3).assign(size=-1)).isna().all()


def test_a_base_level_with_no_density_spoils_nothing():
    fit = sncd.quantreg("inspection_score ~ .", load("causaldata/restaurant_inspections"))
    assert fit.dropped_terms == ["NumberofLocations"]
    assert np.isfinite(fit.params).all()
    assert 0 < fit.bse["Year"] < 0.1
