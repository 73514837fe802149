"""Check data as scikit-learn does, but name the row and column of a bad value."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_array, check_X_y, validate_data

from sncd.inputs.data import Matrix, as_matrix, check_matrix_values, check_vector
from sncd.inputs.frames import Names, check_same_columns, column_names, frame_values, is_pandas

CHECKS: dict[str, Any] = {"accept_sparse": ("csr", "csc"), "ensure_all_finite": False}


def check_training_rows(estimator: Any, X: Any, y: Any) -> tuple[Matrix, Any, Names | None]:
    """Also set `n_features_in_` and `feature_names_in_`. The values of X are left to the fit."""
    if y is not None and np.asarray(y).ndim == 1 and not np.iscomplexobj(np.asarray(y)):
        y = check_vector("y", y, None)
    matrix, response = _convert(check_X_y, estimator, X, y, y_numeric=True)
    names = column_names(X)
    validate_data(estimator, _labelled(X, matrix, names), response, skip_check_array=True)
    return matrix, response, names


def check_new_rows(estimator: Any, X: Any, fitted: Names | None) -> Matrix:
    names = column_names(X)
    if names:
        validate_data(estimator, _labelled(X, X, names), reset=False, skip_check_array=True)
    matrix = _convert(check_array, estimator, X)
    if not names:
        validate_data(estimator, matrix, reset=False, skip_check_array=True)
    elif hasattr(estimator, "feature_names_in_") == all(isinstance(name, str) for name in names):
        check_same_columns(names, fitted, "estimator")  # scikit-learn compares only text
    check_matrix_values(matrix, names)
    return matrix


def _convert(check: Any, estimator: Any, X: Any, *y: Any, **options: Any) -> Any:
    values = frame_values(X)
    if _is_clean(values, 2) and all(_is_clean(each, 1) and len(each) == len(values) for each in y):
        return (values, *y) if y else values
    try:
        return check(values, *y, estimator=estimator, **CHECKS, **options)
    except (ValueError, TypeError) as error:
        if "string" in str(error) and (isinstance(error, ValueError) or column_names(X)):
            as_matrix(X)
        raise


def _is_clean(values: Any, ndim: int) -> bool:
    """Say whether scikit-learn would pass it unchanged, which takes longer than a small fit."""
    is_plain = type(values) is np.ndarray and values.dtype == np.float64
    return is_plain and values.ndim == ndim and values.size > 0


def _labelled(X: Any, matrix: Matrix, names: Names | None) -> Any:
    """Return something from which every version of scikit-learn reads X's width and names."""
    if names is None:
        return matrix
    if is_pandas(X, "DataFrame"):
        return X
    import pandas as pd

    return pd.DataFrame(np.empty((1, len(names))), columns=list(names))
