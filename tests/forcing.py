"""Send a small problem down each route that only large ones take by the rules."""

from dataclasses import replace

import numpy as np
import pytest

import sncd
from sncd._solve.methods.base import LevelByLevel
from sncd._solve.methods.sweeps import RowSweeps
from sncd._solve.route.exact import solve_by_pivots

LARGE = {"sncd._problem.blocks.LARGE": 0}
INTERIOR = LARGE | {
    "sncd._solve.path.pipeline.needs_no_null_fit": lambda problem, _: len(problem.l1) > 0
}
BAND = INTERIOR | {"sncd._solve.route.shapes.band_size": lambda problem: len(problem.y) // 3}


def spy(monkeypatch, owner, name, action=lambda: None):
    calls, original = [], getattr(owner, name)

    def wrapper(*arguments):
        calls.append(action())
        return original(*arguments)

    monkeypatch.setattr(owner, name, wrapper)
    return calls


def refit(case, path, patches, **options):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in patches.items():
            patch.setattr(name, value)
        return case.fit(lambdas=path.lambdas, **options)


def interior(case, path):
    patches = INTERIOR | {"sncd._problem.normal_equations.ELIMINATION_COST": 0}
    return None if isinstance(case.loss, sncd.Squared) else refit(case, path, patches)


def band(case, path):
    return None if isinstance(case.loss, sncd.Squared) else refit(case, path, BAND)


def sweeps(case, path):
    patches = LARGE | {
        "sncd._solve.route.shapes.suits_sweeps": lambda problem: len(problem.X.rows) > 0,
        "sncd._problem.compression.MAX_COLUMNS": 0,
    }
    is_squared = isinstance(case.loss, sncd.Squared)
    return refit(replace(case, as_sparse=True), path, patches) if is_squared else None


def lead_by_row_sweeps(exact, *_):
    problem, concave = exact.problem, exact.workspace.concave
    if len(problem.X.rows):  # as with the Gram matrix, the active set takes what the sweeps leave
        solvers = RowSweeps(problem, concave), solve_by_pivots
        exact.leader = LevelByLevel(problem, exact.point, solvers, concave)
    return exact


def row_sweeps(case, path):
    patches = {"sncd._solve.route.auto.choose_leader": lead_by_row_sweeps}
    is_huber = isinstance(case.loss, sncd.Huber)
    return refit(replace(case, as_sparse=True), path, patches) if is_huber else None


def reduced(case, path):
    patches = LARGE | {
        "sncd._input.storage.SMALL": 0,
        "sncd._problem.merging.LEAST_ROWS": 0,
        "sncd._problem.compression.LEAST_SAVING": 0,
        "sncd._problem.compression.WEAK_SHARE": np.inf,
    }
    return refit(case, path, patches)


def started(case, path):
    """Start from the same solutions, put at other λ and spoiled."""
    spoiled = replace(path, coefs=0.9 * path.coefs[::-1])
    return refit(
        case, path, {"sncd._solve.route.task.Start.is_nearer": lambda *_: True}, start=spoiled
    )


FORCED = {fit.__name__: fit for fit in (interior, band, sweeps, row_sweeps, reduced, started)}
