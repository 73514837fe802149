"""The names of `peers`' former modules: outputs, real, real_outputs and shapes. Nothing here is in use."""

import numpy as np
import pandas as pd

from baselines import Model
from baselines._running.solver import MAX_DENSE_ENTRIES as MAX_DENSE_ENTRIES
from baselines.model import Floats
from reproduce.benchmarks._benchmark import figures, standard_cases, sweep
from reproduce.benchmarks._benchmark import tables as _tables
from reproduce.benchmarks._benchmark.case import usual_parameter
from reproduce.benchmarks._benchmark.data import FIGURE_2_THETA
from reproduce.benchmarks._benchmark.options import TIME_LIMIT
from reproduce.benchmarks.peers.study import EXPERIMENT
from reproduce.harness.experiment import Settings, Unit
from reproduce.harness.render import Table
from reproduce.harness.results import Result

measure = EXPERIMENT.measure
tables = _tables.tables
draw = figures.curves
RUNS = sweep.RUNS
PATIENCE = sweep.PATIENCE
SMALL_RUNS = sweep.MOST_RUNS
RIVAL_LIMIT = TIME_LIMIT
PATH_RATIO, PENALTY = standard_cases.PATH_RATIO, standard_cases.PENALTY
NORMAL_SHAPES = standard_cases.NORMAL_SHAPES
SQUARE_THETA = FIGURE_2_THETA
LEAST_PLOTTED_D = figures.LEAST_EXCESS
STYLES = {"exact": (figures.OUR_COLOUR, "*")}
PLOTTED = PANEL_TITLES = CELLS = tuple(case.name for case in standard_cases.standard_cases(False))
SLOW_RIVAL_LIMIT = 500_000
MAX_STATSMODELS_WORK = 1.1e9
SAMPLED = 10
LOOSE_TOL = 1e-3
SQUARE_SIZES = standard_cases.SQUARE_SIZES
QUANTILES = np.arange(1, 100) / 100
CELL = ["group", "n", "p", "loss", "parameter"]
PATH_RIVALS = {
    "quantile": ("hqreg", "hdqr", "conquer"),
    "huber": ("hqreg",),
    "squared": ("glmnet",),
}
GROUP, PATH, SEARCH, SMALL, MANY = (
    "Other shapes",
    "Path",
    "Cross-validation",
    "One fit",
    "99 quantiles",
)
LOSS_NAMES = {"quantile": "median", "huber": "Huber", "squared": "least squares"}


def units() -> list[Unit]:
    return EXPERIMENT.units(Settings())


def usual_model(loss: str, y: Floats) -> Model:
    return Model(loss, usual_parameter(loss, y))  # type: ignore[arg-type]


def is_shape(rows: pd.DataFrame) -> pd.Series:
    return rows["group"].str.startswith(GROUP)


def real_tables(rows: pd.DataFrame) -> list[Table]:
    return tables(Result(rows, {"quick": False}, {})) if len(rows) else []
