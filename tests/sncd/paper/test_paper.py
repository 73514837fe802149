"""The paper's two algorithms, and its theorems."""

import numpy as np
import pytest

import sncd
from baselines import Model, objective, standardize
from baselines.lp import solve_lp
from reproduce.sources.datasets import load_gdp
from reproduce.sources.designs import accuracy_design, timing_design
from reproduce.sources.paper import PRINTED, TAUS
from sncd.paper.departures import repeated_update
from tests.problems import excess, regression
from tests.sncd.compiled.test_kernels import callable_form


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"preprocess": "rescale", "fit_intercept": False},
        {"preprocess": "none", "penalty_factor": [0, 2, 1, np.inf, 1, 1]},
    ],
    ids=str,
)
@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
@pytest.mark.parametrize("loss", [sncd.Huber(0.5), sncd.Squared()], ids=str)
def test_sncd_reaches_the_optimum_of_smooth_losses(loss, l1_ratio, options):
    X, y = regression(50, 6)
    path = sncd.fit_path(
        X,
        y,
        loss,
        l1_ratio=l1_ratio,
        n_lambdas=8,
        lambda_min_ratio=0.05,
        solver="sncd",
        tol=1e-15,
        **options,
    )
    assert path.n_nonzero[-1] > 0
    assert np.abs(excess(X, y, path, **options)).max() <= 1e-8
    assert path.gaps.max() <= 1e-5


@pytest.mark.parametrize("tau", TAUS)
def test_sncd_on_gdp_is_within_twice_table_1(tau):
    X, y, _, _ = load_gdp()
    path = sncd.fit_path(X, y, sncd.Quantile(tau), solver="sncd")
    assert 1e-5 < excess(X, y, path).max() <= 2 * PRINTED["table1"]["GDP"]["max"][TAUS.index(tau)]


def test_gamma_floor_costs_accuracy_in_small_units_and_the_gap_shows_it():
    X, y, _, _ = load_gdp()
    path = sncd.fit_path(X, y / 1000, sncd.Quantile(), solver="sncd", n_lambdas=10)
    above = excess(X, y / 1000, path)
    assert above.max() > 0.1
    assert (path.gaps >= above / (1 + above) - 1e-12).all()


@pytest.mark.filterwarnings("ignore::sncd.ConvergenceWarning")
def test_sncd_does_not_run_away_with_few_rows_in_the_zone():
    for seed in range(12):
        X, y = accuracy_design(np.random.default_rng(seed), 20, 20, 0.3)
        assert excess(X, y, sncd.fit_path(X, y, sncd.Quantile(0.25), solver="sncd")).max() < 0.2


@pytest.mark.parametrize("beta", [0.0, 0.3, -4.0])
@pytest.mark.parametrize("first", [-30.0, -0.2, 0.9, 5.0])
def test_repeated_update_solves_its_coordinate(beta, first):
    new, s = callable_form(repeated_update)(beta, first, 2.0, 1.0, 0.5)
    assert first - 2.0 * (new - beta) == pytest.approx(s + 0.5 * new)
    assert new == pytest.approx(np.sign(new + s) * max(abs(new + s) - 1, 0))


def test_adaptive_rule_has_fewer_violations_than_the_strong_rule():
    X, y = timing_design(np.random.default_rng(0), 100, 400)
    strong, adaptive = (
        sncd.fit_path(
            X, y, sncd.Huber(0.01), l1_ratio=0.9, solver="sncd", screening=rule
        ).n_violations.sum()
        for rule in ("strong", "adaptive")
    )
    assert adaptive < strong


@pytest.mark.parametrize("shape", [(80, 10), (40, 60)], ids=str)
def test_sna_agrees_with_sncd(shape):
    X, y = regression(*shape)
    options = {"l1_ratio": 0.9, "n_lambdas": 300, "lambda_min_ratio": 0.2}
    sna = sncd.fit_path(X, y, sncd.Huber(2.0), solver="sna", **options)
    coordinate = sncd.fit_path(X, y, sncd.Huber(2.0), solver="sncd", tol=1e-16, **options)
    assert sna.n_nonzero[-1] > 0
    assert sna.gaps.max() <= 1e-9
    np.testing.assert_allclose(sna.coefs, coordinate.coefs, atol=1e-6)


def test_sna_solves_a_quadratic_piece_in_one_step():
    """With the plus sign that Appendix B prints for s_B, inactive columns would seem to violate."""
    X, y = regression(60, 30)
    path = sncd.fit_path(X, y, sncd.Huber(1e3), solver="sna", n_lambdas=40)
    same_support = ((path.coefs[1:] != 0) == (path.coefs[:-1] != 0)).all(axis=1)
    assert same_support.sum() > 10
    assert (path.n_iter[1:][same_support] == 1).all()


def test_sna_reports_where_it_diverges():
    X, y = timing_design(np.random.default_rng(0), 50, 300)
    with pytest.warns(sncd.ConvergenceWarning, match="diverged at λ"):
        path = sncd.fit_path(X, y, sncd.Huber(0.01), l1_ratio=0.9, solver="sna", n_lambdas=20)
    grid = sncd.fit_path(X, y, sncd.Huber(0.01), l1_ratio=0.9, n_lambdas=20).lambdas
    assert path.diverged_at == grid[len(path.lambdas)]
    assert path.converged.all()


class TestLimitsInGamma:
    X, y = standardize(regression(61, 8)[0]), regression(61, 8)[1]
    lam = np.array([0.05])
    gammas = (1.0, 1e-2, 1e-4, 1e-6)

    def test_theorem_3_1_smoothed_quantile(self):
        """(3.2)'s linear term is one more row, far on the linear side, at the column means."""
        tau, n = 0.7, len(self.y)
        X, y = np.vstack([self.X, np.zeros(8)]), np.append(self.y, 1e6)
        weights = np.append(np.ones(n), (2 * tau - 1) * n)
        model = Model("quantile", tau)
        best = solve_lp(self.X, self.y, model, self.lam)
        options = {
            "lambdas": self.lam * 2 * n / weights.sum(),
            "sample_weight": weights,
            "preprocess": "none",
            "tol": 1e-12,
        }
        paths = [sncd.fit_path(X, y, sncd.Huber(gamma), **options) for gamma in self.gammas]
        self.assert_converges([np.abs(path.coefs - best.coefs).max() for path in paths])

    def test_theorem_3_3_least_absolute_deviations(self):
        model = Model("quantile", 0.5)
        best = solve_lp(self.X, self.y, model, self.lam / 2)
        paths = [
            sncd.fit_path(self.X, self.y, sncd.Huber(gamma), lambdas=self.lam)
            for gamma in self.gammas
        ]
        self.assert_converges([np.abs(path.coefs - best.coefs).max() for path in paths])
        values = [
            objective(self.X, self.y, model, self.lam / 2, fit)[0] for fit in (paths[-1], best)
        ]
        assert values[0] == pytest.approx(values[1], abs=self.gammas[-1] / 4)

    def test_theorem_3_4_least_squares(self):
        best = sncd.fit_path(self.X, self.y, sncd.Squared(), lambdas=self.lam)
        assert excess(self.X, self.y, best)[0] <= 1e-10
        paths = [
            sncd.fit_path(self.X, self.y, sncd.Huber(gamma), lambdas=self.lam / gamma)
            for gamma in (0.1, 2.0, 100.0)
        ]
        self.assert_converges([np.abs(path.coefs - best.coefs).max() for path in paths])

    @staticmethod
    def assert_converges(errors):
        assert errors == sorted(errors, reverse=True)
        assert errors[0] > 1e-2
        assert errors[-1] < 1e-5
