"""What must not change a fit, on seeded formulas and untidy tables."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest

import sncd
from tests.sncd.formula.generated import our_matrix, random_formula

AWKWARD_NAMES = [
    "a.b",
    "class",
    "the µ",
    "2019",
    "C",
    "log",
    "np",
    "a:b",
    "I",
    "x^2",
    "é-1",
    "in",
    "Q",
    "c",
    "lag",
]
CALLERS_NAMES = dict.fromkeys(
    ["a", "b", "k", "g", "h", "flag", "C", "I", "scale", "lag", "log", "c"], 7
)
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def untidy_table(rng, n=90):
    table = pd.DataFrame(
        {
            "a": rng.lognormal(size=n),
            "b": rng.standard_normal(n).round(1) + 1.03,
            "k": rng.integers(1, 4 * 10**9, n),
            "v": rng.uniform(1, 9, n),
            "g": rng.choice(["x", "y (z", "NA"], n),
            "h": rng.integers(3, size=n),
            "flag": rng.random(n) < 0.5,
        }
    )
    for name in ("a", "b", "g"):
        table[name] = table[name].mask(rng.random(n) < 0.07)
    return table


@pytest.fixture(params=range(60))
def case(request):
    rng = np.random.default_rng(request.param)
    table = untidy_table(rng)
    return random_formula(rng, table)[0], table, rng


def fitted(formula, table, **options):
    return sncd.rlm(formula, table, **options).fittedvalues.to_numpy()


def test_nothing_beside_the_values_changes_the_fit(case):
    formula, table, rng = case
    expected, n = fitted(formula, table), len(table)
    names = dict(zip(table, rng.permutation(AWKWARD_NAMES), strict=False))
    renamed = re.sub(
        r"(?<![\w.'])(flag|[abkvgh])(?![\w(])", lambda word: f"`{names[word[0]]}`", formula
    )
    variants = {
        "names": (renamed, table.rename(columns=names)),
        "shuffled index": (formula, table.set_axis(rng.permutation(n))),
        "repeated index": (formula, table.set_axis(np.arange(n) % 7)),
        "two-level index": (
            formula,
            table.set_axis(pd.MultiIndex.from_product([range(9), list("abcdefghij")])),
        ),
        "floats": (formula, table.astype({"k": float, "h": float})),
        "nullable": (formula, table.convert_dtypes()),
        "category": (formula, table.astype({"g": "category"})),
        "polars": (formula, pl.from_pandas(table)),
    }
    if not re.search(r"[~+] \.", formula):
        unused = dict.fromkeys(["np", "C", "log", "scale", "df", "TRUE.", "mean"], np.nan)
        variants["unused columns"] = formula, table.assign(**unused)
    for change, variant in variants.items():
        np.testing.assert_allclose(fitted(*variant), expected, 1e-7, 1e-9, err_msg=change)
    np.testing.assert_allclose(fitted(formula, table, context=CALLERS_NAMES), expected, 1e-7, 1e-9)


def test_predictions_repeat_the_fit_or_warn(case):
    formula, table, rng = case
    fit = sncd.rlm(formula, table)
    for version in (fit, pickle.loads(pickle.dumps(fit))):
        some = rng.choice(fit.fittedvalues.index, rng.integers(1, 6), replace=False)
        with warnings.catch_warnings(record=True, action="always") as caught:
            predicted = version.predict(table.loc[some])
        reads_other_rows = re.search(
            r"lag\(|shift|diff", " ".join(each.name for each in fit._encoder.recipes)
        )
        assert bool(caught) == bool(reads_other_rows)
        if not caught:
            np.testing.assert_allclose(predicted, fit.fittedvalues[some], 1e-6, 1e-6 * fit.scale)


BEFOREHAND = {
    "log(b)": lambda t: np.log(t["b"].where(t["b"] >= 0)),
    "I(k^2)": lambda t: t["k"].astype(float) ** 2,
    "lag(a, 2)": lambda t: t["a"].shift(2),
    "b.diff()": lambda t: t["b"].diff(),
    "a.rolling(3).mean()": lambda t: t["a"].rolling(3).mean(),
    "a.fillna(1)": lambda t: t["a"].fillna(1),
    "scale(a)": lambda t: (t["a"] - t["a"].mean()) / t["a"].std(),
    "I(b > 1)": lambda t: (t["b"] > 1).mask(t["b"].isna()),
    "lag(g)": lambda t: t["g"].shift(),
    "g.str.upper()": lambda t: t["g"].str.upper(),
    "C(h // 2)": lambda t: (t["h"] // 2).astype("category"),
    "a.groupby(h).shift()": lambda t: t.groupby("h")["a"].shift(),
}


@pytest.mark.parametrize("seed", range(40))
def test_a_term_may_be_computed_beforehand(seed):
    rng = np.random.default_rng(seed)
    table = untidy_table(rng).set_axis(rng.permutation(90))
    terms = rng.choice(list(BEFOREHAND), 3, replace=False)
    shape = rng.choice(["v ~ {} + {} + {}", "v ~ {} * {} + {}", "v ~ 0 + {}:{} + {}"])
    made = table.assign(**{f"t{j}": BEFOREHAND[term](table) for j, term in enumerate(terms)})
    inline, columns = (
        our_matrix(shape.format(*terms), table),
        our_matrix(shape.format("t0", "t1", "t2"), made),
    )
    for found, expected in zip(inline, columns, strict=True):
        np.testing.assert_allclose(found, expected, 1e-12, 1e-12)
