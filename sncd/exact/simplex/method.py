"""Put an active-set solver at given coefficients, so that it need not come from the null fit."""

import numpy as np

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.exact import costs
from sncd.exact.semismooth_newton.steps import Newton
from sncd.exact.simplex.crash import ON_FIT, choose_tight_rows
from sncd.exact.simplex.solver import Vertex
from sncd.problem import penalty
from sncd.problem.blocks import (
    as_dense,
    dual_box,
    inside_bounds,
    loss_slopes,
    residuals,
    take_columns,
)
from sncd.problem.calls import correlate
from sncd.problem.model import Problem
from sncd.problem.workspace import Workspace

CANDIDATES_PER_COLUMN = 20
COLUMNS_PER_SPARE_ROW = 2
LEAST_SPARE_ROWS = 40
LEAST_DISTANCE = 1e-6  # as a share of the typical one
MOVING_SHARE = 0.12  # too few rows in view let the first pivots run far astray
LARGEST_TREND = 1e30  # it is kept in single precision


def load(state: Newton | Vertex, workspace: Workspace, beta: Floats, strength: float) -> None:
    """The state must be new, with room for the nonzeros of `beta`, which must be within its bounds."""
    problem, point, screen = workspace.problem, workspace.point, workspace.screen
    workspace.watch_all_columns(strength)
    if not beta.any():  # a new state stands there already
        return
    point.beta[:], r = beta, residuals(problem, beta)
    if isinstance(state, Newton):
        active = _load_newton(state, workspace, r, strength)
    else:
        active = _load_simplex(state, workspace, r)
        _guess_trend(state, r, strength)
    workspace.working_set.is_active[active] = True
    correlate(problem.X, screen.near, point.u, point.c)


def tilt(state: Vertex, workspace: Workspace, strength: float) -> Vertex:
    """Give the rows the box of the workspace's problem."""
    problem = workspace.problem
    point = workspace.point
    rows = state.rows
    np.multiply(
        np.where(rows.side < 0, problem.lower, problem.upper), problem.root_weight, out=rows.u
    )
    state.strength[0] = np.nan  # so that the last move is taken as the trend
    workspace.watch_all_columns(strength)
    correlate(problem.X, workspace.screen.near, point.u, point.c)
    return state._replace(rows=rows._replace(lower=problem.lower, upper=problem.upper))


def _load_newton(state: Newton, workspace: Workspace, r: Floats, strength: float) -> Ints:
    problem, point = workspace.problem, workspace.point
    active = np.flatnonzero((point.beta != 0) & inside_bounds(problem, point.beta))
    k = len(active)
    bounds = dual_box(problem)
    state.r[:] = r
    point.u[:] = loss_slopes(problem, r)
    state.inside[:] = (bounds[0] < point.u) & (point.u < bounds[1])
    state.active[:k] = active
    state.size[0] = k
    state.factored_strength[0] = np.nan
    state.sign[:k] = np.sign(point.beta[active]) * (strength * problem.l1[active] > 0)
    block = take_columns(problem, active)[:, np.flatnonzero(state.inside)]
    state.gram[:k, :k] = as_dense(block @ block.T)
    return active


def _load_simplex(state: Vertex, workspace: Workspace, r: Floats) -> Ints:
    """Make the rows nearest the fit tight. The solver's first step moves β onto them."""
    problem = workspace.problem
    point = workspace.point
    basis = state.basis
    is_inside = inside_bounds(problem, point.beta)
    active = np.flatnonzero(
        ((point.beta != 0) | penalty.is_free(problem.l1, problem.l2)) & is_inside
    )
    active = active[: len(basis.active)]
    distance = np.abs(r) / problem.root_weight
    k = len(active)
    count = min(len(r), CANDIDATES_PER_COLUMN * k + 1)
    nearest = np.argpartition(distance, count - 1)[:count]
    nearest = nearest[np.argsort(distance[nearest], kind="stable")]
    n_on_fit = int(np.count_nonzero(distance[nearest] <= ON_FIT * state.typical))
    if k > costs.MOST_COLUMNS_WITHOUT_LAPACK and not problem.l2[active].any():
        is_kept, owner = _factor_basis(
            state, problem, active, point.beta[active], distance, nearest
        )
    else:
        basis.active[:k], basis.l2[:k], basis.size[0] = active, problem.l2[active], k
        choose_tight_rows(basis, problem.X, nearest, n_on_fit)
        is_kept = (basis.owner[:k] >= 0) | (problem.l2[active] > 0)
        owner = basis.owner[:k][is_kept]
        basis.length[0] = np.nan
    active = active[is_kept]
    k = len(active)
    tight = owner[owner >= 0]
    coef = point.beta[active]
    basis.active[:k] = active
    basis.owner[:k] = owner
    basis.size[0] = k
    basis.coef[:k] = coef
    basis.sign[:k] = np.where(coef < 0, -1.0, 1.0)
    basis.l2[:k] = problem.l2[active]
    point.beta[is_inside] = 0.0
    point.beta[active] = coef
    _set_sides(state, problem, r, tight)
    return active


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


def _set_sides(state: Vertex, problem: Problem, r: Floats, tight: Ints) -> None:
    rows = state.rows
    rows.side[:] = np.where(r < 0, -1, 1)
    rows.u[:] = loss_slopes(problem, r)
    rows.side[tight] = rows.u[tight] = 0


def _guess_trend(state: Vertex, r: Floats, strength: float) -> None:
    """With no earlier λ to go by, expect each residual to move as far as a small share lie from zero."""
    trend = state.trend
    state.strength[0] = strength
    if len(trend.change):
        trend.previous[:] = np.clip(r / trend.unit, -LARGEST_TREND, LARGEST_TREND)
        trend.change[:] = np.quantile(np.abs(trend.previous[:: 1 + len(r) // 2000]), MOVING_SHARE)
