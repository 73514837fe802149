"""scikit-learn's own tests of its `QuantileRegressor`, run from the installed package on ours."""

import subprocess
import sys

import numpy as np
import pytest
from sklearn.utils.estimator_checks import parametrize_with_checks

import sncd

RUN_THEIR_TESTS = """
import sys, pytest, sklearn.linear_model, sncd
sklearn.linear_model.QuantileRegressor = sncd.QuantileRegressor
sys.exit(pytest.main(
    ["-q", "-p", "no:cacheprovider", "--pyargs", "sklearn.linear_model.tests.test_quantile", *sys.argv[1:]]
))
"""
# These assert that a linear programming solver fails, or that it refuses sparse input.
ABOUT_LINPROG = "test_linprog_failure or test_incompatible_solver_for_sparse_input"


def test_scikit_learns_tests_pass_on_our_class(tmp_path):
    command = [sys.executable, "-c", RUN_THEIR_TESTS, "-k", f"not ({ABOUT_LINPROG})"]
    outcome = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert outcome.returncode == 0, outcome.stdout[-3000:]


@parametrize_with_checks([sncd.QuantileRegressor()])
def test_scikit_learn_contract(estimator, check):
    check(estimator)


def test_an_unknown_solver_is_refused():
    with pytest.raises(ValueError, match="solver must be"):
        sncd.QuantileRegressor(solver="simplex").fit([[0], [1]], [0, 1])


@pytest.mark.parametrize("slope", range(1, 8))
def test_a_small_whole_number_problem_comes_out_whole(slope):
    X = [[0], [1], [2], [3], [7]]
    y = [2 + slope * x + 100 * (x == 2) for (x,) in X]
    model = sncd.QuantileRegressor(alpha=0).fit(X, y)
    assert (model.intercept_, model.coef_[0]) == (2, slope)


def test_the_last_digit_needs_no_long_double(monkeypatch):
    monkeypatch.setattr(np, "longdouble", np.float64)
    for slope in range(1, 8):
        test_a_small_whole_number_problem_comes_out_whole(slope)
