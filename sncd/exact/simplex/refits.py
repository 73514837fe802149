"""Solve one unpenalized quantile problem again for many weightings of its rows, as a bootstrap does.

A row's weight scales only its dual box, so the first fit's basis is a vertex of each of them.
"""

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.jit import slow_entry, spliced, variable
from sncd.compiled.vectors import copy_scaled, fill
from sncd.exact.simplex.edges import Basis
from sncd.exact.simplex.near_rows import Trend
from sncd.exact.simplex.solver import Simplex, Vertex, with_workspace
from sncd.problem.dispatch import solve
from sncd.problem.duality_gap import relative_gap
from sncd.problem.model import Control, Point, Problem
from sncd.problem.screening import WorkingSet, members, refresh_correlations


def working_copy(origin: Vertex, moves: Floats) -> tuple[Simplex, Floats]:
    """Do as `with_workspace` for a vertex of its own, which `refit_each` fills from `origin`.

    `moves` (n,) is about how far each fitted value will move.
    """
    rows = origin.rows
    rows = rows._replace(
        r=rows.r.copy(),
        u=rows.u.copy(),
        side=rows.side.copy(),
        root_weight=origin.row_scale.copy(),
        outside=rows.outside.copy(),
    )
    no_change = np.zeros_like(origin.trend.change)
    trend = Trend(origin.trend.previous.copy(), no_change, origin.trend.unit, float(moves.mean()))
    vertex = origin._replace(
        basis=Basis._make(array.copy() for array in origin.basis),
        rows=rows,
        trend=trend,
        stride=origin.stride.copy(),
        jitter_size=origin.jitter_size.copy(),
        strength=origin.strength.copy(),
    )
    state, scratch = with_workspace(vertex)
    mobility = moves / moves.mean() * origin.row_scale
    return state._replace(near=state.near._replace(mobility=mobility)), scratch


@spliced
def _return_to(
    origin: Vertex, vertex: Vertex, working_set: WorkingSet, multipliers: Floats
) -> None:
    basis = vertex.basis
    first = origin.basis
    rows = vertex.rows
    size = origin.basis.size[0]
    for j in members(working_set):
        working_set.is_active[j] = False
    for t in range(size):
        copy_scaled(basis.edges[t, :size], 1.0, first.edges[t])
        basis.owner[t], basis.length[t], basis.active[t] = (
            first.owner[t],
            first.length[t],
            first.active[t],
        )
        basis.coef[t], basis.sign[t], working_set.is_active[first.active[t]] = (
            first.coef[t],
            first.sign[t],
            True,
        )
    basis.size[0], vertex.stride[0] = size, origin.stride[0]
    copy_scaled(rows.r, 1.0, origin.rows.r)
    for i in range(len(rows.r)):
        rows.side[i] = origin.rows.side[i]
    for i in range(len(rows.r)):
        rows.root_weight[i] = origin.row_scale[i] * multipliers[i]
    for i in range(len(rows.r)):
        rows.u[i] = (
            abs(rows.side[i])
            * rows.root_weight[i]
            * (rows.upper if rows.side[i] > 0.0 else rows.lower)
        )


@slow_entry
def refit_each(
    state: Simplex,
    origin: Vertex,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    control: Control,
    multipliers: Floats,
    betas: Floats,
    gaps: Floats,
    r: Floats,
    support: Ints,
) -> None:
    """Fill `betas` (b, p) and `gaps` (b,), one for each row of `multipliers` (b, n).

    `state` is a copy of `origin` that shares its `root_weight` with `problem`, and its u with
    `point`. All three are overwritten. r (n,) and `support` (p,) are scratch.
    """
    for draw in range(len(gaps)):
        _return_to(origin, state.vertex, working_set, multipliers[draw])
        fill(point.beta, 0.0)
        refresh_correlations(problem, point, working_set)
        solve(state, problem, point, working_set, 0.0, variable(0), control)
        gaps[draw] = relative_gap(
            problem, point, members(working_set), 0.0, r, support, working_set.scratch
        )[0]
        copy_scaled(betas[draw], 1.0, point.beta)
