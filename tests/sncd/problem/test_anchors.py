"""Offsets, and bounds that exclude 0. The property test has the degenerate cases."""

import numpy as np
import pytest
from scipy import sparse
from sklearn.model_selection import StratifiedKFold

import sncd
from baselines import objective
from baselines.duals import lower_bound
from tests.problems import LOSSES, assert_optimal, model_of, regression

X, y = regression(70, 6)
OFFSET = np.random.default_rng(1).normal(5, 3, 70)
LOWER, UPPER = [0.5, -np.inf, 0.7, 0.2, -np.inf, 0], [1, -0.3, 0.7, np.inf, np.inf, 1]
BOX = {"lower_bounds": LOWER, "upper_bounds": UPPER}
ANCHORS = [0.5, -0.3, 0.7, 0.2, 0, 0]
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=str)
every_storage = pytest.mark.parametrize(
    "store", [np.asarray, sparse.csr_array], ids=["dense", "sparse"]
)


@every_loss
@every_storage
@pytest.mark.parametrize("l1_ratio", [1, 0.4, 0])
def test_the_optimum_and_its_certificate(loss, store, l1_ratio):
    options = BOX | {"l1_ratio": l1_ratio, "lambdas": [3, 0.1, 0]}
    expected = assert_optimal(X, y - OFFSET, loss, **options)
    path = sncd.fit_path(store(X), y, loss, offset=OFFSET, start=expected, **options)
    model, fit = model_of(X, path, **BOX), (path.lambdas, path.intercepts, path.coefs)
    best = objective(X, y - OFFSET, model, path.lambdas, expected)
    found = sncd.certify(store(X), y, loss, *fit, offset=OFFSET, l1_ratio=l1_ratio, **BOX)
    for values in (found.objectives, found.lower_bounds, found.optima):
        np.testing.assert_allclose(values, best, rtol=2e-9)
    assert lower_bound(X, y - OFFSET, model, 0.1, found.duals[1]) == pytest.approx(
        best[1], rel=2e-9
    )
    assert (path.coefs[:, 2] == 0.7).all()


@every_loss
@pytest.mark.parametrize("l1_ratio", [1, 0.4])
@pytest.mark.parametrize(
    "tight", [{}, {"penalty_factor": [1, 1, 1, 1, np.inf, np.inf]}], ids=["some", "all"]
)
def test_lambda_max_is_where_every_coefficient_reaches_its_anchor(loss, l1_ratio, tight):
    path = sncd.fit_path(
        X, y, loss, l1_ratio=l1_ratio, n_lambdas=2, lambda_min_ratio=1 - 1e-6, **BOX, **tight
    )
    assert path.coefs[0].tolist() == ANCHORS != path.coefs[1].tolist()


def test_ridge_has_a_lambda_max_if_no_interval_holds_zero():
    path = sncd.fit_path(
        X, y, sncd.Squared(), l1_ratio=0, lower_bounds=0.1, n_lambdas=2, lambda_min_ratio=0.999
    )
    assert path.coefs[0].max() == pytest.approx(0.1, rel=1e-9)
    assert path.coefs[1].max() > 0.10001


def test_max_features_counts_the_coefficients_at_their_anchors():
    path = sncd.fit_path(X, y, sncd.Squared(), lower_bounds={4: 0.01, 5: 0.01}, max_features=3)
    assert path.n_nonzero.max() == 3
    with pytest.raises(ValueError, match="max_features=1 is exceeded"):
        sncd.fit_path(X, y, sncd.Squared(), lower_bounds=0.01, max_features=1)


def test_a_fixed_coefficient_is_an_offset_also_beside_a_concave_penalty():
    options = {"penalty": sncd.SCAD(), "n_lambdas": 10, "y_scale": 1}
    fixed = sncd.fit_path(X, y, sncd.Huber(1), lower_bounds={0: 2}, upper_bounds={0: 2}, **options)
    moved = sncd.fit_path(X[:, 1:], y, sncd.Huber(1), offset=2 * X[:, 0], **options)
    np.testing.assert_allclose(fixed.predict(X), moved.predict(X[:, 1:], offset=2 * X[:, 0]))


@every_storage
def test_cross_validation_fits_and_scores_with_the_offset(store):
    found = sncd.cross_validate(store(X), y, sncd.Huber(), offset=OFFSET, **BOX)
    expected = sncd.cross_validate(X, y - OFFSET, sncd.Huber(), **BOX)
    np.testing.assert_allclose(found.mean, expected.mean, rtol=1e-7)
    np.testing.assert_allclose(
        found.predict(X, offset=OFFSET), expected.predict(X) + OFFSET, rtol=1e-7
    )
    with pytest.warns(UserWarning, match="had an offset"):
        np.testing.assert_array_equal(found.predict(X), found.predict(X, offset=0))


def test_a_splitter_sees_y_itself():
    found = sncd.cross_validate(X, y > 4, sncd.Squared(), StratifiedKFold(3), offset=OFFSET / 100)
    assert len(found.fold_scores) == 3


def test_positive_keeps_a_stricter_floor():
    model = sncd.HuberNet(positive=True, lower_bounds={1: 0.25, 3: -1}).fit(X, y)
    assert model.coef_[[1, 3]].tolist() == [0.25, 0]


@pytest.mark.parametrize(
    ("offset", "message"), [([1, 2], "2 values, but X has 70"), (np.nan, "offset has NaN at row 0")]
)
def test_a_bad_offset_is_named(offset, message):
    with pytest.raises(ValueError, match=message):
        sncd.fit_path(X, y, sncd.Squared(), offset=offset)
