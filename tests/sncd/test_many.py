"""`fit_many` against `fit_path` on each sample alone, and against HiGHS and cvxpy."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sncd
from sncd.many import fitter as sharing
from sncd.path.fit import check_inputs
from sncd.path.running import run
from tests.forcing import spy
from tests.problems import LOSSES, awkward_case, excess, regression

ALL_LOSSES = [*LOSSES, sncd.Huber()]
PROBLEM_OPTIONS = ("l1_ratio", "sample_weight", "fit_intercept", "preprocess")


def by_fitter(X, y, loss, lam=0.0, sample_weight=None, **options):
    """Fit by the general solver, which shares no scaling with the batches."""
    data, loss, checked = check_inputs(X, y, loss, sample_weight, lambdas=[lam], **options)
    return run(data, checked, lambda fitter: fitter.path(loss, None))


def assert_optimal(X, y, loss, intercept, coef, lam=0.0, **options):
    found = sncd.certify(X, y, loss, lam, intercept, coef, **options)
    assert found.excess[0] <= 2e-9


@pytest.mark.parametrize(("lam", "l1_ratio"), [(0, 1), (0.05, 1), (0.05, 0.4), (0.3, 0)])
@pytest.mark.parametrize("loss", ALL_LOSSES, ids=str)
def test_each_group_has_the_reference_optimum(loss, lam, l1_ratio, monkeypatch):
    X, y = regression(150, 4)
    keys = np.random.default_rng(0).choice(["north", "east", "west"], 150)
    alone = spy(monkeypatch, sharing.ManyFitter, "_fit_alone")
    many = sncd.fit_many(X, y, loss, by=keys, lam=lam, l1_ratio=l1_ratio)
    assert list(many.keys) == ["east", "north", "west"]
    assert many.gaps.max() <= 1e-9
    assert not alone
    for key, intercept, coef in zip(many.keys, many.intercepts, many.coefs, strict=True):
        rows = keys == key
        path = by_fitter(X[rows], y[rows], loss, lam, l1_ratio=l1_ratio)
        ours = replace(path, intercepts=intercept[None], coefs=coef[None])
        assert abs(excess(X[rows], y[rows], ours)[0]) <= 1e-8


@pytest.mark.filterwarnings("ignore:Some coefficients are NaN")
@pytest.mark.parametrize("first_seed", range(0, 120, 40))
def test_windows_of_awkward_data_are_optimal(first_seed):
    for seed in range(first_seed, first_seed + 40):
        case = awkward_case(seed)
        options = {name: value for name, value in case.options.items() if name in PROBLEM_OPTIONS}
        weights, n = options.pop("sample_weight", None), len(case.y)
        lam = seed % 2 * 0.1 * sncd.fit_path(case.X, case.y, case.loss, n_lambdas=1).lambdas[0]
        window = max(1, n - 4)
        if weights is not None and not all(
            np.any(weights[t : t + window]) for t in range(n - window + 1)
        ):
            continue
        many = sncd.fit_many(
            case.X, case.y, case.loss, window=window, lam=lam, sample_weight=weights, **options
        )
        assert many.gaps.max() <= 1e-9, seed
        for last, intercept, coef in zip(many.keys, many.intercepts, many.coefs, strict=True):
            rows = slice(last + 1 - window, last + 1)
            own = options | {"sample_weight": None if weights is None else weights[rows]}
            counted = case.X[rows] if weights is None else case.X[rows][weights[rows] > 0]
            columns = np.column_stack([np.ones(len(counted))] * own["fit_intercept"] + [counted])
            is_open = lam == 0 and np.linalg.matrix_rank(columns) < columns.shape[1]
            assert np.isnan(coef).any() == is_open, (seed, case.kinds)
            if is_open:
                continue
            alone = by_fitter(case.X[rows], case.y[rows], case.loss, lam, **own)
            fits = [intercept, alone.intercepts[0]], [coef, alone.coefs[0]]
            found = sncd.certify(case.X[rows], case.y[rows], case.loss, [lam, lam], *fits, **own)
            assert found.excess[0] <= max(2e-9, 2 * found.excess[1]) + 1e-8, (seed, case.kinds)


@pytest.mark.parametrize("loss", ALL_LOSSES, ids=str)
def test_a_small_fit_is_that_of_the_general_solver(loss, monkeypatch):
    monkeypatch.delattr("sncd.path.running.run")
    X, y = regression(200, 5)
    weights = np.random.default_rng(0).integers(0, 4, 200)
    for options in ({"l1_ratio": 1}, {"sample_weight": weights}, {"fit_intercept": False}):
        quick = sncd.fit_path(X + 3, y, loss, lambdas=[0], **options)
        general = by_fitter(X + 3, y, loss, **options)
        for name in ("intercepts", "coefs", "losses"):
            np.testing.assert_allclose(getattr(quick, name), getattr(general, name), 1e-8, 1e-10)
        assert (quick.loss, quick.n_rows) == (general.loss, general.n_rows)
        assert list(quick.methods) == list(general.methods)


def test_a_window_and_a_quantile_go_on_from_their_neighbours():
    X, y = regression(400, 5)
    options = check_inputs(X, y, sncd.Quantile(), None, lambdas=[0])[2]
    first = np.arange(100)

    def pivots(taus, overlap):
        samples = sharing.Samples(X, y[None], None, first, first + 300, overlap)
        fitter = sharing.ManyFitter(samples, [sncd.Quantile(tau) for tau in taus], options)
        fitter.fit_all(None, lambda done: None)
        return fitter.answers.n_iter[-1].mean()

    cold = pivots([0.5], False)
    assert pivots([0.5], True) < 0.3 * cold
    assert pivots([0.49, 0.5], False) < 0.5 * cold


def test_a_list_of_quantiles_adds_an_axis_in_its_own_order():
    X, y = regression(61, 3)
    taus = [0.9, 0.1, 0.45]
    many = sncd.fit_many(X, y, [sncd.Quantile(tau) for tau in taus], window=57)
    assert (many.intercepts.shape, many.coefs.shape, many.gaps.shape) == ((3, 5), (3, 5, 3), (3, 5))
    for q, tau in enumerate(taus):
        alone = by_fitter(X[4:], y[4:], sncd.Quantile(tau))
        np.testing.assert_allclose(many.coefs[q, -1], alone.coefs[0], atol=1e-9)
        np.testing.assert_array_equal(many.to_frame().loc[(tau, 60)].iloc[1:], many.coefs[q, -1])


def test_tables_give_names_and_keys_and_the_result_pickles():
    X, y = regression(40, 2)
    days = pd.date_range("2020-01-01", periods=40)
    table = pd.DataFrame(X, days, ["intercept", "b"])
    many = pickle.loads(pickle.dumps(sncd.fit_many(table, y, sncd.Huber(), window=30)))
    assert list(many.to_frame().columns) == ["intercept_", "intercept", "b"]
    assert list(many.to_frame().index) == list(days[29:])
    assert many.gammas[-1] == sncd.fit_path(X[10:], y[10:], sncd.Huber(), lambdas=[0]).loss.gamma
    assert "11 keys" in str(many)
    columns = sncd.fit_many(X, pd.DataFrame({"up": y, "down": -y}), sncd.Squared())
    assert list(columns.keys) == ["up", "down"]
    expected = np.linalg.lstsq(np.column_stack([np.ones(40), X]), y, rcond=None)[0]
    np.testing.assert_allclose(columns.to_frame(), [expected, -expected], atol=1e-10)


def test_threads_row_order_and_storage_change_nothing(monkeypatch):
    monkeypatch.setattr(sharing, "MOST_CHUNK_FITS", 3)
    X, y = regression(231, 3)
    keys, rows = np.arange(231) // 21, np.random.default_rng(0).permutation(231)
    plain = sncd.fit_many(X, y, sncd.Quantile(), by=keys).coefs
    threaded = sncd.fit_many(X, y, sncd.Quantile(), by=keys, n_jobs=2, progress=True)
    np.testing.assert_array_equal(threaded.coefs, plain)
    for design in (X[rows], np.asfortranarray(X[rows]), sparse.csc_array(X[rows])):
        found = sncd.fit_many(design, y[rows], sncd.Quantile(), by=keys[rows].tolist())
        np.testing.assert_allclose(found.coefs, plain, atol=1e-9)


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("is_weighted", [True, False])
def test_least_squares_on_shared_rows_is_each_samples_own(fit_intercept, is_weighted, monkeypatch):
    rng = np.random.default_rng(0)
    units = np.geomspace(1e-4, 1e4, 6)
    X = rng.standard_normal((460, 6)) * units + 100 * fit_intercept
    Y = rng.standard_t(3, (460, 3)) + X[:, :1]
    weights = rng.uniform(0.1, 3, 460) if is_weighted else np.ones(460)
    options = {"fit_intercept": fit_intercept, "sample_weight": weights if is_weighted else None}
    monkeypatch.delattr(sharing, "Batch")

    def closed_form(rows, y):
        A = np.column_stack([np.ones(460)] * fit_intercept + [X - 100 * fit_intercept])
        A *= np.sqrt(weights)[:, None]
        return np.linalg.lstsq(A[rows], (y * np.sqrt(weights))[rows])[0][-6:] * units

    windows = sncd.fit_many(X, Y[:, 0], sncd.Squared(), window=200, **options)
    expected = [closed_form(slice(first, first + 200), Y[:, 0]) for first in range(261)]
    np.testing.assert_allclose(windows.coefs * units, expected, atol=1e-8)
    responses = sncd.fit_many(X, Y, sncd.Squared(), **options)
    expected = [closed_form(slice(None), y) for y in Y.T]
    np.testing.assert_allclose(responses.coefs * units, expected, atol=1e-8)


@pytest.mark.parametrize("loss", [sncd.Squared(), sncd.Quantile(0.3), sncd.Huber(1.0)], ids=str)
def test_long_windows_with_a_column_that_is_constant_in_some_are_optimal(loss):
    X, y = regression(2440, 30)
    X[:2420, 0] = 1.0
    with pytest.warns(UserWarning, match="Some coefficients are NaN"):
        fits = sncd.fit_many(X, y, loss, window=2400)
    assert np.isnan(fits.coefs[:, 0]).sum() == 21
    for first in (21, 33, 40):
        rows = slice(first, first + 2400)
        assert_optimal(X[rows], y[rows], loss, fits.intercepts[first], fits.coefs[first])


def test_samples_too_large_for_a_batch_go_to_the_general_solver(monkeypatch):
    X, y = regression(61, 3)
    losses = [sncd.Quantile(0.3), sncd.Quantile(0.6)]
    batched = sncd.fit_many(X, y, losses, window=57)
    monkeypatch.setattr(sharing, "MOST_BATCHED_WORK", 0)
    np.testing.assert_allclose(
        sncd.fit_many(X, y, losses, window=57).coefs, batched.coefs, atol=1e-9
    )


@pytest.mark.parametrize("loss", ALL_LOSSES, ids=str)
def test_degenerate_groups_get_what_fit_path_gives_and_stop_nothing(loss):
    X, y = regression(103, 3)
    keys = np.repeat(
        ["fine", "flat y", "collinear", "outlier", "unweighted", "tiny"], [20] * 5 + [3]
    )
    y[keys == "flat y"], y[60] = 2.0, 1e12
    X[keys == "collinear", 1:] = np.column_stack([2 * X[keys == "collinear", 0], np.full(20, 0.1)])
    with (
        pytest.warns(UserWarning, match="no fit for 'unweighted', which get NaN.*zero"),
        pytest.warns(UserWarning, match="NaN for 'collinear', 'tiny', whose"),
    ):
        many = sncd.fit_many(X, y, loss, by=keys, sample_weight=keys != "unweighted")
    assert many.to_frame().loc["unweighted"].isna().all()
    assert "1 not made" in repr(many)
    for key in ("fine", "flat y", "outlier"):
        own, row = X[keys == key], many.to_frame().loc[key].to_numpy()
        expected = by_fitter(own, y[keys == key], loss).predict(own)[:, 0]
        assert_optimal(own, y[keys == key], loss, row[0], row[1:])
        np.testing.assert_allclose(row[0] + own @ row[1:], expected, 1e-6, 1e-6)


def test_fits_that_miss_the_tolerance_are_named_once():
    with pytest.warns(sncd.ConvergenceWarning, match="fits for '19'.* miss tol=1e-300") as caught:
        sncd.fit_many(*regression(21, 2), sncd.Squared(), window=20, tol=1e-300)
    assert len(caught) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "give by, window, or a y with a column for each fit"),
        ({"by": [0] * 10, "window": 3}, "not both"),
        ({"by": [0] * 9}, "one label for each of 10 rows"),
        ({"by": ["a"] * 9 + [np.nan]}, "missing label at row 9"),
        ({"by": [1.0] * 9 + [np.nan]}, "missing label at row 9"),
        ({"window": 11}, "only 10 rows"),
        ({"window": 0}, "window must be an integer"),
        ({"window": 5, "lam": -1}, "lam must be"),
        ({"window": 5, "y": np.ones((10, 2))}, "one column"),
        ({"y": np.ones((9, 2))}, "X has 10 rows"),
        ({"y": np.full((10, 2), np.nan)}, "y has NaN at row 0, column 0"),
        ({"window": 5, "loss": [sncd.Huber()]}, "one sncd.Quantile or more"),
        ({"window": 5, "loss": "median"}, "loss must be"),
        ({"window": 5, "n_jobs": 0}, "n_jobs"),
    ],
)
def test_bad_input_is_named(arguments, message):
    X, y = regression(10, 2)
    with pytest.raises(ValueError, match=message):
        sncd.fit_many(**{"X": X, "y": y, "loss": sncd.Quantile()} | arguments)
