"""Formulas, data frames, messages, tables, plots and pickles of `quantreg` and `rlm`."""

import pickle
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import stats

import sncd
from sncd.output import pickles
from tests.sncd.inference.data import survey

DATA = survey()
both = pytest.mark.parametrize("fit", [sncd.quantreg, sncd.rlm])


@both
@pytest.mark.parametrize(
    "form",
    [
        pl.from_pandas,
        lambda data: pl.from_pandas(data).lazy(),
        lambda data: data.to_dict("list"),
        pd.DataFrame.convert_dtypes,
        lambda data: data.astype(object),
    ],
)
def test_every_kind_of_frame_gives_the_same_fit_without_its_incomplete_rows(fit, form):
    holed = DATA.assign(
        x=DATA["x"].mask(DATA.index == 3), sector=DATA["sector"].mask(DATA.index == 5), z=np.nan
    )
    found, expected = fit("y ~ x * sector", form(holed)), fit("y ~ x * sector", DATA.drop([3, 5]))
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())
    assert found.nobs == 398
    assert "Dropped 2 rows with a missing value" in str(found)
    assert np.flatnonzero(found.predict(form(holed)).isna()).tolist() == [3, 5]


def test_a_declared_order_of_levels_sets_the_base():
    order = ["unused", "tech", "farm", "shop"]
    for data in (
        DATA.astype({"sector": pd.CategoricalDtype(order)}),
        pl.from_pandas(DATA).cast({"sector": pl.Enum(order)}),
    ):
        assert list(sncd.rlm("y ~ sector", data).params.index) == [
            "Intercept",
            "sector[T.farm]",
            "sector[T.shop]",
        ]


@both
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ bs(x, df=5) + z",
        "y ~ cr(x, df=4, constraints='center')",
        "y ~ poly(x, 2) * sector",
        "y ~ scale(x) + as.factor(firm)",
        "y ~ 0 + sector + bent(x)",
        "y ~ 1",
        "y ~ . - firm",
    ],
)
def test_predictions_for_some_rows_repeat_the_fit_also_after_pickling(fit, formula):
    def bent(x):
        return np.maximum(x, knot)

    knot, data = 2, DATA.set_index(DATA.index * 2 + 10)
    found = fit(formula, data, **({"se": "ker"} if fit is sncd.quantreg else {}))
    some = data.iloc[[9, 4, 2]].drop(columns="y")
    for version in (found, pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(found))))):
        pd.testing.assert_series_equal(version.predict(some), (data["y"] - found.resid)[some.index])
        assert str(version) == str(found)


def test_r_spellings_mean_what_they_do_in_r():
    data = pd.DataFrame(
        {"the y": DATA["y"], "x.1": (DATA["x"] * 40).astype(np.int8), "class": DATA["w"]}
    )
    plain = {"y": DATA["y"], "a": data["x.1"].astype(float) ** 2, "b": np.log(DATA["w"])}
    fit = sncd.rlm("`the y` ~ I(x.1^2) + log(class)", data)
    np.testing.assert_allclose(fit.params, sncd.rlm("y ~ a + b", plain).params)
    assert list(fit.params.index) == ["Intercept", "I(x.1 ** 2)", "log(class)"]
    np.testing.assert_allclose(fit.predict(data), fit.fittedvalues)


@both
def test_rows_that_a_transform_a_weight_or_a_cluster_loses_are_counted(fit):
    data = DATA.assign(
        w=DATA["w"].mask(DATA.index < 4, 0).mask(DATA.index == 4),
        firm=DATA["firm"].mask(DATA.index == 5),
        x=DATA["x"].mask(DATA.index == 6, -1),
    )
    found, expected = (
        fit("y ~ log(x)", each, weights=each["w"][::-1], cluster="firm")
        for each in (data, data[7:])
    )
    pd.testing.assert_frame_equal(found.tidy(), expected.tidy())
    assert found.resid.index.equals(data.index[7:])
    assert {"Dropped 3 rows with a missing value.", "Dropped 4 rows of weight 0."} <= set(
        found.notes
    )


@both
def test_a_dependent_column_is_dropped_and_named(fit):
    data = DATA.assign(sum=DATA["x"] + DATA["z"], same=0.1)
    with pytest.warns(UserWarning, match="other columns: same, sum"):
        found = fit("y ~ same + x + z + sum + w", data)
    assert found.dropped_terms == ["same", "sum"]
    pd.testing.assert_frame_equal(found.tidy(), fit("y ~ x + z + w", data).tidy())
    np.testing.assert_allclose(found.predict(data), found.fittedvalues)


@both
@pytest.mark.parametrize(
    ("formula", "changes", "options", "message"),
    [
        ("y ~ sectr", {}, {}, "no column 'sectr'; did you mean 'sector'"),
        ("y ~ log(age)", {}, {}, "no column 'age'"),
        ("y ~ lg(x)", {}, {}, "cannot be evaluated.*lg"),
        ("y ~ ns(x, 3)", {}, {}, r"natural spline as cr\(x"),
        ("y ~ x + id", {"id": DATA.index.astype(str)}, {}, "'id' is categorical, with 400 levels"),
        ("y ~ x +* z", {}, {}, "cannot be evaluated"),
        ("y x", {}, {}, "formula must be text"),
        ("~ x", {}, {}, "must have a response"),
        ("y ~ x ~ firm", {}, {}, "one list of terms"),
        ("sector ~ x", {}, {}, "response must be one column of numbers"),
        ("y ~ log(x)", {"x": DATA["x"].mask(DATA.index == 8, 0)}, {}, r"log\(x\) is -inf in row 8"),
        ("y ~ x", {"x": np.nan}, {}, "no row has a value"),
        ("y ~ x", {"x": pd.date_range("2020-01-01", periods=400)}, {}, "'x' holds dates"),
        (
            "y ~ x + z",
            {"x": DATA["x"].where(DATA.index < 3)},
            {},
            "3 complete rows and 3 coefficients",
        ),
        ("y ~ x", {}, {"weights": "weight"}, "no column 'weight'"),
        ("y ~ x", {}, {"weights": "z"}, "weights must be finite and not negative, but row"),
        ("y ~ x", {}, {"weights": "sector"}, "weights must be numbers"),
        ("y ~ x", {}, {"cluster": [1, 2]}, "one value for each of the 400 rows"),
        ("y ~ x", {"firm": 1}, {"cluster": "firm"}, "at least 2 clusters"),
    ],
)
def test_bad_input_names_its_cause(fit, formula, changes, options, message):
    with pytest.raises(ValueError, match=message):
        fit(formula, DATA.assign(**changes), **options)


@pytest.mark.parametrize(
    "options",
    [
        {"tau": 1},
        {"tau": [0.5, 0.5]},
        {"tau": []},
        {"se": "ranks"},
        {"n_boot": 1},
        {"seed": -1},
        {"n_jobs": 0},
    ],
    ids=str,
)
def test_a_bad_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        sncd.quantreg("y ~ x", DATA, **options)


@both
def test_new_rows_that_do_not_suit_the_fit_are_refused(fit):
    found = fit("y ~ x + sector + C(firm > 20) + C(k)", DATA.assign(k=DATA.index % 2))
    row = {"x": [1.0], "sector": ["farm"], "firm": [3], "k": [1]}
    for change, message in (
        ({"sector": ["zoo"]}, r"'sector' has levels.*\['zoo'\]"),
        ({"k": [2]}, r"'k' has levels.*\[2\]"),
        ({"x": ["1"]}, "'x' held numbers"),
    ):
        with pytest.raises(ValueError, match=message):
            found.predict(row | change)
    with pytest.raises(ValueError, match="new_data has no column 'x'"):
        found.predict({"sector": ["farm"]})


@both
def test_few_clusters_give_few_degrees_of_freedom(fit):
    assert fit("y ~ x", DATA, cluster="sector").df["x"] == 2


def test_a_discrete_response_is_named_as_the_cause():
    ratings = DATA.assign(y=np.random.default_rng(1).choice([1, 2, 3], 400, p=[0.1, 0.8, 0.1]))
    cause = "the response is discrete, with 3 distinct"
    for options in ({}, {"se": "ker"}, {"cluster": "firm"}):
        with pytest.warns(UserWarning, match=f'no standard errors.*{cause}.*se="boot"'):
            fit = sncd.quantreg("y ~ x", ratings, **options)
        np.testing.assert_allclose(fit.params, [2, 0], atol=1e-12)
        assert fit.bse.isna().all()
    with pytest.warns(
        UserWarning, match="lie exactly on the fit. These errors assume a continuous"
    ):
        sncd.quantreg("y ~ x", DATA.assign(y=DATA["z"].round()), se="ker")
    with pytest.warns(UserWarning, match="every draw gave the same value for Intercept, x"):
        assert sncd.quantreg("y ~ x", ratings, se="boot").pvalues.isna().all()
    with pytest.warns(UserWarning, match=f"scale of the residuals is 0: {cause}"):
        assert sncd.rlm("y ~ x", ratings).bse.isna().all()


def test_equal_slopes_need_several_quantiles_and_enough_draws():
    with pytest.raises(ValueError, match="several quantiles"):
        sncd.quantreg("y ~ x", DATA).test_equal_slopes()
    with pytest.raises(ValueError, match="more than 4 clusters or bootstrap draws"):
        sncd.quantreg("y ~ x + z", DATA, [0.2, 0.5, 0.8], se="boot", n_boot=3).test_equal_slopes()


def test_several_quantiles_hold_each_ones_own_results():
    fit, one = (
        sncd.quantreg("y ~ x + z", DATA, [0.71, 0.33]),
        sncd.quantreg("y ~ x + z", DATA, 0.33),
    )
    for name in ("params", "bse", "tvalues", "pvalues", "resid"):
        pd.testing.assert_series_equal(
            getattr(fit, name)[0.33], getattr(one, name), check_names=False
        )
    np.testing.assert_allclose(fit.conf_int(0.1)[0.33], one.conf_int(0.1))
    np.testing.assert_allclose(one.conf_int()[1] - one.params, stats.t.ppf(0.975, one.df) * one.bse)
    pd.testing.assert_frame_equal(fit.tidy()[3:].reset_index(drop=True), one.tidy())
    assert fit.summary().header == ["", "τ = 0.71", "τ = 0.33"]
    assert fit.summary().rows[3][2] == f"({one.bse['x']:.4f})"


@both
def test_names_stay_text_in_html_latex_and_plots(fit):
    name = r"<b>$\frac_a$ & 5%"
    data = DATA.assign(sector=DATA["sector"].replace("tech", name)).set_index(
        pd.Index([name] * 400)
    )
    found = fit("y ~ 0 + sector", data)
    html = ElementTree.fromstring(found._repr_html_().replace("<br>", "<br/>"))
    assert html.find(".//b") is None
    assert f"sector[{name}]" in "".join(html.itertext())
    assert (
        r"sector{[}\textless{}b\textgreater{}\$\textbackslash{}frac\_a\$ \& 5\%{]}"
        in found.summary().as_latex()
    )
    figure = found.plot()
    figure.canvas.draw()
    assert any(name in text.get_text() for text in figure.findobj(plt.Text))
    plt.close(figure)


def test_the_plot_draws_each_coefficient_against_tau():
    fit = sncd.quantreg("y ~ x + z", DATA, [0.71, 0.33])
    (ax,) = fit.plot("x").axes
    np.testing.assert_allclose(
        ax.lines[0].get_xydata(), fit.params.loc["x"].sort_index().reset_index()
    )
    plt.close(ax.figure)
    with pytest.raises(ValueError, match="terms must be among"):
        fit.plot("w")


@both
def test_a_pickle_has_a_version_and_opens_without_formulaic(fit, monkeypatch):
    found = fit("y ~ x", DATA)
    stored = pickle.dumps(found)
    monkeypatch.delattr("formulaic.model_spec.ModelSpec")
    assert str(pickle.loads(stored)) == str(found)
    monkeypatch.setattr(pickles, "FORMAT_VERSION", 2)
    with pytest.raises(ValueError, match="upgrade sncd"):
        pickle.loads(stored)
