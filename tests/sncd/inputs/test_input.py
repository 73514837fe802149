"""Awkward but valid input gets the right answer."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sncd
from tests.problems import assert_optimal, excess, regression

X, y = regression(41, 6)
pytestmark = pytest.mark.parametrize(
    "loss", [sncd.Quantile(0.3), sncd.Huber(), sncd.Squared()], ids=str
)


def assert_same_path(first, second, tolerance=1e-8):
    assert first.n_nonzero[-1] > 0
    np.testing.assert_allclose(first.lambdas, second.lambdas, rtol=tolerance)
    np.testing.assert_allclose(first.coefs, second.coefs, atol=tolerance)
    np.testing.assert_allclose(first.intercepts, second.intercepts, atol=tolerance)


@pytest.mark.parametrize(
    "response",
    [
        np.round(y / 5),
        (y > 4) * 1.0,
        np.where(X[:, 0] > 3.5, y, 0),
        np.full(41, 7.0),
        2 * X[:, 1] + 1,
    ],
    ids=["ties", "binary", "mostly zero", "constant", "perfect"],
)
def test_degenerate_response(loss, response):
    path = assert_optimal(X, response, loss)
    assert np.isfinite(path.lambdas).all()
    assert path.coefs[-1].any() == (np.ptp(response) > 0) or isinstance(loss, sncd.Quantile)
    assert_optimal(X, response, loss, lambdas=[0.1, 0])


def test_constant_column_changes_nothing(loss):
    padded = assert_optimal(np.column_stack([X, np.full(41, 0.1)]), y, loss)
    plain = sncd.fit_path(X, y, loss, n_lambdas=6)
    assert not padded.coefs[:, -1].any()
    np.testing.assert_array_equal(padded.lambdas, plain.lambdas)
    np.testing.assert_array_equal(padded.coefs[:, :-1], plain.coefs)


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_only_constant_columns(loss, fit_intercept):
    path = assert_optimal(np.ones((41, 2)), y, loss, fit_intercept=fit_intercept)
    assert path.coefs.any() != fit_intercept


def test_duplicate_columns_share_equally_under_a_ridge_part(loss):
    path = assert_optimal(np.column_stack([X, X[:, 0]]), y, loss, l1_ratio=0.7)
    assert path.coefs[-1, 0] > 0.1
    np.testing.assert_allclose(path.coefs[:, 0], path.coefs[:, -1], atol=1e-9)


def test_collinear_columns_and_a_full_set_of_dummies(loss):
    design = np.column_stack([X, X[:, 0] - X[:, 1], X[:, 2], np.eye(3)[np.arange(41) % 3]])
    assert_optimal(design, y, loss, lambdas=[0.3, 0.01, 0])


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_units_rescale_the_fit(loss, unit):
    plain = assert_optimal(X, y, loss)
    column_units = unit ** np.array([1, -1, 0, 1, 1, -1])
    path = sncd.fit_path(X * column_units, y * unit, loss, n_lambdas=6)
    np.testing.assert_allclose(path.coefs * column_units / unit, plain.coefs, atol=1e-9)
    np.testing.assert_allclose(path.intercepts / unit, plain.intercepts, atol=1e-9)


@pytest.mark.parametrize("convert", [np.asarray, sparse.csc_array])
def test_timestamps(loss, convert):
    steps, values = np.round(100 * X), np.round(y * 1024) / 1024  # exact after the offset
    plain = assert_optimal(steps, values, loss)
    path = sncd.fit_path(convert(steps + 1.7e9), values + 1.7e9, loss, n_lambdas=6)
    np.testing.assert_allclose(path.coefs, plain.coefs, atol=1e-8)
    np.testing.assert_allclose(path.predict(steps + 1.7e9) - 1.7e9, plain.predict(steps), atol=1e-5)


@pytest.mark.parametrize("shape", [(2, 1), (2, 5), (30, 1), (1, 3)], ids=str)
def test_tiny_shapes(loss, shape):
    assert_optimal(*regression(*shape), loss)


def test_200000_rows(loss):
    """Copies of each row, in a scaled problem that the reference can still solve."""
    design, response = regression(200, 4)
    path = sncd.fit_path(np.tile(design, (1000, 1)), np.tile(response, 1000), loss, n_lambdas=6)
    assert path.n_nonzero[-1] > 0
    assert np.abs(excess(design, response, path)).max() <= 1e-8


@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
def test_solution_does_not_depend_on_the_way_to_lambda(loss, l1_ratio):
    path = assert_optimal(X, y, loss, l1_ratio=l1_ratio, lambdas=[0.002, 0.3, 0, 0.05, 0.3])
    assert path.lambdas.tolist() == [0.3, 0.3, 0.05, 0.002, 0]
    for lam, coef in zip(path.lambdas, path.coefs, strict=True):
        np.testing.assert_allclose(
            sncd.fit_path(X, y, loss, l1_ratio=l1_ratio, lambdas=lam).coefs[0], coef, atol=1e-8
        )


def test_penalty_factors(loss):
    path = assert_optimal(X, y, loss, penalty_factor=[np.inf, 0, 3, 1, 0.2, 1], l1_ratio=0.8)
    assert not path.coefs[:, 0].any()
    assert path.coefs[:, 1].all()
    assert path.n_nonzero[0] == 1 < path.n_nonzero[1]


@pytest.mark.parametrize("preprocess", ["standardize", "rescale", "none"])
@pytest.mark.parametrize("convert", [np.asarray, sparse.csr_array])
def test_integer_weights_repeat_rows(loss, preprocess, convert):
    weights = np.random.default_rng(1).integers(0, 4, 41)
    options = {"preprocess": preprocess, "l1_ratio": 0.9, "n_lambdas": 6}
    repeated = assert_optimal(X.repeat(weights, axis=0), y.repeat(weights), loss, **options)
    weighted = sncd.fit_path(convert(X), y, loss, sample_weight=weights, **options)
    assert weighted.loss == repeated.loss
    assert_same_path(weighted, repeated)


def test_integer_weights_repeat_rows_for_sncd(loss):
    weights = np.random.default_rng(1).integers(0, 4, 41)
    options = {"solver": "sncd", "n_lambdas": 6, "tol": 1e-16, "max_iter": 10**6}
    repeated = sncd.fit_path(X.repeat(weights, axis=0), y.repeat(weights), loss, **options)
    assert_same_path(sncd.fit_path(X, y, loss, sample_weight=weights, **options), repeated, 1e-4)


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def split_entries(array):
    """A COO matrix that lists each entry twice, as halves."""
    entries = sparse.coo_array(array)
    return sparse.coo_array(
        (np.tile(entries.data / 2, 2), (np.tile(entries.row, 2), np.tile(entries.col, 2))),
        array.shape,
    )


FORMS = {
    "list": np.ndarray.tolist,
    "bool": lambda a: a.astype(bool),
    "int8": lambda a: a.astype(np.int8),
    "float32": lambda a: a.astype(np.float32),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "read-only": read_only,
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a[::-1], 2, axis=1)[::-1, ::2],
    "frame": lambda a: pd.DataFrame(a).astype({0: bool, 1: "Int64"}),
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "lil": sparse.lil_array,
    "sparse bool": lambda a: sparse.csr_array(a.astype(bool)),
    "coo": split_entries,
}


@pytest.mark.parametrize("form", FORMS)
def test_any_container_is_the_same_as_float64(loss, form):
    binary = (np.array([1, 2, 0, 3, -1, 1]) < X).astype(float)
    given = FORMS[form](binary)
    path = sncd.fit_path(given, y.tolist(), loss, l1_ratio=0.9, n_lambdas=6)
    plain = assert_optimal(binary, y, loss, l1_ratio=0.9)
    assert_same_path(path, plain)
    np.testing.assert_allclose(path.predict(given), plain.predict(binary), atol=1e-8)
    np.testing.assert_array_equal(
        given.toarray() if sparse.issparse(given) else np.asarray(given, float), binary
    )


def test_sparse_sncd_reaches_the_dense_solution(loss):
    design = X * (X > 1.5)
    options = {"solver": "sncd", "n_lambdas": 5, "l1_ratio": 0.9, "tol": 1e-17, "max_iter": 10**6}
    assert_same_path(
        sncd.fit_path(sparse.csc_array(design), y, loss, **options),
        sncd.fit_path(design, y, loss, **options),
        1e-4,
    )
