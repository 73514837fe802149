"""What users of pandas, Polars, Arrow, joblib and scikit-learn expect."""

import pickle
import tracemalloc
import warnings

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sklearn
from sklearn.exceptions import ConvergenceWarning
from sklearn.model_selection import GroupKFold, cross_validate

import sncd
from tests.problems import three_signals

X, y = three_signals(n=90)
NAMES = tuple("abcdef")
FRAME, LOSS = pd.DataFrame(X, columns=NAMES), sncd.Huber()
GROUPS = np.arange(90) // 9


@pytest.mark.parametrize("table", [pl.DataFrame, pa.table])
def test_other_tables_give_their_names_and_leave_no_data_behind(table):
    columns = dict(zip(NAMES, X.T, strict=True))
    path, plain = (sncd.fit_path(form, y, LOSS) for form in (table(columns), FRAME))
    assert path.feature_names == NAMES
    assert len(pickle.dumps(path)) == pytest.approx(len(pickle.dumps(plain)), abs=100)
    np.testing.assert_allclose(path.predict(table(columns)), plain.predict(X))
    assert tuple(sncd.HuberNet().fit(table(columns), y).feature_names_in_) == NAMES
    with pytest.raises(ValueError, match="has 'f' as column 0"):
        path.predict(table(dict(reversed(columns.items()))))
    with pytest.raises(ValueError, match=r"column 6 \('kind'\).*encode it"):
        sncd.fit_path(table(columns | {"kind": ["u"] * 90}), y, LOSS)


@pytest.mark.parametrize(
    "factors", [{"e": 0, "a": np.inf}, pd.Series([1, 0, 1, 1, 1, np.inf], list("fedcba"))]
)
def test_penalty_factors_are_matched_by_name(factors):
    expected = sncd.fit_path(X, y, LOSS, penalty_factor=[np.inf, 1, 1, 1, 0, 1]).coefs
    np.testing.assert_allclose(
        sncd.fit_path(FRAME, y, LOSS, penalty_factor=factors).coefs, expected
    )
    assert sncd.HuberNet(penalty_factor=factors).fit(FRAME, y).coef_[0] == 0


def test_a_penalty_factor_for_no_column_is_refused():
    with pytest.raises(ValueError, match="names 'z', which is not a column"):
        sncd.fit_path(FRAME, y, LOSS, penalty_factor={"z": 0})


@pytest.mark.parametrize(
    "fit",
    [lambda X, y: sncd.fit_path(X, y, LOSS, n_lambdas=3), sncd.HuberNet().fit],
    ids=["path", "estimator"],
)
def test_sparse_dummies_stay_sparse(fit):
    labels = np.random.default_rng(0).integers(300, size=20_000)
    dummies, response = pd.get_dummies(labels, sparse=True), np.sin(np.arange(20_000)) + labels % 7
    fit(dummies[:500], response[:500])
    tracemalloc.start()
    fit(dummies, response)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.3 * 8 * dummies.size


def test_reordered_integer_labels_are_refused():
    numbered = pd.DataFrame(X)
    with pytest.raises(ValueError, match="has 5 as column 0"):
        sncd.HuberNet().fit(numbered, y).predict(numbered[numbered.columns[::-1]])


def test_cv_none_is_five_folds():
    assert sncd.HuberNetCV(cv=None).fit(X, y).alpha_ == sncd.HuberNetCV(cv=5).fit(X, y).alpha_


def test_metadata_routing_carries_groups_to_the_splitter():
    model = sncd.HuberNetCV(cv=GroupKFold(3), n_alphas=10)
    expected = model.fit(X, y, groups=GROUPS).cv_mean_
    with sklearn.config_context(enable_metadata_routing=True):
        np.testing.assert_allclose(model.fit(X, y, groups=GROUPS).cv_mean_, expected)
        scores = cross_validate(model, X, y, cv=GroupKFold(2), params={"groups": GROUPS})
    assert scores["test_score"].min() > 0.5


@pytest.mark.parametrize("backend", ["multiprocessing", "loky", "threading"])
def test_any_joblib_backend_gives_the_same_errors(backend):
    with joblib.parallel_config(backend=backend):
        errors = sncd.cross_validate(X, y, LOSS, n_jobs=2, n_lambdas=10).mean
    np.testing.assert_array_equal(errors, sncd.cross_validate(X, y, LOSS, n_lambdas=10).mean)


def test_groups_may_be_objects_and_are_checked_against_fold_labels():
    boxed = np.array(list(GROUPS), dtype=object)
    errors = [sncd.cross_validate(X, y, LOSS, groups=g, n_lambdas=5).mean for g in (boxed, GROUPS)]
    np.testing.assert_array_equal(*errors)
    with pytest.raises(ValueError, match="group 0 on both sides"):
        sncd.cross_validate(X, y, LOSS, cv=np.arange(90) % 3, groups=GROUPS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sncd.HuberNetCV(n_alphas=0).fit(X, y), "^n_alphas"),
        (lambda: sncd.HuberNetCV(alpha_min_ratio=2).fit(X, y), "^alpha_min_ratio"),
        (lambda: sncd.cross_validate(X, y, LOSS, alpha=1), "'alpha': use l1_ratio"),
        (lambda: sncd.HuberNet().fit(FRAME.assign(day=pd.Timestamp(0)), y), "'day'.*convert"),
        (lambda: sncd.HuberNet().fit(FRAME.assign(k=pd.Categorical(["u"] * 90)), y), "'k'.*encode"),
        (lambda: sncd.HuberNet().fit(FRAME.assign(k="u"), y), "'k'.*encode"),
    ],
)
def test_errors_name_what_the_user_typed(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()


@pytest.mark.parametrize("kind", [sncd.QuantileNet, sncd.QuantileNetCV])
@pytest.mark.parametrize("category", [ConvergenceWarning, sncd.ConvergenceWarning])
def test_either_librarys_filter_catches_an_estimators_warning(category, kind):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", category)
        options = {"alpha": 0} if kind is sncd.QuantileNet else {"n_alphas": 3}
        kind(max_iter=1, **options).fit(*three_signals(90, 60))
    assert {warning.filename for warning in caught} == {__file__}
