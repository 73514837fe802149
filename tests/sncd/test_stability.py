"""Stability selection, against a known truth and a plain loop."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sncd
from sncd.cv import stability

MEDIAN = sncd.Quantile()


def draw(seed=0, n=120, p=80, size=2.0):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n, p)) + 0.7 * rng.standard_normal((n, 1))
    return X, size * (X[:, 0] - X[:, 1] + X[:, 2]) + rng.standard_t(2, n)


X, y = draw()


@pytest.mark.parametrize("loss", [MEDIAN, sncd.Huber(), sncd.Squared()], ids=str)
@pytest.mark.parametrize("options", [{}, {"l1_ratio": 0.7}, {"penalty": sncd.MCP()}], ids=str)
def test_it_finds_the_true_features(loss, options):
    found = sncd.stability_selection(X, y, loss, expected_false=2, n_pairs=15, **options)
    assert found.selected.tolist() == [0, 1, 2]
    assert found.n_per_half == 5
    assert found.expected_false == pytest.approx(25 / (0.2 * 80))
    assert found.frequencies.sum() <= 5


def test_it_is_the_loop_that_it_describes(monkeypatch):
    rows = np.arange(len(y))
    halves = [rows < 60, rows >= 60, rows % 2 == 0, rows % 2 == 1]
    monkeypatch.setattr(stability, "halves", lambda *_: halves)
    counts = np.zeros(80)
    for half in halves:
        entered = np.maximum.accumulate(sncd.fit_path(X[half], y[half], MEDIAN).coefs != 0)
        counts += entered[entered.sum(axis=1) <= 4][-1]
    np.testing.assert_array_equal(sncd.stability_selection(X, y, MEDIAN).frequencies, counts / 4)


def test_false_selections_stay_within_the_bound_and_noise_selects_nothing():
    def selected(size):
        return [
            sncd.stability_selection(*draw(k, 60, 45, size), MEDIAN).selected for k in range(30)
        ]

    assert np.mean([np.count_nonzero(each > 2) for each in selected(1.0)]) <= 1
    assert np.mean([len(each) == 0 for each in selected(0.0)]) >= 0.9


def test_units_order_storage_and_threads_change_nothing():
    def frequencies(X, y, **options):
        return sncd.stability_selection(X, y, sncd.Huber(), n_pairs=8, **options).frequencies

    expected = frequencies(X, y)
    rows = np.random.default_rng(1).permutation(len(y))
    np.testing.assert_array_equal(frequencies(X * np.arange(1, 81) + 1e4, 1e6 * y - 7), expected)
    np.testing.assert_array_equal(frequencies(X[rows, ::-1], y[rows])[::-1], expected)
    np.testing.assert_array_equal(frequencies(sparse.csr_array(X), y, n_jobs=2), expected)
    padded = np.vstack([X, 9 * X[:5]]), np.append(y, y[:5])
    weights = np.append(np.ones(120), np.zeros(5))
    np.testing.assert_array_equal(frequencies(*padded, sample_weight=weights), expected)


def test_a_group_of_rows_stays_in_one_half(monkeypatch):
    seen = []
    fit = stability.fit_sharing_stop
    monkeypatch.setattr(
        stability,
        "fit_sharing_stop",
        lambda data, *rest: seen.append(data.weights) or fit(data, *rest),
    )
    table = pd.DataFrame(X).add_prefix("x").assign(y=y, person=np.arange(120) // 4)
    found = sncd.stability_selection("y ~ .", table, MEDIAN, n_pairs=3, groups="person")
    assert "person" not in found.labels
    assert not np.ptp(np.reshape(seen, (6, 30, 4)), axis=2).any()
    assert (np.add(seen[::2], seen[1::2]) == 1).all()


def test_the_two_dummies_of_a_variable_do_not_share_its_frequency():
    table = pd.DataFrame(X).add_prefix("x").assign(side=np.where(X[:, 70] > 0, "up", "down"))
    table = table.drop(columns="x70").assign(
        y=y - 2 * (X[:, 0] - X[:, 1] + X[:, 2]) + 5 * (X[:, 70] > 0)
    )
    found = sncd.stability_selection("y ~ .", table, MEDIAN, n_pairs=10)
    assert found.selected.tolist() == ["side[down]", "side[up]"]
    assert found.to_frame()["frequency"].iloc[:2].tolist() == [1, 1]


def test_groups_of_columns_are_selected_whole():
    labels = [f"g{j // 2}" for j in range(80)]
    options = {"penalty": sncd.GroupLasso(labels), "expected_false": 1.2, "n_pairs": 10}
    found = sncd.stability_selection(X, y, sncd.Huber(), **options)
    assert len(found.frequencies) == 40
    assert found.selected.tolist() == ["g0", "g1"]


def test_columns_that_do_not_compete_count_in_neither_p_nor_q():
    design = np.column_stack([X, np.ones((120, 500))])
    found = sncd.stability_selection(design, y, MEDIAN, n_pairs=5, penalty_factor={9: 0, 0: np.inf})
    assert found.frequencies[[9, 0, 100]].tolist() == [1, 0, 0]
    assert found.expected_false == pytest.approx(9 / (0.2 * 78))


def test_the_result_prints_plots_and_pickles():
    table = pd.DataFrame(X).add_prefix("$x_")
    found = pickle.loads(pickle.dumps(sncd.stability_selection(table, y, MEDIAN, n_pairs=5)))
    assert "$x_0" in str(found)
    assert "false selections is at most 1" in str(found)
    ax = found.plot()
    ax.figure.draw_without_rendering()
    assert ax.lines[0].get_xdata()[0] == 0.6
    assert ax.get_yticklabels()[0].get_text() == found.to_frame().index[0]


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        (80, {"threshold": 0.5}, "threshold"),
        (80, {"expected_false": 0}, "expected_false"),
        (80, {"l1_ratio": 0}, "selects every feature"),
        (80, {"groups": np.arange(120) % 3}, "at least 4 groups"),
        (80, {"n_pairs": 10**9}, "at most 100,000"),
        (4, {}, "raise it to 1.2"),
    ],
)
def test_what_cannot_be_answered_is_refused(columns, options, message):
    with pytest.raises(ValueError, match=message):
        sncd.stability_selection(X[:, :columns], y, MEDIAN, **options)
