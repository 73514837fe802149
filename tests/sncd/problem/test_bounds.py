"""Bounds on the coefficients. The property test has the degenerate cases."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse

import sncd
from baselines.duals import InvalidDualError, lower_bound
from tests.problems import LOSSES, assert_optimal, labelled_table, model_of, regression

X, y = regression(70, 8)
BOX = {"lower_bounds": [0, -0.7, *[-np.inf] * 6], "upper_bounds": [1.1, 0, 0.3, *[np.inf] * 5]}
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=str)


@every_loss
@pytest.mark.parametrize("l1_ratio", [1, 0.5, 0])
def test_a_coefficient_at_its_bound_equals_it(loss, l1_ratio):
    path = assert_optimal(X, y, loss, l1_ratio=l1_ratio, lambdas=[0.3, 0.01, 0], **BOX)
    assert path.coefs[-1, :3].tolist() == [1.1, -0.7, 0.3]


def test_positive_least_squares_is_nnls():
    path = sncd.fit_path(X, y, sncd.Squared(), lambdas=[0], lower_bounds=0, fit_intercept=False)
    expected = optimize.nnls(X, y)[0]
    assert 0 < np.count_nonzero(expected) < 8
    np.testing.assert_allclose(path.coefs[0], expected, atol=1e-10)


@every_loss
@pytest.mark.parametrize("response", [y, np.round(y / 3)], ids=["continuous", "tied"])
def test_lambda_max_is_tight_and_ignores_barred_directions(loss, response):
    path = sncd.fit_path(X, response, loss, upper_bounds=0, n_lambdas=2, lambda_min_ratio=1 - 1e-6)
    assert path.n_nonzero[0] == 0 < path.n_nonzero[1]
    assert path.lambdas[0] < 0.99 * sncd.fit_path(X, response, loss, n_lambdas=1).lambdas[0]


@every_loss
def test_bounds_that_do_not_bind_change_nothing(loss):
    loose = sncd.fit_path(X, y, loss, lower_bounds=-1e30, upper_bounds=50)
    np.testing.assert_allclose(loose.coefs, sncd.fit_path(X, y, loss).coefs, atol=1e-9)


@every_loss
@pytest.mark.parametrize("lambdas", [[0], [1e-3], None], ids=str)
@pytest.mark.parametrize("levels", [(), (700, 8)], ids=str)
def test_large_data_has_a_bound_that_numpy_checks(loss, lambdas, levels):
    X, y = labelled_table(30_000, 4, levels)
    X = X if levels else X.toarray()
    options = {"lower_bounds": 0, "upper_bounds": 0.8, "preprocess": "none"}
    path = sncd.fit_path(X, y, loss, lambdas=lambdas, n_lambdas=4, **options)
    assert path.coefs.min() == 0
    assert path.coefs.max() == 0.8
    found = sncd.certify(X, y, loss, path.lambdas, path.intercepts, path.coefs, **options)
    assert found.excess.max() <= 2e-9
    checked = lower_bound(X, y, model_of(X, path, **options), path.lambdas[-1], found.duals[-1])
    assert checked == pytest.approx(found.objectives[-1], rel=2e-9)


@every_loss
def test_certify_judges_against_the_bounded_optimum(loss):
    free, bounded = (sncd.fit_path(X, y, loss, lambdas=[0.01], **given) for given in ({}, BOX))
    coefs = np.vstack([bounded.coefs, free.coefs, 0.9 * bounded.coefs, bounded.coefs * (1 + 1e-13)])
    with pytest.warns(UserWarning, match="infinite, since column . lies"):
        found = sncd.certify(X, y, loss, [0.01] * 4, [bounded.intercepts[0]] * 4, coefs, **BOX)
    assert found.excess[[0, 3]].max() <= 1e-9 < 1e-3 < found.excess[2] < found.excess[1] == np.inf
    model = model_of(X, bounded, **BOX)
    assert lower_bound(X, y, model, 0.01, found.duals[0]) == pytest.approx(found.lower_bounds[0])
    with pytest.raises(InvalidDualError):
        lower_bound(X, y, model_of(X, bounded), 0.01, found.duals[0])


def test_bounds_by_name_reach_cross_validation_and_the_estimators():
    table, bounds = pd.DataFrame(X, columns=list("abcdefgh")), {"upper_bounds": {"a": 0.5}}
    cv = sncd.cross_validate(table, y, sncd.Huber(), **bounds)
    assert cv.path.coefs[:, 0].max() == 0.5 < cv.path.coefs[:, 2].max()
    for kind in (sncd.QuantileNetCV, sncd.HuberNetCV, sncd.HuberNet):
        model = kind(positive=True, warm_start=True, **bounds).fit(table, y).fit(table, y)
        assert (model.coef_[0], model.coef_.min()) == (0.5, 0)
    bands = sncd.QuantileNet([0.2, 0.5, 0.8], alpha=0.01, positive=True).fit(sparse.csr_array(X), y)
    assert bands.coef_.min() == 0
    assert bands.dual_gap_.max() <= 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lower_bounds": 0, "upper_bounds": {3: -1}}, r"above upper_bounds: column 3 has \[0, -1"),
        ({"lower_bounds": {2: np.inf}}, "lower_bounds is inf for column 2"),
        ({"lower_bounds": 1, "penalty_factor": {1: np.inf}}, "the bounds exclude: column 1"),
        ({"upper_bounds": -1, "penalty": sncd.MCP()}, "hold 0 or be one point: column 0"),
        ({"upper_bounds": [1, 2]}, "2 values, but X has 8"),
        ({"lower_bounds": np.nan}, "lower_bounds"),
        ({"lower_bounds": "0"}, "lower_bounds"),
        *(
            ({"lower_bounds": 0, "solver": name}, "takes no bounds")
            for name in ("sncd", "sna-printed")
        ),
    ],
    ids=str,
)
def test_bad_bounds_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sncd.fit_path(X, y, sncd.Huber(), **options)


def test_certify_names_a_broken_bound():
    table = pd.DataFrame(X, columns=list("abcdefgh"))
    path = sncd.fit_path(table, y, sncd.Huber(), lambdas=[0.01], **BOX)
    fit = path.lambdas, path.intercepts, path.coefs + 1e-6 * np.eye(8)[2]
    with pytest.warns(UserWarning, match="column 'c' lies 1e-06 above its upper bound of 0.3"):
        found = sncd.certify(table, y, path.loss, *fit, **BOX)
    assert found.faults[0] in str(found)
