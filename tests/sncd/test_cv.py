import numpy as np
import pytest
from scipy import sparse
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import sncd
from baselines import Model, column_scales
from baselines.reference import solve_reference
from sncd.cv.folds import make_folds
from sncd.inputs.data import Data
from sncd.problem.options import Options
from tests.problems import LOSSES, regression

X, y = regression(48, 10)
LABELS = np.arange(48) % 4


@pytest.mark.parametrize("scoring", ["loss", "mae", "mse"])
def test_matches_folds_solved_by_the_reference(scoring):
    options = {"n_lambdas": 5, "l1_ratio": 0.9, "y_scale": 1}
    cv = sncd.cross_validate(X, y, sncd.Huber(), LABELS, scoring, **options)
    gamma = np.ptp(np.percentile(y, [25, 75])) / 10
    scores = []
    for label in range(4):
        train, test = label != LABELS, label == LABELS
        model = Model("huber", gamma, 0.9, scales=column_scales(X[train]))
        fit = solve_reference(X[train], y[train], model, cv.path.lambdas)
        errors = y[test, None] - X[test] @ fit.coefs.T - fit.intercepts
        scores.append(
            {"loss": sncd.Huber(gamma), "mae": np.abs, "mse": np.square}[scoring](errors).mean(
                axis=0
            )
        )
    np.testing.assert_allclose(cv.mean, np.mean(scores, axis=0), rtol=1e-4)
    np.testing.assert_allclose(cv.se, np.std(scores, axis=0, ddof=1) / 2, rtol=1e-3)


def test_choices_and_predictions():
    cv = sncd.cross_validate(X, y, sncd.Quantile(), lambda_min_ratio=0.001)
    best = np.argmax(cv.mean <= cv.mean.min() * (1 + 1e-12))  # two λ tie here, but for rounding
    assert cv.lambda_min == cv.path.lambdas[best]
    assert (
        cv.lambda_1se
        == cv.path.lambdas[cv.mean <= cv.mean[best] + cv.se[best]].max()
        > cv.lambda_min
    )
    np.testing.assert_allclose(cv.predict(X), cv.path.predict(X)[:, best])
    np.testing.assert_allclose(cv.predict(X, "1se"), cv.path.predict(X, cv.lambda_1se))
    with pytest.raises(ValueError, match="not on this path"):
        cv.predict(X, 100.0)
    assert f"lambda_min={cv.lambda_min:.3g}" in repr(cv)
    assert [line.get_xdata()[0] for line in cv.plot().lines[1:]] == [cv.lambda_min, cv.lambda_1se]


@pytest.mark.parametrize("loss", LOSSES, ids=str)
def test_same_result_for_any_n_jobs(loss, capsys):
    one, two = (sncd.cross_validate(X, y, loss, n_jobs=jobs, progress=jobs == 2) for jobs in (1, 2))
    np.testing.assert_array_equal(one.fold_scores, two.fold_scores)
    assert "Cross-validating" in capsys.readouterr().err
    assert not np.array_equal(one.mean, sncd.cross_validate(X, y, loss, random_state=1).mean)


def test_ways_to_give_the_same_folds():
    blocks = np.arange(48) // 12
    forms = [blocks, [f"fold {label}" for label in blocks], KFold(4), KFold(4).split(X)]
    first, *others = (sncd.cross_validate(X, y, sncd.Squared(), cv).mean for cv in forms)
    others.append(
        sncd.cross_validate(
            sparse.coo_array(X), y, sncd.Squared(), GroupKFold(4), groups=blocks
        ).mean
    )
    others.append(sncd.cross_validate(X, y, sncd.Squared(), 4, groups=blocks).mean)
    for mean in others:
        np.testing.assert_allclose(mean, first)


def test_a_splitter_decides_the_training_rows():
    cv = sncd.cross_validate(X, y, sncd.Squared(), TimeSeriesSplit(3), "mae", lambdas=[0.1])
    first = sncd.fit_path(X[:12], y[:12], sncd.Squared(), lambdas=[0.1])
    assert cv.fold_scores[0, 0] == pytest.approx(
        np.abs(y[12:24] - first.predict(X[12:24], 0.1)).mean()
    )


def test_groups_stay_together():
    groups = np.arange(48) % 7
    for train, test in make_folds(3, Data(X, y, None, None), Options(), groups, 0):
        assert not set(groups[train]) & set(groups[test])


@pytest.mark.parametrize("loss", [sncd.Quantile(0.37), sncd.Huber(), sncd.Squared()], ids=str)
def test_weights_repeat_or_drop_rows(loss):
    weights, options = (
        np.random.default_rng(0).integers(0, 3, 48),
        {"n_lambdas": 8, "l1_ratio": 0.9},
    )
    weighted = sncd.cross_validate(X, y, loss, LABELS, sample_weight=weights, **options)
    repeated = sncd.cross_validate(
        X.repeat(weights, axis=0), y.repeat(weights), loss, LABELS.repeat(weights), **options
    )
    np.testing.assert_allclose(
        [weighted.mean, weighted.se], [repeated.mean, repeated.se], rtol=1e-7
    )
    zeroed = sncd.cross_validate(X, y, loss, sample_weight=weights > 0, **options)
    np.testing.assert_allclose(
        zeroed.mean, sncd.cross_validate(X[weights > 0], y[weights > 0], loss, **options).mean
    )


@pytest.mark.parametrize("loss", [sncd.Quantile(), sncd.Huber(), sncd.Squared()], ids=str)
def test_a_fold_with_constant_y(loss):
    response = np.where(LABELS == 0, y, 2.0)
    cv = sncd.cross_validate(X, response, loss, LABELS, "mae", n_lambdas=5)
    np.testing.assert_allclose(cv.fold_scores[0], np.abs(y[LABELS == 0] - 2).mean())


def test_an_unfinished_fold_warns():
    with pytest.warns(sncd.ConvergenceWarning) as caught:
        sncd.cross_validate(X, y, sncd.Quantile(), lambdas=[0.001], max_iter=1, n_jobs=2)
    assert any("in fold 4" in str(warning.message) for warning in caught)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"cv": 1}, "cv must be an integer of at least 2"),
        ({"cv": 49}, "there are 48 rows"),
        ({"cv": 2.5}, "cv must be a number of folds"),
        ({"cv": LABELS[1:]}, "one label for each of 48 rows"),
        ({"cv": np.zeros(48)}, "no training row"),
        ({"cv": np.where(LABELS, LABELS, np.nan)}, "missing label at row 0"),
        ({"cv": [([0, 1], [48])]}, "not indices from 0 to 47"),
        ({"groups": LABELS}, "there are 4 groups"),
        ({"scoring": "r2"}, "scoring must be one of"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"random_state": "x"}, "random_state must be"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input(arguments, message):
    with pytest.raises(ValueError, match=message):
        sncd.cross_validate(X, y, sncd.Squared(), **arguments)
