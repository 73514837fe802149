"""The cases of `peers`, which `benchmark` also runs if it is given no data."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from reproduce.benchmark.case import Case
from reproduce.paper import table3, table5
from reproduce.sources.paper import L1_RATIO, TAUS, shapes
from reproduce.sources.workloads import WORKLOADS

# The kinds of work, in the headline's order.
WORKS = (
    TALL_FIT := "One median fit to a tall table",
    MEDIAN_PATH := "Median path on a real table",
    HUBER_PATH := "Huber path on a real table",
    SQUARED_PATH := "Least-squares path on a real table",
    GENES := "Quantile path on gene expression",
    PAPER_QUANTILE := "Quantile path on the paper's designs",
    PAPER_HUBER := "Huber path on the paper's designs",
    CROWDED := "Robust path, hundreds to thousands active",
    ROBUST_GROUPS := "Group lasso path, median or Huber",
    SQUARED_GROUPS := "Group lasso path, least squares",
    QUANTILES := "99 quantiles",
    SMALL_FIT := "One median fit to 200 rows",
    MANY_FITS := "Many small median fits",
    RIDGE := "One ridge fit to dense data",
    LONG_PATH := "Robust path on 1,000,000 rows",
    GDP := "Quantile path on the GDP data",
    PAPER_SQUARED := "Least-squares path on the paper's designs",
    LARGE_PATH := "Median path on Figure 2's large designs",
    LAST_LAMBDA := "One median fit to a large square design",
    FEW_QUANTILES := "19 quantiles",
    TALL_HUBER_FIT := "One Huber fit to a tall table",
)
EVERYDAY = (TALL_FIT, MEDIAN_PATH, HUBER_PATH, SQUARED_PATH, GENES, QUANTILES, MANY_FITS)

LOSSES: tuple[Any, ...] = ("quantile", "huber", "squared")
PATH_RATIO = 0.01  # on real tables
PENALTY = {"ratings": 1e-3}  # of the one fit, where it is not 0
NORMAL_SHAPES = ((100_000, 20), (1_000_000, 10), (100_000, 100))
LARGE_SHAPES = ((1000, 1000), (500, 5000), (5000, 500), (200_000, 20))
SQUARE_SIZES = (2000, 5000)
RIDGE_FITS = (
    ("10000x1000", 0.1),
    ("embeddings:5000x384", 0.1),
    ("embeddings:8000x768", 0.1),
    ("embeddings:8000x768", 0.001),
    ("genotypes:3000x2000", 0.001),
)
QUICK = (
    Case("gdp", work=GDP),
    Case("400x40", "huber", 1.0, L1_RATIO, work=PAPER_HUBER),
    Case("50x400", "squared", None, L1_RATIO, work=PAPER_SQUARED),
    Case("independent:200x5", lam=0.0, work=SMALL_FIT),
    Case("independent:5000x3", lam=0.0, sample_size=100, stride=100, work=MANY_FITS),
    Case("embeddings:500x50", "huber", None, 0.0, 0.1, fit_intercept=False, work=RIDGE),
)


def _of_the_paper() -> Iterator[Case]:
    yield from (Case("gdp", parameter=tau, work=GDP) for tau in TAUS)
    yield from (Case("riboflavin", parameter=tau, work=GENES) for tau in TAUS)
    works = {"huber": PAPER_HUBER, "squared": PAPER_SQUARED, "quantile": PAPER_QUANTILE}
    columns: Any
    for table, columns in (("table3", table3.COLUMNS), ("table5", table5.COLUMNS)):
        for n, p in shapes(table):
            for loss, parameter in columns:
                yield Case(f"{n}x{p}", loss, parameter, L1_RATIO, work=works[loss])
    for n, p in LARGE_SHAPES:
        yield Case(f"figure2:{n}x{p}", work=LARGE_PATH)
    yield from (Case(f"figure2:{n}x{n}", n_lambdas=1, work=LAST_LAMBDA) for n in SQUARE_SIZES)


def _tall() -> Iterator[Case]:
    for name in (*WORKLOADS, *(f"normal:{n}x{p}" for n, p in NORMAL_SHAPES)):
        yield Case(name, lam=PENALTY.get(name, 0.0), work=TALL_FIT)
    for loss, work in zip(LOSSES, (MEDIAN_PATH, HUBER_PATH, SQUARED_PATH), strict=True):
        yield from (Case(name, loss, lambda_min_ratio=PATH_RATIO, work=work) for name in WORKLOADS)
    for loss in LOSSES[:2]:
        yield Case("normal:1000000x10", loss, lambda_min_ratio=PATH_RATIO, work=LONG_PATH)
    yield Case("normal:1000000x10", "huber", lam=0.0, work=TALL_HUBER_FIT)


def _small() -> Iterator[Case]:
    for loss in LOSSES:
        # No rival that is made for the other two is entered, so they stay out of the headline.
        work = SMALL_FIT if loss == "quantile" else ""
        yield Case("independent:200x5", loss, lam=0.0, work=work)
    yield Case("independent:500000x3", lam=0.0, sample_size=100, stride=100, work=MANY_FITS)
    yield Case("independent:5249x5", lam=0.0, sample_size=250, stride=1, work=MANY_FITS)
    for name in ("cps1988", "independent:360x25"):
        yield Case(name, lam=0.0, n_quantiles=99, work=QUANTILES)
    yield Case("diamonds", lam=0.0, n_quantiles=19, work=FEW_QUANTILES)


def _many_columns() -> Iterator[Case]:
    yield Case("text:3000x20000", "huber", work=CROWDED)
    for name in (
        "text:3000x20000",
        "genotypes:1000x10000",
        "embeddings:1000x768",
        "embeddings:5000x384",
    ):
        yield Case(name, work=CROWDED)
    for name in ("dummies:300x400", "grouped:100x5000", "ames"):
        for loss in LOSSES:
            work = SQUARED_GROUPS if loss == "squared" else ROBUST_GROUPS
            yield Case(name, loss, is_grouped=True, work=work)
    for loss in LOSSES[:2]:  # with no intercept, which rehline would penalize
        ridges = [
            Case(name, loss, None, 0.0, lam, fit_intercept=False, work=RIDGE)
            for name, lam in RIDGE_FITS
        ]
        yield from (*ridges, replace(ridges[1], is_nonnegative=True))


def standard_cases(is_quick: bool) -> list[Case]:
    return list(QUICK) if is_quick else [*_of_the_paper(), *_tall(), *_small(), *_many_columns()]
