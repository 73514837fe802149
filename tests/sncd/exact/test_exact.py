import numpy as np
import pytest
from scipy import sparse

import sncd
from sncd.compiled.interrupt import new_stop_flag
from sncd.exact.costs import new_meter
from sncd.exact.solver import ExactSolver
from sncd.path.fit import check_inputs
from sncd.problem.anchors import anchor
from sncd.problem.blocks import certify_point
from sncd.problem.model import UNLIMITED, Control, Status
from sncd.problem.scaling import scale_problem
from sncd.problem.screening import NO_RULE
from sncd.problem.workspace import plan_for, raw_solutions
from tests.forcing import fit_by
from tests.problems import LOSSES, assert_optimal, excess, regression


@pytest.mark.parametrize("shape", [(60, 12), (25, 80), (600, 15)], ids=str)
@pytest.mark.parametrize("l1_ratio", [1, 0.6, 0])
@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_matches_the_reference(loss, l1_ratio, shape):
    path = assert_optimal(*regression(*shape), loss, l1_ratio=l1_ratio)
    assert path.n_nonzero[-1] >= 3


def test_ridge_has_the_closed_form():
    X, y = regression(20, 300)
    path = sncd.fit_path(X, y, sncd.Squared(), l1_ratio=0, lambdas=[0.7], preprocess="none")
    centred = X - X.mean(axis=0)
    expected = np.linalg.solve(centred.T @ centred / 20 + 0.7 * np.eye(300), centred.T @ y / 20)
    np.testing.assert_allclose(path.coefs[0], expected, atol=1e-11)


def test_orthogonal_lasso_is_soft_thresholding_with_exact_zeros():
    X = np.sqrt(40) * np.linalg.qr(regression(40, 8)[0])[0]
    y = regression(40, 8)[1]
    path = sncd.fit_path(X, y, sncd.Squared(), fit_intercept=False, preprocess="none", n_lambdas=12)
    plain = X.T @ y / 40
    expected = np.sign(plain) * np.maximum(np.abs(plain) - path.lambdas[1:, None], 0)
    np.testing.assert_allclose(path.coefs[1:], expected, atol=1e-12)
    np.testing.assert_array_equal(path.coefs[1:] == 0, expected == 0)


@pytest.mark.parametrize("solver", ["auto", "sncd"])
@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_screening_does_not_change_the_path(loss, solver):
    X, y = regression(50, 70)
    tight = {"tol": 1e-16, "max_iter": 10**6} if solver == "sncd" else {}
    paths = [
        sncd.fit_path(
            X,
            y,
            loss,
            l1_ratio=0.8,
            n_lambdas=30,
            lambda_min_ratio=0.3,
            solver=solver,
            screening=rule,
            **tight,
        )
        for rule in ("none", "strong", "adaptive")
    ]
    assert paths[0].n_nonzero[-1] > 0
    assert not paths[0].n_violations.any()
    for path in paths[1:]:
        np.testing.assert_allclose(path.coefs, paths[0].coefs, atol=1e-4 if tight else 1e-9)


def test_skipped_columns_really_satisfy_the_kkt_conditions():
    X, y = regression(40, 30_000)
    path = sncd.fit_path(X, y, sncd.Huber(1.0), preprocess="none")
    correlations = np.abs(X.T @ np.clip(y[:, None] - path.predict(X), -1, 1)) / 40
    assert (correlations.max(axis=0) <= path.lambdas * (1 + 1e-9)).all()
    assert 0 < path.n_scanned.sum() < 0.3 * 100 * 30_000


@pytest.mark.parametrize("discrete", [False, True])
@pytest.mark.parametrize("loss", [*LOSSES, sncd.Quantile(0.5)], ids=str)
def test_lambda_max_is_the_least_lambda_with_no_feature(loss, discrete):
    for seed in range(8):
        X, y = regression(40, 6, seed)
        y = np.round(y / 6) if discrete else y
        options = {"penalty_factor": [0, 1, 2, 1, 1, 1]} if seed % 2 else {}
        top = sncd.fit_path(X, y, loss, n_lambdas=1, **options).lambdas[0]
        path = assert_optimal(X, y, loss, lambdas=[top, top * (1 - 1e-5)], **options)
        assert not path.coefs[0, seed % 2 :].any()
        assert path.coefs[1, seed % 2 :].any()


def test_flat_intercept_is_the_median():
    X, y = regression(40, 3)
    assert sncd.fit_path(X, y, sncd.Quantile(), n_lambdas=1).intercepts[0] == pytest.approx(
        np.median(y)
    )


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_max_features_ends_the_path_before_it_is_passed(loss):
    X, y = regression(40, 30)
    whole, part = (
        sncd.fit_path(X, y, loss, lambda_min_ratio=0.001, max_features=limit) for limit in (None, 6)
    )
    assert len(part.lambdas) == np.argmax(whole.n_nonzero > 6)
    np.testing.assert_array_equal(part.coefs, whole.coefs[: len(part.lambdas)])
    with pytest.raises(ValueError, match="max_features=1 is exceeded"):
        sncd.fit_path(X, y, loss, lambdas=[1e-3], max_features=1)


@pytest.mark.parametrize("solver", ["auto", "sncd"])
@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_unfinished_solve_warns_with_lambda_and_gap(loss, solver):
    with pytest.warns(sncd.ConvergenceWarning, match=r"λ = 0\.001, with a relative gap of \d"):
        path = sncd.fit_path(*regression(40, 90), loss, lambdas=[0.001], max_iter=1, solver=solver)
    assert not path.converged[0]
    assert "1 not converged" in repr(path)


class TestProximalMethod:
    @pytest.mark.parametrize("shape", [(60, 12), (25, 80)], ids=str)
    @pytest.mark.parametrize("l1_ratio", [1, 0.3])
    @pytest.mark.parametrize("loss", LOSSES, ids=str)
    def test_matches_the_reference(self, loss, l1_ratio, shape):
        X, y = regression(*shape)
        options = {"l1_ratio": l1_ratio, "penalty_factor": np.arange(shape[1]) != 2}
        path = fit_by("proximal", X, y, loss, n_lambdas=6, **options)
        assert path.gaps.max() <= 1e-9
        assert np.abs(excess(X, y, path, **options)).max() <= 1e-8
        assert 1 < path.n_nonzero[1] < path.n_nonzero[-1]

    @pytest.mark.parametrize("loss", LOSSES, ids=str)
    def test_conjugate_gradients(self, loss, monkeypatch):
        monkeypatch.setattr("sncd.exact.proximal_point.MOST_SPARSE_COLUMNS_FACTORED", 0)
        X, y = regression(80, 150)
        X *= np.random.default_rng(0).random(X.shape) < 0.2
        path = fit_by("proximal", sparse.csc_array(X), y, loss, n_lambdas=4)
        assert np.abs(excess(X, y, path)).max() <= 1e-8


@pytest.mark.parametrize("loss", [sncd.Quantile(0.3), sncd.Huber(0.5)], ids=str)
def test_a_solver_that_retries_reports_and_hands_over_its_best_try(loss):
    """No try can meet this `tol`, so all are made, and rounding decides which is best."""
    n_earlier = 0
    for seed in range(20):
        table = np.random.default_rng(seed).standard_normal((60, 9))
        data, _, options = check_inputs(table[:, 1:], table[:, 0], loss, None)
        problem = scale_problem(anchor(data, options), loss, 0.0).problem
        solver = ExactSolver(problem, NO_RULE)
        control = Control(UNLIMITED, 1e-9, new_stop_flag(), new_meter())
        solver.fit_null(control)
        level = 0.6 * solver.start.strength
        plan, out = plan_for(np.array([level])), raw_solutions(1, problem)
        outcome = solver.active_set.follow(plan, solver.start, control._replace(tol=-1.0), out)
        best, (beta, u, _) = outcome.uncertified, solver.active_set.workspace.point
        assert outcome.status == Status.UNCERTIFIED
        assert best.gap <= certify_point(problem, beta, u, np.arange(9), level)[1] + 1e-16
        assert np.array_equal(outcome.end.point.beta, best.point.beta)
        is_last = np.array_equal(best.point.beta, beta)
        assert solver.active_set.goes_on_from(outcome.end) == is_last
        n_earlier += not is_last
    assert n_earlier or isinstance(loss, sncd.Huber)  # whose retries may change nothing
