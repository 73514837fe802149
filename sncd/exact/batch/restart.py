"""Put an active set at given coefficients on new rows, in the workspace that it already has."""

from typing import Any

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.jit import chooses_for, spliced, variable
from sncd.exact.semismooth_newton.steps import Newton, border_gram, start_at_point
from sncd.exact.simplex.crash import ON_FIT, adopt_basis, choose_tight_rows
from sncd.exact.simplex.pivots import Rows
from sncd.exact.simplex.solver import Simplex, Vertex
from sncd.problem.model import Point, Problem
from sncd.problem.screening import WorkingSet, activate_nonzeros

SPARE_CANDIDATES = 6  # rows that may become tight, beyond one for each coefficient


def restart(
    state: Any,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    typical: float,
    scratch: Ints,
) -> Any:
    """Return the state on the problem's rows, at `point.beta`. `typical` is the size of y.

    Overwrites the arrays of `state`, `point.u`, `working_set.is_active` and `scratch` (p + spare,).
    """
    return _RESTARTS[type(state)](state, problem, point, working_set, typical, scratch)


@chooses_for(restart)
def _compiled_restart(state: Any, *others: Any) -> Any:
    return _RESTARTS[state.instance_class]


def _restart_newton(
    state: Newton,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    typical: float,
    scratch: Ints,
) -> Newton:
    n = len(problem.y)
    r, z, inside = state.r[:n], state.z[:n], state.inside[:n]
    own = Newton(
        state.active,
        state.size,
        state.sign,
        state.gram,
        state.factor,
        state.factored_strength,
        state.descent,
        state.direction,
        state.scratch,
        r,
        z,
        inside,
        state.crossed,
    )
    count = start_at_point(own, problem, point, working_set)
    own.size[0] = 0
    for t in range(count):
        border_gram(problem, own, own.active[t])
    return own


@spliced
def _list_nearest(rows: Rows, nearest: Ints) -> None:
    """Fill `nearest` with the rows of least |r|/√w, in order. Leaves those distances in r."""
    r = rows.r
    count = 0
    for i in range(len(r)):
        r[i] = abs(r[i]) / rows.root_weight[i]
    for i in range(len(r)):
        if count < len(nearest) or r[i] < r[nearest[count - 1]]:
            count = min(count + 1, len(nearest))
            place = count - 1
            while place > 0 and r[i] < r[nearest[place - 1]]:
                nearest[place] = nearest[place - 1]
                place -= 1
            nearest[place] = i


@spliced
def _make_basis(
    vertex: Vertex, problem: Problem, beta: Floats, working_set: WorkingSet, nearest: Ints
) -> None:
    """Make the rows nearest the fit tight."""
    basis, rows = vertex.basis, vertex.rows
    _list_nearest(rows, nearest)
    n_on_fit = variable(0)
    for i in nearest:
        n_on_fit += rows.r[i] <= ON_FIT * vertex.typical
    for t in range(basis.size[0]):
        basis.l2[t] = problem.l2[basis.active[t]]
    choose_tight_rows(basis, problem.X, nearest, n_on_fit)
    adopt_basis(basis, rows, problem, beta, working_set)


def _restart_simplex(
    state: Simplex,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    typical: float,
    scratch: Ints,
) -> Simplex:
    """Every loose row begins above the fit. The solver's first step corrects that."""
    n = len(problem.y)
    old = state.vertex
    X, r, _, side, _, source, n_moving, outside, _, _, _ = old.rows
    lower, upper, root_weight = problem.lower, problem.upper, problem.root_weight
    rows = Rows(
        X, r[:n], point.u, side[:n], root_weight, source, n_moving, outside, lower, upper, False
    )
    vertex = Vertex(
        old.basis, rows, old.trend, old.stride, old.jitter_size, old.strength, typical, root_weight
    )
    rows.n_moving[0] = n
    vertex.stride[0] = typical
    vertex.jitter_size[0] = 0.0
    state.whole_steps.next_priced[0] = 0
    for i in range(n):
        rows.side[i] = 1.0
        rows.u[i] = problem.upper * problem.root_weight[i]
    size = activate_nonzeros(problem, point.beta, working_set, vertex.basis.active, rows.r)
    vertex.basis.size[0] = size
    if size:
        _make_basis(
            vertex, problem, point.beta, working_set, scratch[: min(n, size + SPARE_CANDIDATES)]
        )
    return Simplex(vertex, state.whole_steps, state.near_steps, state.near)


_RESTARTS: dict[type, Any] = {Newton: _restart_newton, Simplex: _restart_simplex}
