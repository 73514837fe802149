"""Which fits are finished, and what each then stands for.

Every fit has a uniform draw, fixed by the seed. A fit whose draw is below the share runs to its end,
and any other stops at the budget. So those finished beyond the budget are a random sample of all
that pass it, and a larger share only adds to them. A row's `over_budget` refers to the budget that it
was fitted under. Data sets take a larger budget in their own random order, so the sample stays random
while they do.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from baselines.model import Floats
from reproduce.harness.experiment import Row, Settings
from reproduce.harness.results import filled

OVER_BUDGET = "over budget"
DEFAULT_BUDGET = 5e8  # values of X visited; about half a second
FREE_OPTIONS = ("datasets", "finish", "hqreg", "budget")


class Simulation(NamedTuple):
    budget: float
    finish: float  # the share of fits that may pass the budget
    hqreg: float  # the share that hqreg fits too

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> "Simulation":
        finish = options.get("finish", 1.0)
        return cls(options.get("budget", DEFAULT_BUDGET), finish, options.get("hqreg", 0.0))

    def budget_at(self, draw: float) -> float:
        return math.inf if draw < max(self.finish, self.hqreg) else self.budget


def draw_of(settings: Settings, dataset: int, tau: float) -> float:
    return round(float(settings.generator("figure2 draw", dataset, tau).random()), 6)


def is_due(design: Simulation, row: Row) -> bool:
    """Say whether a stored fit has less than the design now asks for."""
    return _is_missing_from_sample(design, row) or _had_smaller_budget(design, row)


def _had_smaller_budget(design: Simulation, row: Row) -> bool:
    return row.get("over_budget") == 1 and row["work"] <= design.budget


def count_behind(design: Simulation, rows: pd.DataFrame) -> int:
    """Count the fits that passed an earlier budget, and have yet to try this one."""
    records = rows.filter(["over_budget", "work"]).to_dict("records")
    return sum(_had_smaller_budget(design, filled(record)) for record in records)


def _is_missing_from_sample(design: Simulation, row: Row) -> bool:
    draw = row.get("draw", 1.0)
    is_cut = row["sncd_status"] == OVER_BUDGET and design.budget_at(draw) == math.inf
    return is_cut or (draw < design.hqreg and "hqreg_status" not in row)


def count_due(design: Simulation, rows: pd.DataFrame) -> int:
    """A run that is stopped lacks its slowest fits, so until they are in its sample is biased."""
    if "draw" not in rows:
        return 0
    drawn = rows[rows["draw"] < max(design.finish, design.hqreg)]
    records = drawn.filter(regex="^draw$|_status$").to_dict("records")
    return sum(_is_missing_from_sample(design, filled(record)) for record in records)


def is_over_budget(rows: pd.DataFrame) -> pd.Series:
    """Finished or not. Rows from a run without a budget have no such column."""
    return rows.reindex(columns=["over_budget"])["over_budget"].eq(1)


def weights(is_over: Floats, is_finished: Floats, counts: Floats) -> Floats:
    """Return the fits that each row stands for, in each resample.

    `counts` (resamples, rows) says how often a row is drawn. The fits finished beyond the budget
    share the weight of those cut at it; if there are none, nothing can be estimated.
    """
    n_over = counts @ is_over
    n_finished = counts @ (is_over * is_finished)
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(n_over > 0, n_over / n_finished, 1.0)
        found = counts * is_finished
        found[:, is_over > 0] *= factor[:, None]
    return found
