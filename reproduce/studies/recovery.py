"""How often each penalty, and each way of choosing, finds exactly the true features."""

import warnings
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

import sncd
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.render import Table, digits
from reproduce.harness.results import Result
from sncd.losses import Loss
from sncd.penalties import Penalty

SHAPE = (200, 1000)
QUICK_SHAPE = (60, 40)
N_DATASETS = 200
QUICK_DATASETS = 2
SIGNALS = (2.0, -1.5, 1.5, -1.0, 1.0)
FACTORS, QUICK_FACTORS = (300, 100), (60, 8)  # rows, and factors
EFFECTS = (-1.0, -0.5, 0.5, 1.0)  # of a factor's levels, times its signal
NOISES = {"normal": 1e6, "t with 2 degrees of freedom": 2, "Cauchy": 1}
LABELS, RESAMPLED = "labels", "resampled"  # the designs beside the first
LOSSES: dict[str, Loss] = {
    "median": sncd.Quantile(),
    "Huber": sncd.Huber(),
    "squared": sncd.Squared(),
}
PENALTIES: dict[str, Penalty | None] = {
    "lasso": None,
    "MCP": sncd.MCP(),
    "SCAD": sncd.SCAD(),
    "adaptive": sncd.Adaptive(),
}


def units(settings: Settings) -> list[Unit]:
    count = QUICK_DATASETS if settings.quick else N_DATASETS
    plain = [{"noise": noise, "dataset": index} for noise in NOISES for index in range(count)]
    designs = ({"design": name} for name in (LABELS, RESAMPLED))
    return plain + [unit | design for design in designs for unit in plain[::2]]


def _counts(is_selected: Any, is_true: Any, error: Any = np.nan) -> Row:
    missed = np.sum(~is_selected & is_true)
    false = np.sum(is_selected & ~is_true)
    return {"missed": missed, "false": false, "error": round(float(np.linalg.norm(error)), 3)}


def _chosen(path: sncd.Path, criterion: str) -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is still falling")  # the study fixes where paths end
        return path.coefs[path.index(path.select(criterion))]


def _measure_factors(settings: Settings, unit: Unit) -> list[Row]:
    n, n_factors = QUICK_FACTORS if settings.quick else FACTORS
    rng = settings.generator("recovery", unit)
    X = np.eye(len(EFFECTS))[rng.integers(len(EFFECTS), size=(n, n_factors))].reshape(n, -1)
    effects = np.zeros((n_factors, len(EFFECTS)))
    groups = np.arange(X.shape[1]) // len(EFFECTS)
    effects[: len(SIGNALS)] = np.outer(SIGNALS, EFFECTS)
    y = X @ effects.ravel() + rng.standard_t(NOISES[unit["noise"]], n)
    rows = []
    for loss, (name, penalty) in product(
        LOSSES, {"lasso": None, "group lasso": sncd.GroupLasso(groups)}.items()
    ):
        path = sncd.fit_path(X, y, LOSSES[loss], penalty=penalty, max_features=n // 3)
        found = _chosen(path, "bic").reshape(effects.shape)
        error = found - found.mean(axis=1, keepdims=True) - effects
        rows.append(
            {"loss": loss, "penalty": name} | _counts(found.any(axis=1), effects.any(axis=1), error)
        )
    return rows


def _draw(settings: Settings, unit: Unit) -> tuple[Any, Any, Any]:
    """Return X, β and the noise."""
    n, p = QUICK_SHAPE if settings.quick else SHAPE
    rng = settings.generator("recovery", unit)
    X = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    return (
        X,
        np.append(SIGNALS, np.zeros(p - len(SIGNALS))),
        rng.standard_t(NOISES[unit["noise"]], n),
    )


def _measure_resampling(settings: Settings, unit: Unit) -> Iterator[Row]:
    X, signals, noise = _draw(settings, unit)
    for loss, beta in product(("median", "Huber"), (signals, 0 * signals)):
        y = X @ beta + noise
        stable = sncd.stability_selection(X, y, LOSSES[loss])
        with warnings.catch_warnings(action="ignore", category=sncd.GridWarning):
            cv = sncd.cross_validate(X, y, LOSSES[loss])
        selections = {
            "stability selection": stable.frequencies >= stable.threshold,
            "cross-validation": cv.path.coefs[cv.path.index(cv.lambda_min)] != 0,
            "cross-validation, 1se": cv.path.coefs[cv.path.index(cv.lambda_1se)] != 0,
        }
        for name, is_selected in selections.items():
            about = {"loss": loss, "penalty": name, "n_true": np.count_nonzero(beta)}
            yield about | _counts(is_selected, beta != 0) | {"bound": stable.expected_false}


def measure(settings: Settings, unit: Unit) -> list[Row]:
    if unit.get("design") == RESAMPLED:
        return list(_measure_resampling(settings, unit))
    if "design" in unit:
        return _measure_factors(settings, unit)
    X, beta, noise = _draw(settings, unit)
    y = X @ beta + noise
    n = len(y)
    rows = []
    for loss, penalty in ((loss, penalty) for loss in LOSSES for penalty in PENALTIES):
        path = sncd.fit_path(X, y, LOSSES[loss], penalty=PENALTIES[penalty], max_features=n // 4)
        coef = _chosen(path, "hbic")
        rows.append({"loss": loss, "penalty": penalty} | _counts(coef != 0, beta != 0, coef - beta))
    return rows


def _table(rows: pd.DataFrame, caption: str, title: str) -> Table:
    lines = []
    for names, part in rows.groupby(["noise", "loss", "penalty"], sort=False):
        is_exact = part["missed"] + part["false"] == 0
        means = [f"{part[name].mean():.2f}" for name in ("missed", "false")]
        lines.append([*names, f"{is_exact.mean():.0%}", *means, digits(part["error"].median())])
    header = ["Noise", "Loss", "Penalty", "Exact support", "Missed", "False", "Median error of β"]
    return Table(
        f"{caption} Each noise has {rows['dataset'].nunique()} data sets.", header, lines, 3, title
    )


def _resampling_table(rows: pd.DataFrame) -> Table:
    lines = []
    for names, part in rows.groupby(["noise", "loss", "penalty"], sort=False):
        signal, noise = part[part["n_true"] > 0], part[part["n_true"] == 0]
        is_exact = signal["missed"] + signal["false"] == 0
        means = [
            f"{values.mean():.2f}" for values in (signal["missed"], signal["false"], noise["false"])
        ]
        lines.append(
            [*names, f"{is_exact.mean():.0%}", *means, f"{(noise['false'] == 0).mean():.0%}"]
        )
    caption = (
        f"The first design with a lasso, and the same with no true feature. Each noise has {rows['dataset'].nunique()} data sets. "
        f"All is at the defaults, where stability selection bounds the mean number of false selections by {rows['bound'].max():.2f}."
    )
    header = ["Noise", "Loss", "Chosen by", "Exact support", "Missed", "False"]
    header += ["False, in pure noise", "Nothing, in pure noise"]
    return Table(caption, header, lines, 3, "Stability selection beside cross-validation")


def tables(result: Result) -> list[Table]:
    design = result.rows.reindex(columns=["design"])["design"]
    (n, p), (n_rows, n_factors) = (
        (QUICK_SHAPE, QUICK_FACTORS) if result.settings["quick"] else (SHAPE, FACTORS)
    )
    features = (
        f"Recovery of {len(SIGNALS)} true features of {p:,}, from {n} rows. The columns have correlation 0.2, and the true "
        f"coefficients are {', '.join(f'{b:g}' for b in SIGNALS)}. Each path has the "
        f'default grid, ends at {n // 4} features, and is chosen from by select("hbic").'
    )
    factors = (
        f"Recovery of {len(SIGNALS)} true factors of {n_factors}, from {n_rows} rows. A factor has a dummy for each level, and counts as "
        f"selected if any is. The levels' effects are {', '.join(f'{b:g}' for b in EFFECTS)} times the coefficients above. Each path "
        f'ends at {n_rows // 3} dummies, and is chosen from by select("bic").'
    )
    parts = (
        (result.rows[design.isna()], features, "Single features"),
        (result.rows[design == LABELS], factors, "Whole factors"),
    )
    resampled = result.rows[design == RESAMPLED]
    found = [_table(*part) for part in parts if len(part[0])]
    return found + ([_resampling_table(resampled)] if len(resampled) else [])


EXPERIMENT = Experiment("recovery", units, measure, (Output("recovery", tables),), is_parallel=True)
