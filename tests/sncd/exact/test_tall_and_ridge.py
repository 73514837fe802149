"""Row screening and the ridge method at sizes where they do their own work, and the feature limit."""

from functools import partial

import numpy as np
import pytest
from scipy import sparse

import sncd
from baselines import objective
from baselines.duals import lower_bound
from reproduce.sources.families import embeddings, independent
from sncd.compiled.interrupt import new_stop_flag
from sncd.compiled.selection import select
from sncd.compiled.work import spent
from sncd.exact.costs import new_meter
from sncd.exact.router import cheapest, forced
from sncd.exact.row_screening.aggregates import aggregate, pieces_of
from sncd.exact.row_screening.quadratic_model import QuadraticModel
from sncd.exact.row_screening.screened_rows import ScreenedRows
from sncd.exact.solver import ExactSolver
from sncd.path.fitter import Variant
from sncd.path.variants import fit_exactly
from sncd.problem.blocks import (
    residuals,
    row_norms,
    sample_rows,
    sparse_columns,
    take_dense,
    take_rows,
    total_loss,
)
from sncd.problem.model import UNLIMITED, Control
from tests.forcing import fit_by, spy
from tests.internals import callable_form, scaled_problem
from tests.problems import excess, labelled_table, model_of
from tests.sncd.exact.test_resources import peak_bytes

ROBUST = [sncd.Quantile(), sncd.Quantile(0.9), sncd.Huber(), sncd.Huber(3.0)]


def untidy(n):
    """Correlated and skewed columns, a rare dummy, ties, outliers and weights."""
    rng = np.random.default_rng(0)
    X = rng.standard_normal((n, 6)) + rng.standard_normal((n, 1))
    X[:, 1], X[:, 2] = np.exp(X[:, 1]), rng.random(n) < 0.002
    y = np.round(X[:, :4] @ [1.0, 0.3, 5.0, -2.0] + rng.standard_t(1.5, n), 1)
    y[:3] = 1e9
    return X, y, rng.integers(0, 4, n)


@pytest.mark.parametrize("loss", ROBUST, ids=str)
@pytest.mark.parametrize(
    "options", [{"n_lambdas": 40}, {"n_lambdas": 9, "l1_ratio": 0.5}, {"lambdas": [0]}], ids=str
)
def test_row_screening_gives_the_active_sets_path(loss, options):
    X, y, weights = untidy(100_000 if "lambdas" in options else 40_000)
    options = options | {"sample_weight": weights, "lambda_min_ratio": 0.05, "y_scale": 1}
    path = fit_exactly(X, y, loss, forced("row screening"), **options)[0]
    name = "simplex" if isinstance(loss, sncd.Quantile) else "newton"
    plain = fit_exactly(X, y, loss, forced(name), **options)[0]
    assert np.mean(path.methods == "row screening") > 0.7
    assert path.converged.all()
    np.testing.assert_allclose(path.losses, plain.losses, 1e-6)
    y[:3] = 1e4  # or they would be all of the objective
    model = model_of(X, path, sample_weight=weights)
    ours, theirs = (objective(X, y, model, path.lambdas, fit) for fit in (path, plain))
    np.testing.assert_allclose(ours, theirs, 2e-9)


def test_row_screening_gives_the_active_sets_huber_path_among_dummies():
    rng = np.random.default_rng(0)
    X, y, weights = untidy(60_000)
    levels = np.minimum(rng.geometric(0.3, (len(y), 2)), 20) + np.array([0, 21])
    entries = np.repeat(np.arange(len(y)), 2), levels.ravel()
    dummies = sparse.csc_array((np.ones(levels.size), entries))
    y += dummies @ rng.standard_normal(dummies.shape[1])
    X = sparse.hstack([sparse.csc_array(X[:, :2]), dummies], format="csc")
    path, plain = (
        fit_exactly(X, y, sncd.Huber(), forced(name), n_lambdas=40, sample_weight=weights)[0]
        for name in ("row screening", "newton")
    )
    assert np.mean(path.methods == "row screening") > 0.7
    assert path.converged.all()
    np.testing.assert_allclose(path.losses, plain.losses, 1e-6)
    y[:3] = 1e4
    model = model_of(X.toarray(), path, sample_weight=weights)
    ours, theirs = (objective(X, y, model, path.lambdas, fit) for fit in (path, plain))
    np.testing.assert_allclose(ours, theirs, 2e-9)


def test_sparse_rows_that_hold_no_value_are_screened_too():
    X = sparse.eye_array(40, 2, format="csc")
    y = np.append([9.0, 9.0], np.linspace(-0.5, 0.5, 38))
    problem = scaled_problem(X, y, sncd.Huber(1.0), fit_intercept=False).problem
    problem = problem._replace(X=sparse_columns(sparse.csr_array(take_dense(problem, [0, 1]))))
    rows, beta = ScreenedRows(problem), np.array([0.01, 0.02])
    rows.aim(beta[None])
    part = rows.subproblem(0.0, np.arange(5, 10))
    assert total_loss(part.problem, beta) == pytest.approx(total_loss(problem, beta), 1e-12)


@pytest.mark.parametrize("loss", [sncd.Quantile(0.3), sncd.Huber()], ids=str)
def test_the_quadratic_model_predicts_the_next_solution_and_the_columns_that_enter(loss):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((100_000, 5))
    y = X @ [1.0, 0.9, 0.55, 0.0, 0.0] + 3 * rng.standard_normal(len(X))
    problem = scaled_problem(X, y, loss).problem
    solver = ExactSolver(problem)
    control = Control(UNLIMITED, 1e-9, new_stop_flag(), new_meter())
    solver.fit_null(control)
    above, below = solver.start.strength * np.array([0.65, 0.45])
    before, after = (solver.solve_one(strength, control).point for strength in (above, below))
    sample = take_rows(problem, *sample_rows(row_norms(problem), 20_000))
    predicted = QuadraticModel(problem, sample, before.beta, before.c).predict(below)
    assert np.count_nonzero(before.beta) < np.count_nonzero(after.beta)
    np.testing.assert_array_equal(predicted != 0, after.beta != 0)
    assert np.linalg.norm(predicted - after.beta) < 0.2 * np.linalg.norm(before.beta - after.beta)


@pytest.mark.parametrize("loss", ROBUST, ids=str)
def test_aggregates_have_the_loss_of_their_rows_and_the_check_sees_any_that_moves(loss):
    X, y, _ = untidy(5000)
    problem, rng = scaled_problem(X, y, loss).problem, np.random.default_rng(1)
    rows, beta = ScreenedRows(problem), rng.standard_normal(7)
    rows.aim(2 * beta[None])
    rows.aim(np.array([beta, 1.01 * beta]))
    limit = rows.limit_for(0.05)
    part = rows.subproblem(limit, rows.within(limit))
    assert len(part.problem.y) < 1000
    pieces, seen = pieces_of(problem, residuals(problem, beta)), set()
    for size in np.geomspace(0.2, 5, 30):
        moved = beta + size * limit * rng.standard_normal(7) / np.sqrt(7)
        has_moved = np.flatnonzero(pieces_of(problem, residuals(problem, moved)) != pieces)
        holds = rows.check(part, moved[None])[0]
        seen.add(bool(holds))
        if holds:
            assert set(has_moved) <= set(part.rows)
            for cap in (np.inf, problem.cap):
                expected = total_loss(problem, moved, cap)
                assert total_loss(part.problem, moved, cap) == pytest.approx(expected, 1e-11)
    assert seen == {True, False}
    assert aggregate(problem, pieces).counts.sum() == 5000


def test_row_screening_does_not_certify_what_its_gram_matrix_cannot_show():
    X, _ = independent(np.random.default_rng(0), 30_000, 4)
    y = X.sum(axis=1) + 1e-7 * np.random.default_rng(1).standard_normal(30_000)
    path = fit_exactly(X, y, sncd.Huber(), forced("row screening"), lambdas=[0])[0]
    assert path.converged.all()
    assert list(path.methods) != ["row screening"]


def test_a_tall_path_takes_less_work_than_by_the_active_set():
    X, y = independent(np.random.default_rng(0), 300_000, 8)
    fits = (fit_exactly(X, y, sncd.Huber(), choose) for choose in (cheapest, forced("newton")))
    default, plain = (spent(fitter.control.meter) for _, fitter in fits)
    assert default < 0.7 * plain


@pytest.mark.parametrize("loss", ROBUST, ids=str)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"lower_bounds": 0},
        {"upper_bounds": 0.1, "lower_bounds": -0.2},
        {"penalty_factor": np.arange(30) > 2},
    ],
    ids=["plain", "nonnegative", "box", "unpenalized"],
)
def test_the_ridge_method_matches_the_reference(loss, options):
    X, y = embeddings(np.random.default_rng(0), 400, 30)
    path = fit_by("ridge newton", X, y, loss, l1_ratio=0, lambdas=[0.3, 0.1], **options)
    assert path.gaps.max() <= 1e-9
    assert np.abs(excess(X, y, path, **options)).max() <= 1e-8


@pytest.mark.parametrize("unit", [1e-30, 1e30])
def test_single_precision_does_not_limit_the_unit_of_y(unit):
    X, y = embeddings(np.random.default_rng(0), 400, 30)
    plain = fit_by("ridge newton", X, y, sncd.Quantile(), l1_ratio=0, lambdas=[0.1])
    other = fit_by("ridge newton", X, unit * y, sncd.Quantile(), l1_ratio=0, lambdas=[0.1])
    np.testing.assert_allclose(other.coefs / unit, plain.coefs, atol=1e-3)


def test_a_large_ridge_fit_goes_to_the_ridge_method():
    X, y = embeddings(np.random.default_rng(0), 3000, 300)
    assert list(sncd.fit_path(X, y, sncd.Huber(), l1_ratio=0, lambdas=[0.05]).methods) == [
        "ridge newton"
    ]


@pytest.mark.parametrize(
    "penalty", [None, sncd.GroupLasso(np.arange(30_000) // 3)], ids=["lasso", "groups"]
)
def test_a_lambda_far_past_max_features_is_not_solved(penalty, monkeypatch):
    monkeypatch.setattr("sncd.exact.block_descent.method.WIDEST_GROUP", 0)  # they solve it cheaply
    rng = np.random.default_rng(0)
    X = sparse.random_array((3000, 30_000), density=0.003, format="csc", random_state=rng)
    y, options = rng.standard_normal(3000), {"penalty": penalty, "tol": 1e-4}
    top = sncd.fit_path(X, y, sncd.Squared(), n_lambdas=1, **options).lambdas[0]
    options["lambdas"] = top * np.array([1.0, 0.95, 0.2])
    whole, unlimited = fit_exactly(X, y, sncd.Squared(), cheapest, **options)
    path, limited = fit_exactly(X, y, sncd.Squared(), cheapest, max_features=40, **options)
    assert len(path.lambdas) == np.count_nonzero(whole.n_nonzero <= 40) == 2
    assert spent(limited.control.meter) < 0.3 * spent(unlimited.control.meter)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_rows_are_taken_as_numpy_takes_them(is_sparse):
    X, y = labelled_table(200, 2, (9, 4))
    problem = scaled_problem(X if is_sparse else X.toarray(), y, sncd.Quantile()).problem
    everything, rng = np.arange(len(problem.l1)), np.random.default_rng(0)
    rows, scale = np.flatnonzero(rng.random(200) < 0.3), rng.random(200)
    extra = rng.integers(0, 2, (2, len(everything) + 2)).astype(float)
    part = take_rows(problem, rows, scale[rows], extra)
    expected = np.hstack([take_dense(problem, everything)[:, rows] * scale[rows], extra[:, :-2].T])
    np.testing.assert_array_equal(take_dense(part, everything), expected)
    np.testing.assert_array_equal(part.y, np.append(problem.y[rows] * scale[rows], extra[:, -2]))


def test_selection_agrees_with_sorting():
    rng = np.random.default_rng(0)
    for n in (1, 2, 3, 10, 101):
        for values in (rng.standard_normal(n), rng.integers(0, 3, n).astype(float), np.ones(n)):
            found = [callable_form(select)(values.copy(), rank) for rank in range(n)]
            np.testing.assert_array_equal(found, np.sort(values))


@pytest.mark.parametrize("loss", [sncd.Quantile(), sncd.Huber()], ids=str)
def test_a_screened_path_needs_one_and_a_half_copies_of_the_data(loss):
    X, y = independent(np.random.default_rng(0), 200_000, 20)
    sncd.fit_path(X, y, loss)  # compiling takes memory too
    path, peak = peak_bytes(lambda: sncd.fit_path(X, y, loss))
    assert "row screening" in path.methods
    assert peak <= 1.5 * X.nbytes


@pytest.mark.parametrize("loss", [sncd.Quantile(0.3), sncd.Huber(0.5)], ids=str)
def test_row_screening_gives_a_dual_that_proves_the_bound(loss, monkeypatch):
    X, y = independent(np.random.default_rng(0), 100_000, 3)
    path = sncd.fit_path(X, y, loss, lambdas=[0.01])
    monkeypatch.setattr(
        "sncd.certificates.dual_bound.Variant", partial(Variant, choose=forced("row screening"))
    )
    checks = spy(monkeypatch, ScreenedRows, "dual")
    found = sncd.certify(X, y, loss, 0.01, path.intercepts, path.coefs)
    assert checks
    bound = lower_bound(X, y, model_of(X, path), 0.01, found.duals[0])
    assert found.objectives[0] == pytest.approx(bound, 2e-9)
