"""What single formulas mean, where Python's own reading would give a wrong number in silence."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import formulaic
import joblib
import numpy as np
import pandas as pd
import pytest
from sklearn import preprocessing

import sncd
from reproduce.sources.tables import load
from sncd.formula.spelling import readable, translate
from tests.sncd.inference.data import survey

DATA = survey(120)
HOLED = DATA.assign(
    x=DATA["x"].mask(DATA.index % 9 == 0), sector=DATA["sector"].mask(DATA.index == 5)
)
pytestmark = pytest.mark.filterwarnings("error")


def assert_same(formula, data, column, **options):
    """The formula's one term is this column."""
    fit = sncd.rlm(formula, data, **options)
    expected = sncd.rlm("y ~ made", data.assign(made=column))
    assert fit.resid.index.equals(expected.resid.index)
    np.testing.assert_allclose(fit.params, expected.params, 1e-8)
    return fit


@pytest.mark.parametrize(
    ("text", "translated"),
    [
        ("y ~ I(x^2) + 1.5e-3:x", "y ~ I(x**2) + 1.5e-3:x"),
        ("a.b ~ a.b.abs() + x.abs() + np.log(x)", "a.b ~ a.b.abs() + x.abs() + np.log(x)"),
        ("y ~ as.factor(x) + is.na (x)", "y ~ factor(x) + isna (x)"),
        ("`a b` ~ Q('a b') + I(x == 'a.b^`')", r"a b ~ a b + I(x == 'a.b^\x60')"),
    ],
)
def test_r_is_translated_outside_strings_only(text, translated):
    found = translate(text, ["x", "a.b", "a b"])
    assert readable(found) == translated
    assert "a b" not in found


@pytest.mark.parametrize("term", ["lag(Ozone)", "Ozone.shift(1)"])
def test_a_lag_is_taken_before_rows_are_dropped(term):
    fit = sncd.quantreg(f"Ozone ~ {term}", load("datasets/airquality"))
    assert (fit.nobs, round(fit.params[term], 4)) == (98, 0.6239)


def test_the_dot_leaves_out_the_response_and_what_is_removed():
    assert "Sepal.Length" not in sncd.rlm("log(Sepal.Length) ~ .", load("datasets/iris")).params
    cars = load("ggplot2/mpg")[["hwy", "displ", "class"]]
    assert list(sncd.rlm("hwy ~ . - class", cars).params.index) == ["Intercept", "displ"]
    with pytest.raises(ValueError, match="no column 'clas'; did you mean 'class'"):
        sncd.rlm("hwy ~ . - clas", cars)


def test_the_dot_takes_any_label_or_refuses_it_by_name():
    data = DATA[["y", "x", "z", "w"]].set_axis(["y", 0, "1", 2019], axis=1)
    fit = sncd.rlm("y ~ .", data)
    np.testing.assert_allclose(
        fit.params[["Intercept", "0", "1", "2019"]], sncd.rlm("y ~ x + z + w", DATA).params
    )
    np.testing.assert_allclose(fit.predict(data), fit.fittedvalues)
    for label, message in (("Intercept", "named 'Intercept'"), (1, "2 columns named '1'")):
        with pytest.raises(ValueError, match=message):
            sncd.rlm("y ~ .", data.rename(columns={0: label}))


@pytest.mark.parametrize("response", ["y^2", "y - z", "-y", "y * 100", "(y + z) / x"])
def test_the_response_is_arithmetic(response):
    made = DATA.assign(made=DATA.eval(response.replace("^", "**")))
    np.testing.assert_allclose(
        sncd.rlm(f"{response} ~ w", DATA).params, sncd.rlm("made ~ w", made).params
    )


def cube(values):
    return values**3


@pytest.mark.parametrize(
    "term", ["I(k^3)", "np.power(k, 3)", "cube(k)", "k.pow(3)", "k:I(k * k)", "I(k.values**3)"]
)
@pytest.mark.parametrize("kind", ["int64", "int32", "uint32", "Int64"])
def test_integers_do_not_overflow(term, kind):
    data = DATA.assign(k=(DATA["x"] * 1.6e6).round().astype(kind))
    assert_same(f"y ~ {term}", data, data["k"].astype(float) ** 3)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("I((firm + 1)**-1)", 1 / (DATA["firm"] + 1)),
        ("I((x > 2) + (z > 0))", 1 * (DATA["x"] > 2) + 1 * (DATA["z"] > 0)),
        ("I(-(x > 2))", -1 * (DATA["x"] > 2)),
        ("log(x, 2)", np.log2(DATA["x"])),
        ("exp10(x)", 10 ** DATA["x"]),
        ("I(sector > 'farm')", DATA["sector"] != "farm"),
        ("I(sector == ')')  + x - I(sector == ')')", DATA["x"]),
        (
            "sector.map({'farm': 1, 'shop': 2, 'tech': 5})",
            DATA["sector"].map({"farm": 1, "shop": 2, "tech": 5}),
        ),
        (
            "sector.replace({'farm': 1, 'shop': 2, 'tech': 5})",
            DATA["sector"].map({"farm": 1, "shop": 2, "tech": 5}),
        ),
        ("sector.replace('tech', 'farm')", DATA["sector"] == "shop"),
        ("C(np.where(x > 2, 'b', 'a'))", DATA["x"] > 2),
        (
            "x.groupby(sector).transform(lambda v: center(v))",
            DATA["x"] - DATA.groupby("sector")["x"].transform("mean"),
        ),
    ],
)
@pytest.mark.parametrize("kind", [object, "category"])
def test_a_term_is_what_r_would_make_it(term, column, kind):
    with warnings.catch_warnings(action="ignore", category=FutureWarning):  # of pandas 2
        assert_same(f"y ~ {term}", DATA.astype({"sector": kind}), column)


@pytest.mark.parametrize(
    ("term", "column"),
    [
        ("x.fillna(0)", HOLED["x"].fillna(0)),
        ("np.where(x.isna(), 0, x)", HOLED["x"].fillna(0)),
        ("x.where(x > 2, 0)", (DATA["x"] * (DATA["x"] > 2)).mask(HOLED["x"].isna())),
        ("I((x > 2).astype(int))", (1.0 * (DATA["x"] > 2)).mask(HOLED["x"].isna())),
        ("x.between(1.5, 2)", (1.0 * DATA["x"].between(1.5, 2)).mask(HOLED["x"].isna())),
        (
            "np.digitize(x, [1.5, 2])",
            pd.Series(np.digitize(DATA["x"], [1.5, 2])).mask(HOLED["x"].isna()),
        ),
        ("sector.str.startswith('t')", (1.0 * (DATA["sector"] == "tech")).mask(DATA.index == 5)),
        ("I(sector != 'tech')", (1.0 * (DATA["sector"] != "tech")).mask(DATA.index == 5)),
        (
            "sector.astype('category').cat.codes",
            DATA["sector"].astype("category").cat.codes.mask(DATA.index == 5),
        ),
        ("I(x - np.median(x))", HOLED["x"] - HOLED["x"].median()),
        (
            "scale(log(z))",
            preprocessing.scale(np.log(DATA["z"].mask(DATA["z"] < 0)))
            * np.sqrt(1 - 1 / (DATA["z"] > 0).sum()),
        ),
    ],
)
def test_a_gap_stays_a_gap_unless_it_is_filled(term, column):
    assert_same(f"y ~ {term}", HOLED, column)


def test_a_function_of_the_callers_that_hides_gaps_gets_a_warning():
    def hinge(x):
        return np.where(x > 2, x - 2, 0.0)

    with pytest.warns(
        UserWarning, match=r"hinge\(x\) has a value even where its argument is missing"
    ):
        assert sncd.rlm("y ~ hinge(x)", HOLED).nobs == 120


def test_levels_keep_the_names_of_integers():
    data = DATA.assign(year=2019 + DATA["firm"] % 2, key=2**60 + DATA["firm"] % 2)
    for term, level in (
        ("C(year)", 2020),
        ("C(year - 2000)", 20),
        ("C(np.minimum(year, 3000))", 2020),
        ("C(key)", 2**60 + 1),
    ):
        assert sncd.rlm(f"y ~ {term}", data).params.index[1] == f"{term}[T.{level}]"


def test_a_column_comes_before_the_callers_variable_and_a_function_before_both():
    z, C, log = DATA["w"], 3, "text"  # noqa: F841
    data = DATA.assign(C=DATA["x"], Q=DATA["z"], scale=DATA["w"], np=DATA["x"])
    assert_same("y ~ z.abs()", data, DATA["z"].abs(), context={"z": z})
    fit = sncd.rlm("y ~ C + Q + scale(scale) + C(sector) + np.abs(np - 2) + log(Q('C'))", data)
    expected = sncd.rlm("y ~ x + z + w + sector + abs(x - 2) + np.log(x)", DATA)
    np.testing.assert_allclose(fit.fittedvalues, expected.fittedvalues)


@pytest.mark.parametrize(
    "term",
    [
        "I(x * whole.z)",
        "I(x * z2)",
        "x:z2",
        "I(x.to_numpy() * z2)",
        "np.multiply(x, whole.z)",
        "x:whole.z",
    ],
)
@pytest.mark.parametrize("n_rows", [120, 70])
def test_a_series_of_the_callers_is_matched_by_index(term, n_rows):
    data = DATA.sample(n_rows, random_state=0)
    if n_rows == 70 and "numpy" in term:
        with pytest.raises(ValueError, match="cannot be evaluated"):
            sncd.rlm(f"y ~ {term}", data, context={"z2": DATA["z"]})
    else:
        assert_same(
            f"y ~ {term}", data, data["x"] * data["z"], context={"whole": DATA, "z2": DATA["z"]}
        )


def test_a_series_that_shares_only_some_labels_is_refused():
    data, fresh = DATA[::2], pd.Series(DATA["z"][::2].to_numpy())  # noqa: F841
    with pytest.raises(ValueError, match="another index than the data"):
        sncd.rlm("y ~ I(x * fresh)", data)


def test_a_cluster_that_is_missing_drops_its_row():
    keys = [np.nan if row < 4 else f"firm {firm % 20}" for row, firm in enumerate(DATA["firm"])]
    with warnings.catch_warnings(action="ignore"):
        fit = sncd.quantreg("y ~ x", DATA, cluster=keys)
    assert (fit.nobs, fit.n_clusters) == (116, 20)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ poly(x, 10000)", "degree must be less than the number of distinct values, 120"),
        ("y ~ .", "'day' holds dates"),
        ("y ~ scale(log(firm))", "infinite in row"),
        ("y ~ x + log(-w)", r"log\(-w\) is missing in 120 of 120 rows"),
        ("y ~ I(x > 2 & z > 0)", "put each comparison in parentheses"),
        ("y ~ x + y", "both the response and a term"),
        ("y ~ x + x.mean()", "one value for each of the 120 rows"),
        ("y ~ x + max", "no column 'max'"),
        ("y ~ x + 2", "write arithmetic inside I"),
    ],
)
def test_a_refusal_names_the_real_cause(formula, message):
    data = DATA.assign(day=pd.date_range("2020-01-01", periods=120))
    with pytest.raises(ValueError, match=message):
        sncd.rlm(formula, data)


def test_a_power_outside_i_gets_a_warning():
    with pytest.warns(UserWarning, match=r"x\^2 is x itself.*I\(x\^2\)"):
        sncd.rlm("y ~ x + x^2", DATA)


@pytest.mark.parametrize(
    "terms",
    [
        "sector * C(k) * x",
        "0 + sector:C(k) + x",
        "sector:C(k):C(m)",
        "x:sector + x:C(k) + 2:z",
        "(sector + C(k, contr.sum) + poly(x, 2))**2",
        "C(sector, Treatment('shop')) / x + C(k, contr.helmert):z",
        "bs(x, df=5, include_intercept=True) + C(k, contr.poly) + cc(z, df=3):sector",
        "C(sector, levels=['tech', 'shop', 'farm']) + hashed(k, 2)",
    ],
)
def test_columns_and_their_names_are_formulaics(terms):
    data = survey(400).assign(k=np.arange(400) % 3, m=np.arange(400) % 2).astype({"sector": object})
    theirs = formulaic.model_matrix(terms, data).astype(float)
    with warnings.catch_warnings(action="ignore"):  # of dependent columns
        fit = sncd.rlm(f"y ~ {terms}", data)
    assert list(fit.params.index) == [name for name in theirs if name not in fit.dropped_terms]
    np.testing.assert_allclose(theirs[fit.params.index] @ fit.params, fit.fittedvalues)


def test_context_supplies_a_function_under_joblib():
    def bent(x):
        return np.maximum(x, 2)

    jobs = [joblib.delayed(sncd.rlm)("y ~ bent(x)", DATA, context={"bent": bent})]
    (fit,) = joblib.Parallel(2, prefer="threads")(jobs)
    np.testing.assert_allclose(fit.params, sncd.rlm("y ~ pmax(x, 2)", DATA).params)


def test_fits_in_threads_leave_the_warning_filters_alone():
    formula = "y ~ log(x) * sector + bs(z, df=4) + I(x > 2)"
    sncd.rlm(formula, HOLED).predict(HOLED)
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert (
            len(list(pool.map(lambda _: sncd.rlm(formula, HOLED).predict(HOLED), range(24)))) == 24
        )
    assert warnings.filters == before
