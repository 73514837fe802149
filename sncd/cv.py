"""Choose λ by cross-validation."""

import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from sncd._checks import check_choice, check_flag
from sncd._data import Data, is_sparse
from sncd._folds import Fold, make_folds
from sncd._grid import geometric_grid
from sncd._interrupt import new_stop_flag
from sncd._kernels.jit import Floats, Ints
from sncd._memory import check_memory
from sncd._options import Options
from sncd._pipeline import solve_path
from sncd.fit import check_inputs, fit_checked, warn_if_unconverged
from sncd.losses import Loss
from sncd.path import Path

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SCORINGS = ("loss", "mae", "mse")
CHOICES = ("min", "1se")
SAME_SCORE = 1e-10  # rounding must not choose between equal fits; the larger λ wins


@dataclass(frozen=True, eq=False, repr=False)
class CrossValidation:
    """The path on all rows, and its held-out error at each λ.

    Attributes
    ----------
    path : The fit on all rows.
    mean : (k,) The error over all held-out rows, weighted as they are.
    se : (k,) Its standard error, from the spread of the folds; 0 for a single fold.
    fold_scores : (folds, k)
    """

    path: Path
    mean: Floats
    se: Floats
    fold_scores: Floats
    scoring: str

    @property
    def lambda_min(self) -> float:
        """The λ of least error."""
        return self._largest_lambda_within(self.mean.min())

    @property
    def lambda_1se(self) -> float:
        """The largest λ whose error is within one standard error of the least."""
        best = self.path.index(self.lambda_min)
        return self._largest_lambda_within(self.mean[best] + self.se[best])

    def _chosen_lambda(self, choice: str) -> float:
        return self.lambda_min if choice == "min" else self.lambda_1se

    def _largest_lambda_within(self, error: float) -> float:
        return float(self.path.lambdas[np.argmax(self.mean <= error * (1 + SAME_SCORE))])

    def predict(self, X: Any, lam: float | str = "min") -> Floats:
        """Predict at "min", at "1se", or at a λ of the grid."""
        if isinstance(lam, str):
            lam = self._chosen_lambda(check_choice("lam", lam, CHOICES))
        return self.path.predict(X, lam)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the error and its standard error against λ, marking the two choices."""
        from sncd._plots import plot_cross_validation

        return plot_cross_validation(self, ax)

    def __repr__(self) -> str:
        parts = [f"{self.path.loss}, {len(self.fold_scores)} folds"]
        for name, lam in (("lambda_min", self.lambda_min), ("lambda_1se", self.lambda_1se)):
            k = self.path.index(lam)
            parts.append(
                f"{name}={lam:.3g}: {self.scoring} {self.mean[k]:.3g} ± {self.se[k]:.2g}, {self.path.n_nonzero[k]} features"
            )
        return f"CrossValidation({'; '.join(parts)})"


def cross_validate(
    X: Any,
    y: Any,
    loss: Loss,
    cv: Any = 5,
    scoring: str = "loss",
    n_jobs: int | None = None,
    random_state: Any = None,
    *,
    groups: Any = None,
    progress: bool = False,
    sample_weight: Any = None,
    **path_options: Any,
) -> CrossValidation:
    """Fit a path on all rows, then on each fold with the same λ and γ but its own scaling.

    Parameters
    ----------
    cv : A number of folds, dealt at random; one fold label per row; a scikit-learn splitter; or
        (train, test) pairs of row indices.
    scoring : "loss" (the fitted loss), "mae" or "mse".
    n_jobs : Folds fitted at once, in threads; -1 for one per core. It does not change the result.
    random_state : The seed for dealing folds. None is the same as 0.
    groups : One label per row. Rows of a group stay in one fold; a splitter receives them.
    progress : Whether to show a progress bar.
    path_options : Passed to `fit_path`.
    """
    check_choice("scoring", scoring, SCORINGS)
    check_flag("progress", progress)
    if n_jobs is not None and (not isinstance(n_jobs, int | np.integer) or n_jobs == 0):
        raise ValueError(f"n_jobs must be None or a nonzero integer, not {n_jobs!r}")
    data, loss, options = check_inputs(X, y, loss, sample_weight, **path_options)
    if is_sparse(data.X):
        data = replace(data, X=data.X.tocsr())
    folds = make_folds(cv, data, groups, random_state)
    n_workers = min(len(folds), effective_n_jobs(n_jobs))
    check_memory(data.X, options.n_lambdas, n_workers)

    stop, tasks, path = new_stop_flag(), [], None
    if n_workers > 1 and options.max_features is None and options.solver != "sna":
        # The path cannot end early, so its grid is known and it can run beside the folds.
        lambdas = options.lambdas
        if lambdas is None:
            lambdas = geometric_grid(
                fit_checked(data, loss, replace(options, n_lambdas=1)).lambdas[0], options
            )
        tasks.append(delayed(_fit)(data, loss, options, stop))
    else:
        path = fit_checked(data, loss, options)
        lambdas = path.lambdas
        if len(lambdas) == 0:
            raise ValueError(
                "solver='sna' diverged at the first λ, so there is nothing to validate"
            )
    fold_options = replace(options, lambdas=lambdas, n_lambdas=len(lambdas), max_features=None)
    tasks += [delayed(_score_fold)(data, loss, fold_options, fold, scoring, stop) for fold in folds]
    try:
        running = Parallel(n_jobs, prefer="threads", batch_size=1, return_as="generator")(tasks)
        results = list(_with_bar(running, len(tasks)) if progress else running)
    finally:
        stop[0] = 1
    path = path or results.pop(0)
    scores, masses, fits = zip(*results, strict=True)
    warn_if_unconverged(path, options)
    for number, fit in enumerate(fits):
        warn_if_unconverged(fit, options, f" in fold {number}")

    fold_scores = np.array(scores)
    mean = np.average(fold_scores, axis=0, weights=masses)
    with np.errstate(invalid="ignore"):  # a fold that diverged scores infinity
        variance = np.average((fold_scores - mean) ** 2, axis=0, weights=masses)
    return CrossValidation(
        path, mean, np.sqrt(variance / max(1, len(folds) - 1)), fold_scores, scoring
    )


def _fit(data: Data, loss: Loss, options: Options, stop: Ints) -> Path:
    """Ctrl-C reaches the main thread only; the others see it through `stop`."""
    if threading.current_thread() is threading.main_thread() or options.time_limit is not None:
        return fit_checked(data, loss, options)
    return solve_path(data, loss, options, stop)


def _score_fold(
    data: Data, loss: Loss, options: Options, fold: Fold, scoring: str, stop: Ints
) -> tuple[Floats, float, Path]:
    """Return the fold's error at each λ, its weight, and its path without the coefficients."""
    train, test = fold
    weights = np.ones(len(data.y)) if data.weights is None else data.weights
    # Rows are left out by a zero weight, which spares a copy of X.
    training = replace(data, weights=weights * np.bincount(train, minlength=len(weights)))
    path = _fit(training, loss, options, stop)
    errors = data.y[test, None] - path.predict(data.X[test])
    losses = (
        loss(errors) if scoring == "loss" else np.abs(errors) if scoring == "mae" else errors**2
    )
    scores = np.full(options.n_lambdas, np.inf)
    scores[: len(path.lambdas)] = weights[test] @ losses / weights[test].sum()
    return scores, float(weights[test].sum()), replace(path, coefs=np.empty((len(path.lambdas), 0)))


def _with_bar(results: Any, total: int) -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import track

    yield from track(results, "Cross-validating", total=total, console=Console(stderr=True))
