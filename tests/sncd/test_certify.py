import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sncd
from baselines import Fit, objective
from baselines.duals import InvalidDualError, lower_bound
from baselines.reference import solve_reference
from tests.problems import LOSSES, awkward_case, labelled_table, model_of, regression

X, y = regression()
OF_THE_PROBLEM = ("l1_ratio", "penalty_factor", "sample_weight", "fit_intercept", "preprocess")


def certify(X, y, path, **options):
    return sncd.certify(X, y, path.loss, path.lambdas, path.intercepts, path.coefs, **options)


@pytest.mark.parametrize("l1_ratio", [1, 0.5])
@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_the_excess_of_an_approximate_fit_is_the_references(loss, l1_ratio):
    path = sncd.fit_path(X, y, loss, l1_ratio=l1_ratio, solver="sncd", n_lambdas=5, tol=1e-2)
    model, order = model_of(X, path), [3, 0, 4, 1, 4]
    optimum = objective(X, y, model, path.lambdas, solve_reference(X, y, model, path.lambdas))
    expected = (objective(X, y, model, path.lambdas, path) / optimum - 1)[order]
    fits = path.lambdas[order], path.intercepts[order], path.coefs[order]
    found = sncd.certify(X, y, loss, *fits, l1_ratio=l1_ratio)
    assert expected.max() > 1e-5
    np.testing.assert_allclose(found.excess, expected, atol=1e-8)


def test_every_bound_is_tight_and_passes_the_independent_check():
    for seed in range(200):
        case = awkward_case(seed)
        path, options = case.fit(), {k: v for k, v in case.options.items() if k in OF_THE_PROBLEM}
        found = certify(
            sparse.csr_array(case.X) if case.as_sparse else case.X, case.y, path, **options
        )
        model, size = model_of(case.X, path, **options), path.loss(case.y).mean()
        close = {"rtol": 1e-8, "atol": 1e-11 * size, "err_msg": str(seed)}
        checked = [
            lower_bound(case.X, case.y, model, *pair)
            for pair in zip(path.lambdas, found.duals, strict=True)
        ]
        np.testing.assert_allclose(found.lower_bounds, checked, **close)
        np.testing.assert_allclose(
            objective(case.X, case.y, model, path.lambdas, path), checked, **close
        )
        np.testing.assert_allclose(found.objectives, checked, **close)


def test_a_large_single_fit_with_a_far_row():
    design, response = labelled_table(16_000, 6, (12,))
    response[7] = 1e7
    path = sncd.fit_path(design, response, sncd.Quantile(0.8), lambdas=[0.002])
    found = certify(design, response, path)
    assert abs(found.excess[0]) <= 1e-9
    assert found.duals[0] @ response / 16_000 == pytest.approx(found.lower_bounds[0], rel=1e-11)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda u: 1.001 * u, "outside"),
        (lambda u: 0.5 * u + 1e-6, "mean of 0"),
        (lambda u: np.sort(u)[np.argsort(np.argsort(y))], "column"),
        (lambda u: u * np.nan, "finite"),
    ],
)
def test_a_spoiled_dual_is_rejected(spoil, message):
    path = sncd.fit_path(X, y, sncd.Quantile(), lambdas=[0.02])
    with pytest.raises(InvalidDualError, match=message):
        lower_bound(X, y, model_of(X, path), 0.02, spoil(certify(X, y, path).duals[0]))


def test_a_perfect_fit_and_a_barred_one():
    line, loss = ([[0], [1], [2]], [1, 3, 5]), sncd.Quantile()
    assert list(sncd.certify(*line, loss, [0, 0], [1, 1], [[2], [3]]).excess) == [0, np.inf]
    assert sncd.certify(*line, loss, 0, 1, [2], fit_intercept=False).objectives[0] == np.inf
    assert "excess <= inf" in str(sncd.certify(*line, loss, 0, 1, [2], penalty_factor=[np.inf]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"coefs": np.zeros((12, 2))}, "transpose it"),
        ({"coefs": np.full((2, 12), np.nan)}, "coefs has NaN at row 0, column 0"),
        ({"intercepts": [0]}, "intercepts has 1 values, but lambdas has 2"),
        ({"solver": "sncd"}, "'solver': certify takes"),
    ],
)
def test_bad_input_is_named(change, message):
    fits = {"lambdas": [1, 2], "intercepts": [0, 0], "coefs": np.zeros((2, 12))}
    with pytest.raises((ValueError, TypeError), match=message):
        sncd.certify(X, y, sncd.Huber(), **fits | change)


@pytest.mark.parametrize("groups", [None, [0, 0, 1, 1, 2]], ids=str)
@pytest.mark.parametrize("l1_ratio", [1, 0.5])
@pytest.mark.parametrize("as_given", [np.asarray, sparse.csr_array])
def test_a_column_that_scaling_drops_is_still_penalized(as_given, l1_ratio, groups):
    padded = np.column_stack([np.ones(len(y)), X[:, :3], np.zeros(len(y))])
    options = {"preprocess": "none", "l1_ratio": l1_ratio}
    options |= {"penalty": sncd.GroupLasso(groups)} if groups else {}
    path = sncd.fit_path(padded, y + 5, sncd.Quantile(), lambdas=[0.1], **options)
    moved = path.coefs + np.outer(path.intercepts, [1, 0, 0, 0, 0.5])
    model = model_of(padded, path, **options)
    true = objective(padded, y + 5, model, path.lambdas, Fit(np.zeros(1), moved, np.zeros(1)))
    found = sncd.certify(as_given(padded), y + 5, path.loss, [0.1], [0], moved, **options)
    np.testing.assert_allclose(found.objectives, true, 1e-12)
    optimum = objective(padded, y + 5, model, path.lambdas, path)
    np.testing.assert_allclose(found.excess, true / optimum - 1, 1e-7)
    assert found.excess[0] > 0.2


def test_named_coefficients_are_matched_by_name():
    table = pd.DataFrame(X[:, :3], columns=list("abc"))
    path = sncd.fit_path(table, y, sncd.Quantile(), lambdas=[0.01])
    backwards = pd.DataFrame(path.coefs, columns=list("abc")).iloc[:, ::-1]
    for coefs in (backwards, backwards.iloc[0]):
        assert sncd.certify(table, y, path.loss, [0.01], path.intercepts, coefs).excess[0] < 1e-9


def test_an_objective_that_overflows_is_not_reported_as_optimal():
    found = sncd.certify(1e3 * X, y, sncd.Quantile(), 0.0, 0.0, np.full(12, 1e308))
    assert found.excess[0] == np.inf
