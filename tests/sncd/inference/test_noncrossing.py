"""`noncrossing=True` against HiGHS and cvxpy. `--problems 500` gives the long version."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sncd
from baselines._noncrossing import least_total_loss

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "error::sncd.ConvergenceWarning")


def untidy(seed):
    rng = np.random.default_rng(seed)
    n, p = rng.integers(15, 120), rng.integers(1, 6)
    X = rng.standard_t(3, (n, p))
    if rng.random() < 0.4:
        X = np.round(X)
    X[:, 0] = X[:, 0] > 0.5 if rng.random() < 0.3 else X[:, 0]
    y = X @ rng.normal(size=p) + (1 + np.abs(X[:, -1])) * rng.standard_t(2, n)
    y = np.round(y) if rng.random() < 0.4 else y
    taus = rng.choice(np.arange(1, 40) / 40, rng.integers(2, 8), replace=False)
    weights = rng.integers(1, 4, n).astype(float) if rng.random() < 0.4 else np.ones(n)
    return rng, X, y, taus.tolist(), weights


def total_loss(y, fitted, taus, weights):
    return sum(
        weights @ sncd.Quantile(tau)(y - each) for tau, each in zip(taus, fitted.T, strict=True)
    )


def assert_in_order(fitted, taus):
    assert np.diff(fitted[:, np.argsort(taus)]).min() >= -1e-9 * (1 + np.abs(fitted).max())


@pytest.fixture
def seeds(request):
    return range(request.config.getoption("problems") or 25)


def test_quantreg_has_the_objective_of_highs(seeds):
    n_joint = 0
    for seed in seeds:
        rng, X, y, taus, weights = untidy(seed)
        unit, origin = 10.0 ** rng.integers(-6, 7), rng.choice([0, 1e4])
        data = pd.DataFrame((X + origin) * unit).add_prefix("x").assign(y=y / unit)
        fit = sncd.quantreg("y ~ .", data, taus, weights, "ker", noncrossing=True)
        fitted = fit.predict(data).to_numpy() * unit
        best = least_total_loss(np.column_stack([np.ones(len(y)), X]), y, taus, weights)
        assert total_loss(y, fitted, taus, weights) == pytest.approx(best, rel=1e-8), seed
        assert_in_order(fitted, taus)
        assert fit.gap <= 1e-9
        n_joint += "jointly" in str(fit)
    assert n_joint >= len(seeds) / 2


def test_quantile_net_has_the_objective_of_cvxpy(seeds):
    for seed in seeds:
        rng, X, y, taus, weights = untidy(seed)
        if seed % 5 == 0:
            X = np.column_stack([X, rng.normal(size=(len(y), len(y)))])
        m, p = len(taus), X.shape[1]
        alphas = 10 ** rng.uniform(-3, -1, rng.choice([1, m])) * np.ones(m)
        ratio = rng.choice([1.0, 0.5, 0.0])
        factors = rng.choice([0.0, 1.0, 1.0, 2.0], p) if p < 6 else np.ones(p)
        has_intercept, is_positive, is_scaled = rng.random(3) < [0.8, 0.2, 0.4]
        is_scaled &= has_intercept and X.std(axis=0).all()
        model = sncd.QuantileNet(
            taus,
            alpha=alphas.tolist(),
            l1_ratio=ratio,
            penalty_factor=factors,
            fit_intercept=bool(has_intercept),
            positive=bool(is_positive),
            preprocess="standardize" if is_scaled else "none",
            noncrossing=True,
            y_scale=2,
        ).fit(sparse.csr_array(X) if seed % 3 == 0 else X, y, weights)

        shares = weights / weights.sum()
        spread = np.sqrt(shares @ (X - shares @ X) ** 2) if is_scaled else np.ones(p)
        B, b = cp.Variable((m, p), nonneg=bool(is_positive)), cp.Variable(m)
        fits = [X @ B[q] + has_intercept * b[q] for q in range(m)]
        objective = 0
        for q, tau in enumerate(taus):
            seen = cp.multiply(spread, B[q])
            objective += shares @ cp.maximum(tau * (y - fits[q]), (tau - 1) * (y - fits[q]))
            objective += alphas[q] * factors @ (ratio * cp.abs(seen) + (1 - ratio) / 4 * seen**2)
        order = np.argsort(taus)
        constraints = [fits[order[q]] <= fits[order[q + 1]] for q in range(m - 1)]
        best = cp.Problem(cp.Minimize(objective), constraints).solve(
            cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11, tol_feas=1e-11
        )
        B.value, b.value = model.coef_, model.intercept_
        assert objective.value == pytest.approx(best, rel=1e-8), seed
        assert_in_order(model.predict(X), taus)
        assert model.dual_gap_.max() <= 1e-9


def test_a_summary_says_when_quantiles_cross_and_the_errors_stay_those_of_the_separate_fits():
    x, z, y = np.random.default_rng(0).standard_t(3, (3, 80))
    data, taus = {"x": x, "z": z, "y": y}, [0.4, 0.45, 0.5, 0.55]
    apart = sncd.quantreg("y ~ x + z", data, taus)
    joint = sncd.quantreg("y ~ x + z", data, taus, noncrossing=True)
    n_crossed = (np.diff(apart.fittedvalues) < -1e-9).any(axis=1).sum()
    assert f"The quantiles cross in {n_crossed} of" in str(apart)
    assert "The quantiles cross" not in str(joint)
    pd.testing.assert_frame_equal(joint.bse, apart.bse)
    assert "cross" not in str(sncd.quantreg("y ~ 1", data, taus))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"penalty": sncd.SCAD()}, "elastic net only"),
        ({"solver": "sncd"}, "needs solver='auto'"),
        ({"l1_ratio": [1.0, 0.5]}, "one l1_ratio"),
    ],
)
def test_what_cannot_be_fitted_jointly_is_refused(options, message):
    _, X, y, _, _ = untidy(0)
    with pytest.raises(ValueError, match=message):
        sncd.QuantileNet([0.2, 0.8], noncrossing=True, **options).fit(X, y)
