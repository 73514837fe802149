"""The part of `coverage` where intervals are apt to be too short, so that the user must be warned."""

import warnings
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, stats

import sncd
from reproduce.harness.experiment import Row, Settings, Unit
from reproduce.harness.render import MISSING, Table

N_BLOCKS, BLOCK, QUICK_BLOCK = 10, 50, 1  # of data sets
LEAST_COVERAGE = 0.9
BY_CHANCE = 0.01  # a cell fails if so few hits are less likely than this
SWITCH = 'se="ker" instead'  # that warning does not say that the errors given are in doubt
HORIZON, LAG = 12, 24  # periods
METHODS: dict[str, dict[str, Any]] = {
    "nid": {},
    "iid": {"se": "iid"},
    "ker": {"se": "ker"},
    "boot": {"se": "boot"},
    "clustered": {"cluster": "group"},
    "clustered boot": {"cluster": "group", "se": "boot"},
    "rank": {"se": "rank"},
    "two-way": {"cluster": ["group", "period"]},
    "hac": {"hac": LAG},
    "rlm": {},
    "clustered rlm": {"cluster": "group"},
    "two-way rlm": {"cluster": ["group", "period"]},
    "hac rlm": {"hac": LAG},
    "survey rlm": {"weights": "weight", "weight_type": "sampling"},
    "survey nid": {"weights": "weight", "weight_type": "sampling"},
}
BY_ROW = ("nid", "iid", "ker", "boot", "rlm")
BY_CLUSTER = ("clustered", "clustered boot", "clustered rlm")
PANELS = "Panels with fixed effects"
SERIES = "Overlapping returns"
Columns = dict[str, Any]


class Design(NamedTuple):
    """The true coefficient of x is 0 at every quantile."""

    kind: str
    draw: Callable[[np.random.Generator], Columns]
    formula: str
    taus: tuple[float, ...]
    methods: tuple[str, ...]


def _small(rng: np.random.Generator, n: int, n_covariates: int) -> Columns:
    names = ["y", "x", *(f"z{j}" for j in range(1, n_covariates))]
    return dict(zip(names, rng.standard_normal((len(names), n)), strict=True))


def _rare_level(rng: np.random.Generator, count: int, n: int = 400) -> Columns:
    return _small(rng, n, 2) | {"x": 1.0 * (np.arange(n) < count)}


def _treated_clusters(rng: np.random.Generator, count: int) -> Columns:
    group = np.arange(400) % 40
    columns = _small(rng, 400, 2)
    y = columns["y"] + rng.standard_normal(40)[group]
    return columns | {"y": y, "x": 1.0 * (group < count), "group": group}


def _panel(rng: np.random.Generator, n_people: int, n_years: int) -> Columns:
    group = np.repeat(np.arange(n_people), n_years)
    effects = rng.standard_normal(n_people)
    columns = _small(rng, len(group), 1)
    return {name: values + effects[group] for name, values in columns.items()} | {"group": group}


def _crossed(rng: np.random.Generator, n_groups: int, n_periods: int) -> Columns:
    group, period = np.indices((n_groups, n_periods)).reshape(2, -1)
    columns = {
        name: values + rng.standard_normal(n_groups)[group] + rng.standard_normal(n_periods)[period]
        for name, values in _small(rng, len(group), 1).items()
    }
    return columns | {"group": group, "period": period}


def _overlapping_returns(rng: np.random.Generator, n: int) -> Columns:
    """y sums the next `HORIZON` returns, and x is a predictor that changes slowly."""
    returns = rng.standard_t(5, n + HORIZON - 1)
    x = signal.lfilter([1.0], [1.0, -0.9], rng.standard_normal(2 * n))[n:]
    return {"y": np.convolve(returns, np.ones(HORIZON), "valid"), "x": x}


def _survey(rng: np.random.Generator, n: int) -> Columns:
    """A row in which x and y have the same sign is drawn three times as often."""
    x, y = rng.standard_normal((2, 3 * n // 2))
    chance = np.where(x * y > 0, 1.0, 1 / 3)
    is_drawn = rng.random(len(x)) < chance
    return {"y": y[is_drawn], "x": x[is_drawn], "weight": 1 / chance[is_drawn]}


def _designs() -> dict[str, Design]:
    designs = {}
    for n, k in ((50, 2), (100, 5), (200, 5), (500, 5), (1000, 20)):
        draw: Any = partial(_small, n=n, n_covariates=k)
        designs[f"{n} rows, {k} covariates"] = Design(
            "Small samples", draw, "y ~ .", (0.5, 0.9, 0.95), BY_ROW
        )
    for count in (1, 2, 5, 20, 50):
        designs[f"{count} of 400 rows"] = Design(
            "A rare level", partial(_rare_level, count=count), "y ~ x + z1", (0.5, 0.9), BY_ROW
        )
    for count in (40, 100):
        draw = partial(_rare_level, count=count, n=8000)
        designs[f"{count} of 8,000 rows"] = Design(
            "A rare level", draw, "y ~ x + z1", (0.5, 0.9), ("nid", "ker")
        )
    for count in (1, 2, 5, 10, 20):
        draw = partial(_treated_clusters, count=count)
        designs[f"{count} of 40 clusters"] = Design(
            "Few treated clusters", draw, "y ~ x + z1", (0.5, 0.9), BY_CLUSTER
        )
    for people, years in ((40, 5), (250, 5), (40, 20), (20, 80)):
        methods = (
            "nid",
            "ker",
            *(["boot"] if people * years <= 200 else []),
            "clustered",
            "rlm",
            "clustered rlm",
        )
        draw = partial(_panel, n_people=people, n_years=years)
        designs[f"{people} people, {years} years"] = Design(
            PANELS, draw, "y ~ x + C(group)", (0.5, 0.9), methods
        )
    for n, k in ((50, 2), (100, 1), (100, 5), (200, 5)):
        draw = partial(_small, n=n, n_covariates=k)
        designs[f"{n} rows, {k + 1} coefficients"] = Design(
            "Rank intervals", draw, "y ~ .", (0.5, 0.9, 0.95), ("nid", "rank")
        )
    for groups, periods in ((30, 8), (30, 30), (100, 25), (50, 50)):
        draw = partial(_crossed, n_groups=groups, n_periods=periods)
        designs[f"{groups} firms, {periods} years"] = Design(
            "Two-way clusters", draw, "y ~ x", (0.5, 0.9), ("two-way", "two-way rlm")
        )
    for n in (240, 700, 1500, 3000):
        draw = partial(_overlapping_returns, n=n)
        designs[f"{n:,} periods"] = Design(SERIES, draw, "y ~ x", (0.5, 0.9), ("hac", "hac rlm"))
    for n in (200, 1000):
        designs[f"About {n:,} rows"] = Design(
            "A survey", partial(_survey, n=n), "y ~ x", (0.5, 0.9), ("survey nid", "survey rlm")
        )
    return designs


DESIGNS = _designs()


def units(settings: Settings) -> list[Unit]:
    blocks = range(1 if settings.quick else N_BLOCKS)
    return [{"design": name, "block": block} for block in blocks for name in DESIGNS]


def _outcome(design: Design, data: Columns, method: str, tau: float, seed: int) -> list[str]:
    fit: Any = sncd.rlm if method.endswith("rlm") else partial(sncd.quantreg, tau=tau, seed=seed)
    with warnings.catch_warnings(record=True, action="always") as caught:
        low, high = fit(design.formula, data, **METHODS[method]).conf_int().loc["x"]
    if np.isnan(low):
        return []
    is_quiet = all(SWITCH in str(each.message) for each in caught)
    flags = {"given": True, "covered": low <= 0 <= high, "quiet": is_quiet}
    flags["quiet_covered"] = is_quiet and flags["covered"]
    return [name for name, flag in flags.items() if flag]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    design = DESIGNS[unit["design"]]
    rng = settings.generator("coverage", unit)
    cells = {
        (method, tau): Counter[str]()
        for method in design.methods
        for tau in design.taus[: 1 if method.endswith("rlm") else None]
    }
    count = QUICK_BLOCK if settings.quick else BLOCK
    for _ in range(count):
        data = design.draw(rng)
        seed = int(rng.integers(2**31))
        for (method, tau), counts in cells.items():
            counts.update(_outcome(design, data, method, tau, seed))
    names = "given", "covered", "quiet", "quiet_covered"
    return [
        {"kind": design.kind, "method": method, "tau": tau, "datasets": count}
        | {name: counts[name] for name in names}
        for (method, tau), counts in cells.items()
    ]


def _totals(rows: pd.DataFrame) -> pd.DataFrame:
    counts = ["datasets", "given", "covered", "quiet", "quiet_covered"]
    return rows.groupby(["kind", "design", "tau", "method"], sort=False)[counts].sum()


def misleading(rows: pd.DataFrame) -> list[str]:
    """Name each cell in which the intervals that came without a warning cover too seldom."""
    if rows.empty:
        return []
    totals = _totals(rows)
    chances = stats.binom.cdf(totals["quiet_covered"], totals["quiet"], LEAST_COVERAGE)
    return [
        f"{design}, {method} at τ = {tau:g}: {cell['quiet_covered']:g} of {cell['quiet']:g} covered, with no warning"
        for (_, design, tau, method), cell in totals[chances < BY_CHANCE].iterrows()
    ]


def _cell(counts: pd.Series) -> str:
    if not counts["given"]:
        return "no error"
    if not counts["quiet"]:
        return f"warned ({counts['covered'] / counts['given']:.0%})"
    flagged = 1 - counts["quiet"] / counts["datasets"]
    covered = f"{counts['quiet_covered'] / counts['quiet']:.1%}"
    return f"{covered}, {flagged:.0%} warned" if flagged >= 0.005 else covered


def tables(rows: pd.DataFrame) -> list[Table]:
    found = []
    for kind, part in () if rows.empty else _totals(rows).groupby("kind", sort=False):
        cells = part.apply(_cell, axis=1).droplevel("kind")
        methods = [method for method in METHODS if method in cells.index.unique("method")]
        lines = [
            [design, f"{tau:g}", *(line.get((design, tau, method), MISSING) for method in methods)]
            for (design, tau), line in cells.groupby(["design", "tau"], sort=False)
        ]
        caption = (
            f"Coverage of the 95% intervals that came with no warning, in {part['datasets'].min():,.0f} data sets with "
            f"{'t' if kind == SERIES else 'normal'} noise. Where every fit warned, the coverage is in brackets."
        )
        if kind == PANELS:
            caption += " Below 15 rows a level, nid gives way to ker."
        if kind == SERIES:
            caption += f" Each return spans {HORIZON} periods, and hac is {LAG}."
        found.append(Table(caption, ["Design", "τ", *methods], lines, 2, str(kind)))
    return found
