"""Fits at λ = 0 that end at a vertex or a Newton point, and quick refits from one for a bootstrap.

A gap of 1e-9 leaves the coefficients of an interior point less accurate than standard errors need.
"""

from copy import deepcopy
from typing import Any

import numpy as np

from sncd._input.data import Data, is_sparse
from sncd._input.options import Options
from sncd._kernels.arrays import Floats
from sncd._kernels.model import Control, Point
from sncd._kernels.screening import new_eligible
from sncd._kernels.simplex.refits import refit_each
from sncd._kernels.simplex.solver import Vertex, with_room
from sncd._problem.scaling import INTERCEPT
from sncd._solve.methods.active_set import BASE_STEPS, ActiveSet
from sncd._solve.path.pipeline import Pipeline, Variant
from sncd._solve.path.running import run
from sncd._solve.route.choice import cheapest
from sncd._solve.route.prices import new_meter
from sncd._solve.runtime.interrupt import new_stop_flag
from sncd.losses import Loss
from sncd.path import Path

ACTIVE_SETS = ("simplex", "newton")
REACH = 2.3  # standard errors of its fitted value; the solver's caution widens it


def _by_active_set(bids: dict[str, float], level: float) -> tuple[str, float]:
    name = next((name for name in ACTIVE_SETS if name in bids), None)
    return (name, np.inf) if name else cheapest(bids, level)


def fit_each(
    data: Data, options: Options, losses: list[Loss], keeps_vertices: bool = False
) -> tuple[list[Path], list["Refits | None"]]:
    """Fit losses that differ in τ alone, each from the one before. Sparse X is left to the route."""

    def fit_all(pipeline: Pipeline) -> tuple[list[Path], list[Refits | None]]:
        paths: list[Path] = []
        refits = []
        for loss in losses:
            pipeline.choose = cheapest
            path = pipeline.path(
                loss, paths[-1] if paths else options.start, bool(paths) and not keeps_vertices
            )
            assert path.methods is not None
            if path.methods[0] not in ACTIVE_SETS and not is_sparse(data.X):
                pipeline.choose = _by_active_set
                finished = pipeline.path(loss, path)
                path = finished if finished.converged[0] else path
            paths.append(path)
            refits.append(Refits.after(pipeline, path) if keeps_vertices else None)
        return paths, refits

    return run(data, options, fit_all, Variant(reduces=not keeps_vertices))


class Refits:
    """The vertex of one quantile fit. Threads may share it."""

    def __init__(self, method: ActiveSet, pipeline: Pipeline, path: Path) -> None:
        assert isinstance(method.state, Vertex)
        assert pipeline.scaled is not None
        self._origin, self._problem, self._scaled = method.state, method.problem, pipeline.scaled
        self._width, self._tol = path.coefs.shape[1] + 1, pipeline.options.tol

    @classmethod
    def after(cls, pipeline: Pipeline, path: Path) -> "Refits | None":
        assert pipeline.route is not None
        method = pipeline.route.active_set
        is_there = pipeline.route.position is method.position and path.converged[0]
        return cls(method, pipeline, path) if is_there else None

    def _working_copy(self, errors: Floats) -> tuple[Any, Floats]:
        origin, shared = self._origin, self._problem.X
        trend = origin.trend._replace(
            change=np.zeros_like(origin.trend.change), expected=REACH * errors.mean()
        )
        rows = origin.rows._replace(root_weight=origin.row_scale.copy())
        vertex = deepcopy(origin._replace(rows=rows, trend=trend), {id(shared): shared})
        state, scratch = with_room(vertex)
        return state._replace(
            near=state.near._replace(mobility=errors / errors.mean() * origin.row_scale)
        ), scratch

    def __call__(self, multipliers: Floats, errors: Floats) -> tuple[Floats, Any]:
        """Return the intercept and coefficients for each row of `multipliers`, and which are certified.

        `errors` (n,) is about how far each fitted value moves. It sets only how many rows are read.
        """
        (state, scratch), scaled, p = (
            self._working_copy(errors),
            self._scaled,
            len(self._problem.l1),
        )
        rows, eligible = state.vertex.rows, new_eligible(p)
        eligible.columns[:], eligible.size[0], eligible.contains[:] = np.arange(p), p, True
        problem, point = (
            self._problem._replace(root_weight=rows.root_weight),
            Point(np.zeros(p), rows.u, np.zeros(p)),
        )
        control = Control(BASE_STEPS, self._tol, new_stop_flag(), new_meter())
        betas, gaps = np.empty((len(multipliers), p)), np.empty(len(multipliers))
        refit_each(
            state,
            self._origin,
            problem,
            point,
            eligible,
            control,
            multipliers,
            betas,
            gaps,
            scratch,
            np.empty(p, np.int64),
        )
        found = np.zeros((len(betas), self._width))
        found[:, scaled.target - INTERCEPT] = betas * scaled.unit
        found[:, 0] = betas @ scaled.offset + scaled.y_origin
        return found, gaps <= self._tol
