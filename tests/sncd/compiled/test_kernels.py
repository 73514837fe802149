"""The linear algebra kernels and the simplex basis, each against NumPy."""

import numpy as np
import pytest
from scipy import sparse

import sncd
from sncd.compiled import cholesky, selection, vectors
from sncd.compiled.columns import add_column
from sncd.exact.simplex import edges, near_rows
from sncd.exact.simplex.solver import new_vertex, with_workspace
from sncd.problem import penalty
from sncd.problem.blocks import dense_columns, take_dense
from sncd.problem.model import Point
from tests.internals import callable_form, scaled_problem
from tests.sncd.exact.test_resources import python

RNG = np.random.default_rng(0)
A = RNG.standard_normal((30, 7))
H, X = A.T @ A, dense_columns(A.T.copy())


def run(kernel, *arguments):
    return callable_form(kernel)(*arguments)


def factor_of(matrix):
    R = np.zeros((9, 9))
    assert run(cholesky.factorize, R, matrix.copy(), np.zeros(len(matrix)), 0.0, np.empty(9))
    return R


def assert_factors(R, matrix):
    upper = np.triu(R[: len(matrix), : len(matrix)])
    np.testing.assert_allclose(upper.T @ upper, matrix, atol=1e-12)


@pytest.mark.parametrize("rows", [1, 4, 7])
def test_matrix_products_cover_the_rows_left_over_from_blocks(rows):
    out, target = np.empty(rows), np.ones(5)
    run(vectors.multiply, A, A[9], out)
    np.testing.assert_allclose(out, A[:rows] @ A[9])
    run(vectors.add_rows, target, A, out, 2)
    np.testing.assert_allclose(target, 1 + out @ A[:rows, 2:])


class TestCholesky:
    def test_solve(self):
        x = A[0].copy()
        run(cholesky.solve, factor_of(H), x)
        np.testing.assert_allclose(x, np.linalg.solve(H, A[0]))

    @pytest.mark.parametrize("size", [8, 9, 12, 15, 37])
    def test_tiles_cover_any_size_and_any_first_row(self, size):
        root = np.random.default_rng(size).standard_normal((60, size))
        matrix, R, scratch = root.T @ root, np.full((size, size), np.nan), np.empty(size)
        for first in (0, 3, size - 1):
            matrix[first:, first:] += np.eye(size - first) + 1
            assert run(cholesky.factorize_from, first, R, matrix, np.zeros(size), 0.0, scratch)
            assert_factors(R, matrix)

    def test_a_singular_matrix_is_reported(self):
        assert not run(
            cholesky.factorize, np.zeros((2, 2)), np.ones((2, 2)), np.zeros(2), 1e-9, A[0] + 0
        )

    def test_append(self):
        R = factor_of(H[:6, :6])
        run(cholesky.append, R, H[6, :6].copy(), H[6, 6], 0.0)
        assert_factors(R, H)

    @pytest.mark.parametrize("sign", [1.0, -1.0])
    def test_update(self, sign):
        R = factor_of(H)
        assert run(cholesky.update, R, A[3].copy(), sign, 0, cholesky.SAFE_DOWNDATE)
        assert_factors(R, H + sign * np.outer(A[3], A[3]))

    def test_a_downdate_that_cancels_is_refused(self):
        assert not run(
            cholesky.update,
            factor_of(A[:7].T @ A[:7]),
            A[3].copy(),
            -1.0,
            0,
            cholesky.SAFE_DOWNDATE,
        )

    @pytest.mark.parametrize("index", [0, 3, 6])
    def test_delete(self, index):
        R = factor_of(H)
        run(cholesky.delete, R, 7, index, np.empty(9))
        assert_factors(R, np.delete(np.delete(H, index, 0), index, 1))


@pytest.mark.parametrize("curvature", [0.0, 0.7, 30.0])
def test_select_kink_finds_the_minimum_even_with_ties(curvature):
    for seed in range(30):
        rng = np.random.default_rng(seed)
        times, jumps, order = rng.integers(1, 9, 25) / 4, rng.random(25), np.arange(25)
        rate = rng.uniform(0.1, 0.9) * jumps.sum()
        step, n_passed, at_kink = run(selection.select_kink, times, jumps, order, rate, curvature)
        t = np.append(np.linspace(0, 3, 1201), step)
        values = curvature * t**2 / 2 - rate * t + np.maximum(t[:, None] - times, 0) @ jumps
        assert values[-1] <= values.min() + 1e-12
        assert (times[order[:n_passed]] <= step).all()
        assert (times[order[n_passed:]] >= step).all()
        assert at_kink == (step in times)


def assert_invariants(basis):
    k = basis.size[0]
    E, owner = basis.edges[:k, :k], basis.owner[:k]
    is_owned, is_free = owner >= 0, owner == edges.FREE
    assert (is_owned | is_free).all()
    tight = A[np.ix_(owner[is_owned], basis.active[:k])]
    np.testing.assert_allclose(tight @ E.T, np.eye(k)[is_owned], atol=1e-10)
    np.testing.assert_allclose(E[is_free] * basis.l2[:k] @ E.T, np.eye(k)[is_free], atol=1e-10)
    np.testing.assert_allclose(basis.length[:k], (E**2).sum(axis=1))


@pytest.mark.parametrize("l2", [0.0, 0.5])
def test_the_basis_keeps_its_invariants_through_every_update(l2):
    basis = edges.new_basis(7)
    for j in range(7):
        edge = run(edges.add_coefficient, basis, X, j, l2 * (j + 1), np.zeros(30), 1.0)
        if l2 and j % 2:
            run(edges.make_free, basis, edge)
        else:
            basis.normal[: j + 1] = A[10 + j, : j + 1]
            run(edges.tighten_row, basis, edge, 10 + j)
        assert_invariants(basis)
    edge = int(np.argmax(basis.owner == 12))
    basis.owner[edge] = edges.RELEASED
    run(edges.remove_coefficient, basis, edge, 1)
    assert sorted(basis.active[:6]) == [0, 2, 3, 4, 5, 6]
    assert_invariants(basis)
    basis.edges[:] = np.nan
    run(edges.rebuild, basis, X)
    assert_invariants(basis)


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_near_rows_are_the_closest_and_go_back_where_they_came_from(form):
    rng = np.random.default_rng(0)
    design, r = rng.choice([0.0, 0.0, 1.0, -1.0], (1000, 3)), rng.standard_normal(1000)
    problem = scaled_problem(form(design), r, sncd.Quantile()).problem
    vertex = new_vertex(problem, Point(np.zeros(4), np.zeros(1000), np.zeros(4)), 3)
    whole, basis, near = vertex.rows, vertex.basis, with_workspace(vertex)[0].near
    basis.size[0], basis.owner[0], r[500] = 1, 500, 0
    whole.r[:], whole.side[:], columns = r, np.sign(r), np.array([2, 0])
    if form is not np.asarray:
        run(near_rows.measure_mobility, near.mobility, problem.X, columns)
    count = run(
        near_rows.choose, near, vertex.trend, whole, basis, 60, len(near.buffers.r), 1.5, False
    )
    chosen = np.sort(np.argsort(np.abs(r) / near.mobility)[:count])
    assert 60 <= count <= 120
    if form is np.asarray:  # its tight row comes last, where steps do not read it
        chosen = np.append(chosen[chosen != 500], 500)
    assert near.buffers.n_moving[0] == count - (form is np.asarray)
    part = run(near_rows.copy_out, near, whole, basis, columns, count)
    copied = np.zeros(count)
    run(add_column, copied, 1.0, part.X, 2)
    np.testing.assert_array_equal(copied, take_dense(problem, columns)[0, chosen])
    assert chosen[basis.owner[0]] == 500
    near.buffers.u[:count] = 7
    run(near_rows.copy_back, near, whole, basis, count)
    np.testing.assert_array_equal(np.flatnonzero(whole.u == 7), np.sort(chosen))
    assert basis.owner[0] == 500


@pytest.mark.parametrize("c", [-3.0, -0.4, 0.0, 1.0, 2.5])
@pytest.mark.parametrize(
    ("l2", "floor", "ceiling"), [(0.5, -np.inf, np.inf), (0.5, 0, 2), (0, -1.5, 0.7), (0, 0, 4)]
)
def test_the_penalty_functions_agree_with_their_definitions(c, l2, floor, ceiling):
    beta, l1, bounds = (
        np.linspace(max(floor, -5), min(ceiling, 5), 100_001),
        1.0,
        np.array([[floor, ceiling]], float),
    )
    values = penalty.value(beta, l1, l2)
    nearest = beta[np.argmin(values + (beta - c) ** 2 / 2)]
    assert np.clip(penalty.proximal_map(c - l1, c + l1, l2), floor, ceiling) == pytest.approx(
        nearest, abs=1e-4
    )
    violation = run(penalty.violation, bounds, 0, c, l1)
    assert violation == penalty.violations(bounds, np.array([c]), l1)[0]
    assert (violation > 0) == (abs(nearest) > 1e-4)
    gap, room = (
        penalty.value(0.7, l1, l2) + (c * beta - values).max() - 0.7 * c,
        run(penalty.distance_to_bound, bounds, 0, c),
    )
    assert run(penalty.conjugate_gap, 0.7, c, l1, float(l2), room, 0.0) == pytest.approx(
        gap, abs=2e-5
    )


@pytest.mark.slow
def test_every_solver_runs_with_bounds_checks():
    """As plain Python, where NumPy checks each index. Compiled kernels check none."""
    assert python("import tests.sncd.bounds", NUMBA_DISABLE_JIT="1").stdout == "in bounds\n"
