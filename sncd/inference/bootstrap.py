"""The weighted bootstrap: each row, or each cluster, is weighted by a draw from Exp(1).

Unlike a resample of rows it never loses a rare level. Every quantile sees the same draws.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.inference.design import Design
from sncd.inference.refits import Refits
from sncd.inference.solving import UnpenalizedFitter
from sncd.output.messages import progress_bar

BATCH_VALUES = 2**19  # multipliers
BATCH_WORK = 10**8  # n·p², so that Ctrl-C is seen between batches


class Draws(NamedTuple):
    n_boot: int
    seed: int
    n_jobs: int | None
    progress: bool


class Original(NamedTuple):
    """The fit at one quantile."""

    tau: float
    refits: Refits | None
    errors: Floats  # (n,) a guess at the standard error of each fitted value


def _refit(
    design: Design, solver: UnpenalizedFitter, original: Original, multipliers: Floats
) -> Floats:
    """Return the reported coefficients for each row of `multipliers`."""
    betas = np.empty((len(multipliers), len(design.names)))
    is_done = np.zeros(len(multipliers), np.bool_)
    if original.refits is not None:
        found, is_done = original.refits(multipliers, original.errors)
        betas = solver.restored(found)
    weights = 1.0 if design.weights is None else design.weights
    for draw in np.flatnonzero(~is_done):
        afresh = UnpenalizedFitter(
            design.X, design.y, design.has_intercept, multipliers[draw] * weights
        )
        betas[draw] = afresh.quantiles([original.tau])[0][0]
    return design.moved_back(betas)[:, design.is_reported]


def _multipliers(design: Design, rng: np.random.Generator, n_draws: int) -> Floats:
    if design.dependence.clusters:
        (clusters,) = design.dependence.clusters
        return np.take(rng.standard_exponential((n_draws, clusters.max() + 1)), clusters, axis=1)
    if design.counts is None:
        return rng.standard_exponential((n_draws, len(design.y)))
    # This is the mean of one such draw for each repeat.
    return np.asarray(rng.standard_gamma(design.counts, (n_draws, len(design.y))) / design.counts)


def bootstrap(
    design: Design, solver: UnpenalizedFitter, originals: list[Original], draws: Draws
) -> Floats:
    """Return coefficients by quantile, draw and term. Batches depend on the data's shape alone, so threads change nothing."""
    n, p = design.X.shape
    size = max(1, min(BATCH_VALUES // n, BATCH_WORK // (n * p * p)))
    sizes = [min(size, draws.n_boot - first) for first in range(0, draws.n_boot, size)]

    def batch(number: int) -> Floats:
        rng = np.random.default_rng([draws.seed, number])
        multipliers = _multipliers(design, rng, sizes[number])
        return np.array([_refit(design, solver, original, multipliers) for original in originals])

    batches: Iterable[Floats] = map(batch, range(len(sizes)))
    if draws.n_jobs not in (None, 1):
        from joblib import Parallel, delayed

        batches = Parallel(draws.n_jobs, require="sharedmem", return_as="generator")(
            map(delayed(batch), range(len(sizes)))
        )
    found = []
    with progress_bar("Bootstrapping", draws.n_boot, draws.progress) as show:
        for betas in batches:
            found.append(betas)
            show(sum(sizes[: len(found)]))
    return np.concatenate(found, axis=1)
