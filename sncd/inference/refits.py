"""Fits at λ = 0 that end at a vertex or a Newton point, and quick refits from one for a bootstrap.

A gap of 1e-9 leaves the coefficients of an interior point less accurate than standard errors need.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from sncd.compiled.arrays import Flags, Floats
from sncd.compiled.interrupt import new_stop_flag
from sncd.exact.active_set import BASE_STEPS
from sncd.exact.costs import new_meter
from sncd.exact.router import cheapest, forced
from sncd.exact.simplex.refits import refit_each, working_copy
from sncd.inputs.data import Data, is_sparse
from sncd.losses import Loss
from sncd.path.fitter import Fits, Fitter, Variant
from sncd.path.quantiles import fit_in_turn
from sncd.path.result import Path
from sncd.path.running import run
from sncd.path.small_fits import fit_if_small
from sncd.problem.model import Control, Point
from sncd.problem.options import Options
from sncd.problem.scaling import INTERCEPT
from sncd.problem.screening import full_working_set

USUAL_MOVE = 2.3  # of a fitted value, in its standard errors; the solver widens this


class Refits:
    """The vertex of one quantile fit. Threads may share it."""

    def __init__(self, fitter: Fitter) -> None:
        self._origin = fitter.exact.active_set.state
        self._scaled = fitter.reduced.scaled
        self._tol = fitter.options.tol

    def duals(self) -> tuple[Floats, Flags]:
        """Return each row's dual value over its weight, in [τ − 1, τ], and whether the basis holds it."""
        rows = self._origin.rows
        return rows.u / rows.root_weight, rows.side == 0

    def __call__(self, multipliers: Floats, errors: Floats) -> tuple[Floats, Flags]:
        """Return the intercept and coefficients for each row of `multipliers`, and which are certified.

        `errors` (n,) is about how far each fitted value moves. It sets only how many rows are read.
        """
        scaled = self._scaled
        p = len(self._scaled.unit)
        state, row_scratch = working_copy(self._origin, USUAL_MOVE * errors)
        rows = state.vertex.rows
        working_set = full_working_set(p)
        problem = scaled.problem._replace(root_weight=rows.root_weight)
        point = Point(np.zeros(p), rows.u, np.zeros(p))
        control = Control(BASE_STEPS, self._tol, new_stop_flag(), new_meter())
        betas = np.empty((len(multipliers), p))
        gaps = np.empty(len(multipliers))
        outputs = betas, gaps, row_scratch, np.empty(p, np.int64)
        refit_each(state, self._origin, problem, point, working_set, control, multipliers, *outputs)
        found = np.zeros((len(betas), len(scaled.moments.size) + 1))
        found[:, scaled.target - INTERCEPT] = betas * scaled.unit
        found[:, 0] = betas @ scaled.offset + scaled.y_origin
        return found, gaps <= self._tol


def fit_each(
    data: Data, options: Options, losses: list[Loss], keeps_vertices: bool = False
) -> tuple[list[Path], list[Refits | None]]:
    """Fit distinct losses that differ in τ alone. Sparse X is left to the router."""
    is_one_plain_fit = len(losses) == 1 and not keeps_vertices
    if is_one_plain_fit and (small := fit_if_small(data, losses[0], replace(options, start=None))):
        return [small], [None]
    refits: dict[Loss, Refits] = {}

    def fit_to_vertex(fitter: Fitter, loss: Loss, start: Fits | None, is_neighbour: bool) -> Path:
        fitter.choose = cheapest
        path = fitter.path(loss, start or options.start, is_neighbour and not keeps_vertices)
        name = fitter.exact.active_set.name
        if path.methods is not None and path.methods[0] != name and not is_sparse(data.X):
            fitter.choose = forced(name)
            finished = fitter.path(loss, path)
            path = finished if finished.converged[0] else path
        if keeps_vertices and fitter.exact.is_at_active_set() and path.converged[0]:
            refits[loss] = Refits(fitter)
        return path

    fit_all = partial(fit_in_turn, losses, [None] * len(losses), fit=fit_to_vertex)
    paths = run(data, options, fit_all, Variant(keeps_rows=keeps_vertices))
    return paths, [refits.get(loss) for loss in losses]
