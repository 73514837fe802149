"""The problems of `routes`: a random sample of many kinds, and ladders that grow in one way."""

from functools import lru_cache
from typing import Any

import numpy as np

import sncd
from reproduce.harness.experiment import Settings, Unit
from reproduce.harness.methods import with_paper_gamma
from reproduce.sources import tables
from reproduce.sources.families import FAMILIES, Regression
from reproduce.sources.paper import AS_IN_PAPER
from reproduce.sources.workloads import WORKLOADS, load_workload
from sncd.losses import Loss

N_PROBLEMS = 420
N_QUICK = 6
# A family, and the ranges of n and p, from which each is drawn on a log scale.
SHAPES = (
    ("paper", (3000, 30_000), (30, 200)),
    ("paper", (200, 600), (1000, 8000)),
    ("independent", (40_000, 400_000), (4, 30)),
    ("independent", (600, 3000), (150, 500)),
    ("genotypes", (250, 600), (1000, 4000)),
    ("embeddings", (600, 4000), (100, 400)),
    ("text", (250, 700), (1500, 8000)),
    ("fixed effects", (4000, 40_000), (200, 1500)),
    ("crossed labels", (4000, 40_000), (150, 1200)),
    ("scattered", (1500, 15_000), (200, 1000)),
)
REAL_TABLES = (
    *("ames", "diamonds", "wages"),
    *("AER/CPS1988", "AER/CPSSW8", "AER/Fertility2", "Ecdat/BudgetFood", "Ecdat/VietNamI"),
    *("ISLR/Caravan", "modeldata/Chicago", "modeldata/cells", "openintro/loans_full_schema"),
    *("mosaicData/Weather", "wooldridge/wagepan"),
)
REAL_SHARE = 0.22
START_SHARE = 0.35
RIDGE_SHARE = 0.2
UNPENALIZED_SHARE = 0.3
LOSSES = ("median", "median", "0.9 quantile", "Huber", "Huber", "squared")
COUNTS = (1, 1, 2, 4, 10, 30, 100)
DEPTHS = (0.1, 0.03, 0.01)
TOLERANCES = (1e-9, 1e-9, 1e-6, 1e-3)

# Further kinds of problem, and the shapes that each is drawn from.
SECONDS, COLLINEAR, GROUPS, QUANTILES = (
    "fits of seconds",
    "ill-conditioned",
    "groups",
    "lists of quantiles",
)
RIDGE = "dense ridge"
SQUARED_GROUPS = "groups, least squares"
KINDS = {
    SECONDS: (
        ("independent", (600_000, 1_500_000), (8, 20)),
        ("paper", (15_000, 30_000), (200, 400)),
        ("crossed labels", (60_000, 100_000), (1000, 2000)),
        ("text", (1200, 2000), (8000, 15_000)),
    ),
    COLLINEAR: (("polynomials", (5000, 60_000), (12, 40)), ("lags", (3000, 20_000), (50, 300))),
    GROUPS: SHAPES[:6],
    QUANTILES: (SHAPES[0], SHAPES[2], SHAPES[3], SHAPES[7]),
    RIDGE: (("embeddings", (2000, 8000), (200, 700)), ("paper", (2000, 8000), (200, 700))),
    SQUARED_GROUPS: (SHAPES[1], SHAPES[3], SHAPES[4], SHAPES[6]),
}
FIXED_BY_KIND: dict[str, Unit] = {
    QUANTILES: {"loss": "median", "n_lambdas": 1, "start": False},
    RIDGE: {"l1_ratio": 0.0, "n_lambdas": 1, "depth": 1e-4},  # its λmax is 1,000 times the lasso's
    SQUARED_GROUPS: {"loss": "squared", "n_lambdas": 100, "start": False},
}
N_OF_EACH_KIND = 12
GROUP_WIDTH = 5
N_QUANTILES = 9

STEP = 1.5
FIXED_EFFECTS = "Fixed effects, n/10 groups, λ = 0"
# The family, what grows, its first value, the number of rungs, and the rest of the problem.
LADDERS: dict[str, tuple[str, str, int, int, dict[str, Any]]] = {
    FIXED_EFFECTS: ("fixed effects", "n", 5000, 8, {"depth": 0}),
    "20,000 × 300, more λ": ("independent", "n_lambdas", 1, 9, {"n": 20_000, "p": 300}),
    "20 columns, more rows, λ = 0": ("independent", "n", 8000, 10, {"p": 20, "depth": 0}),
    "4,000 rows, more columns, one λ": ("paper", "p", 50, 8, {"n": 4000}),
    "Huber on labels, more levels": ("crossed labels", "p", 150, 9, {"n": 20_000, "n_lambdas": 30, "loss": "Huber"}),
    "Squares on labels, more levels": ("crossed labels", "p", 150, 10, {"n": 20_000, "n_lambdas": 100, "loss": "squared"}),
    "Median on labels, more λ": ("crossed labels", "n_lambdas", 1, 9, {"n": 15_000, "p": 600}),
    "Huber on text, more documents": ("text", "n", 200, 7, {"p": 8000, "n_lambdas": 10, "loss": "Huber", "depth": 0.1}),
}  # fmt: skip
PLAIN: Unit = {
    "loss": "median",
    "n_lambdas": 1,
    "depth": 0.01,
    "tol": 1e-9,
    "l1_ratio": 1.0,
    "start": False,
}


def sampled(settings: Settings) -> list[Unit]:
    if settings.quick:
        return [_draw(settings, index, SHAPES) for index in range(N_QUICK)]
    units = [_draw(settings, index, SHAPES) for index in range(N_PROBLEMS)]
    for kind, shapes in KINDS.items():
        for _ in range(N_OF_EACH_KIND):
            unit = _draw(settings, len(units), shapes) | {"kind": kind}
            units.append(unit | FIXED_BY_KIND.get(kind, {}))
    return units


def _draw(settings: Settings, index: int, shapes: Any) -> Unit:
    rng = settings.generator("routes", index)

    def pick(values: Any) -> Any:
        return values[rng.integers(len(values))]

    family, *ranges = pick(shapes)
    n, p = (
        round(np.exp(rng.uniform(*np.log(ends))) / (4 if settings.quick else 1)) for ends in ranges
    )
    if rng.random() < REAL_SHARE and shapes is SHAPES and not settings.quick:
        family = pick(REAL_TABLES)
        n = 0
        p = 0
    count = pick(COUNTS)
    is_unpenalized = count == 1 and n >= 3 * p and rng.random() < UNPENALIZED_SHARE
    return {
        "problem": index,
        "family": family,
        "n": n,
        "p": p,
        "loss": pick(LOSSES),
        "n_lambdas": count,
        "depth": 0.0 if is_unpenalized else pick(DEPTHS) * (3 if p > n else 1),
        "tol": pick(TOLERANCES),
        "l1_ratio": 0.5 if rng.random() < RIDGE_SHARE else 1.0,
        "start": bool(count <= 2 and rng.random() < START_SHARE),
    }


def rungs(settings: Settings) -> list[Unit]:
    units = []
    for name, (family, grows, size, count, rest) in LADDERS.items():
        for _ in range(0 if settings.quick else count):
            unit: Unit = (
                PLAIN | rest | {"ladder": name, "family": family, grows: size, "size": size}
            )
            units.append({"p": unit["n"] // 10} | unit)
            size = max(size + 1, int(STEP * size))
    return units


@lru_cache(maxsize=1)
def _design(seed: int, family: str, n: int, p: int) -> Regression:
    if family in FAMILIES:
        return FAMILIES[family](np.random.default_rng([seed, n, p]), n, p)
    if family in WORKLOADS:
        return load_workload(family)
    table = tables.tidy(tables.load(family))
    return tables.regression(table, tables.responses(table, 1)[0])


def build(settings: Settings, unit: Unit) -> tuple[Any, Any, Loss | list[Loss], dict[str, Any]]:
    """Return X, y, the loss and the options. The λ are evenly spaced in log down to `depth` of λmax."""
    X, y = _design(settings.seed, unit["family"], unit["n"], unit["p"])
    losses: dict[str, Loss] = {
        "Huber": sncd.Huber(),
        "squared": sncd.Squared(),
        "median": sncd.Quantile(),
    }
    loss = with_paper_gamma(losses.get(unit["loss"], sncd.Quantile(0.9)), y)
    options = AS_IN_PAPER | {"l1_ratio": unit["l1_ratio"]}
    if unit.get("kind") in (GROUPS, SQUARED_GROUPS):
        options["penalty"] = sncd.GroupLasso(np.arange(X.shape[1]) // GROUP_WIDTH)
    first = sncd.fit_path(X, y, loss, n_lambdas=1, **options)
    top = first.lambdas[0]
    options["lambdas"] = top * unit["depth"] ** np.linspace(0, 1, unit["n_lambdas"] + 1)[1:]
    if unit["start"]:  # as in a search, or after new rows have come
        kept = np.flatnonzero(np.arange(len(y)) % 10)
        earlier = X[kept] if isinstance(X, np.ndarray) else X.tocsr()[kept], y[kept]
        options["start"] = sncd.fit_path(
            *earlier, loss, **options | {"lambdas": 1.2 * options["lambdas"][:1]}
        )
    if unit.get("kind") == QUANTILES:
        taus = np.arange(1, N_QUANTILES + 1) / (N_QUANTILES + 1)
        return X, y, [sncd.Quantile(tau) for tau in taus], options | {"tol": unit["tol"]}
    return X, y, loss, options | {"tol": unit["tol"]}
