"""The check over real tables, on a made-up table with the same habits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import sncd
from reproduce.cli import main
from reproduce.harness.results import Result, read_result
from reproduce.sources import tables
from reproduce.studies.rdatasets.checks import _excess_over_highs
from reproduce.studies.rdatasets.small_fits import check_small_fits
from reproduce.studies.rdatasets.study import LARGEST_EXCESS, missed_targets

SMALL_FITS = {
    "n_fits": 9,
    "typical_steps": 3,
    "most_steps": 3,
    "most_seconds": 0,
    "n_uncertified": 0,
}


def houses():
    rng = np.random.default_rng(0)
    size, town = rng.lognormal(8, 0.4, 200), rng.choice(list("abcd"), 200)
    price = (20 * size + 3e4 * (town == "a")) * rng.lognormal(0, 0.15, 200)
    columns = {"id": [f"h{i}" for i in range(200)], "size": size, "town": town, "price": price}
    return pd.DataFrame(columns | {"built": np.where(town == "b", np.nan, 1990)})


def test_labels_become_dummies_and_identifiers_and_gaps_are_dropped():
    X, y = tables.regression(tables.tidy(houses()), "price")
    assert X.shape == (200, 5)
    assert (X[:, 1:].sum(axis=1) == 1).all()
    np.testing.assert_array_equal(y, houses()["price"])


def test_the_command_passes_on_a_table_in_dollars(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "table_names", lambda: ["made/up"])
    monkeypatch.setattr(tables, "load", lambda name: houses())
    monkeypatch.setattr("reproduce.studies.rdatasets.study.HIGHS_SHARE", 1)
    assert main(["rdatasets", "--jobs", "1", "--out", str(tmp_path)]) == 0
    rows = read_result(tmp_path / "results" / "rdatasets.csv").rows
    assert rows[["gap", "over_highs", "over_svd", "skill"]].count().tolist() == [14, 4, 2, 13]
    assert rows["skill"].min() > 0.4
    defaults = rows.dropna(subset="error").set_index("check")
    assert defaults["error"].max() < 1.15
    assert len(defaults) == 14
    monkeypatch.setattr("reproduce.studies.rdatasets.study.KEPT_SKILL", 2)
    assert main(["rdatasets", "--redraw", "--out", str(tmp_path)]) == 1


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({"failure": "TimeoutError"}, "stalled or raised"),
        ({"gap": 2e-5}, "is above 1e-05"),
        ({"gap": 2e-9}, "1 of 2 fits are uncertified"),
        ({"gap": 0.0, "over_highs": 1e-3}, "above HiGHS's"),
        ({"gap": 0.0, "over_svd": 1e-3}, "or the SVD's"),
        ({"skill": 0.1, "reference": 0.5}, "on only 0.0%"),
        (SMALL_FITS | {"most_steps": 3001}, "took 3,001 steps"),
        (SMALL_FITS | {"most_seconds": 0.06}, "took 60 ms"),
    ],
)
def test_each_target_can_be_missed(row, message):
    rows = pd.DataFrame([{"check": "good", "gap": 0.0}, {"check": "bad"} | row])
    assert not missed_targets(Result(rows[:1], {}, {}))
    assert message in " ".join(missed_targets(Result(rows, {}, {})))


@pytest.mark.parametrize(("last_places", "passes"), [(0, True), (7, True), (9, False)])
def test_the_check_by_highs_forgives_only_the_rounding_of_the_intercept(last_places, passes):
    """The fit is perfect, so the loss is half the intercept's error. 16 columns allow a loss of 4 units."""
    X = np.random.default_rng(0).integers(-9, 10, (64, 16)).astype(float)
    y, intercept = 1.5 * 2**30 + X.sum(axis=1), np.array([1.5 * 2**30])
    path = replace(
        sncd.fit_path(X, y, sncd.Quantile(), lambdas=[0.0]),
        coefs=np.ones((1, 16)),
        intercepts=intercept + last_places * np.spacing(intercept),
    )
    assert (_excess_over_highs(X, y, path) <= LARGEST_EXCESS) == passes


@pytest.mark.parametrize(
    ("error", "plain_error", "is_missed"), [(1.03, 1, True), (1.3, 1.2, False)]
)
def test_a_default_is_charged_only_where_the_plain_setting_is_fine(error, plain_error, is_missed):
    row = {"check": "new", "plain": "old", "data": "tables"}
    rows = pd.DataFrame([row | {"error": error, "plain_error": plain_error}] * 10)
    assert bool(missed_targets(Result(rows, {}, {}))) == is_missed


def test_every_group_of_a_table_is_fitted_in_both_storages():
    table = houses().assign(street=np.arange(200) // 8)[["street", "size", "price"]]
    rows = pd.DataFrame(check_small_fits(table, np.random.default_rng(0)))
    assert rows["n_fits"].tolist() == [25] * 8
    assert not rows["n_uncertified"].any()
