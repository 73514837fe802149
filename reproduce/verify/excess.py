"""How far above an independent optimum some fits are."""

from typing import Any

import numpy as np
import pandas as pd

from baselines import Fit, objective
from baselines.model import Floats, losses
from reproduce.harness import reference
from reproduce.verify.statement import Statement

PERFECT_FIT = 1e-6  # of the null loss; below it D is measured against this floor


def centred(problem: Statement) -> tuple[Floats, Floats, float]:
    """Return X with no digits lost to an offset, its origin and y's. The intercept absorbs both."""
    if not problem.fit_intercept:
        return problem.X, np.zeros(problem.X.shape[1]), 0.0
    means = problem.X.mean(axis=0)
    return (problem.X - means) * (np.ptp(problem.X, axis=0) > 0), means, float(np.median(problem.y))


def _objective(problem: Statement, lambdas: Floats, fit: Fit) -> Floats:
    model = problem.model()
    X, means, centre = centred(problem)
    is_allowed = model.penalties(X.shape[1])[2] | X.any(axis=0)
    moved = Fit(fit.intercepts - centre + fit.coefs @ means, fit.coefs * is_allowed, fit.seconds)
    return objective(X, problem.y - centre, model, lambdas, moved)


def excess_of(problem: Statement, lambdas: Floats, fit: Fit, optima: Any) -> Floats:
    model, y = problem.model(), problem.y
    null_loss = model.row_shares(len(y)) @ losses(model, y - np.median(y))
    best = np.asarray(optima)
    return (_objective(problem, lambdas, fit) - best) / np.maximum(
        best, PERFECT_FIT * null_loss or 1.0
    )


def compare(problem: Statement, lambdas: Floats, fit: Fit) -> tuple[pd.DataFrame, str]:
    """Return a row for each λ, and the name of the reference."""
    X, _, centre = centred(problem)
    given = X, problem.y - centre, problem.model(), lambdas
    best, name = reference.optimal_values(*given, problem.preprocess)
    columns = {
        "lambda": lambdas,
        "nonzeros": np.count_nonzero(fit.coefs, axis=1),
        "objective": _objective(problem, lambdas, fit),
        "reference": best,
        "D": excess_of(problem, lambdas, fit, best),
    }
    return pd.DataFrame(columns), name
