"""The methods for large data, reached by their bids, and warm starts."""

import numpy as np
import pytest
from scipy import sparse

import sncd
from baselines import objective
from sncd.compiled.interrupt import new_stop_flag
from sncd.exact.costs import new_meter
from sncd.inputs import storage
from sncd.problem.blocks import take_dense
from sncd.problem.model import UNLIMITED, Control
from sncd.problem.normal_equations import NormalEquations
from sncd.problem.structure import split_columns
from tests.forcing import fit_by
from tests.internals import scaled_problem
from tests.problems import LOSSES, excess, labelled_table, model_of, regression
from tests.sncd.exact.test_resources import peak_bytes, python

TALL = labelled_table(24_000, 9, ())[0].toarray(), labelled_table(24_000, 9, ())[1]
FEW_DUMMIES = labelled_table(60_000, 3, (30, 12))
DUMMIES = labelled_table(16_000, 3, (700, 12, 5))
MANY_DUMMIES = labelled_table(16_000, 3, (900, 700))
ROUTES = {
    "band": (FEW_DUMMIES, sncd.Quantile(0.8), [0.002]),
    "interior": (DUMMIES, sncd.Quantile(), [0.002]),
    "gram sweeps": (DUMMIES, sncd.Squared(), [0.02, 0.002]),
    "row sweeps": (MANY_DUMMIES, sncd.Huber(), np.geomspace(0.1, 0.004, 12)),
}


def value(X, y, path):
    dense = X.toarray() if sparse.issparse(X) else X
    return objective(X, y, model_of(dense, path), path.lambdas, path)


@pytest.mark.parametrize("method", ROUTES)
def test_each_method_is_chosen_is_optimal_and_stops_sooner_at_a_loose_tol(method):
    (X, y), loss, lambdas = ROUTES[method]
    path = sncd.fit_path(X, y, loss, lambdas=lambdas)
    assert method in path.methods
    tight, loose = (fit_by(method, X, y, loss, lambdas=lambdas, tol=tol) for tol in (1e-9, 1e-3))
    assert loose.n_iter.sum() < tight.n_iter.sum()
    assert (value(X, y, loose) <= value(X, y, path) * (1 + 1.001 * loose.gaps + 1e-12)).all()
    active_set = "simplex" if isinstance(loss, sncd.Quantile) else "newton"
    plain = fit_by(active_set, X, y, loss, lambdas=lambdas)
    np.testing.assert_allclose(value(X, y, path), value(X, y, plain), rtol=2e-9)
    assert (path.n_nonzero <= 1.05 * plain.n_nonzero).all()


def test_a_tall_fit_agrees_with_highs():
    path = sncd.fit_path(*TALL, sncd.Quantile(0.2), lambdas=[0])
    assert abs(excess(*TALL, path)[0]) <= 1e-9


def test_eliminating_disjoint_dummies_solves_the_same_system():
    X, y = labelled_table(3000, 2, (400, 30))
    problem = scaled_problem(X, y, sncd.Huber()).problem
    columns, rng = np.arange(len(problem.l1)), np.random.default_rng(0)
    assert len(split_columns(problem, columns)[0]) > 350
    weight, diagonal, right = rng.random(3000), rng.random(len(columns)), rng.random(len(columns))
    system, A = (
        NormalEquations(
            problem, columns, 1.0, Control(UNLIMITED, 0.0, new_stop_flag(), new_meter())
        ),
        take_dense(problem, columns),
    )
    assert system.factor(weight, diagonal)
    expected = np.linalg.solve(A * weight @ A.T + np.diag(diagonal), right)
    np.testing.assert_allclose(system.solve(right), expected, rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("dtype", [float, np.float32, bool])
def test_storage_follows_what_x_holds(dtype, order):
    dense = np.asarray(labelled_table(3000, 1, (100,))[0].toarray(), dtype, order)
    np.testing.assert_array_equal(storage.from_dense(dense).toarray(), dense)
    assert storage.from_dense(np.ones_like(dense)).shape == dense.shape
    assert isinstance(storage.from_sparse(sparse.csr_array(np.ones_like(dense))), np.ndarray)


def test_a_bad_value_in_mostly_zero_data_is_still_placed():
    X, y = labelled_table(3000, 1, (100,))
    X = X.toarray()
    X[2000, 7] = np.nan
    with pytest.raises(ValueError, match="NaN at row 2000, column 7"):
        sncd.fit_path(X, y, sncd.Huber())


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_a_survey_with_few_distinct_rows_is_the_weighted_problem(loss):
    X, y = labelled_table(60, 0, (5, 4))
    counts = np.arange(1, 61) * 30
    rows = np.repeat(np.arange(60), counts)
    whole = sncd.fit_path(X.tocsr()[rows], y[rows], loss, n_lambdas=5, l1_ratio=0.5)
    merged = sncd.fit_path(X, y, loss, n_lambdas=5, l1_ratio=0.5, sample_weight=counts)
    np.testing.assert_allclose(whole.coefs, merged.coefs, atol=1e-7)


@pytest.mark.parametrize(
    ("loss", "lambdas"),
    [(sncd.Quantile(), None), (sncd.Quantile(), [0]), (sncd.Huber(), None), (sncd.Squared(), None)],
    ids=str,
)
def test_tall_memory_is_within_one_and_a_half_copies(loss, lambdas):
    X, y = regression(200_000, 20)
    options = {"lambdas": lambdas, "n_lambdas": 3, "lambda_min_ratio": 0.9}
    sncd.fit_path(X, y, loss, **options)  # compiling takes memory too
    assert peak_bytes(lambda: sncd.fit_path(X, y, loss, **options))[1] <= 1.5 * X.nbytes


class TestStart:
    X, y = regression(200, 60)

    @pytest.mark.parametrize("l1_ratio", [1, 0.5])
    @pytest.mark.parametrize("loss", LOSSES, ids=str)
    def test_saves_steps_and_changes_no_optimum(self, loss, l1_ratio):
        options = {"lambdas": [0.01], "l1_ratio": l1_ratio}
        cold = sncd.fit_path(self.X, self.y, loss, **options)
        other = sncd.fit_path(self.X[5:], self.y[5:], sncd.Huber(), lambda_min_ratio=0.01)
        same, near = (
            sncd.fit_path(self.X, self.y, loss, start=s, **options) for s in (cold, other)
        )
        assert same.n_iter[0] <= 3
        assert near.n_iter[0] < cold.n_iter[0]
        for path in (same, near):
            np.testing.assert_allclose(path.coefs, cold.coefs, atol=1e-8)

    def test_a_useless_start_is_harmless(self):
        wild = sncd.fit_path(self.X, 1e100 * self.y[::-1], sncd.Quantile(), lambdas=[0.01])
        paths = [
            sncd.fit_path(self.X, self.y, LOSSES[0], lambdas=[0.01], start=s) for s in (wild, None)
        ]
        np.testing.assert_allclose(paths[0].coefs, paths[1].coefs, atol=1e-8)

    def test_a_start_that_cannot_be_used_is_refused(self):
        path = sncd.fit_path(self.X, self.y, sncd.Huber(), n_lambdas=2)
        for X, options, message in (
            (self.X[:, 1:], {"start": path}, "start was fitted on 60"),
            (self.X, {"start": path.coefs}, "start must be a Path"),
            (self.X, {"start": path, "solver": "sncd"}, "takes no start"),
        ):
            with pytest.raises(ValueError, match=message):
                sncd.fit_path(X, self.y, sncd.Huber(), **options)

    @pytest.mark.parametrize("kind", [sncd.QuantileNet, sncd.HuberNet])
    def test_warm_start(self, kind):
        model = kind(alpha=0.021, warm_start=True).fit(self.X, self.y).set_params(alpha=0.02)
        cold = kind(alpha=0.02).fit(self.X, self.y)
        assert model.fit(self.X, self.y).n_iter_ < cold.n_iter_ / 2
        np.testing.assert_allclose(model.coef_, cold.coef_, atol=1e-8)
        assert model.fit(self.X[:, :3], self.y).coef_.shape == (3,)

    @pytest.mark.parametrize("data", [(X, y), TALL], ids=["small", "tall"])
    def test_a_list_of_quantiles_gives_each_its_own_optimum_in_fewer_steps(self, data):
        taus = [0.52, 0.48, 0.49, 0.5, 0.51, 0.5]
        together = sncd.QuantileNet(taus, alpha=0.01).fit(*data)
        alone = [sncd.QuantileNet(tau, alpha=0.01).fit(*data) for tau in taus]
        np.testing.assert_allclose(together.coef_, [fit.coef_ for fit in alone], atol=1e-5)
        assert together.n_iter_.sum() < sum(fit.n_iter_ for fit in alone)


def test_progress_counts_the_lambdas(capsys):
    sncd.fit_path(*regression(), sncd.Huber(), n_lambdas=7, progress=True)
    assert "7/7" in capsys.readouterr().err


@pytest.mark.slow
def test_after_precompile_no_fit_compiles():
    sncd.precompile()
    code = """
import sncd
from numba.core import event
from tests.sncd.exact.test_large import ROUTES
with event.install_recorder("numba:compile") as compiled:
    for (X, y), loss, lambdas in ROUTES.values():
        sncd.fit_path(X, y, loss, lambdas=lambdas)
print(len(compiled.buffer))
"""
    assert python(code).stdout == "0\n"


@pytest.mark.parametrize("levels", [(20, 5), (700, 12, 5)])
def test_every_level_beside_an_intercept_leaves_coefficients_of_ordinary_size(levels):
    X, y = labelled_table(25_000, 3, levels)
    path = sncd.fit_path(X, y, sncd.Quantile(), lambdas=[0])
    assert np.abs(path.coefs).max() < np.abs(y).max()


@pytest.mark.parametrize("common_first", [True, False])
def test_a_variables_levels_are_eliminated_wherever_a_common_dummy_stands(common_first):
    rng = np.random.default_rng(0)
    levels = sparse.csc_array(np.eye(400)[np.arange(4000) % 400])
    common = sparse.csc_array(1.0 * (rng.random((4000, 1)) < 0.4))
    X = sparse.hstack([common, levels] if common_first else [levels, common], format="csc")
    problem = scaled_problem(X, rng.standard_normal(4000), sncd.Quantile()).problem
    assert len(split_columns(problem, np.arange(len(problem.l1)))[0]) == 400
