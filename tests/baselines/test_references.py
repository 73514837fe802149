import numpy as np
import pytest
from scipy import sparse

from baselines import Fit, Model, SolverError, UnavailableError, objective, standardize
from baselines.convex import solve_convex
from baselines.least_squares import solve_least_squares
from baselines.lp import solve_lp
from baselines.python_rivals import (
    solve_groups_with_skglm,
    solve_with_scikit_learn,
    solve_with_skglm,
)
from baselines.r_rivals import solve_in_r
from baselines.single_fit import solve_with_quantreg, solve_with_statsmodels, without_penalty
from tests.problems import labelled_table, regression

X, y = standardize(regression(50, 8)[0]), regression(50, 8)[1]
LAMBDAS = np.geomspace(0.2, 0.02, 25)


def test_objective_by_hand():
    fit, design, response = (
        Fit([1.0], np.array([[2.0]]), [0.0]),
        np.array([[0.0], [1.0]]),
        np.array([1.5, 0.0]),
    )
    for loss, parameter, expected in (
        ("quantile", 0.25, 1.1875),
        ("huber", 1.0, 1.3125),
        ("squared", 1.0, 2.3125),
    ):
        assert objective(
            design, response, Model(loss, parameter, 0.5), [0.1], fit
        ) == pytest.approx([expected + 0.2])


@pytest.mark.parametrize(
    "extras",
    [
        {},
        {
            "weights": np.arange(50) % 3,
            "fit_intercept": False,
            "penalty_factor": np.array([0, np.inf, 2, 1, 1, 1, 1, 1]),
        },
    ],
    ids=["plain", "extras"],
)
def test_lp_and_cvxpy_agree(extras):
    model = Model("quantile", 0.3, **extras)
    fits = (
        solve_convex(X, y, model, LAMBDAS),
        solve_lp(X, y, model, LAMBDAS),
        solve_lp(sparse.csr_array(X), y, model, LAMBDAS, warm_start=False),
    )
    assert fits[1].coefs[-1].any()
    for fit in fits[1:]:
        np.testing.assert_allclose(
            objective(X, y, model, LAMBDAS, fit),
            objective(X, y, model, LAMBDAS, fits[0]),
            rtol=1e-9,
        )


def test_cvxpy_ridge_has_the_closed_form():
    expected = np.linalg.solve(X.T @ X / 50 + 0.2 * np.eye(8), X.T @ y / 50)
    for model, lam in ((Model("squared", l1_ratio=0), 0.2), (Model("huber", 100.0, 0), 0.002)):
        np.testing.assert_allclose(
            solve_convex(X, y, model, np.array([lam])).coefs[0], expected, atol=1e-7
        )


@pytest.mark.parametrize("shape", [(50, 8), (20, 60)], ids=str)
def test_glmnet_stand_in(shape):
    design, response = regression(*shape)
    model = Model("squared", l1_ratio=0.9)
    ours = solve_least_squares(design, response, model, LAMBDAS, threshold=1e-14)
    best = objective(
        design, response, model, LAMBDAS, solve_convex(design, response, model, LAMBDAS)
    )
    np.testing.assert_allclose(objective(design, response, model, LAMBDAS, ours), best, rtol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rival", "model", "tolerance"),
    [
        ("hqreg", Model("huber", 0.5, 0.9), 1e-3),
        ("hqreg", Model("quantile", 0.3, 0.9), 2e-2),
        ("hqreg", Model("squared", l1_ratio=0.5), 1e-5),
        ("quantreg", Model("quantile", 0.3), 1e-6),
        ("glmnet", Model("squared", l1_ratio=0.5), 1e-6),
        (solve_with_scikit_learn, Model("quantile", 0.3), 1e-8),
        (solve_with_scikit_learn, Model("squared", l1_ratio=0.5), 1e-5),
        (solve_with_skglm, Model("huber", 0.5, 0.9), 1e-6),
    ],
)
def test_each_adapter_states_the_same_problem(rival, model, tolerance):
    try:
        fit = (
            solve_in_r(rival, X, y, model, LAMBDAS)
            if isinstance(rival, str)
            else rival(X, y, model, LAMBDAS)
        )
    except UnavailableError as error:
        pytest.skip(str(error))
    best = objective(X, y, model, LAMBDAS, solve_convex(X, y, model, LAMBDAS))
    np.testing.assert_allclose(objective(X, y, model, LAMBDAS, fit), best, rtol=tolerance)
    assert fit.seconds.sum() > 0


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rival", "loss", "tolerance"),
    [
        ("rqPen", "quantile", 5e-3),
        ("hrqglas", "quantile", 5e-3),
        ("hrqglas", "huber", 1e-3),
        ("skglm", "squared", 1e-8),
    ],
)
def test_each_group_adapter_does_too(rival, loss, tolerance):
    """y keeps its large unit, beside which their smoothing is slight, and the grid begins above λmax."""
    model, lambdas = Model(loss, 0.3, groups=np.arange(8) // 3), np.geomspace(0.6, 0.02, 25)
    try:
        if rival == "skglm":
            fit = solve_groups_with_skglm(X, y, model, lambdas, 1e-8)
        else:
            fit = solve_in_r(rival, X, y, model, lambdas)
    except UnavailableError as error:
        pytest.skip(str(error))
    best = objective(X, y, model, lambdas, solve_convex(X, y, model, lambdas))
    assert np.median(objective(X, y, model, lambdas, fit) / best - 1) < tolerance


def test_a_missing_rival_says_why(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(UnavailableError, match="Rscript is not on the PATH"):
        solve_in_r("hqreg", X, y, Model("huber"), LAMBDAS)


def test_a_failed_solve_is_an_error():
    with pytest.raises(SolverError, match="Infeasible"):
        solve_lp(X, y, Model("quantile"), np.array([-1.0]))


@pytest.mark.slow
@pytest.mark.parametrize("lam", [0.0, 0.02])
@pytest.mark.parametrize("rival", ["fn", "sfn", "statsmodels"])
def test_single_fit_rivals_state_the_same_problem(rival, lam):
    (X, y), model = labelled_table(300, 2, (4,)), Model("quantile", 0.3)
    try:
        if rival == "statsmodels":
            fit = solve_with_statsmodels(X, y, model, lam)
        else:
            fit = solve_with_quantreg(rival, X, y, model, lam, 1, 0.0, np.inf)
    except UnavailableError as error:
        pytest.skip(str(error))
    optimum = objective(X, y, model, [lam], solve_lp(X, y, model, np.array([lam])))
    assert objective(X, y, model, [lam], fit) == pytest.approx(optimum, rel=1e-5)


@pytest.mark.parametrize(("tau", "lam"), [(0.5, 0.0), (0.5, 0.02), (0.3, 0.02)])
def test_added_rows_and_independent_columns_keep_the_optimum(tau, lam):
    (X, y), model = labelled_table(100, 2, (4,)), Model("quantile", tau)
    plain, zero = without_penalty(X, y, model, lam, "any"), np.zeros(1)
    assert np.linalg.matrix_rank(plain.X.toarray()) == plain.X.shape[1]
    coefs = solve_lp(plain.X, plain.y, Model("quantile", tau, fit_intercept=False), zero).coefs[0]
    optimum = objective(X, y, model, [lam], solve_lp(X, y, model, zero + lam))
    assert objective(X, y, model, [lam], plain.restore(coefs, zero)) == pytest.approx(optimum)


@pytest.mark.parametrize("unit", [1e-10, 1e17])
def test_the_lp_is_the_same_in_any_unit_of_x(unit):
    (X, y), model, lambdas = labelled_table(80, 4, ()), Model("quantile"), np.array([0.02])
    plain, scaled = (solve_lp(u * X, y, model, u * lambdas).coefs for u in (1, unit))
    np.testing.assert_allclose(unit * scaled, plain, atol=1e-9)
