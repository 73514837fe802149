"""Warnings about a fit that is optimal, but probably not what was wanted."""

import numpy as np
import pandas as pd
import pytest

import sncd
from tests.problems import labelled_table, regression

pytestmark = pytest.mark.filterwarnings("error")


def with_levels(n=90):
    X, y = regression(n, 2)
    table = pd.DataFrame(X, columns=["age", "time"]).assign(town=np.resize(list("abc"), n))
    return pd.get_dummies(table.assign(time=1.7e9 + table["time"])), y


@pytest.mark.parametrize("n", [90, 3000])
@pytest.mark.parametrize("kind", [sncd.QuantileNet, sncd.HuberNet, sncd.QuantileRegressor])
def test_dependent_columns_are_named(kind, n):
    X, y = with_levels(n)
    with pytest.warns(UserWarning, match=r"intercept: 'town_a', 'town_b', 'town_c'\. "):
        kind(alpha=0).fit(X, y)
    with pytest.warns(UserWarning, match=r": 'Intercept'\. "):
        kind(alpha=0).fit(X.drop(columns="town_a").assign(Intercept=1.0), y)
    kind(alpha=0).fit(X.drop(columns="town_a"), y)
    kind(alpha=1e-3).fit(X, y)


def test_only_unpenalized_columns_and_counted_rows_matter():
    X, y = with_levels()
    sncd.HuberNet(alpha=0, fit_intercept=False).fit(X.drop(columns="time"), y)
    sncd.HuberNet(alpha=0, penalty_factor={"town_b": np.inf}).fit(X, y)
    with pytest.warns(UserWarning, match="dependent"):
        sncd.HuberNet(penalty_factor=[1, 1, 0, 0, 0]).fit(X, y)
    with pytest.warns(UserWarning, match=r": 'town_c'\. "):
        sncd.HuberNet(alpha=0).fit(X[["age", "town_c"]], y, ~X["town_c"])


def test_a_label_with_many_levels():
    X, y = labelled_table(20_000, 2, (600,))
    with pytest.warns(UserWarning, match="2, 3, .* and 592 more"):
        sncd.HuberNet(alpha=0).fit(X, y)
    sncd.HuberNet(alpha=0).fit(X[:, :-1], y)
