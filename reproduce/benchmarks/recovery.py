"""How often each penalty, with λ chosen by the high-dimensional BIC, finds exactly the true features."""

import numpy as np

import sncd
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.render import Table, digits
from reproduce.harness.results import Result
from sncd.losses import Loss
from sncd.penalties import Penalty

SHAPE, QUICK_SHAPE = (200, 1000), (60, 40)
N_DATASETS, QUICK_DATASETS = 200, 2
SIGNALS = (2.0, -1.5, 1.5, -1.0, 1.0)
NOISES = {"normal": 1e6, "t with 2 degrees of freedom": 2, "Cauchy": 1}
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
    return [{"noise": noise, "dataset": index} for noise in NOISES for index in range(count)]


def measure(settings: Settings, unit: Unit) -> list[Row]:
    (n, p), rng = QUICK_SHAPE if settings.quick else SHAPE, settings.generator("recovery", unit)
    X = rng.standard_normal((n, p)) + 0.5 * rng.standard_normal((n, 1))
    beta = np.concatenate([SIGNALS, np.zeros(p - len(SIGNALS))])
    y, rows = X @ beta + rng.standard_t(NOISES[unit["noise"]], n), []
    for loss, penalty in ((loss, penalty) for loss in LOSSES for penalty in PENALTIES):
        path = sncd.fit_path(X, y, LOSSES[loss], penalty=PENALTIES[penalty], max_features=n // 4)
        coef = path.coefs[path.index(path.select("hbic"))]
        counts = {
            "missed": np.sum((coef == 0) & (beta != 0)),
            "false": np.sum((coef != 0) & (beta == 0)),
        }
        error = round(float(np.linalg.norm(coef - beta)), 3)
        rows.append({"loss": loss, "penalty": penalty, **counts, "error": error})
    return rows


def tables(result: Result) -> list[Table]:
    lines = []
    for names, part in result.rows.groupby(["noise", "loss", "penalty"], sort=False):
        is_exact = part["missed"] + part["false"] == 0
        means = [f"{part[name].mean():.2f}" for name in ("missed", "false")]
        lines.append([*names, f"{is_exact.mean():.0%}", *means, digits(part["error"].median())])
    n, p = QUICK_SHAPE if result.settings["quick"] else SHAPE
    caption = (
        f"Recovery of {len(SIGNALS)} true features of {p:,}, from {n} rows, in {result.rows['dataset'].nunique()} data sets for each "
        f"noise. The columns have correlation 0.2, and the true coefficients are {', '.join(f'{b:g}' for b in SIGNALS)}. Each path has the "
        f'default grid, ends at {n // 4} features, and is chosen from by select("hbic").'
    )
    header = ["Noise", "Loss", "Penalty", "Exact support", "Missed", "False", "Median error of β"]
    return [Table(caption, header, lines, 3)]


EXPERIMENT = Experiment("recovery", units, measure, (Output("recovery", tables),), is_parallel=True)
