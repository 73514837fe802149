"""Solvers with chosen departures, methods or budgets, for the tests and the studies in `reproduce`."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from sncd.exact.router import Choose
from sncd.losses import Loss
from sncd.paper.checkpoints import Checkpoint
from sncd.paper.departures import ALL_DEPARTURES, Departures
from sncd.path.fit import check_inputs
from sncd.path.fitter import Fitter, Variant
from sncd.path.quantiles import fit_in_turn
from sncd.path.result import Path
from sncd.path.running import run


def fit_sncd(
    X: Any,
    y: Any,
    loss: Loss,
    departures: Departures = ALL_DEPARTURES,
    budget: float = math.inf,
    checkpoint: Checkpoint | None = None,
    **options: Any,
) -> tuple[Path, float]:
    """Also return the work: the values of X visited. The path ends where that passes `budget`."""
    work = np.array([0.0, budget])
    variant = Variant(departures, work=work, checkpoint=checkpoint)
    return _fit(variant, X, y, loss, solver="sncd", **options)[0], float(work[0])


def fit_sna(X: Any, y: Any, loss: Loss, departures: Departures, **options: Any) -> Path:
    return _fit(Variant(departures), X, y, loss, solver="sna", **options)[0]


def fit_exactly(X: Any, y: Any, loss: Loss, choose: Choose, **options: Any) -> tuple[Path, Fitter]:
    """Let `choose` pick the methods, as `forced` does. The fitter holds what each of them spent."""
    return _fit(Variant(choose=choose), X, y, loss, **options)


def fit_quantiles(
    X: Any, y: Any, losses: Sequence[Loss], choose: Choose, **options: Any
) -> list[Path]:
    """Do as `fit_exactly` for a list of quantiles, as the estimators fit one."""
    data, _, checked = check_inputs(X, y, losses[0], None, **options)
    fit = partial(fit_in_turn, losses, [None] * len(losses))
    return run(data, checked, fit, Variant(choose=choose))


def _fit(
    variant: Variant, X: Any, y: Any, loss: Loss, sample_weight: Any = None, **options: Any
) -> tuple[Path, Fitter]:
    data, loss, checked = check_inputs(X, y, loss, sample_weight, **options)
    return run(data, checked, lambda fitter: (fitter.path(loss, checked.start), fitter), variant)
