"""Cross-validation in three steps: find the grid, fit all rows and each fold, summarize."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.interrupt import new_stop_flag
from sncd.cv.folds import Fold
from sncd.cv.scores import Curve, FoldScores, Scorer, falls_at_small_end, summarize
from sncd.inputs.data import Data, is_sparse
from sncd.inputs.memory import check_memory
from sncd.losses import Loss
from sncd.output.messages import notice_if_slow, progress_bar
from sncd.path.fit import fit_checked
from sncd.path.grid import DEPTH, count_distinct_rows
from sncd.path.result import Path
from sncd.path.running import run
from sncd.path.small_fits import fit_if_small
from sncd.problem.options import AUTO, EXACT, SOLVERS, Options

MAX_DEEPENINGS = 3
WIDE_DEEPENING = 0.2
WIDE_FOLD_TOL = 1e-3


class Scheme(NamedTuple):
    folds: list[Fold]
    scoring: str
    n_jobs: int | None
    progress: bool


class Search(NamedTuple):
    path: Path
    fold_paths: list[Path]  # without their coefficients
    scores: list[FoldScores]

    @property
    def curve(self) -> Curve:
        return summarize(self.scores)


def search(data: Data, tasks: list[tuple[Loss, Options]], scheme: Scheme) -> list[Search]:
    """Validate some losses on one grid. An automatic grid is stretched while their mean error falls at its end.

    The options may differ in `start` alone.
    """
    options = tasks[0][1]
    if is_sparse(data.X):
        data = replace(data, X=data.X.tocsr())
    n_workers = min(len(scheme.folds), effective_n_jobs(scheme.n_jobs))
    check_memory(data.X, options.n_lambdas, n_workers)
    done = [0]  # how many fits are finished, on each grid so far

    def describe() -> str:
        total = len(tasks) * (len(scheme.folds) + 1)
        where = " on a deeper grid" if len(done) > 1 else ""
        return f"{done[-1]} of {total} paths are fitted{where}"

    def validate(lambdas: Floats | None) -> list[Search]:
        return [
            _validate(data, loss, replace(own, lambdas=lambdas), scheme, done)
            for loss, own in tasks
        ]

    with notice_if_slow(None if scheme.progress else describe):
        found = validate(_shared_grid(data, tasks) if len(tasks) > 1 else options.lambdas)
        if options.lambdas is None and options.lambda_min_ratio == AUTO:
            for _ in range(MAX_DEEPENINGS):
                deeper = _deeper_grid(data, pooled(found), options.n_lambdas)
                if deeper is None:
                    break
                done.append(0)
                found = validate(deeper)
    return found


def pooled(searches: list[Search]) -> Search:
    """Give the middle one of searches on one grid the mean of all their scores."""
    by_fold = zip(*(found.scores for found in searches), strict=True)
    means = [
        FoldScores._make(np.mean(part, axis=0) for part in zip(*fold, strict=True))
        for fold in by_fold
    ]
    return searches[len(searches) // 2]._replace(scores=means)


def _shared_grid(data: Data, tasks: list[tuple[Loss, Options]]) -> Floats:
    """Span every loss's own grid."""
    if (given := tasks[0][1].lambdas) is not None:
        return given
    grids = [_grid(data, *task) for task in tasks]
    return np.geomspace(
        max(grid[0] for grid in grids), min(grid[-1] for grid in grids), tasks[0][1].n_lambdas
    )


def fold_tolerance(data: Data, options: Options) -> float:
    """A fold's fit need only be closer to its optimum than neighbouring λ are to each other.

    They differ by less the more rows there are for each column. A `tol` that was chosen is kept.
    """
    if options.tol != EXACT.tol or not SOLVERS[options.solver].is_exact or not options.is_convex:
        return options.tol
    n, p = data.X.shape
    return max(options.tol, WIDE_FOLD_TOL * min(1.0, p / n) ** 2)


def _deeper_grid(data: Data, found: Search, k: int) -> Floats | None:
    lambdas = found.path.lambdas
    p = data.X.shape[1]
    if len(lambdas) < k or not falls_at_small_end(lambdas, found.curve.choice_mean):
        return None
    n = count_distinct_rows(data, p + 1)
    if p >= n and found.path.l1_ratio == 1 and found.path._degrees_of_freedom()[-1] >= 0.7 * n:
        return None  # the folds all but interpolate
    return np.geomspace(lambdas[0], lambdas[-1] * (WIDE_DEEPENING if p >= n else DEPTH), k)


def _grid(data: Data, loss: Loss, options: Options) -> Floats:
    if options.max_features is not None or SOLVERS[options.solver].may_diverge:  # it may end early
        lambdas = fit_checked(data, loss, options).lambdas
        if len(lambdas) == 0:
            raise ValueError(
                f"solver={options.solver!r} diverged at the first λ, so there is nothing to validate"
            )
        return lambdas
    if options.lambdas is not None:
        return options.lambdas
    return run(data, options, lambda fitter: fitter.grid(loss))


def _validate(data: Data, loss: Loss, options: Options, scheme: Scheme, done: list[int]) -> Search:
    lambdas = _grid(data, loss, options)
    tol = fold_tolerance(data, options)
    on_grid = replace(options, lambdas=lambdas, n_lambdas=len(lambdas), max_features=None, tol=tol)
    scorer = Scorer(data, loss, scheme.scoring)
    whole = partial(fit_sharing_stop, data, loss, options)
    parts = [partial(_fit_fold, data, loss, on_grid, fold, scorer) for fold in scheme.folds]
    results = []
    for result in in_threads([whole, *parts], scheme.n_jobs, "Cross-validating", scheme.progress):
        results.append(result)
        done[-1] += 1
    path, *folds = results
    return Search(path, [fit for fit, _ in folds], [scores for _, scores in folds])


def in_threads(
    calls: Sequence[Callable[[Ints], Any]], n_jobs: int | None, label: str, progress: bool
) -> Iterator[Any]:
    """Yield the result of each call, which gets a flag that stops its fit."""
    stop = new_stop_flag()
    # Threads, whatever joblib's backend: they share X and the stop flag.
    pool = Parallel(n_jobs, require="sharedmem", batch_size=1, return_as="generator")
    try:
        with progress_bar(label, len(calls), progress) as show:
            for count, result in enumerate(pool(delayed(call)(stop) for call in calls), 1):
                show(count)
                yield result
    finally:
        stop[0] = 1


def fit_sharing_stop(data: Data, loss: Loss, options: Options, stop: Ints) -> Path:
    small = fit_if_small(data, loss, options)
    return small or run(data, options, lambda fitter: fitter.path(loss, options.start), stop=stop)


def _fit_fold(
    data: Data, loss: Loss, options: Options, fold: Fold, scorer: Scorer, stop: Ints
) -> tuple[Path, FoldScores]:
    train, test = fold
    weights = np.ones(len(data.y)) if data.weights is None else data.weights / data.weights.max()
    # Rows are left out by a zero weight, which spares a copy of X.
    training = replace(data, weights=weights * np.bincount(train, minlength=len(weights)))
    path = fit_sharing_stop(training, loss, options, stop)
    scores = scorer.score(data.X[test], data.y[test], weights[test], path, options.n_lambdas)
    return replace(path, coefs=np.empty((len(path.lambdas), 0)), _freedom=None), scores
