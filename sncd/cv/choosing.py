"""From searches to results, for `cross_validate` and the estimators alike."""

from dataclasses import replace
from typing import Any, NamedTuple

from sncd.cv.folds import make_folds
from sncd.cv.result import CrossValidation
from sncd.cv.scores import falls_at_large_end, falls_at_small_end
from sncd.cv.search import Scheme, Search, pooled, search
from sncd.exceptions import ConvergenceWarning, GridWarning
from sncd.inputs.checks import check_choice, check_flag, check_jobs
from sncd.inputs.data import Data
from sncd.losses import Loss, Quantile
from sncd.output.messages import warn_caller
from sncd.path.fit import warn_if_unconverged
from sncd.problem.options import AUTO, Options

SCORINGS = ("loss", "mae", "mse")


class Wording(NamedTuple):
    """The caller's names for two options, and its class of warning."""

    grid: str = "lambdas"
    ratio: str = "lambda_min_ratio"
    category: type[Warning] = ConvergenceWarning


class Validated(NamedTuple):
    own: CrossValidation
    deciding: CrossValidation  # whose curve chooses λ: its own, or the mean of all that share one


def validate(
    data: Data,
    tasks: list[tuple[Loss, Options]],
    l1_ratios: list[float],
    scheme: Scheme,
    wording: Wording,
    shares_lambda: bool = False,
) -> list[Validated]:
    """Validate each loss on the same folds, at its best `l1_ratio`."""
    found = []
    for together in [tasks] if shares_lambda else [[task] for task in tasks]:
        searches = _best_searches(data, together, l1_ratios, scheme, wording)
        own = [_as_result(each, scheme.scoring) for each in searches]
        deciding = own[0] if len(own) == 1 else _as_result(pooled(searches), scheme.scoring)
        found += [Validated(each, deciding) for each in own]
    return found


def _best_searches(
    data: Data,
    tasks: list[tuple[Loss, Options]],
    l1_ratios: list[float],
    scheme: Scheme,
    wording: Wording,
) -> list[Search]:
    """Return a search for each task, at the one `l1_ratio` that is best for them together."""
    options = tasks[0][1]
    tried = []
    for ratio in l1_ratios:
        at_ratio = [(loss, replace(own, l1_ratio=ratio)) for loss, own in tasks]
        tried.append(search(data, at_ratio, scheme))
        for found in tried[-1]:
            _warn_of_unconverged_fits(found, options, wording.category)
    best = max(tried, key=lambda searches: pooled(searches).curve.gain.max())
    _warn_of_short_grid(pooled(best), options, wording.grid, wording.ratio)
    return best


def check_scheme(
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


def _as_result(found: Search, scoring: str) -> CrossValidation:
    fold_scores, mean, se, choice_mean, choice_se, _, coverage = found.curve
    missed = sum(not path.converged.all() for path in (found.path, *found.fold_paths))
    return CrossValidation(
        found.path,
        mean,
        se,
        fold_scores,
        scoring,
        choice_mean,
        choice_se,
        missed,
        coverage if isinstance(found.path.loss, Quantile) else None,
    )


def _warn_of_unconverged_fits(found: Search, options: Options, category: type[Warning]) -> None:
    warn_if_unconverged(found.path, options, category=category)
    for number, fit in enumerate(found.fold_paths):
        warn_if_unconverged(fit, options, f" in fold {number}", category=category)


def _warn_of_short_grid(found: Search, options: Options, grid: str, ratio: str) -> None:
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
