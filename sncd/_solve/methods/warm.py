"""Put an active-set solver at given coefficients, so that it need not come from the null fit."""

import numpy as np

from sncd._kernels import penalty
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.calls import correlate
from sncd._kernels.model import Problem
from sncd._kernels.newton import Newton
from sncd._kernels.simplex.crash import choose_tight_rows
from sncd._kernels.simplex.solver import Vertex
from sncd._problem.blocks import inside_bounds, residuals, take_columns
from sncd._solve.runtime.workspace import Workspace

ON_FIT = 1e-9  # share of the typical |y|
CANDIDATES_PER_COLUMN = 20
MOVING_SHARE = 0.02
LARGEST_TREND = 1e30  # it is kept in single precision


def load(state: Newton | Vertex, workspace: Workspace, beta: Floats, level: float) -> None:
    """The state must be new, with room for the nonzeros of `beta`, which must be within its bounds."""
    problem, point, screen = workspace.problem, workspace.point, workspace.screen
    point.beta[:], r = beta, residuals(problem, beta)
    if isinstance(state, Newton):
        active = _load_newton(state, workspace, r, level)
    else:
        active = _load_simplex(state, workspace, r)
        _guess_trend(state, r, level)
    workspace.eligible.is_active[active] = True
    workspace.watch_all_columns(level)
    correlate(problem.X, screen.near, point.u, point.c)


def _load_newton(state: Newton, workspace: Workspace, r: Floats, level: float) -> Ints:
    problem, point = workspace.problem, workspace.point
    active = np.flatnonzero((point.beta != 0) & inside_bounds(problem, point.beta))
    k, bounds = (
        len(active),
        (problem.lower * problem.root_weight, problem.upper * problem.root_weight),
    )
    state.r[:], point.u[:] = r, np.clip(r / problem.gamma, *bounds)
    state.inside[:] = (bounds[0] < point.u) & (point.u < bounds[1])
    state.active[:k], state.size[0], state.factored_level[0] = active, k, np.nan
    state.sign[:k] = np.sign(point.beta[active]) * (level * problem.l1[active] > 0)
    block = take_columns(problem, active)[:, np.flatnonzero(state.inside)]
    gram = block @ block.T
    state.gram[:k, :k] = gram if isinstance(gram, np.ndarray) else gram.toarray()
    return active


def _load_simplex(state: Vertex, workspace: Workspace, r: Floats) -> Ints:
    """Make the rows nearest the fit tight. The solver's first step moves β onto them."""
    problem, point, basis = workspace.problem, workspace.point, state.basis
    is_inside = inside_bounds(problem, point.beta)
    active = np.flatnonzero(
        ((point.beta != 0) | penalty.is_free(problem.l1, problem.l2)) & is_inside
    )
    active = active[: len(basis.active)]
    distance, k = np.abs(r) / problem.root_weight, len(active)
    count = min(len(r), CANDIDATES_PER_COLUMN * k + 1)
    nearest = np.argpartition(distance, count - 1)[:count]
    nearest = nearest[np.argsort(distance[nearest], kind="stable")]
    n_on_fit = int(np.count_nonzero(distance[nearest] <= ON_FIT * state.typical))
    basis.active[:k], basis.l2[:k], basis.size[0] = active, problem.l2[active], k
    choose_tight_rows(basis, problem.X, nearest, n_on_fit)

    is_kept = (basis.owner[:k] >= 0) | (problem.l2[active] > 0)
    active, owner = active[is_kept], basis.owner[:k][is_kept]
    k, tight, coef = len(active), owner[owner >= 0], point.beta[active]
    basis.active[:k], basis.owner[:k], basis.l2[:k], basis.size[0] = (
        active,
        owner,
        problem.l2[active],
        k,
    )
    basis.coef[:k], basis.sign[:k] = coef, np.where(coef < 0, -1.0, 1.0)
    point.beta[is_inside] = 0.0
    point.beta[active] = coef
    _set_sides(state, problem, r, tight)
    return active


def _set_sides(state: Vertex, problem: Problem, r: Floats, tight: Ints) -> None:
    rows = state.rows
    rows.side[:] = np.where(r < 0, -1, 1)
    rows.u[:] = np.where(r < 0, problem.lower, problem.upper) * problem.root_weight
    rows.side[tight] = rows.u[tight] = 0


def _guess_trend(state: Vertex, r: Floats, level: float) -> None:
    """With no earlier λ to go by, expect each residual to move as far as a small share lie from zero."""
    trend, state.level[0] = state.trend, level
    if len(trend.change):
        trend.previous[:] = np.clip(r / trend.unit, -LARGEST_TREND, LARGEST_TREND)
        trend.change[:] = np.quantile(np.abs(trend.previous[:: 1 + len(r) // 2000]), MOVING_SHARE)
