"""Tall least squares is solved on a square factor, whose rounding must not pass for a direction of X."""

import numpy as np
import pytest
from scipy import sparse

import sncd
from reproduce.studies.rdatasets.checks import _squares_by_svd, _squares_of_fit
from tests.problems import labelled_table

TABLES = [(levels, seed) for levels in [(5, 7, 8), (40, 3), (60, 12, 5)] for seed in range(3)]


@pytest.fixture(scope="module", params=TABLES, ids=str)
def table(request):
    X, y = labelled_table(50_000, 6, *request.param)
    X = X.toarray()
    return X, y, _squares_by_svd(X, y)


@pytest.mark.parametrize("store", [np.asarray, sparse.csc_array])
@pytest.mark.parametrize("is_penalized", [False, True])
def test_a_dummy_for_every_level_does_not_fit_y_by_rounding(table, store, is_penalized):
    X, y, least = table
    options = {"lambdas": [0.0]}
    if is_penalized:  # one column alone, and too little to matter
        options = {"lambdas": [1e-14], "penalty_factor": np.eye(X.shape[1])[0]}
    path = sncd.fit_path(store(X), y, sncd.Squared(), **options)
    assert path.converged.all()
    assert _squares_of_fit(X, y, path) / least - 1 < 1e-9
    assert np.abs(path.coefs).max() < np.abs(y).max()


@pytest.mark.parametrize("difference", [1e-5, 1e-7])
def test_a_column_that_differs_a_little_from_a_sum_of_others_is_used(difference):
    X, y = labelled_table(50_000, 6, (5, 7, 8))
    X = X.toarray()
    own = np.random.default_rng(1).standard_normal(len(y))
    X = np.column_stack([X, X[:, :6].sum(axis=1) + difference * own])
    path = sncd.fit_path(X, y + own, sncd.Squared(), lambdas=[0.0])
    assert _squares_of_fit(X, y + own, path) / _squares_by_svd(X, y + own) - 1 < 1e-9
