"""SCAD, MCP and the adaptive lasso end at stationary points; `select` follows its formulas."""

import pickle
from functools import partial

import numpy as np
import pytest
from scipy import sparse

import sncd
from baselines import column_scales, objective, standardize
from baselines.reference import solve_reference
from tests.forcing import FORCED
from tests.problems import LOSSES, Case, labelled_table, model_of, regression, three_signals

PENALTIES = [sncd.SCAD(), sncd.MCP(), sncd.Adaptive()]
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=str)
every_penalty = pytest.mark.parametrize("penalty", PENALTIES, ids=str)


def slopes(path, size, lam):
    """The derivatives as rqPen's manual states the penalties, for β in units of `y_scale`."""
    penalty = path.penalty
    if isinstance(penalty, sncd.Adaptive):
        return lam * (path.y_scale / np.maximum(size, penalty.floor)) ** penalty.power
    size = size if path.loss == sncd.Squared() else size / path.y_scale
    if isinstance(penalty, sncd.SCAD):
        return np.where(size <= lam, lam, np.maximum(penalty.a * lam - size, 0) / (penalty.a - 1))
    return np.maximum(lam - size / penalty.a, 0)


def own_problem(X, path, k, **options):
    """Return the elastic net whose L1 weights are the slopes at fit k, with λ multiplied in."""
    model, lam = model_of(X, path, **options), path.lambdas[k]
    l1, l2, _ = model.penalties(X.shape[1])
    scales = column_scales(X, options.get("preprocess", "standardize"), model.weights)
    own = scales * slopes(path, scales * np.abs(path.coefs[k]), lam * l1 / scales)

    class Weighted(type(model)):
        def penalties(self, p):
            return own, lam * l2, np.ones(p, bool)

    return Weighted(**vars(model))


def sparse_deviations(X):
    return np.sqrt((X * X).mean(axis=0) - X.mean(axis=0) ** 2)


def assert_stationary(X, y, path, tolerance=1e-8, **options):
    assert path.converged.all()
    for k in range(len(path.lambdas)):
        model, one = own_problem(X, path, k, **options), np.ones(1)
        ours = objective(
            X, y, model, one, sncd.Path(one, path.intercepts[[k]], path.coefs[[k]], *[None] * 8)
        )
        assert ours <= objective(X, y, model, one, solve_reference(X, y, model, one)) * (
            1 + tolerance
        )


def assert_equations_hold(X, y, path, scales=1.0, error=1e-8):
    """For a smooth loss, each correlation is within the penalty's slope, and equals it off zero."""
    for lam, intercept, beta in zip(path.lambdas, path.intercepts, path.coefs, strict=True):
        r = y - intercept - X @ beta
        u = np.clip(r / path.loss.gamma, -1, 1) if isinstance(path.loss, sncd.Huber) else r
        c = X.T @ u / len(y) / scales
        limit = slopes(path, scales * np.abs(beta), lam)
        assert (np.abs(c) <= limit + error).all()
        np.testing.assert_allclose(c[beta != 0], (np.sign(beta) * limit)[beta != 0], atol=error)


@every_loss
@every_penalty
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1_ratio": 0.7, "preprocess": "none"},
        {"sample_weight": np.arange(60) % 3, "penalty_factor": np.linspace(0, 2, 12)},
        {"lower_bounds": 0, "upper_bounds": 1.5},
    ],
    ids=lambda options: " ".join(options),
)
def test_each_fit_is_the_optimum_for_its_own_weights(loss, penalty, options):
    X, y = regression()
    fit = partial(sncd.fit_path, X, y, loss, n_lambdas=5, lambda_min_ratio=0.05, **options)
    path = fit(penalty=penalty)
    assert_stationary(X, y, path, **options)
    assert np.abs(path.coefs - fit().coefs).max() > 0.05


@every_loss
@every_penalty
@pytest.mark.parametrize(
    "method", ["interior", "band", "gram sweeps", "row sweeps", "handovers", "reduced"]
)
def test_so_it_is_with_the_methods_for_large_data(loss, penalty, method):
    X, y = regression(90, 6)
    case = Case(X, y, loss, {"penalty": penalty}, False, ())
    if path := FORCED[method](case, case.fit(n_lambdas=3)):
        assert_stationary(X, y, path)


@every_penalty
@pytest.mark.parametrize("shape", [(80, 12), (40, 100)], ids=str)
def test_the_stationarity_equations_of_least_squares(penalty, shape):
    X, y = standardize(regression(*shape)[0]), regression(*shape)[1]
    path = sncd.fit_path(sparse.csr_array(X), y, sncd.Squared(), penalty=penalty)
    assert_equations_hold(X, y, path)


@every_penalty
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_sweeps_over_many_dummies_reach_them_in_few_more_steps(penalty, l1_ratio):
    X, y = labelled_table(16_000, 3, (700, 12, 5))
    options = {"n_lambdas": 20, "lambda_min_ratio": 0.005, "l1_ratio": l1_ratio}
    lasso, path = (
        sncd.fit_path(X, y, sncd.Squared(), penalty=one, **options) for one in (None, penalty)
    )
    assert path.converged.all()
    assert path.n_iter.sum() <= 4 * lasso.n_iter.sum()
    assert path.n_nonzero[-1] > 100
    if l1_ratio == 1:  # sweeps stop on the gap, which may be the square of a violation
        assert_equations_hold(X, y, path, sparse_deviations(X), error=1e-6)


@every_penalty
def test_on_a_small_table_sweeps_take_over_once_many_dummies_are_in(penalty):
    X, y = labelled_table(6_000, 0, (900, 12, 5))
    X = X[:, X.sum(axis=0) > 0]
    fit = partial(sncd.fit_path, X, y, sncd.Squared(), penalty=penalty)
    assert set(fit(n_lambdas=3, lambda_min_ratio=0.8).methods) == {"newton"}
    path = fit(n_lambdas=12, lambda_min_ratio=1e-4)
    again = fit(lambdas=path.lambdas[-1:], start=path)
    assert path.methods[-1].endswith("sweeps")
    assert again.methods[0].endswith("sweeps")
    for found in path, again:
        assert found.converged.all()
        assert_equations_hold(X, y, found, sparse_deviations(X), error=1e-6)


@every_penalty
@pytest.mark.parametrize("n_lambdas", [1, 10])
def test_a_huber_fit_over_many_dummies_needs_no_rounds_of_the_interior_point(penalty, n_lambdas):
    X, y = labelled_table(16_000, 3, (1100, 12, 5))
    loss = sncd.Huber(1)
    lambdas = np.geomspace(0.0005, 0.02, n_lambdas)[::-1]
    path = sncd.fit_path(X, y, loss, penalty=penalty, lambdas=lambdas, y_scale=1)
    assert "interior" not in path.methods
    assert path.converged.all()
    assert path.n_nonzero[-1] > 500
    assert_equations_hold(X, y, path, sparse_deviations(X), error=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("penalty", [sncd.SCAD(), sncd.MCP()], ids=str)
def test_skglm_agrees_where_the_problem_is_convex(penalty):
    skglm = pytest.importorskip("skglm")
    X, y = standardize(three_signals()[0]), three_signals()[1]
    path = sncd.fit_path(X, y, sncd.Squared(), penalty=penalty, n_lambdas=6)
    kind = skglm.penalties.SCAD if isinstance(penalty, sncd.SCAD) else skglm.penalties.MCPenalty
    for lam, ours in zip(path.lambdas, path.coefs, strict=True):
        solver = skglm.solvers.AndersonCD(tol=1e-12, ws_strategy="fixpoint")
        theirs = skglm.GeneralizedLinearEstimator(
            skglm.datafits.Quadratic(), kind(lam, penalty.a), solver
        )
        np.testing.assert_allclose(ours, theirs.fit(X, y).coef_, atol=1e-8)


@pytest.mark.parametrize(
    ("loss", "penalty"),
    [(sncd.Squared(), sncd.SCAD()), (sncd.Quantile(), sncd.Adaptive(2))],
    ids=str,
)
def test_where_the_unit_of_y_does_not_matter(loss, penalty):
    X, y = regression()
    small, large = (
        sncd.fit_path(X, unit * y, loss, penalty=penalty).coefs / unit for unit in (1e-4, 1e5)
    )
    np.testing.assert_allclose(small, large, atol=1e-7)


def test_against_a_huge_y_scale_quantile_scad_is_the_lasso():
    X, y = regression()
    scad, lasso = (
        sncd.fit_path(X, y, sncd.Quantile(), penalty=one, y_scale=1e9)
        for one in (sncd.SCAD(), None)
    )
    np.testing.assert_allclose(scad.coefs, lasso.coefs, atol=1e-12)


def test_weights_that_do_not_settle_are_flagged():
    X, y = regression()
    with pytest.warns(sncd.ConvergenceWarning, match="weights of MCP.*may not have settled"):
        path = sncd.fit_path(X, y, sncd.Squared(), penalty=sncd.MCP(), max_iter=1, n_lambdas=10)
    assert (path.gaps[~path.converged] > 1e-9).all()


@every_penalty
def test_cross_validation_and_the_estimators_take_a_penalty(penalty):
    X, y = three_signals()
    cv = sncd.cross_validate(X, y, sncd.Huber(), penalty=penalty)
    assert np.flatnonzero(cv.path.coefs[cv.path.index(cv.lambda_1se)]).tolist() == [0, 1, 2]
    assert pickle.loads(pickle.dumps(cv)).path.penalty == cv.path.penalty
    model = sncd.QuantileNetCV([0.3, 0.5], penalty=penalty).fit(X, y)
    np.testing.assert_allclose(model.coef_[:, :3], [[2, -1, 0.5]] * 2, atol=0.2)
    alpha = model.alpha_[0]
    both, alone = (
        sncd.QuantileNet(tau, alpha=alpha, penalty=penalty).fit(X, y) for tau in ([0.3, 0.5], 0.3)
    )
    np.testing.assert_allclose(both.coef_[0], alone.coef_, atol=1e-10)


def test_bad_penalties_are_named():
    X, y = regression()
    for call, message in (
        (lambda: sncd.SCAD(2), "a must be.*above 2"),
        (lambda: sncd.MCP(1), "a must be.*above 1"),
        (lambda: sncd.Adaptive(0), "power must be"),
        (lambda: sncd.fit_path(X, y, sncd.Huber(), penalty="scad"), r"sncd\.SCAD\(\)"),
        (
            lambda: sncd.fit_path(X, y, sncd.Huber(), penalty=sncd.MCP(), solver="sncd"),
            "no concave",
        ),
    ):
        with pytest.raises(ValueError, match=message):
            call()


class TestSelect:
    @every_loss
    @pytest.mark.parametrize("solver", ["auto", "sncd"])
    def test_it_minimizes_the_stated_formula(self, loss, solver):
        X, y = regression(150, 30)
        weights = np.arange(150) % 3
        path = sncd.fit_path(
            X, y, loss, sample_weight=weights, lambda_min_ratio=0.005, solver=solver
        )
        losses = np.average(loss(y[:, None] - path.predict(X)), 0, weights)
        n = weights.sum() ** 2 / (weights @ weights)
        np.testing.assert_allclose(path.losses, losses)
        chosen = []
        half, high = 1 if loss == sncd.Squared() else 0.5, np.log(np.log(n)) * np.log(30)
        for name, b in (("aic", 2 * half), ("bic", half * np.log(n)), ("hbic", high)):
            values = np.log(losses) + b * path.n_nonzero / n
            for k in range(values.argmin(), 100) if name == "hbic" else ():
                used = X[:, path.coefs[k] != 0]
                refit = sncd.fit_path(used, y, loss, sample_weight=weights, lambdas=[0])
                values[k] = min(
                    values[k], np.log(refit.losses[0]) + 2 * half * b * used.shape[1] / n
                )
            chosen.append(path.select(name))
            assert values[path.index(chosen[-1])] == pytest.approx(values.min(), abs=1e-9)
        assert chosen[0] < chosen[2]

    @every_loss
    @pytest.mark.parametrize("method", FORCED)
    def test_every_method_records_the_loss_with_far_residuals_capped(self, loss, method):
        X, y = regression(90, 6)
        y[:2] = 1e7, -1e6
        case = Case(X, y, loss, {}, False, ())
        if path := FORCED[method](case, case.fit(n_lambdas=3)):
            deviation = np.sort(np.abs(y - np.sort(y)[45]))[45]
            cap = np.inf if loss == sncd.Squared() else 10 * deviation
            r = np.clip(y[:, None] - path.predict(X), -cap, cap)
            np.testing.assert_allclose(path.losses, loss(r).mean(axis=0))

    @pytest.mark.parametrize("criterion", ["aic", "bic", "hbic"])
    def test_an_outlier_moved_further_out_changes_no_choice(self, criterion):
        X, y = three_signals()
        paths = [sncd.fit_path(X, np.append(far, y[1:]), sncd.Quantile()) for far in (1e2, 1e9)]
        near, far = (path.coefs[path.index(path.select(criterion))] for path in paths)
        np.testing.assert_allclose(near, far, atol=1e-9)
        assert far[:3].all()

    def test_wide_ridge_records_it_too(self):
        X, y = regression(10, 30)
        path = sncd.fit_path(X, y, sncd.Squared(), l1_ratio=0, n_lambdas=3)
        np.testing.assert_allclose(path.losses, np.mean((y[:, None] - path.predict(X)) ** 2, 0) / 2)

    def test_it_does_not_choose_to_interpolate(self):
        X, y = regression(40, 200)
        path = sncd.fit_path(X, y, sncd.Quantile(), lambda_min_ratio=0.001)
        assert path.n_nonzero[path.index(path.select("aic"))] <= 20 < path.n_nonzero[-1]

    def test_an_unknown_criterion_is_named(self):
        with pytest.raises(ValueError, match="criterion must be one of"):
            sncd.fit_path(*regression(), sncd.Squared()).select("cp")
