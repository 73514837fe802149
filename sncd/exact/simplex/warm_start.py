"""Put the simplex method at given coefficients, so that it need not come from the null fit."""

import numpy as np

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.exact.simplex.crash import ON_FIT, adopt_basis, choose_tight_rows
from sncd.exact.simplex.edges import RELEASED
from sncd.exact.simplex.solver import Vertex
from sncd.problem import penalty
from sncd.problem.blocks import (
    as_dense,
    inside_bounds,
    loss_slopes,
    residuals,
    take_columns,
)
from sncd.problem.model import Problem
from sncd.problem.workspace import Workspace

MOST_COLUMNS_WITHOUT_LAPACK = 40
CANDIDATES_PER_COLUMN = 20
COLUMNS_PER_SPARE_ROW = 2
LEAST_SPARE_ROWS = 40
LEAST_DISTANCE = 1e-6  # as a share of the typical one
MOVING_SHARE = 0.12  # too few rows in view let the first pivots run far astray
LARGEST_TREND = 1e30  # it is kept in single precision


def tilt(state: Vertex, workspace: Workspace, strength: float) -> Vertex:
    """Give the rows the box of the workspace's problem."""
    problem = workspace.problem
    rows = state.rows
    np.multiply(
        np.where(rows.side < 0, problem.lower, problem.upper), problem.root_weight, out=rows.u
    )
    state.strength[0] = np.nan  # so that the last move is taken as the trend
    workspace.resume_at(strength)
    return state._replace(rows=rows._replace(lower=problem.lower, upper=problem.upper))


def load(state: Vertex, workspace: Workspace, strength: float) -> None:
    """Make the rows nearest the workspace's fit tight. The solver's first step moves β onto them."""
    problem = workspace.problem
    point = workspace.point
    basis = state.basis
    r = residuals(problem, point.beta)
    is_inside = inside_bounds(problem, point.beta)
    active = np.flatnonzero(
        ((point.beta != 0) | penalty.is_free(problem.l1, problem.l2)) & is_inside
    )
    distance = np.abs(r) / problem.root_weight
    k = len(active)
    count = min(len(r), CANDIDATES_PER_COLUMN * k + 1)
    nearest = np.argpartition(distance, count - 1)[:count]
    nearest = nearest[np.argsort(distance[nearest], kind="stable")]
    n_on_fit = int(np.count_nonzero(distance[nearest] <= ON_FIT * state.typical))
    basis.active[:k], basis.l2[:k], basis.size[0] = active, problem.l2[active], k
    if k > MOST_COLUMNS_WITHOUT_LAPACK and not problem.l2[active].any():
        coef = point.beta[active]
        is_kept, tight = _factor_basis(state, problem, active, coef, distance, nearest)
        basis.owner[:k] = RELEASED
        basis.owner[:k][is_kept] = tight
    else:
        choose_tight_rows(basis, problem.X, nearest, n_on_fit)
    state.rows.side[:] = np.where(r < 0, -1, 1)
    state.rows.u[:] = loss_slopes(problem, r)
    adopt_basis(basis, state.rows, problem, point.beta, workspace.working_set)
    _guess_trend(state, r, strength)


def _factor_basis(
    state: Vertex, problem: Problem, active: Ints, coef: Floats, distance: Floats, nearest: Ints
) -> tuple[Flags, Ints]:
    """Choose among making a row tight and a coefficient zero, by an LU factor whose pivots favour what is near.

    Fill the edges, and return which coefficients are kept and the tight rows.
    """
    from scipy.linalg import lapack

    k = len(active)
    rows = nearest[: k + k // COLUMNS_PER_SPARE_ROW + LEAST_SPARE_ROWS]
    sizes = np.abs(coef) * np.sqrt(k)  # as the move in a typical row's fit, were all k so far off
    floor = LEAST_DISTANCE * (np.median(sizes) or state.typical)
    is_penalized = ~penalty.is_free(problem.l1[active], problem.l2[active])
    dropped = np.argsort(np.where(is_penalized, sizes, np.inf), kind="stable")
    weights = 1 / (
        np.append(distance[rows], np.where(is_penalized, sizes, sizes.max() + floor)[dropped])
        + floor
    )
    stacked = np.zeros((len(weights), k), order="F")
    stacked[: len(rows)] = as_dense(take_columns(problem, active)[:, rows]).T
    stacked[len(rows) + np.arange(k), dropped] = np.sqrt(k)
    stacked *= weights[:, None]
    factor, swaps, _ = lapack.dgetrf(stacked, overwrite_a=True)
    chosen = np.arange(len(weights))
    for place, other in enumerate(swaps.tolist()):
        chosen[place], chosen[other] = chosen[other], chosen[place]
    chosen = chosen[:k]
    is_kept = np.ones(k, np.bool_)
    is_row = chosen < len(rows)
    is_kept[dropped[chosen[~is_row] - len(rows)]] = False
    inverse = lapack.dgetri(
        factor[:k], np.arange(k, dtype=np.int32), lwork=64 * k, overwrite_lu=True
    )[0]
    size = int(is_row.sum())
    edges = state.basis.edges[:size, :size]
    np.multiply(inverse.T[is_row][:, is_kept], weights[chosen[is_row], None], out=edges)
    state.basis.length[:size] = np.einsum("ij,ij->i", edges, edges)
    return is_kept, rows[chosen[is_row]]


def _guess_trend(state: Vertex, r: Floats, strength: float) -> None:
    """With no earlier λ to go by, expect each residual to move as far as a small share lie from zero."""
    trend = state.trend
    state.strength[0] = strength
    if len(trend.change):
        trend.previous[:] = np.clip(r / trend.unit, -LARGEST_TREND, LARGEST_TREND)
        trend.change[:] = np.quantile(np.abs(trend.previous[:: 1 + len(r) // 2000]), MOVING_SHARE)
