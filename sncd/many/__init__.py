"""Many small fits in one call: one for each group of rows, each window or each response."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sncd.compiled.arrays import Floats
from sncd.exceptions import ConvergenceWarning
from sncd.inputs.checks import check_count, check_flag, check_jobs, check_number
from sncd.inputs.data import (
    as_matrix,
    check_finite,
    check_matrix_values,
    check_numbers,
    check_weights,
    is_sparse,
)
from sncd.inputs.frames import column_names, frame_values, has_index, matched_by_index
from sncd.inputs.labels import number_keys
from sncd.losses import Huber, Loss, Quantile, check_losses
from sncd.many.fitter import ManyFitter
from sncd.many.samples import Samples
from sncd.output.messages import (
    counted,
    for_console,
    progress_bar,
    rounded_up,
    spelled_out,
    warn_caller,
    with_intercept,
)
from sncd.output.pickles import Versioned
from sncd.problem.options import LARGEST_LAMBDA, Options, check_options

if TYPE_CHECKING:
    from pandas import DataFrame

_MOST_NAMED = 5


@dataclass(frozen=True, eq=False, repr=False)
class ManyFits(Versioned):
    """The m fits of `fit_many`. For a list of q quantiles, the numbers have a first axis of length q.

    Attributes
    ----------
    keys : ndarray of shape (m,)
        What names each fit: its group, its window's last row, or its column of Y.
    intercepts : ndarray of shape (m,)
        NaN for a fit that could not be made, as are its coefficients and its gap.
    coefs : ndarray of shape (m, p)
        On the scale of X. Like an intercept, one is NaN if the fit's rows cannot identify it.
    gaps : ndarray of shape (m,)
        Each objective is proved to be within this share of its optimum.
    loss : Quantile, Huber, Squared or tuple of Quantile
        As it was given.
    feature_names : tuple or None
        X's column names, if it had any.
    gammas : ndarray of shape (m,) or None
        Each fit's γ, for the Huber loss.
    """

    keys: NDArray[Any]
    intercepts: Floats
    coefs: Floats
    gaps: Floats
    loss: Loss | tuple[Quantile, ...]
    feature_names: tuple[Any, ...] | None = None
    gammas: Floats | None = None

    def to_frame(self) -> "DataFrame":
        """Tabulate the fits. This needs pandas.

        Returns
        -------
        DataFrame
            The intercept and the coefficients, indexed by key, or by τ and key.
        """
        import pandas as pd

        p = self.coefs.shape[-1]
        index: Any = pd.Index(self.keys, name="key")
        if isinstance(self.loss, tuple):
            taus = [loss.tau for loss in self.loss]
            index = pd.MultiIndex.from_product([taus, index], names=["tau", "key"])
        values = np.column_stack([self.intercepts.ravel(), self.coefs.reshape(-1, p)])
        return pd.DataFrame(values, index, with_intercept(self.feature_names, p))

    def _summary(self) -> str:
        loss = counted(len(self.loss), "quantile") if isinstance(self.loss, tuple) else self.loss
        is_made = ~np.isnan(self.gaps)
        worst = rounded_up(self.gaps[is_made].max(initial=0.0), 2)
        missing = "" if is_made.all() else f"; {np.count_nonzero(~is_made)} not made"
        return f"ManyFits({counted(len(self.keys), 'key')}, {loss}; gap ≤ {worst}{missing})"

    def __repr__(self) -> str:
        return for_console(self._summary())

    def __str__(self) -> str:
        return spelled_out(self._summary())


def fit_many(
    X: Any,
    y: Any,
    loss: Loss | Sequence[Quantile],
    *,
    by: Any = None,
    window: int | None = None,
    lam: float = 0.0,
    l1_ratio: float = Options.l1_ratio,
    sample_weight: ArrayLike | None = None,
    fit_intercept: bool = Options.fit_intercept,
    preprocess: str = Options.preprocess,
    y_scale: float | str = Options.y_scale,
    tol: float | None = Options.tol,
    n_jobs: int | None = None,
    progress: bool = False,
) -> ManyFits:
    """Fit one model for each group of rows, for each rolling window, or for each column of y.

    Each fit solves the problem that `fit_path` would on its rows alone, with its own scaling and its
    own default γ. Where several solutions share the optimum, it may be another of them. Without a
    penalty, a coefficient that its rows cannot identify is NaN, such as that of a column which is
    constant there.

    Parameters
    ----------
    X : array-like, table or sparse matrix of shape (n, p)
        The features. Sparse X is fitted one sample at a time, which is far slower for small ones.
    y : array-like of shape (n,), or table of shape (n, m)
        The response. Without `by` or `window`, each of its columns is one.
    loss : Quantile, Huber, Squared or list of Quantile
        A list adds a first axis to the results.
    by : array-like of shape (n,), optional
        Each row's group: numbers, text or dates, in any order. The fits come in the keys' order.
    window : int, optional
        Fit each run of this many rows. Its key is its last row's index in a pandas X or y, and
        otherwise that row's number.
    lam : float, default=0.0
        The λ of every fit.
    l1_ratio : float, default=1.0
        From 0, which is ridge, to 1, the lasso.
    sample_weight : array-like of shape (n,), optional
        An integer weight repeats a row and 0 drops it.
    fit_intercept : bool, default=True
        Whether to fit β₀, which is never penalized.
    preprocess : {"standardize", "rescale", "none"}, default="standardize"
        How the penalty sees each column, as in `fit_path`.
    y_scale : float or "auto", default="auto"
        The size of y for the ridge term, as in `fit_path`. "auto" gives each fit its own.
    tol : float, optional
        The relative duality gap to certify (1e-9).
    n_jobs : int, optional
        Threads; -1 for one per core. The answers stay the same.
    progress : bool, default=False
        Whether to show a progress bar.

    Returns
    -------
    ManyFits
        The keys, the coefficients and their certificates.

    Warns
    -----
    UserWarning
        Once, naming the fits that could not be made, such as a group whose weights are all zero,
        and once for those with a coefficient that is not identified.
    ConvergenceWarning
        Once, naming those that miss `tol`.

    Examples
    --------
    >>> import sncd
    >>> X, y = [[0], [1], [2], [0], [1], [2]], [1, 3, 5, 0, -1, -2]
    >>> many = sncd.fit_many(X, y, sncd.Quantile(), by=list("aaabbb"))
    >>> many.keys.tolist(), many.coefs.round(6).tolist()
    (['a', 'b'], [[2.0], [-1.0]])
    """
    losses = check_losses(loss)
    lam = check_number("lam", lam, at_least=0, at_most=LARGEST_LAMBDA)
    n_jobs = check_jobs(n_jobs)
    progress = check_flag("progress", progress)
    given = {"l1_ratio": l1_ratio, "fit_intercept": fit_intercept, "preprocess": preprocess}
    matrix = as_matrix(X)
    names = column_names(X)
    options = check_options(
        matrix.shape[1], names, lambdas=[lam], tol=tol, y_scale=y_scale, **given
    )
    check_matrix_values(matrix, names)
    n = matrix.shape[0]
    matrix = matrix.tocsr() if is_sparse(matrix) else matrix
    y, by, sample_weight = matched_by_index(X, y=y, by=by, sample_weight=sample_weight)
    Y = _check_responses(y, n, may_be_several=by is None and window is None)
    weights = check_weights(sample_weight, n)
    if by is not None and window is not None:
        raise ValueError("give by or window, not both")
    if by is not None:
        keys, samples = _by_group(matrix, Y, weights, by)
    elif window is not None:
        keys, samples = _by_window(matrix, Y, weights, window)
        indexed = list(filter(has_index, (X, y)))
        keys = indexed[0].index[keys].to_numpy() if indexed else keys
    else:
        keys = np.array(column_names(y) or np.arange(len(Y)), object if column_names(y) else None)
        samples = Samples(
            matrix, Y, weights, np.zeros(len(Y), np.int64), np.full(len(Y), n, np.int64), False
        )

    order = np.argsort([getattr(own, "tau", 0.5) for own in losses], kind="stable")
    fitter = ManyFitter(samples, [losses[q] for q in order], options)
    with progress_bar("Fitting", len(keys), progress) as show:
        fitter.fit_all(n_jobs, show)
    _warn_of_failures(fitter, keys, options.tol)
    is_list = isinstance(loss, list | tuple)
    axis = np.argsort(order) if is_list else 0
    fitter.answers.coefs[:, fitter.answers.is_unidentified] = np.nan
    coefs, gaps = fitter.answers.coefs[axis], fitter.answers.gaps[axis]
    gammas = fitter.gammas if isinstance(loss, Huber) else None
    asked: Any = tuple(losses) if is_list else loss
    return ManyFits(keys, coefs[..., 0].copy(), coefs[..., 1:].copy(), gaps, asked, names, gammas)


def _check_responses(y: Any, n: int, may_be_several: bool) -> Floats:
    """Return them as rows."""
    names = column_names(y)
    table = check_numbers("y", frame_values(y) if names else y, names)
    if table.ndim not in (1, 2) or len(table) != n or table.size == 0:
        raise ValueError(f"y has shape {table.shape}, but X has {counted(n, 'row')}")
    if may_be_several and table.ndim == 1:
        raise ValueError("give by, window, or a y with a column for each fit")
    if not may_be_several and table.size > n:
        raise ValueError(f"with by or window, y must have one column, not {table.shape[1]}")
    check_finite("y", table, names)
    return np.ascontiguousarray(table.reshape(n, -1).T, np.float64)


def _by_group(X: Any, Y: Floats, weights: Floats | None, by: Any) -> tuple[NDArray[Any], Samples]:
    keys, codes = number_keys("by", by, X.shape[0])
    if (codes[1:] < codes[:-1]).any():
        rows = np.argsort(codes, kind="stable")
        X, Y = X[rows], Y[:, rows]
        weights = None if weights is None else weights[rows]
    counts = np.bincount(codes)
    end = np.cumsum(counts, dtype=np.int64)
    return keys, Samples(X, Y, weights, end - counts, end, False)


def _by_window(
    X: Any, Y: Floats, weights: Floats | None, window: Any
) -> tuple[NDArray[Any], Samples]:
    n = X.shape[0]
    window = check_count("window", window, 1)
    if window > n:
        raise ValueError(f"window is {window}, but X has only {counted(n, 'row')}")
    end = np.arange(window, n + 1, dtype=np.int64)
    return end - 1, Samples(X, Y, weights, end - window, end, True)


def _warn_of_failures(fitter: ManyFitter, keys: NDArray[Any], tol: float) -> None:
    def named(fits: list[int]) -> str:
        shown = ", ".join(repr(str(key)) for key in keys[fits[:_MOST_NAMED]])
        return shown + (f" and {len(fits) - _MOST_NAMED} more" if len(fits) > _MOST_NAMED else "")

    if refused := sorted(fitter.refusals):
        reason = fitter.refusals[refused[0]]
        warn_caller(
            f"There is no fit for {named(refused)}, which get NaN. For the first, {reason}."
        )
    if open_fits := np.flatnonzero(fitter.answers.is_unidentified.any(axis=1)).tolist():
        warn_caller(
            f"Some coefficients are NaN for {named(open_fits)}, whose rows cannot identify them: a "
            "column is constant there or a combination of others, or the rows are too few."
        )
    gaps = fitter.answers.gaps.max(axis=0)
    if missed := np.flatnonzero(gaps > tol).tolist():
        worst = rounded_up(gaps[missed].max(), 3)
        message = f"The fits for {named(missed)} miss tol={tol:g}, with a gap of up to {worst}."
        warn_caller(message, ConvergenceWarning)
