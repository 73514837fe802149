"""Choose λ by cross-validation."""

from collections.abc import Sequence
from typing import Any

from sncd.cv.choosing import Wording, check_scheme, validate
from sncd.cv.folds import DEFAULT_FOLDS
from sncd.cv.result import CrossValidation, QuantileCrossValidation
from sncd.inputs.frames import matched_by_index
from sncd.losses import Loss, Quantile, check_losses
from sncd.path.fit import _check_any

__all__ = ["CrossValidation", "QuantileCrossValidation", "cross_validate"]


def cross_validate(
    X: Any,
    y: Any,
    loss: Loss | Sequence[Quantile],
    cv: Any = DEFAULT_FOLDS,
    scoring: str = "loss",
    n_jobs: int | None = None,
    random_state: Any = None,
    *,
    groups: Any = None,
    progress: bool = False,
    sample_weight: Any = None,
    offset: Any = None,
    **path_options: Any,
) -> Any:
    """Fit a path on all rows, then on each fold with the same λ, γ and `y_scale` but its own scaling of X.

    Parameters
    ----------
    X : array-like, table or sparse matrix of shape (n, p), or str
        The features, or a formula as in `fit_path`. Its terms are computed once, on all rows.
    y : array-like of shape (n,), or table
        The response, or the formula's table. Then `cv` and `groups` may name a column too.
    loss : Quantile, Huber, Squared or list of Quantile
        The loss to fit. Each quantile of a list gets its own λ, on the same folds.
    cv : int, array-like, splitter or iterable, default=5
        A number of folds (None is 5); one fold label per row; a scikit-learn splitter; or
        (train, test) pairs of row indices. With a number, rows are dealt at random. But if they are a
        series, whose residuals resemble their neighbours', each fold is one run of rows.
    scoring : {"loss", "mae", "mse"}, default="loss"
        The held-out error: the fitted loss, or the mean absolute or squared error.
    n_jobs : int, optional
        Fits run at once, in threads; -1 for one per core. It does not change the result.
    random_state : int or numpy.random.Generator, optional
        The seed for dealing folds. None is the same as 0, so results repeat.
    groups : array-like of shape (n,), optional
        Rows of a group are dealt to one fold. A splitter receives the labels, and folds given
        as labels or pairs are checked against them.
    progress : bool, default=False
        Whether to show a progress bar.
    sample_weight : array-like of shape (n,), optional
        Weights for both fitting and scoring.
    offset : array-like of shape (n,), optional
        A known part of each prediction, in both fitting and scoring.
    **path_options
        Options of `fit_path`. The grid of ``lambda_min_ratio="auto"`` is
        stretched further while the error still falls at its end. Unless `tol` is changed, the
        folds are solved to a gap of 1e-3 · min(1, p/n)², which is enough to choose λ. The path
        returned is always solved to `tol`.

    Returns
    -------
    CrossValidation or QuantileCrossValidation
        The path, its errors and the chosen λ. The second holds those for each quantile of a list.

    Warns
    -----
    GridWarning
        If the error is still falling at an end of the grid.

    Examples
    --------
    >>> import numpy as np, sncd
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((200, 10))
    >>> y = 3 * X[:, 0] - 2 * X[:, 1] + rng.standard_t(2, 200)
    >>> cv = sncd.cross_validate(X, y, sncd.Quantile(0.5))
    >>> np.flatnonzero(cv.path.coefs[cv.path.index(cv.lambda_1se)])
    array([0, 1])
    >>> cv.predict(X[:3]).shape
    (3,)
    """
    losses = check_losses(loss)
    data, settled, options = _check_any(
        X, y, losses[0], sample_weight, path_options | {"offset": offset}, cv, groups
    )
    if data.source is None:
        _, cv, groups = matched_by_index(X, y=y, cv=cv, groups=groups)
    scheme = check_scheme(data, options, cv, groups, random_state, scoring, n_jobs, progress)
    tasks = [(each, options) for each in (settled, *losses[1:])]
    found = [own for own, _ in validate(data, tasks, [options.l1_ratio], scheme, Wording())]
    return QuantileCrossValidation(tuple(found)) if isinstance(loss, list | tuple) else found[0]
