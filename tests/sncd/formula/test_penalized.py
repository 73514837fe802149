"""Formulas in `fit_path`, `cross_validate` and `certify`, against columns made by hand."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sncd
from sncd.path.fit import check_inputs
from tests.problems import excess

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": RNG.uniform(1, 3, 120),
        "g": RNG.choice(list("abc"), 120),
        "noise": RNG.choice(list("uvw"), 120),
        "w": RNG.integers(1, 4, 120),
        "fold": np.arange(120) % 3,
    },
    RNG.permutation(120),
)
TABLE["y"] = 3 * np.log(TABLE["x"]) + 2 * (TABLE["g"] == "b") + 0.3 * RNG.standard_t(3, 120)
TABLE.iloc[[4, 50], 0] = np.nan
COMPLETE = TABLE.dropna()
BY_HAND = np.column_stack([np.log(COMPLETE["x"]), pd.get_dummies(COMPLETE[["g", "noise"]])]).astype(
    float
)
FORMULA, LOSS = "y ~ log(x) + g + noise", sncd.Huber(0.3)
TERMS = ["log(x)", *["g"] * 3, *["noise"] * 3]


def test_a_path_is_optimal_for_the_columns_made_by_hand():
    path = sncd.fit_path(FORMULA, TABLE, sncd.Quantile(), n_lambdas=5, sample_weight="w")
    assert path.feature_names[:3] == ("log(x)", "g[a]", "g[b]")
    weights = COMPLETE["w"].to_numpy()
    assert (
        np.abs(excess(BY_HAND, COMPLETE["y"].to_numpy(), path, sample_weight=weights)).max() <= 1e-8
    )
    fits = path.lambdas, path.intercepts, path.to_frame().iloc[:, :0:-1]
    assert (
        sncd.certify(FORMULA, TABLE, sncd.Quantile(), *fits, sample_weight="w").excess.max() <= 2e-9
    )


def test_options_by_term_are_those_by_column():
    by_term = {"penalty": sncd.GroupLasso(), "penalty_factor": {"noise": 2.0, "log(x)": 0}}
    by_column = {"penalty": sncd.GroupLasso(TERMS), "penalty_factor": [0, 1, 1, 1, 2, 2, 2]}
    path = sncd.fit_path(FORMULA, TABLE, LOSS, n_lambdas=9, offset="w", **by_term)
    plain = sncd.fit_path(
        BY_HAND, COMPLETE["y"], LOSS, n_lambdas=9, offset=COMPLETE["w"], **by_column
    )
    np.testing.assert_allclose(path.coefs, plain.coefs, atol=1e-9)
    assert path.selected_groups[-1][:2] == ("log(x)", "g")
    expected = plain.predict(BY_HAND, offset=COMPLETE["w"])
    np.testing.assert_allclose(path.predict(COMPLETE, offset="w"), expected, atol=1e-9)
    bounded = sncd.fit_path(FORMULA, TABLE, LOSS, upper_bounds={"g": 0, "g[b]": 0.5}).to_frame()
    assert list(bounded[["g[a]", "g[b]", "g[c]"]].max()) == [0, 0.5, 0]


def test_the_order_of_the_levels_changes_no_prediction():
    turned = TABLE.assign(g=pd.Categorical(TABLE["g"], list("cab")))
    first, second = (sncd.fit_path(FORMULA, table, LOSS, l1_ratio=0.5) for table in (TABLE, turned))
    np.testing.assert_allclose(first.predict(TABLE), second.predict(TABLE), atol=1e-8)


def test_predictions_keep_their_rows_also_after_pickling():
    shift = 2.0  # noqa: F841
    path = pickle.loads(pickle.dumps(sncd.fit_path("y ~ log(x + shift) + g - 1", TABLE, LOSS)))
    predictions = path.predict(TABLE, path.lambdas[-1])
    assert np.flatnonzero(np.isnan(predictions)).tolist() == [4, 50]
    assert not path.intercepts.any()
    new = path.predict({"x": [1.5], "g": ["b"]}, path.lambdas[-1])
    assert new == pytest.approx(path.coefs[-1] @ [np.log(3.5), 0, 1, 0])
    assert np.isnan(path.predict(TABLE.iloc[[4]])).all()


@pytest.mark.filterwarnings("ignore::sncd.GridWarning")
def test_folds_count_the_tables_rows_however_they_are_given():
    plain = sncd.cross_validate(BY_HAND, COMPLETE["y"], LOSS, COMPLETE["fold"], l1_ratio=0.5)
    labels = TABLE["fold"].to_numpy()
    pairs = [(np.flatnonzero(labels != k), np.flatnonzero(labels == k)) for k in range(3)]
    for folds in ("fold", labels, TABLE["fold"].sort_index(), pairs):
        cv = sncd.cross_validate(FORMULA, TABLE, LOSS, folds, l1_ratio=0.5)
        np.testing.assert_allclose(cv.mean, plain.mean, 1e-7)
    np.testing.assert_allclose(cv.predict(COMPLETE, "1se"), plain.predict(BY_HAND, "1se"), 1e-7)
    coef = cv.coef("1se")
    np.testing.assert_allclose(
        coef["intercept"] + BY_HAND @ coef.iloc[1:], cv.predict(COMPLETE, "1se")
    )
    dotted = sncd.cross_validate("y ~ .", TABLE, LOSS, 3, groups="fold", sample_weight="w")
    assert not {"fold", "w"} & set(dotted.coef().index)


def test_many_levels_stay_sparse_and_may_outnumber_the_rows():
    table = pd.DataFrame(
        {"a": np.arange(300) % 290, "b": np.arange(300) % 101, "y": RNG.random(300)}
    )
    data, _, _ = check_inputs("y ~ C(a) + C(b)", table, LOSS, None)
    assert sparse.issparse(data.X)
    path = sncd.fit_path("y ~ C(a) + C(b)", table, LOSS, n_lambdas=3, offset="b")
    assert path.coefs.shape == (3, 391)
    assert path.predict(table, offset="b").shape == (300, 3)


def test_a_table_that_is_mostly_gaps_is_warned_of():
    with pytest.warns(UserWarning, match="Only 38 of 120 rows"):
        sncd.fit_path("y ~ x + z", TABLE.assign(z=TABLE["w"].where(np.arange(120) < 39)), LOSS)


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ 1", {}, ValueError, "a term beside the intercept"),
        ("y ~ x", {"penalty_factor": {"z": 0}}, ValueError, "names 'z'"),
        ("y ~ x", {"sample_weight": "g"}, ValueError, "sample_weight must be numbers"),
        ("y ~ I(x / 0)", {}, ValueError, "is inf in row"),
        ("y ~ " + ":".join(f"C(x + {k})" for k in range(7)), {}, MemoryError, "of them"),
    ],
)
def test_bad_input_is_named(formula, options, error, message):
    with pytest.raises(error, match=message):
        sncd.fit_path(formula, TABLE, LOSS, **options)


def test_groups_without_labels_need_a_formula():
    with pytest.raises(ValueError, match="unless the fit is from a formula"):
        sncd.fit_path(BY_HAND, COMPLETE["y"], LOSS, penalty=sncd.GroupLasso())
