"""The printed solvers against the paper's formulas, written out in plain NumPy."""

import numpy as np
import pytest
from scipy import sparse

import sncd
from baselines import standardize
from reproduce.sources.designs import timing_design
from sncd.paper.departures import ALL_DEPARTURES, AS_PRINTED, FROM_ZERO, Departures
from sncd.path.variants import fit_sna, fit_sncd
from tests.problems import excess, regression

X, y = standardize(regression(83, 7)[0]), regression(83, 7)[1] - 3
ALPHA = 0.9


def slopes(r, gamma, tau=None):
    """Return the loss's derivative and Newton derivative: (2.6), or half of each for (3.2)."""
    first, second = np.clip(r / gamma, -1, 1), (np.abs(r) <= gamma) / gamma
    return (first, second) if tau is None else ((first + 2 * tau - 1) / 2, second / 2)


def sweep(y, intercept, beta, s, lam, gamma, tau=None):
    """Sections 2.2.1 and 3.1. Updates `beta` and `s`, and returns the intercept."""
    d, psi = slopes(y - intercept - X @ beta, gamma, tau)
    intercept += d.sum() / psi.sum()
    for j, x in enumerate(X.T):
        d, psi = slopes(y - intercept - X @ beta, gamma, tau)
        first, second = np.mean(d * x), np.mean(psi * x**2)
        if abs(beta[j] + s[j]) > 1:
            s[j] = np.sign(beta[j] + s[j])
            ridge = lam * (1 - ALPHA)
            beta[j] += (first - lam * ALPHA * s[j] - ridge * beta[j]) / (second + ridge)
        else:
            beta[j], s[j] = 0, (first + beta[j] * second) / (lam * ALPHA)
    return intercept


@pytest.mark.filterwarnings("ignore::sncd.ConvergenceWarning")
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("n_sweeps", [1, 2, 3, 5])
def test_each_huber_sweep_is_the_printed_one(n_sweeps, form):
    lambdas, options = (
        [0.1, 0.05],
        {"l1_ratio": ALPHA, "y_scale": 1, "screening": "none", "tol": 1e-300},
    )
    path, _ = fit_sncd(
        form(X), y, sncd.Huber(4.0), FROM_ZERO, lambdas=lambdas, max_iter=n_sweeps, **options
    )
    intercept, (beta, s) = 0.0, np.zeros((2, 7))
    for k, lam in enumerate(lambdas):
        for _ in range(n_sweeps):
            intercept = sweep(y, intercept, beta, s, lam, 4.0)
        np.testing.assert_allclose(path.coefs[k], beta, atol=1e-10)
        assert path.intercepts[k] == pytest.approx(intercept, abs=1e-10)
    assert path.coefs[0].any() == (n_sweeps > 1)  # the first visit moves s alone


@pytest.mark.filterwarnings("ignore::sncd.ConvergenceWarning")
def test_a_quantile_sweep_is_the_printed_one_with_gamma_from_y():
    shifted = y - np.quantile(y, 0.4)
    gamma = np.quantile(np.abs(shifted), 0.1, method="inverted_cdf")
    options = {"l1_ratio": ALPHA, "screening": "none", "y_scale": 1, "max_iter": 2}
    path, _ = fit_sncd(X, shifted, sncd.Quantile(0.4), FROM_ZERO, lambdas=[0.2], **options)
    errors = []
    for edge in (1 - 1e-13, 1 + 1e-13):  # rounding decides if the row that sets γ lies within it
        intercept, (beta, s) = 0.0, np.zeros((2, 7))
        for _ in range(2):
            intercept = sweep(shifted, intercept, beta, s, 0.2, gamma * edge, 0.4)
        errors.append(np.abs(path.coefs[0] - beta).max() + abs(path.intercepts[0] - intercept))
    assert path.coefs.any()
    assert min(errors) < 1e-9


def test_printed_sna_takes_the_steps_of_appendix_b():
    """The whole Newton system of Theorem B.1, solved without its partition."""
    lam, gamma, ones = 0.5, 8.0, np.column_stack([np.ones(len(y)), X])
    z, n_steps = np.zeros(15), 0  # β₀, β, s
    while True:
        beta, s = z[1:8], z[8:]
        d, psi = slopes(y - ones @ z[:8], gamma)
        is_active = np.abs(beta + s) > 1
        F = np.concatenate([-ones.T @ d / len(y), np.where(is_active, np.sign(beta + s) - s, beta)])
        F[1:8] += lam * (ALPHA * s + (1 - ALPHA) * beta)
        if np.abs(F).max() < 1e-12:
            break
        H, each = np.zeros((15, 15)), np.arange(7)
        H[:8, :8] = ones.T * psi @ ones / len(y)
        H[1 + each, 1 + each] += lam * (1 - ALPHA)
        H[1 + each, 8 + each] = lam * ALPHA
        H[8 + each, 1 + each], H[8 + each, 8 + each] = ~is_active, -1.0 * is_active
        z, n_steps = z - np.linalg.solve(H, F), n_steps + 1
    options = {"l1_ratio": ALPHA, "lambdas": [lam], "y_scale": 1}
    path = fit_sna(X, y, sncd.Huber(gamma), FROM_ZERO, **options)
    assert path.n_iter[0] == n_steps > 2
    np.testing.assert_allclose(path.coefs[0], z[1:8], atol=1e-10)


@pytest.mark.parametrize("solver", ["sncd-printed", "sna-printed"])
def test_they_reach_the_optimum_where_they_converge(solver):
    tol = 1e-16 if solver == "sncd-printed" else None
    path = sncd.fit_path(
        X, y, sncd.Huber(3.0), l1_ratio=ALPHA, n_lambdas=20, solver=solver, tol=tol
    )
    assert path.converged.all()
    assert path.n_nonzero[-1] > 2
    assert np.abs(excess(X, y, path)).max() < 1e-8


@pytest.mark.parametrize("fit", [lambda *problem: fit_sncd(*problem)[0], fit_sna])
def test_a_division_by_zero_ends_the_path(fit):
    """No row of y + 100 lies within γ of zero, so the intercept has no curvature."""
    path = fit(X, y + 100, sncd.Huber(1.0), FROM_ZERO)
    assert len(path.lambdas) == 0
    assert path.diverged_at == sncd.fit_path(X, y + 100, sncd.Huber(1.0)).lambdas[0]


@pytest.mark.parametrize("solver", ["sncd-printed", "sna-printed"])
def test_they_start_at_the_null_fit_so_the_origin_of_y_does_not_matter(solver):
    near, far = (sncd.fit_path(X, y + shift, sncd.Huber(3.0), solver=solver) for shift in (0, 100))
    assert len(far.lambdas) == 100
    np.testing.assert_allclose(far.coefs, near.coefs, atol=1e-8)


@pytest.mark.parametrize("solver", ["sncd-printed", "sna-printed"])
def test_divergence_is_reported(solver):
    with pytest.warns(sncd.ConvergenceWarning, match="diverged at λ"):
        path = sncd.fit_path(X, y, sncd.Huber(1e-3), solver=solver)
    assert path.diverged_at < path.lambdas[-1]


def test_the_whole_product_gives_the_iterates_of_the_active_block():
    whole, block = (
        fit_sna(X, y, sncd.Huber(3.0), AS_PRINTED._replace(active_block=flag), n_lambdas=30)
        for flag in (False, True)
    )
    np.testing.assert_array_equal(whole.n_iter, block.n_iter)
    np.testing.assert_allclose(whole.coefs, block.coefs, atol=1e-12)


def test_a_square_too_large_to_hold_is_refused():
    wide = sparse.eye_array(3, 3_000_000, format="csr")
    with pytest.raises(MemoryError, match="3,000,001 × 3,000,001"):
        sncd.fit_path(wide, [1, 2, 3], sncd.Huber(), solver="sna-printed", n_lambdas=1)


@pytest.mark.parametrize("name", sorted(set(Departures._fields) - {"active_block"}))
def test_each_departure_changes_the_work(name):
    X, y = timing_design(np.random.default_rng(0), 30, 120)
    loss = sncd.Huber(0.003) if name == "borrowed_curvature" else sncd.Quantile(0.3)
    works = [
        fit_sncd(X, y + 1, loss, departures, n_lambdas=30, max_iter=300)[1]
        for departures in (ALL_DEPARTURES, ALL_DEPARTURES._replace(**{name: False}))
    ]
    assert works[0] != works[1]


def test_a_budget_of_work_ends_the_path_and_changes_nothing_before():
    whole, work = fit_sncd(X, y, sncd.Quantile())
    np.testing.assert_array_equal(
        whole.coefs, sncd.fit_path(X, y, sncd.Quantile(), solver="sncd").coefs
    )
    cut, spent = fit_sncd(X, y, sncd.Quantile(), budget=work / 2)
    assert work / 2 < spent < 0.51 * work
    assert 0 < len(cut.lambdas) < 100
    np.testing.assert_array_equal(cut.coefs, whole.coefs[: len(cut.lambdas)])
    assert len(fit_sncd(X, y, sncd.Quantile(), budget=work)[0].lambdas) == 100
