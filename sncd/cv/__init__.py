"""Choose λ by cross-validation."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.cv.folds import DEFAULT_FOLDS, make_folds
from sncd.cv.scores import falls_at_large_end, falls_at_small_end
from sncd.cv.search import Scheme, Search, search
from sncd.exceptions import ConvergenceWarning, GridWarning
from sncd.inputs.checks import check_choice, check_flag, check_jobs
from sncd.inputs.data import Data
from sncd.inputs.frames import matched_by_index
from sncd.losses import Loss
from sncd.output.messages import counted, for_console, spelled_out, warn_caller
from sncd.output.pickles import Versioned
from sncd.path.fit import _check_any, warn_if_unconverged
from sncd.path.result import Path
from sncd.problem.options import AUTO, Options

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import Series

SCORINGS = ("loss", "mae", "mse")
CHOICES = ("min", "1se")
SAME_SCORE = 1e-10  # rounding must not choose between equal fits; the larger λ wins


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation(Versioned):
    """The path on all rows, and its held-out error at each of its k values of λ.

    Attributes
    ----------
    path : Path
        The fit on all rows.
    mean : ndarray of shape (k,)
        The error over all held-out rows, weighted as they are.
    se : ndarray of shape (k,)
        Its standard error, from the spread of the folds; 0 for a single fold.
    fold_scores : ndarray of shape (folds, k)
        The error on each fold.
    scoring : str
        What the error measures.
    choice_mean : ndarray of shape (k,) or None
        The curve that chooses λ: `mean`, less the constant that rows far from every prediction
        add to it. None stands for `mean`.
    choice_se : ndarray of shape (k,) or None
        The smaller of its standard error and that of the gain over a constant prediction.
        None stands for `se`.
    n_unconverged : int or None
        How many paths, on all rows or on a fold, missed `tol` at some λ. None in a pickle of 0.1.0.
    """

    path: Path
    mean: Floats
    se: Floats
    fold_scores: Floats
    scoring: str
    choice_mean: Floats | None = None
    choice_se: Floats | None = None
    n_unconverged: int | None = None

    @property
    def lambda_min(self) -> float:
        """The λ of least error."""
        return self._largest_lambda_within(self._curve()[0].min())

    @property
    def lambda_1se(self) -> float:
        """The largest λ whose error is within one standard error of the least."""
        mean, se = self._curve()
        best = self.path.index(self.lambda_min)
        return self._largest_lambda_within(mean[best] + se[best])

    def _curve(self) -> tuple[Floats, Floats]:
        if self.choice_mean is None or self.choice_se is None:
            return self.mean, self.se
        return self.choice_mean, self.choice_se

    def _chosen_lambda(self, choice: str) -> float:
        return self.lambda_min if choice == "min" else self.lambda_1se

    def _largest_lambda_within(self, error: float) -> float:
        return float(self.path.lambdas[np.argmax(self._curve()[0] <= error * (1 + SAME_SCORE))])

    def predict(
        self, X: Any, lam: float | str = "min", *, offset: Any = None, context: Any = None
    ) -> Floats:
        """Predict with the fit on all rows.

        Parameters
        ----------
        X : array-like, table or sparse matrix of shape (n, p)
            New rows, with the columns of the fit, or the variables of its formula.
        lam : {"min", "1se"} or float, default="min"
            `lambda_min`, `lambda_1se`, or a λ of the grid.
        offset : float or array-like of shape (n,), optional
            Added to the predictions, as in `Path.predict`.
        context : dict, optional
            As in `Path.predict`.

        Returns
        -------
        ndarray of shape (n,)
            The predictions.
        """
        return self.path.predict(X, self._lambda_of(lam), offset=offset, context=context)

    def _lambda_of(self, lam: float | str) -> float:
        return (
            self._chosen_lambda(check_choice("lam", lam, CHOICES)) if isinstance(lam, str) else lam
        )

    def coef(self, lam: float | str = "min") -> "Series":
        """Return the coefficients of the fit on all rows. This needs pandas.

        Parameters
        ----------
        lam : {"min", "1se"} or float, default="min"
            As in `predict`.

        Returns
        -------
        pandas.Series
            The intercept, then each coefficient by name.
        """
        return self.path.to_frame().iloc[self.path.index(self._lambda_of(lam))]

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw `choice_mean` and `choice_se` against λ, marking the two choices.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from sncd.path.plots import plot_errors

        marks = {
            name: (lam, int(self.path.n_nonzero[self.path.index(lam)]))
            for name, lam in (("min", self.lambda_min), ("1se", self.lambda_1se))
        }
        mean, se = self._curve()
        is_clipped = not np.array_equal(mean, self.mean)
        return plot_errors(ax, self.path.lambdas, mean, se, marks, self.scoring, is_clipped)

    def _summary(self) -> str:
        parts = [f"{self.path.loss}, {len(self.fold_scores)} folds"]
        for name, lam in (("lambda_min", self.lambda_min), ("lambda_1se", self.lambda_1se)):
            k = self.path.index(lam)
            parts.append(
                f"{name}={lam:.3g}: {self.scoring} {self.mean[k]:.3g} ± {self.se[k]:.2g}, "
                f"{counted(self.path.n_nonzero[k], 'feature')}"
            )
        return f"CrossValidation({'; '.join(parts)})"

    def __repr__(self) -> str:
        return for_console(self._summary())

    def __str__(self) -> str:
        return spelled_out(self._summary())


def cross_validate(
    X: Any,
    y: Any,
    loss: Loss,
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
) -> CrossValidation:
    """Fit a path on all rows, then on each fold with the same λ, γ and `y_scale` but its own scaling of X.

    Parameters
    ----------
    X : array-like, table or sparse matrix of shape (n, p), or str
        The features, or a formula as in `fit_path`. Its terms are computed once, on all rows.
    y : array-like of shape (n,), or table
        The response, or the formula's table. Then `cv` and `groups` may name a column too.
    loss : Quantile, Huber or Squared
        The loss to fit.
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
    CrossValidation
        The path, its errors and the chosen λ.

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
    data, settled, options = _check_any(
        X, y, loss, sample_weight, path_options | {"offset": offset}, cv, groups
    )
    if data.source is None:
        _, cv, groups = matched_by_index(X, y=y, cv=cv, groups=groups)
    scheme = _check_scheme(data, options, cv, groups, random_state, scoring, n_jobs, progress)
    (found,) = search(data, [(settled, options)], scheme)
    _warn_of_unconverged_fits(found, options, ConvergenceWarning)
    _warn_of_short_grid(found, options, "lambdas", "lambda_min_ratio")
    return _result(found, scoring)


def _check_scheme(
    data: Data,
    options: Options,
    cv: Any,
    groups: Any,
    random_state: Any,
    scoring: str,
    n_jobs: Any,
    progress: bool,
) -> Scheme:
    check_choice("scoring", scoring, SCORINGS)
    n_jobs = check_jobs(n_jobs)
    folds = make_folds(cv, data, options, groups, random_state)
    return Scheme(folds, scoring, n_jobs, check_flag("progress", progress))


def _result(found: Search, scoring: str) -> CrossValidation:
    fold_scores, mean, se, choice_mean, choice_se, _ = found.curve
    missed = sum(not path.converged.all() for path in (found.path, *found.fold_paths))
    return CrossValidation(
        found.path, mean, se, fold_scores, scoring, choice_mean, choice_se, missed
    )


def _warn_of_unconverged_fits(found: Search, options: Options, category: type[Warning]) -> None:
    warn_if_unconverged(found.path, options, category=category)
    for number, fit in enumerate(found.fold_paths):
        warn_if_unconverged(fit, options, f" in fold {number}", category=category)


def _warn_of_short_grid(found: Search, options: Options, grid: str, ratio: str) -> None:
    """`grid` and `ratio` are the caller's names for those two options."""
    lambdas = found.path.lambdas
    errors = found.curve.choice_mean
    is_given = options.lambdas is not None
    remedy = f"leave out `{grid}`" if is_given else f'use {ratio}="auto"'
    if len(lambdas) < max(2, options.n_lambdas):
        return
    if falls_at_small_end(lambdas, errors):
        if not is_given and options.lambda_min_ratio == AUTO:
            remedy = f"set {ratio} below {lambdas[-1] / lambdas[0]:.1g}"
        trouble = f"The held-out error is still falling at the smallest of the {grid}"
        warn_caller(f"{trouble}, {lambdas[-1]:.3g}: {remedy} to search further.", GridWarning)
    elif is_given and falls_at_large_end(lambdas, errors):
        trouble = f"The held-out error is still falling at the largest of the {grid}"
        warn_caller(f"{trouble}, {lambdas[0]:.3g}: {remedy} to search further.", GridWarning)
    elif is_given and lambdas[-1] > 0 and not found.path.coefs.any():
        trouble = f"Even the smallest of the {grid}, {lambdas[-1]:.3g}, selects no feature"
        warn_caller(f"{trouble}: {remedy} to search further.", GridWarning)
