"""A prediction repeats the fit, or says why it may not."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from sklearn import preprocessing

import sncd
from tests.sncd.inference.data import survey

DATA = survey(120)
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("years", [[2021], [2021.0], pd.Categorical([2021], [2021, 1990])])
def test_a_category_of_numbers_stays_one(years):
    data = DATA.assign(year=pd.Categorical(2019 + DATA["firm"] % 3))
    fit = sncd.rlm("y ~ year", data)
    assert fit.predict({"year": years})[0] == pytest.approx(
        fit.params["Intercept"] + fit.params["year[T.2021]"]
    )


def test_an_ordered_category_keeps_its_order():
    order = pd.CategoricalDtype(["tech", "farm", "shop"], ordered=True)
    fit = sncd.rlm("y ~ I(sector > 'tech')", DATA.astype({"sector": order}))
    np.testing.assert_allclose(fit.predict(DATA), fit.fittedvalues)


def test_names_are_bound_at_the_fit():
    knots = [1.5, 2.5]
    fit = sncd.rlm("y ~ scale(z) + np.digitize(x, knots)", DATA)
    scale, knots[0] = preprocessing.scale, 2.0  # noqa: F841
    np.testing.assert_allclose(fit.predict(DATA[:5]), fit.fittedvalues[:5])


@pytest.mark.parametrize(
    "term",
    ["I(x / x.max())", "I(x > x.median())", "x.clip(upper=x.quantile(0.99))", "x.fillna(x.mean())"],
)
def test_a_pickle_keeps_the_summaries_of_its_columns(term):
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 50))
    fit = pickle.loads(pickle.dumps(sncd.rlm(f"y ~ {term}", data)))
    np.testing.assert_allclose(fit.predict(data[:9]), fit.fittedvalues[:9])


@pytest.mark.parametrize(
    "term",
    [
        "x.rank()",
        "lag(x)",
        "pd.qcut(x, 3)",
        "x.groupby(sector).transform('mean')",
        "scale(x)",
        "I(x * other)",
    ],
)
def test_a_term_that_depends_on_other_rows_gets_a_warning(term):
    data = DATA.assign(x=DATA["x"].mask(DATA.index == 50))
    fit = sncd.rlm(f"y ~ {term}", data, context={"scale": preprocessing.scale, "other": DATA["z"]})
    with pytest.warns(UserWarning, match=r"depends on other rows.*make the term a column"):
        pickle.loads(pickle.dumps(fit)).predict(data)


def test_a_function_that_has_changed_gets_a_warning():
    def bent(x):
        return np.maximum(x, knot)

    knot = 2.0
    fit = sncd.rlm("y ~ bent(x)", DATA)
    fit.predict(DATA)
    knot = 2.5
    with pytest.warns(UserWarning, match="has changed"):
        fit.predict(DATA)


def test_a_pickle_predicts_in_a_new_process(tmp_path):
    import pandas as frames  # noqa: F401

    fit = sncd.rlm(
        "y ~ pd.cut(x, [0, 2, 4]) + frames.cut(z, [-9, 0, 9]) + f(w)",
        DATA,
        context={"f": lambda w: w * w},
    )
    (tmp_path / "fit").write_bytes(pickle.dumps(fit))
    script = (
        "import pickle; fit = pickle.load(open('fit', 'rb')); row = {'x': [3], 'z': [1], 'w': [1]}\n"
        "print(fit.predict(row, context={'f': lambda w: w * w})[0]); fit.predict(row)"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True
    )
    assert float(done.stdout) == pytest.approx(fit.params.sum())
    assert "uses 'f', which the pickle could not hold" in done.stderr


@pytest.mark.parametrize("empty", ["farm", "tech"])
@pytest.mark.parametrize("most_dense", [200, 1])
def test_an_empty_cell_has_no_prediction(empty, most_dense, monkeypatch):
    monkeypatch.setattr("sncd.inference.columns.MOST_DENSE_COLUMNS", most_dense)
    data = DATA.assign(h=np.where(DATA["z"] > 0, "up", "down"), x=DATA["x"] + 1e6)
    is_empty = (data["sector"] == empty) & (data["h"] == "down")
    with pytest.warns(UserWarning, match="not identified"):
        fit = sncd.rlm("y ~ x + sector * h", data[~is_empty])
    with pytest.warns(UserWarning, match=f"NaN in {is_empty.sum()} rows"):
        predicted = fit.predict(data)
    assert predicted.isna().equals(is_empty)
    np.testing.assert_allclose(predicted.dropna(), fit.fittedvalues, atol=1e-7)


def test_a_column_that_was_constant_cannot_be_changed():
    with pytest.warns(UserWarning, match="not identified"):
        fit = sncd.rlm("y ~ x + year", DATA.assign(year=2020))
    with pytest.warns(UserWarning, match="NaN in 1 row"):
        assert list(fit.predict({"x": [2, 2], "year": [2020, 2021]}).isna()) == [False, True]


def test_a_spline_is_extended_by_its_last_polynomial():
    fit = sncd.rlm("y ~ bs(x, df=5)", DATA)
    inside = np.linspace(2.7, 2.9, 4)
    cubic = np.polyfit(inside, fit.predict({"x": inside}), 3)
    with pytest.warns(UserWarning, match="For 1 row beyond"):
        np.testing.assert_allclose(fit.predict({"x": [2.8, 3.5]}), np.polyval(cubic, [2.8, 3.5]))


@pytest.mark.parametrize("kind", [object, "category"])
def test_a_level_that_only_dropped_rows_had_gives_nan(kind):
    data = DATA.assign(
        sector=DATA["sector"].mask(DATA.index == 3, "zoo").astype(kind),
        y=DATA["y"].mask(DATA.index == 3),
    )
    fit = sncd.rlm("y ~ x + sector", data)
    pd.testing.assert_series_equal(fit.predict(data), fit.fittedvalues.reindex(data.index))


def test_no_row_or_no_complete_row_gives_no_number():
    fit = sncd.rlm("y ~ bs(x, df=4) * sector + scale(z) + poly(w, 2)", DATA)
    assert len(fit.predict(DATA[:0])) == 0
    assert fit.predict(dict.fromkeys(["x", "sector", "z", "w"], (None,))).isna().all()
