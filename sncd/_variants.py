"""The paper's solvers with chosen departures, or a budget of work, for the studies in `reproduce`."""

import math
from typing import Any

import numpy as np

from sncd._kernels.paper.start import ALL_DEPARTURES, Departures
from sncd._solve.path.running import run
from sncd._solve.path.solvers import Solver, coordinate_solver, newton_solver
from sncd._solve.runtime.bookmarks import Bookmark
from sncd.fit import check_inputs
from sncd.losses import Loss
from sncd.path import Path


def fit_sncd(
    X: Any,
    y: Any,
    loss: Loss,
    departures: Departures = ALL_DEPARTURES,
    budget: float = math.inf,
    bookmark: Bookmark | None = None,
    **options: Any,
) -> tuple[Path, float]:
    """Also return the work: the values of X visited. The path ends where that passes `budget`."""
    work = np.array([0.0, budget])
    path = _fit(coordinate_solver(departures, work, bookmark), X, y, loss, solver="sncd", **options)
    return path, float(work[0])


def fit_sna(X: Any, y: Any, loss: Loss, departures: Departures, **options: Any) -> Path:
    return _fit(newton_solver(departures), X, y, loss, solver="sna", **options)


def _fit(variant: Solver, X: Any, y: Any, loss: Loss, **options: Any) -> Path:
    data, loss, checked = check_inputs(X, y, loss, None, **options)
    return run(data, checked, lambda pipeline: pipeline.path(loss, None), variant)
