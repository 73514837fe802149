"""Simulated tables in which y depends on x only through the size of its noise."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

Columns = dict[str, Any]
Noise = Callable[[int], Any]  # draws that many values
Draw = Callable[[np.random.Generator, Noise], Columns]

HORIZON = 12  # periods
CLUSTERED, TWO_WAY = {"cluster": "group"}, {"cluster": ["group", "period"]}
SURVEY = {"weights": "weight", "weight_type": "sampling"}
PLAIN, UNTUNED = "Plain designs", "Designs that played no part in tuning"


class Scenario(NamedTuple):
    kind: str
    draw: Draw
    formula: str = "y ~ x"
    options: dict[str, Any] = {}  # noqa: RUF012
    is_compared: bool = False  # with the other standard errors
    has_no_interval: bool = False  # the right answer is NaN


def _plain(rng: np.random.Generator, noise: Noise, n: int, p: int, shared: float = 0.0) -> Columns:
    columns = rng.standard_normal((p, n)) + shared * rng.standard_normal(n)
    names = ["x", *(f"z{j}" for j in range(1, p))]
    return dict(zip(names, columns, strict=True)) | {"y": noise(n)}


def _with_x(
    rng: np.random.Generator, noise: Noise, x: Callable[[np.random.Generator], Any]
) -> Columns:
    values = x(rng)
    return _plain(rng, noise, len(values), 2) | {"x": values}


def _rare_level(count: int, n: int) -> Draw:
    return partial(_with_x, x=lambda rng: 1.0 * (np.arange(n) < count))


def _clusters(rng: np.random.Generator, noise: Noise, sizes: Any, n_treated: int = 0) -> Columns:
    """Half of the noise is the cluster's, and so is half of x, unless x marks the treated clusters."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    columns = _plain(rng, noise, len(group), 2)
    x = columns["x"] + rng.standard_normal(len(sizes))[group]
    y = (columns["y"] + noise(len(sizes))[group]) / np.sqrt(2)
    return columns | {"x": 1.0 * (group < n_treated) if n_treated else x, "y": y, "group": group}


def _panel(rng: np.random.Generator, noise: Noise, sizes: Any) -> Columns:
    """The effects are fixed and symmetric, so that x's slope stays 0 under unequal noise."""
    group = np.repeat(np.arange(len(sizes)), sizes)
    effect = np.linspace(-2, 2, len(sizes))[group]
    columns = _plain(rng, noise, len(group), 1)
    period = np.concatenate([np.arange(size) for size in sizes])
    return columns | {
        "x": columns["x"] + effect,
        "effect": effect,
        "group": group,
        "period": period,
    }


def _crossed(rng: np.random.Generator, noise: Noise, n_groups: int, n_periods: int) -> Columns:
    group, period = np.indices((n_groups, n_periods)).reshape(2, -1)
    x, y = (
        draw(len(group)) + draw(n_groups)[group] + draw(n_periods)[period]
        for draw in (rng.standard_normal, noise)
    )
    return {"x": x, "y": y, "group": group, "period": period}


def _persistent(values: Any, share: float) -> Any:
    """The first half only warms the series up."""
    return signal.lfilter([1.0], [1.0, -share], values)[len(values) // 2 :]


def _overlapping_returns(rng: np.random.Generator, noise: Noise, n: int) -> Columns:
    """y sums the next `HORIZON` returns, and x is a predictor that changes slowly."""
    y = np.convolve(noise(n + HORIZON - 1), np.ones(HORIZON), "valid")
    return {"x": _persistent(rng.standard_normal(2 * n), 0.9), "y": y}


def _autoregression(rng: np.random.Generator, noise: Noise, n: int) -> Columns:
    return {"x": _persistent(rng.standard_normal(2 * n), 0.6), "y": _persistent(noise(2 * n), 0.6)}


def _survey(rng: np.random.Generator, noise: Noise, n: int) -> Columns:
    """A row in which x and y have the same sign is drawn three times as often."""
    columns = _plain(rng, noise, 3 * n // 2, 1)
    chance = np.where(columns["x"] * columns["y"] > 0, 1.0, 1 / 3)
    is_drawn = rng.random(len(chance)) < chance
    return {name: values[is_drawn] for name, values in (columns | {"weight": 1 / chance}).items()}


def _households(rng: np.random.Generator, noise: Noise) -> Columns:
    columns = _clusters(rng, noise, [3] * 500)
    return columns | {"weight": np.where(rng.random(1500) < 0.2, 30.0, 1.0)}


def _designs() -> dict[str, Scenario]:
    designs = {}
    for n, p in ((50, 2), (100, 1), (100, 5), (200, 5), (300, 3), (500, 5), (1000, 20), (2000, 3)):
        draw: Draw = partial(_plain, n=n, p=p)
        designs[f"{n:,} × {p}"] = Scenario(PLAIN, draw, "y ~ .", is_compared=n in (50, 500))
    draw = partial(_with_x, x=lambda rng: rng.uniform(0, 2, 500))
    designs["500 × 2, x from 0 to 2"] = Scenario(PLAIN, draw, "y ~ .")
    for count, n in ((1, 400), (2, 400), (5, 400), (20, 400), (50, 400), (40, 8000), (100, 8000)):
        designs[f"{count} of {n:,} rows"] = Scenario(
            "A rare level", _rare_level(count, n), "y ~ .", {}, count == 20, count < 3
        )
    draw = partial(_clusters, sizes=[10] * 50)
    designs["50 clusters of 10"] = Scenario("Clusters", draw, "y ~ x + z1", CLUSTERED, True)
    for count in (1, 2, 5, 10, 20):
        draw = partial(_clusters, sizes=[10] * 40, n_treated=count)
        designs[f"{count} of 40 clusters treated"] = Scenario(
            "Clusters", draw, "y ~ x + z1", CLUSTERED, has_no_interval=count < 3
        )
    for people, years in ((250, 2), (250, 3), (40, 5), (250, 5), (40, 20), (20, 80)):
        draw = partial(_panel, sizes=[years] * people)
        for note, options in (("", {}), (", clustered", CLUSTERED)):
            designs[f"{people} people, {years} years{note}"] = Scenario(
                "Panels with fixed effects", draw, "y ~ x | group", options
            )
    for groups, periods in ((30, 8), (30, 30), (100, 25), (50, 50)):
        draw = partial(_crossed, n_groups=groups, n_periods=periods)
        designs[f"{groups} firms, {periods} years"] = Scenario(
            "Two-way clusters", draw, options=TWO_WAY
        )
    for n in (240, 700, 1500, 3000):
        draw = partial(_overlapping_returns, n=n)
        designs[f"{n:,} periods"] = Scenario(
            "Overlapping returns", draw, options={"hac": 2 * HORIZON}
        )
    for n in (200, 1000):
        designs[f"About {n:,} rows"] = Scenario("A survey", partial(_survey, n=n), options=SURVEY)
    designs["500 households, weights 1 and 30"] = Scenario(
        "A survey", _households, options=SURVEY | CLUSTERED
    )
    return designs | {name: Scenario(UNTUNED, *rest) for name, rest in _untuned().items()}


def _untuned() -> dict[str, tuple[Any, ...]]:
    unbalanced = partial(_panel, sizes=1 + np.abs(np.arange(200) - 99.5).astype(int) % 8)
    unequal = partial(_clusters, sizes=np.geomspace(3, 100, 30).astype(int))
    return {
        "80 × 8, correlated": (partial(_plain, n=80, p=8, shared=1.5), "y ~ ."),
        "5,000 × 10": (partial(_plain, n=5000, p=10), "y ~ ."),
        "400 × 2, heavy-tailed x": (
            partial(_with_x, x=lambda rng: rng.standard_t(3, 400)),
            "y ~ .",
        ),
        "10 of 1,000 rows": (_rare_level(10, 1000), "y ~ ."),
        "30 clusters of 3 to 100": (unequal, "y ~ x + z1", CLUSTERED),
        "200 people, 1 to 8 years": (unbalanced, "y ~ x | group"),
        "60 people, 4 years, both absorbed": (
            partial(_panel, sizes=[4] * 60),
            "y ~ x | group + period",
            CLUSTERED,
        ),
        "15 firms, 15 years": (partial(_crossed, n_groups=15, n_periods=15), "y ~ x", TWO_WAY),
        "400 periods of an autoregression": (partial(_autoregression, n=400), "y ~ x", {"hac": 8}),
    }


DESIGNS = _designs()
