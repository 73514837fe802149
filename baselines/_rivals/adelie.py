# /// solver
# needs = ["adelie"]
# losses = ["squared"]
# penalties = ["lasso", "elastic net", "group lasso"]
# storage = ["dense", "sparse"]
# tolerances = [1e-5, 1e-9, 1e-11, 1e-13, 1e-15]
# shortfall = "Its tolerance bounds the last change in the objective, and among nearly collinear columns block descent takes many small steps"
# variants = { "" = {}, Gram = { from_gram = true } }
# ///
"""adelie's group elastic net for least squares. It needs NumPy 1, so give it an environment of its own with --python."""

import time
from typing import Any

import numpy as np

from baselines.model import Floats, Model

MOST_GRAM_COLUMNS = 6000


def fit(
    X: Any, y: Floats, model: Model, lambdas: Floats, tol: float = 1e-7, from_gram: bool = False
) -> Any:
    import adelie
    from scipy import sparse

    n, p = X.shape
    is_sparse = sparse.issparse(X)
    if from_gram and p > MOST_GRAM_COLUMNS:
        raise NotImplementedError("its Gram matrix would be too large")
    X = sparse.csc_matrix(X) if is_sparse else np.asfortranarray(X)
    starts = None if model.groups is None else np.flatnonzero(np.diff(model.groups, prepend=-1))
    options = {"groups": starts, "alpha": model.l1_ratio, "lmda_path": lambdas, "tol": tol}
    options |= {"early_exit": False, "n_threads": 1, "progress_bar": False}
    started = time.process_time()
    if from_gram:  # forming it counts
        means = np.ravel(X.mean(axis=0))
        gram = X.T @ X / n
        centred = (gram.toarray() if is_sparse else gram) - np.outer(means, means)
        state = adelie.gaussian_cov(np.asfortranarray(centred), X.T @ (y - y.mean()) / n, **options)
    else:
        state = adelie.grpnet(
            adelie.matrix.sparse(X) if is_sparse else X, adelie.glm.gaussian(y), **options
        )
    seconds = time.process_time() - started
    coefs = state.betas.toarray()
    return y.mean() - coefs @ means if from_gram else state.intercepts, coefs, seconds
