"""Kinds of design that users bring, beyond the paper's. Each takes a generator, n and p."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import signal, sparse

from baselines.model import Floats
from reproduce.sources.designs import timing_design

Regression = tuple[Any, Floats]
Grouped = tuple[Any, Floats, Any]  # and each column's group
TRUE_GROUPS = 5
SIGNAL = 2.0  # its standard deviation
NOISE_DEGREES = 3  # of freedom, of the t noise
ZIPF_EXPONENT = 1.05
MEAN_WORDS = 80
LEAST_WORDS = 5
LINKAGE = 0.9  # the correlation of neighbouring markers


def _with_response(
    rng: np.random.Generator, X: Any, n_true: int, among: int | None = None
) -> Regression:
    """Let `n_true` of the first `among` columns matter."""
    beta = np.zeros(X.shape[1])
    among = min(among or X.shape[1], X.shape[1])
    true = rng.choice(among, min(n_true, among), replace=False)
    beta[true] = rng.standard_normal(len(true))
    mean = X @ beta
    return X, SIGNAL * mean / mean.std() + rng.standard_t(NOISE_DEGREES, len(mean))


def _dummies(codes: Any, n_levels: int) -> Any:
    rows = np.arange(len(codes))
    return sparse.csc_array((np.ones(len(codes)), (rows, codes)), (len(codes), n_levels))


def text(rng: np.random.Generator, n: int = 3000, p: int = 20_000) -> Regression:
    """Documents as unit rows of tf-idf, from p Zipf-distributed words. Words seen once are dropped."""
    odds = np.arange(1.0, p + 1) ** -ZIPF_EXPONENT
    documents = np.repeat(np.arange(n), LEAST_WORDS + rng.poisson(MEAN_WORDS, n))
    words = rng.choice(p, len(documents), p=odds / odds.sum())
    counts = sparse.csc_array((np.ones(len(words)), (documents, words)), (n, p))
    n_documents = np.diff(counts.indptr)
    kept = np.flatnonzero(n_documents > 1)
    X = counts[:, kept] * (1 + np.log(n / n_documents[kept]))
    X = sparse.csc_array(X * (X * X).sum(axis=1)[:, None] ** -0.5)
    return _with_response(rng, X, 200, among=2000)


def genotypes(rng: np.random.Generator, n: int = 1000, p: int = 10_000) -> Regression:
    """Counts of 0, 1 or 2 from two strands, along each of which neighbours are correlated."""
    scale = np.sqrt(1 - LINKAGE**2)
    shocks = rng.standard_normal((2, n, p))
    shocks[:, :, 0] /= scale
    strands = signal.lfilter([scale], [1, -LINKAGE], shocks)
    return _with_response(rng, (strands > rng.uniform(0.2, 1.6, p)).sum(axis=0, dtype=float), 30)


def embeddings(rng: np.random.Generator, n: int = 1000, p: int = 768) -> Regression:
    """Dense columns whose spectrum decays as 1/j. All of them matter."""
    axes = np.linalg.qr(rng.standard_normal((p, p)))[0]
    return _with_response(rng, rng.standard_normal((n, p)) * np.arange(1, p + 1) ** -0.5 @ axes, p)


def fixed_effects(rng: np.random.Generator, n: int = 20_000, p: int = 2000) -> Regression:
    """Two numbers, and one factor with p levels, the first of which is left out."""
    groups = rng.integers(p, size=n)
    numbers = rng.standard_normal((n, 2))
    effects = rng.standard_normal(p)[groups]
    y = numbers[:, 0] - numbers[:, 1] + effects + rng.standard_t(NOISE_DEGREES, n)
    return sparse.hstack([numbers, _dummies(groups, p)[:, 1:]], format="csr"), y


def crossed_factors(rng: np.random.Generator, n: int, p: int) -> Regression:
    """Three numbers, and three factors with p levels in all, some common and most rare."""
    blocks = [sparse.csc_array(rng.standard_normal((n, 3)))]
    for n_levels in (max(2, round(share * p)) for share in (0.7, 0.25, 0.05)):
        blocks.append(_dummies((n_levels * rng.random(n) ** 2).astype(int), n_levels))
    return _with_response(rng, sparse.hstack(blocks, format="csc"), p // 2)


def scattered(rng: np.random.Generator, n: int, p: int) -> Regression:
    """About ten values in each row, in any columns."""
    places = np.repeat(np.arange(n), 10), rng.integers(p, size=10 * n)
    return _with_response(
        rng, sparse.csc_array((rng.standard_normal(10 * n), places), (n, p)), p // 10
    )


def independent(rng: np.random.Generator, n: int, p: int) -> Regression:
    """Independent normal columns, up to 50 of which matter."""
    return _with_response(rng, rng.standard_normal((n, p)), 50)


def polynomials(rng: np.random.Generator, n: int, p: int) -> Regression:
    """Raw powers of three positive numbers, which are nearly collinear."""
    return _with_response(
        rng, rng.uniform(1, 2, (n, 3))[:, np.arange(p) % 3] ** (1 + np.arange(p) // 3), 6, 9
    )


def lags(rng: np.random.Generator, n: int, p: int) -> Regression:
    """The last p values of a random walk."""
    walk = rng.standard_normal(n + p - 1).cumsum()
    return _with_response(rng, np.lib.stride_tricks.sliding_window_view(walk, p).copy(), 10)


def many_factors(rng: np.random.Generator, n: int, n_factors: int, n_levels: int = 4) -> Grouped:
    """A dummy for every level of each categorical variable. The first few factors matter."""
    X = np.eye(n_levels)[rng.integers(n_levels, size=(n, n_factors))].reshape(n, -1)
    return *_with_response(rng, X, *[TRUE_GROUPS * n_levels] * 2), np.arange(X.shape[1]) // n_levels


def grouped_numbers(rng: np.random.Generator, n: int, p: int, width: int = 5) -> Grouped:
    """Independent normal columns in runs of `width`. The first few runs matter."""
    X = rng.standard_normal((n, p))
    return *_with_response(rng, X, *[TRUE_GROUPS * width] * 2), np.arange(p) // width


FAMILIES: dict[str, Callable[[np.random.Generator, int, int], Regression]] = {
    "paper": timing_design,
    "independent": independent,
    "genotypes": genotypes,
    "embeddings": embeddings,
    "text": text,
    "fixed effects": fixed_effects,
    "crossed labels": crossed_factors,
    "scattered": scattered,
    "polynomials": polynomials,
    "lags": lags,
}
