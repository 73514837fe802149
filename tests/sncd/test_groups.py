"""The group lasso, against cvxpy, closed forms and a dual bound in plain NumPy."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import clone

import sncd
from baselines import objective
from baselines.duals import InvalidDualError, lower_bound
from reproduce.harness.reference import checked_bounds
from tests.forcing import fit_by
from tests.problems import LOSSES, assert_optimal, excess, grouped_case, model_of, regression

X, y = regression()
LABELS = np.array([0, 1, 0, 1, 2, 2, 2, 3, 4, 4, 0, 5])
GROUPS = sncd.GroupLasso(LABELS)
FRAME = pd.DataFrame(X, columns=list("abcdefghijkl"))
every_loss = pytest.mark.parametrize("loss", LOSSES, ids=str)


@every_loss
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"l1_ratio": 0.6, "preprocess": "none"},
        {"sample_weight": np.arange(60) % 3, "fit_intercept": False},
        {"penalty_factor": np.array([1, 0, np.inf, 2, 0.5, 1])[LABELS]},
        {"lambdas": [0.3, 0.01, 0.0]},
    ],
    ids=["plain", "ridge", "weights", "factors", "to zero"],
)
def test_the_optimum_keeps_or_drops_each_group_whole(loss, options):
    path = assert_optimal(X, y, loss, penalty=GROUPS, **options)
    assert "group newton" in path.methods
    for label in range(6):
        is_used = path.coefs[:, label == LABELS] != 0
        assert (is_used == is_used[:, :1]).all()


@every_loss
@pytest.mark.parametrize("method", ["group newton", "proximal"])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_each_method_finds_it(loss, method, form):
    path = fit_by(method, form(X), y, loss, penalty=GROUPS, n_lambdas=6, l1_ratio=0.9)
    assert np.abs(excess(X, y, path, penalty=GROUPS)).max() <= 1e-8


@every_loss
@pytest.mark.parametrize("width", [4, 30], ids=["more columns than rows", "a group has more"])
def test_wide_data_meets_a_checked_bound(loss, width):
    (X, y), groups = regression(20, 70), sncd.GroupLasso(np.arange(70) // width)
    path = sncd.fit_path(X, y, loss, penalty=groups, l1_ratio=0.95, n_lambdas=6)
    model = model_of(X, path, penalty=groups)
    bounds = checked_bounds(X, y, model, path.lambdas, "standardize")
    np.testing.assert_allclose(objective(X, y, model, path.lambdas, path), bounds, rtol=2e-9)


@pytest.mark.parametrize("seed", [417, 493, 1957])
def test_huge_coefficients_leave_without_overflow(seed):
    path = grouped_case(seed).fit()
    assert "proximal" not in path.methods
    assert path.n_iter.sum() < 2000


def test_an_active_set_that_outgrows_its_room(monkeypatch):
    monkeypatch.setattr("sncd.exact.active_set.FIRST_CAPACITY", 2)
    assert set(assert_optimal(X, y, sncd.Quantile(), penalty=GROUPS).methods[1:]) == {
        "group newton"
    }


def orthogonal_design():
    design = np.linalg.qr(X - X.mean(axis=0))[0] * np.sqrt(60)
    c = design.T @ y / 60
    return design, c, np.sqrt(np.bincount(LABELS, c**2) / np.bincount(LABELS))


def test_orthogonal_columns_give_the_block_threshold_and_its_degrees_of_freedom():
    design, c, strengths = orthogonal_design()
    path = sncd.fit_path(
        design, y, sncd.Squared(), penalty=GROUPS, n_lambdas=9, lambda_min_ratio=1e-3
    )
    kept = np.maximum(0, 1 - path.lambdas[:, None] / strengths)
    kept[0] = 0
    assert path.lambdas[0] == pytest.approx(strengths.max(), rel=1e-12)
    np.testing.assert_allclose(path.coefs, kept[:, LABELS] * c, atol=1e-9)
    # Yuan and Lin's count, which is exact here.
    freedom = ((kept > 0) + kept * (np.bincount(LABELS) - 1)).sum(axis=1)
    np.testing.assert_allclose(
        path.criterion("aic"), np.log(path.losses) + 2 * freedom / 60, atol=1e-7
    )


@pytest.mark.parametrize("shape", [(60, 12), (12, 30)], ids=str)
def test_degrees_of_freedom_are_the_divergence_of_the_fit(shape):
    design, response = regression(*shape)
    options = {
        "penalty": sncd.GroupLasso(np.arange(shape[1]) // 3),
        "lambdas": [0.6],
        "l1_ratio": 0.8,
        "y_scale": 2,
    }
    path, nudges = (
        sncd.fit_path(design, response, sncd.Squared(), **options),
        1e-4 * np.eye(shape[0]),
    )
    moved = [
        sncd.fit_path(design, response + nudge, sncd.Squared(), **options).predict(design)[:, 0]
        for nudge in nudges
    ]
    divergence = np.trace(moved - path.predict(design).T) / 1e-4
    assert path._degrees_of_freedom()[0] + 1 == pytest.approx(divergence, abs=1e-3)


@every_loss
@pytest.mark.parametrize("response", [y, np.round(y / 4)], ids=["continuous", "ties"])
def test_lambda_max_is_where_the_first_group_enters(loss, response):
    top = sncd.fit_path(X, response, loss, penalty=GROUPS, n_lambdas=1).lambdas[0]
    path = assert_optimal(X, response, loss, penalty=GROUPS, lambdas=[top * 1.0001, top * 0.9999])
    assert list(path.n_nonzero > 0) == [False, True]


@every_loss
def test_groups_of_one_are_the_lasso(loss):
    grouped, plain = (
        sncd.fit_path(X, y, loss, penalty=one) for one in (sncd.GroupLasso(range(12)), None)
    )
    np.testing.assert_array_equal(grouped.coefs, plain.coefs)


@every_loss
def test_the_order_of_a_labels_levels_does_not_matter(loss):
    codes = np.random.default_rng(0).integers(4, size=(60, 3))
    groups, response = sncd.GroupLasso(np.arange(12) // 4), y + 5 * (codes[:, 0] == 1)
    designs = [np.eye(4)[levels].reshape(60, 12) for levels in (codes, 3 - codes)]
    first, second = (assert_optimal(design, response, loss, penalty=groups) for design in designs)
    np.testing.assert_allclose(first.lambdas, second.lambdas)
    np.testing.assert_allclose(
        first.coefs.reshape(-1, 3, 4), second.coefs.reshape(-1, 3, 4)[..., ::-1], atol=1e-5
    )


@every_loss
def test_starts_offsets_and_screening_change_no_objective(loss):
    path, offset = sncd.fit_path(X, y, loss, penalty=GROUPS, n_lambdas=5), X[:, 0] ** 2
    spoiled = replace(path, coefs=path.coefs[::-1] * 0.7)
    for options in ({"start": spoiled}, {"screening": "none"}):
        again = sncd.fit_path(
            X, y + offset, loss, penalty=GROUPS, lambdas=path.lambdas[2:], offset=offset, **options
        )
        assert np.abs(excess(X, y, again, penalty=GROUPS)).max() <= 1e-8


def test_screening_reads_fewer_groups():
    wide, groups = regression(40, 2000), sncd.GroupLasso(np.arange(2000) // 2)
    screened, whole = (
        sncd.fit_path(*wide, sncd.Squared(), penalty=groups, screening=rule)
        for rule in ("adaptive", "none")
    )
    assert screened.n_scanned.sum() < 0.5 * whole.n_scanned.sum()


@every_loss
@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
def test_certify_gives_the_true_excess_and_a_proof(loss, l1_ratio):
    options = {"penalty": GROUPS, "l1_ratio": l1_ratio}
    path = sncd.fit_path(X, y, loss, n_lambdas=4, **options)
    rough, model = replace(path, coefs=0.9 * path.coefs), model_of(X, path, penalty=GROUPS)
    found = sncd.certify(X, y, loss, path.lambdas, rough.intercepts, rough.coefs, **options)
    values, optima = (objective(X, y, model, path.lambdas, fit) for fit in (rough, path))
    np.testing.assert_allclose(found.excess, values / optima - 1, atol=1e-8)
    bounds = [
        lower_bound(X, y, model, *pair) for pair in zip(path.lambdas, found.duals, strict=True)
    ]
    np.testing.assert_allclose(bounds, optima, rtol=1e-8)
    if l1_ratio == 1:
        with pytest.raises(InvalidDualError, match="group"):
            lower_bound(X, y, model, 0.999 * path.lambdas[2], found.duals[2])


@pytest.mark.filterwarnings("ignore::sncd.ConvergenceWarning")
@every_loss
def test_a_fit_that_is_cut_short_does_not_understate_its_gap(loss):
    options = {"n_lambdas": 5, "lambda_min_ratio": 0.05, "max_iter": 1, "l1_ratio": 0.9}
    path = sncd.fit_path(X, y, loss, penalty=GROUPS, **options)
    above = excess(X, y, path, penalty=GROUPS)
    assert above.max() > 1e-6
    assert (path.gaps >= above / (1 + above) - 1e-9).all()


def test_labels_by_name_and_what_the_path_says_of_them():
    named = {"a": "first", "c": "first", "b": "$second$", "d": "$second$"}
    by_place = ["first", "$second$", "first", "$second$", None, np.nan, pd.NA, *range(5)]
    paths = [
        sncd.fit_path(FRAME, y, sncd.Huber(), penalty=sncd.GroupLasso(labels))
        for labels in (named, pd.Series(named), by_place)
    ]
    for path in paths[1:]:
        np.testing.assert_array_equal(path.coefs, paths[0].coefs)
    path = pickle.loads(pickle.dumps(paths[0]))
    assert path.selected_groups[:2] == [(), ("first",)]
    assert path.select() == paths[0].select()
    assert "12 columns in 10 groups" in repr(path)
    assert "gap ≤" in repr(path)
    ax = path.plot(n_labels=2)
    assert [text.get_text() for text in ax.get_legend().get_texts()] == ["first", "$second$"]
    assert ax.lines[-1].get_color() == ax.lines[-2].get_color() != ax.lines[-3].get_color()


def test_cross_validation_and_the_estimators_take_groups():
    groups = sncd.GroupLasso(dict(zip(FRAME, np.arange(12) // 4, strict=True)))
    cv = sncd.cross_validate(FRAME, y, sncd.Quantile(), penalty=groups, n_lambdas=20)
    assert cv.path.selected_groups[cv.path.index(cv.lambda_1se)][0] == 0
    tuned = clone(
        sncd.QuantileNetCV([0.3, 0.5], penalty=groups, n_alphas=20, preprocess="standardize")
    ).fit(FRAME, y)
    assert tuned.alpha_[1] == cv.lambda_min
    fixed = sncd.QuantileNet(
        [0.4, 0.5], alpha=cv.lambda_min, penalty=groups, preprocess="standardize"
    )
    np.testing.assert_allclose(fixed.fit(FRAME, y).coef_[1], tuned.coef_[1], atol=1e-5)


@pytest.mark.parametrize(
    ("labels", "options", "message"),
    [
        (LABELS[1:], {}, "11 labels, but X has 12 columns"),
        ({"z": 1}, {}, "labels names 'z', which is not a column"),
        ({"first": ["a", "b"]}, {}, "not a list of columns"),
        ("abcdefghijkl", {}, "one label for each column"),
        (LABELS.reshape(3, 4), {}, "one label for each column"),
        (LABELS, {"lower_bounds": 0}, "GroupLasso takes no lower_bounds"),
        (LABELS, {"solver": "sncd"}, "solver='sncd' takes no .*GroupLasso"),
        (LABELS, {"penalty_factor": {"c": 0}}, "one penalty_factor.*'a'.*'c'"),
    ],
)
def test_bad_input_names_its_cause(labels, options, message):
    with pytest.raises(ValueError, match=message):
        sncd.fit_path(FRAME, y, sncd.Huber(), penalty=sncd.GroupLasso(labels), **options)


@pytest.mark.parametrize("l1_ratio", [1.0, 0.5])
@pytest.mark.parametrize("as_matrix", [np.asarray, sparse.csc_array])
def test_sweeps_finish_a_rough_least_squares_path_within_its_certificate(as_matrix, l1_ratio):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((150, 400)) * (rng.random((150, 400)) < 0.3)
    y = X[:, :12].sum(axis=1) + rng.standard_normal(150)
    options = {"penalty": sncd.GroupLasso(rng.permutation(400) // 4), "l1_ratio": l1_ratio}
    rough = sncd.fit_path(as_matrix(X), y, sncd.Squared(), tol=1e-2, **options)
    assert "group sweeps" in rough.methods
    report = sncd.certify(
        X, y, sncd.Squared(), rough.lambdas, rough.intercepts, rough.coefs, **options
    )
    assert (report.excess <= rough.gaps / (1 - rough.gaps) + 1e-9).all()
    assert rough.gaps.max() <= 1e-2
