"""The choice of method: handovers, failures, and what the user sees of it. Work stands in for time."""

import itertools
import math
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pytest
from scipy import sparse

import sncd
from reproduce.sources.families import crossed_factors, fixed_effects, independent, text
from sncd.compiled.interrupt import new_stop_flag
from sncd.compiled.work import spent
from sncd.exact import active_set, listing, router
from sncd.exact.coordinate_descent import method as coordinate_descent
from sncd.exact.router import cheapest, forced
from sncd.losses import _DualBox
from sncd.path.variants import fit_exactly, fit_quantiles
from sncd.problem.model import Status
from tests.forcing import DENSE_ONLY, at_random, fit_by, spy
from tests.problems import LOSSES, excess, labelled_table, regression
from tests.sncd.exact.closed_form import ClosedForm

SMALL = labelled_table(300, 3, (20, 5))
FOR_GROUPS = ("group newton", "group sweeps", "sequential lasso")
METHODS = [name for name in listing.NAMES if name not in (*FOR_GROUPS, *DENSE_ONLY)]
LOSS_OF = dict.fromkeys(METHODS, sncd.Huber(0.5)) | {
    "simplex": sncd.Quantile(),
    "band": sncd.Quantile(),
    "gram sweeps": sncd.Squared(),
}
OPTIONS = {"lambdas": [0.02, 0.01], "penalty_factor": np.arange(28) > 1}


def work_of(X, y, loss, choose=cheapest, **options):
    path, fitter = fit_exactly(X, y, loss, choose, **options)
    assert path.converged.all()
    return spent(fitter.control.meter)


def underestimate(monkeypatch, name, factor):
    kind = (*listing.ACTIVE_SETS, *listing.OTHER_METHODS)[listing.NAMES.index(name)]
    estimate = kind.estimate
    monkeypatch.setattr(kind, "estimate", lambda *arguments: factor * estimate(*arguments))


@pytest.mark.parametrize("lambdas", [None, [0.05, 0.0], [0.05]], ids=str)
@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_small_fit_builds_no_router(loss, lambdas, monkeypatch):
    monkeypatch.delattr(router.Router, "__init__")
    assert sncd.fit_path(*regression(200, 5), loss, lambdas=lambdas).converged.all()


def test_a_method_added_by_the_recipe_is_chosen_where_it_is_cheapest(monkeypatch):
    monkeypatch.setattr("sncd.exact.solver.OTHER_METHODS", [*listing.OTHER_METHODS, ClosedForm])
    X, y = independent(np.random.default_rng(0), 500, 400)
    path = sncd.fit_path(X, y, sncd.Squared(), l1_ratio=0, lambdas=[1.0, 0.1])
    assert list(path.methods) == ["closed form", "closed form"]
    assert np.abs(excess(X, y, path)).max() <= 1e-8
    assert "closed form" not in sncd.fit_path(X, y, sncd.Squared(), lambdas=[0.1]).methods


def test_the_cheapest_leads_until_it_has_spent_somewhat_more_than_the_next_would():
    assert cheapest({"a": 9.0, "b": 2.0, "c": 5.0}) == ("b", 7.0)
    assert cheapest({"a": 2.0}) == ("a", math.inf)


@pytest.mark.parametrize("family", [crossed_factors, fixed_effects, text])
def test_the_size_of_a_sparse_gram_matrix_is_foreseen(family):
    X, y = family(np.random.default_rng(0), 5000, 2000)
    _, fitter = fit_exactly(X, y, sncd.Squared(), forced("gram sweeps"), n_lambdas=2)
    method = fitter.exact.router.methods["gram sweeps"]
    is_stored = sparse.hstack([np.ones((len(y), 1)), X != 0])
    entries = (is_stored.T @ is_stored).nnz
    assert 0.9 * entries < method._expected_entries < 2 * entries


@pytest.mark.parametrize("method", METHODS)
def test_each_method_is_optimal_counts_its_work_and_is_named(method):
    path, fitter = fit_exactly(*SMALL, LOSS_OF[method], forced(method), **OPTIONS)
    assert list(path.methods) == [method, method]
    assert f"by {method}" in str(path)
    assert sum(turn.spent for turn in fitter.exact.turns if turn.method == method) > 0
    dense, factors = SMALL[0].toarray(), OPTIONS["penalty_factor"]
    assert np.abs(excess(dense, SMALL[1], path, penalty_factor=factors)).max() <= 1e-8


@pytest.mark.parametrize("method", METHODS)
def test_the_stop_flag_reaches_each_method(method, monkeypatch):
    stop = new_stop_flag()
    monkeypatch.setattr("sncd.path.running.new_stop_flag", lambda: stop)

    def choose(estimates):
        choose.n_turns += 1
        stop[0] = choose.n_turns > 1  # the first call only asks whether a null fit is needed
        return forced(method)(estimates)

    choose.n_turns = 0
    with pytest.raises(KeyboardInterrupt):
        fit_exactly(*SMALL, LOSS_OF[method], choose, **OPTIONS)


def test_the_papers_solvers_give_their_own_name():
    path = sncd.fit_path(*regression(), sncd.Huber(), n_lambdas=3, solver="sncd")
    assert list(path.methods) == ["newton", "sncd", "sncd"]


def test_the_same_input_takes_the_same_route_to_the_same_answer():
    X, y = labelled_table(6000, 3, (400, 12))
    first, second = (
        sncd.fit_path(X, y, sncd.Quantile(), n_lambdas=8, lambda_min_ratio=0.002) for _ in range(2)
    )
    assert len(set(first.methods)) > 1
    for name in ("methods", "n_iter", "coefs"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_method_that_is_stopped_hands_over_and_may_come_back(loss):
    X, y = labelled_table(1500, 3, (60, 5))
    path, fitter = fit_exactly(X, y, loss, at_random(1), n_lambdas=50, lambda_min_ratio=0.005)
    assert Status.OVER_LIMIT in [turn.status for turn in fitter.exact.turns]
    assert len(list(itertools.groupby(path.methods))) > len(set(path.methods)) > 1
    assert path.converged.all()
    assert np.abs(excess(X.toarray(), y, path)).max() <= 1e-8


@pytest.mark.parametrize("wrong", ["simplex", "interior"])
def test_a_prediction_that_is_far_too_low_costs_a_small_multiple(wrong, monkeypatch):
    X, y = labelled_table(8000, 3, (400, 12))
    grid = [0.002] if wrong == "simplex" else np.geomspace(0.1, 0.05, 30)
    right = "interior" if wrong == "simplex" else "simplex"
    best = work_of(X, y, sncd.Quantile(), forced(right), lambdas=grid)
    assert work_of(X, y, sncd.Quantile(), forced(wrong), lambdas=grid) > 5 * best
    underestimate(monkeypatch, wrong, 1e-3)
    assert work_of(X, y, sncd.Quantile(), lambdas=grid) < 3 * best


def test_a_method_that_keeps_costing_more_than_its_estimate_is_replaced(monkeypatch):
    X, y = labelled_table(8000, 3, (400, 12))
    grid = np.geomspace(0.01, 0.002, 60)
    best = work_of(X, y, sncd.Quantile(), forced("simplex"), lambdas=grid)
    underestimate(monkeypatch, "interior", 1e-3)
    monkeypatch.setattr(router, "BUDGET_OVER_NEXT_ESTIMATE", math.inf)
    assert work_of(X, y, sncd.Quantile(), forced("interior"), lambdas=grid) > 2.5 * best
    assert work_of(X, y, sncd.Quantile(), lambdas=grid) < 1.5 * best


@pytest.mark.parametrize("width", [1, 10])
def test_very_many_columns_that_show_no_sign_of_entering_are_not_expected_to(width):
    rng = np.random.default_rng(0)
    n, p = 10_000, 400_000
    entries = rng.integers(n, size=10 * p), np.repeat(np.arange(p), 10)
    X = sparse.csc_array((rng.standard_normal(10 * p), entries), (n, p))
    y = X[:, :50] @ (5 * rng.standard_normal(50)) + rng.standard_t(3, n)
    penalty = sncd.GroupLasso(np.arange(p) // width)
    path = sncd.fit_path(X, y, sncd.Huber(), penalty=penalty, max_features=300)
    assert set(path.methods) <= {"newton", "group newton"}


def test_a_method_that_keeps_failing_is_seldom_tried_again(monkeypatch):
    monkeypatch.setattr(coordinate_descent, "MAX_STEPS", 30)
    underestimate(monkeypatch, "row sweeps", 0.1)
    X, y = labelled_table(16_000, 3, (1100, 12, 5))
    path, fitter = fit_exactly(X, y, sncd.Huber(), cheapest, lambdas=np.geomspace(0.004, 0.002, 10))
    assert path.converged.all()
    wasted = sum(turn.spent for turn in fitter.exact.turns if turn.method == "row sweeps")
    assert 0 < wasted < 0.4 * spent(fitter.control.meter)


def test_a_list_of_quantiles_does_not_repeat_a_wrong_choice_at_each(monkeypatch):
    underestimate(monkeypatch, "simplex", 0.1)
    turns = spy(monkeypatch, active_set.ActiveSet, "follow")
    X, y = labelled_table(8000, 3, (400, 12))
    losses = [sncd.Quantile(tau) for tau in np.linspace(0.1, 0.9, 9)]
    paths = fit_quantiles(X, y, losses, cheapest, lambdas=[0.001])
    assert {path.methods[0] for path in paths} == {"interior"}
    assert 0 < len(turns) < len(losses)


def test_fixed_effects_have_no_cliff():
    sizes = (5000, 7500, 11_000, 16_000, 24_000)
    designs = (fixed_effects(np.random.default_rng(0), n, n // 10) for n in sizes)
    rises = np.diff(np.log([work_of(*design, sncd.Quantile(), lambdas=[0]) for design in designs]))
    assert np.abs(rises).max() < np.log(2)


def test_one_more_lambda_has_none():
    X, y = independent(np.random.default_rng(0), 8000, 120)
    grids = (np.geomspace(0.01, 0.001, count) for count in (3, 4))
    three, four = (work_of(X, y, sncd.Quantile(), lambdas=grid) for grid in grids)
    assert four < 1.6 * three


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_an_active_set_grows_past_its_first_workspace(loss, monkeypatch):
    monkeypatch.setattr(active_set, "FIRST_CAPACITY", 2)
    X, y = regression(60, 40)
    path = sncd.fit_path(X, y, loss, l1_ratio=0.8, n_lambdas=4, lambda_min_ratio=0.01)
    assert set(path.methods) <= {"simplex", "newton"}
    assert path.n_nonzero[-1] > 16
    assert np.abs(excess(X, y, path)).max() <= 1e-8


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_methods_whose_squares_would_not_fit_in_memory_leave_it_to_those_with_none(
    loss, monkeypatch
):
    monkeypatch.setattr(active_set, "FIRST_CAPACITY", 2)
    monkeypatch.setattr("sncd.exact.base.memory_limit", lambda: 1000)
    X, y = regression(60, 40)
    path = sncd.fit_path(X, y, loss, lambdas=[0.01])
    assert list(path.methods) in (["proximal"], ["primal-dual"])
    assert np.abs(excess(X, y, path)).max() <= 1e-8


def test_many_unpenalized_dummies_have_a_null_fit_that_the_papers_solver_can_use():
    X, y = fixed_effects(np.random.default_rng(0), 6000, 600)
    options = {"penalty_factor": np.arange(601) < 2, "n_lambdas": 3, "lambda_min_ratio": 0.5}
    exact = sncd.fit_path(X, y, sncd.Quantile(), **options)
    papers = sncd.fit_path(X, y, sncd.Quantile(), solver="sncd", tol=1e-5, **options)
    assert exact.methods[0] == papers.methods[0] == "interior"
    np.testing.assert_allclose(papers.coefs[:, :2], exact.coefs[:, :2], atol=0.1)


@dataclass(frozen=True)
class SmoothedQuantile(_DualBox):
    """A new loss, by the recipe in docs/development.md."""

    def _box(self):
        return -0.4, 1.6, 0.5


@pytest.mark.parametrize("method", ["newton", "interior", "row sweeps", "primal-dual", "proximal"])
def test_a_loss_added_by_the_recipe_is_solved_by_each_method(method):
    X, y = labelled_table(1500, 3, (20, 5))
    path = fit_by(
        method, sparse.csr_array(X), y, SmoothedQuantile(), lambdas=[0.01], preprocess="none"
    )
    intercept, beta, inside = cp.Variable(), cp.Variable(28), cp.Variable(1500)
    beyond = y - intercept - X @ beta - inside
    losses = cp.sum_squares(inside) + cp.sum(cp.maximum(1.6 * beyond, -0.4 * beyond))
    optimum = cp.Problem(cp.Minimize(losses / 1500 + 0.01 * cp.norm1(beta))).solve(cp.CLARABEL)
    ours = path.loss(y - path.predict(X)[:, 0]).mean() + 0.01 * np.abs(path.coefs).sum()
    assert path.converged.all()
    assert ours == pytest.approx(optimum, rel=1e-7)
