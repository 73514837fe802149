import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sncd
from tests.problems import regression

X, y = regression(10, 3)


def spoiled(array, value, *places):
    array = array.astype(object if isinstance(value, str) or value is None else float)
    for place in places:
        array[place] = value
    return array


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": spoiled(X, np.nan, (7, 0), (4, 2))}, "X has NaN at row 4, column 2"),
        (
            {"X": np.asfortranarray(spoiled(X, -np.inf, (7, 0), (4, 2)))},
            "X has -inf at row 4, column 2",
        ),
        (
            {"X": sparse.csc_array(spoiled(X, np.nan, (7, 0), (4, 2)))},
            "X has NaN at row 4, column 2",
        ),
        ({"X": spoiled(X, "1.5", (3, 1)).tolist()}, "X has the text '1.5' at row 3, column 1"),
        ({"X": spoiled(X, None, (3, 1))}, "X has the non-number None at row 3, column 1"),
        (
            {"X": pd.DataFrame(spoiled(X, np.nan, (2, 1)), columns=list("abc"))},
            r"row 2, column 1 \('b'\)",
        ),
        ({"X": pd.DataFrame({"a": pd.array([1, None] * 5, "Int64"), "b": y})}, "row 1, column 0"),
        (
            {"X": np.ma.masked_array(X, np.eye(10, 3, -2))},
            "X has a masked value at row 2, column 0",
        ),
        ({"X": X + 0j}, "X must hold real numbers"),
        ({"X": X[:, 0]}, "X must have 2 dimensions"),
        ({"X": [[1, 2], [3]]}, "X must be rectangular"),
        ({"X": X[:0], "y": []}, "X is empty"),
        ({"X": X[:, :0]}, "X is empty"),
        ({"X": X * 1e200}, "X has values too large or too small to square in column 0"),
        ({"X": X * 1e-200}, "too small to square in column 0"),
        ({"X": sparse.csc_array(X * 1e-200)}, "too small to square in column 0"),
        ({"y": y * 1e-200}, "too small to square"),
        ({"y": y * 1e200}, "too large or too small to square"),
        ({"y": spoiled(y, np.inf, 5)}, "y has inf at row 5"),
        ({"y": spoiled(y, "high", 5)}, "y has the text 'high' at row 5"),
        ({"y": y[1:]}, "y has 9 values, but X has 10 rows"),
        ({"y": X}, "y must have 1 dimension"),
        ({"y": None}, "y must be an array"),
        ({"loss": "huber"}, "loss must be"),
        (
            {"sample_weight": spoiled(np.ones(10), -1, 6)},
            "sample_weight has the negative value -1 at row 6",
        ),
        ({"sample_weight": np.zeros(10)}, "sample_weight is zero for all rows"),
        ({"sample_weight": [1, 2]}, "sample_weight has 2 values"),
        ({"lambdas": [0.1, -0.1]}, "lambdas has the negative value"),
        ({"lambdas": [np.inf]}, "lambdas has inf"),
        ({"lambdas": []}, "lambdas is empty"),
        ({"penalty_factor": [1, np.nan, 1]}, "penalty_factor has NaN"),
        ({"penalty_factor": [1, -np.inf, 1]}, "penalty_factor has the negative"),
        ({"penalty_factor": [1, 1]}, "penalty_factor has 2 values, but X has 3 columns"),
        ({"l1_ratio": 1.1}, "l1_ratio must be"),
        ({"l1_ratio": np.nan}, "l1_ratio must be"),
        ({"n_lambdas": 2.5}, "n_lambdas must be an integer"),
        ({"lambda_min_ratio": 0}, "lambda_min_ratio must be"),
        ({"preprocess": "scale"}, "preprocess must be one of 'standardize'"),
        ({"solver": "lp"}, "solver must be one of"),
        ({"solver": "sna"}, "Huber loss only"),
        ({"screening": None}, "screening must be one of"),
        ({"fit_intercept": "no"}, "fit_intercept must be True or False"),
        ({"tol": 0}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"max_features": -1}, "max_features must be"),
        ({"time_limit": -1}, "time_limit must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        sncd.fit_path(**{"X": X, "y": y, "loss": sncd.Quantile()} | arguments)


@pytest.mark.parametrize("tau", [0, 1, -0.1, np.nan, "0.5", None])
def test_bad_tau(tau):
    with pytest.raises(ValueError, match="tau must be a finite number above 0 and below 1"):
        sncd.Quantile(tau)


@pytest.mark.parametrize("gamma", [0, -1, np.inf])
def test_bad_gamma(gamma):
    with pytest.raises(ValueError, match="gamma must be a finite number above 0"):
        sncd.Huber(gamma)


def test_a_problem_too_large_is_refused_with_its_size():
    huge = np.broadcast_to(1.0, (10**6, 10**7))
    with pytest.raises(MemoryError, match=r"needs 80,0\d\d\.\d GB"):
        sncd.fit_path(huge, np.zeros(10**6), sncd.Squared())
    with pytest.raises(MemoryError, match="1,000,000,000,000 values of λ"):
        sncd.fit_path(X, y, sncd.Squared(), n_lambdas=10**12)
