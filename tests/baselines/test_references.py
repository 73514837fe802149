import numpy as np
import pytest
from scipy import sparse

from baselines import Fit, Model, SolverError, objective, standardize
from baselines.convex import solve_convex
from baselines.least_squares import solve_least_squares
from baselines.lp import solve_lp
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


def test_a_failed_solve_is_an_error():
    with pytest.raises(SolverError, match="Infeasible"):
        solve_lp(X, y, Model("quantile"), np.array([-1.0]))


@pytest.mark.parametrize("unit", [1e-10, 1e17])
def test_the_lp_is_the_same_in_any_unit_of_x(unit):
    (X, y), model, lambdas = labelled_table(80, 4, ()), Model("quantile"), np.array([0.02])
    plain, scaled = (solve_lp(u * X, y, model, u * lambdas).coefs for u in (1, unit))
    np.testing.assert_allclose(unit * scaled, plain, atol=1e-9)
