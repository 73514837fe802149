"""Figure 2's sampling in two phases: it cuts no tail, and more work refines it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from reproduce.cli import main
from reproduce.harness.experiment import Settings
from reproduce.harness.results import read_result
from reproduce.paper.figure2 import fits
from reproduce.paper.figure2 import study as figure2
from reproduce.paper.figure2.estimates import Sample
from reproduce.paper.figure2.outputs import _needed_in_tail
from reproduce.paper.figure2.sampling import OVER_BUDGET, Simulation, count_behind

RELEASED = Path(__file__).parents[2] / "released"
STUDY = ["figure2", "--max-size", "20", "--budget", "2e6", "--jobs", "1"]


def two_phases(rng, count, finish):
    """D is larger where the work is, so dropping the fits over budget would understate it."""
    is_over = rng.random(count) < 0.4
    D = np.exp(rng.normal(np.where(is_over, -4, -8), 1))
    is_cut = is_over & (rng.random(count) >= finish)
    return pd.DataFrame(
        {
            "dataset": np.arange(count) // 3,
            "over_budget": is_over * 1,
            "sncd_status": np.where(is_cut, OVER_BUDGET, "ok"),
            "sncd_D": np.where(is_cut, np.nan, D),
        }
    )


def test_intervals_cover_the_truth_with_a_tenth_of_the_tail_finished():
    rng = np.random.default_rng(0)
    whole = two_phases(rng, 10**6, 1)["sncd_D"]
    truths, covered = np.array([(whole < 1e-3).mean(), whole.quantile(0.75)]), []
    for _ in range(100):
        sample = Sample(two_phases(rng, 1500, 0.1), resamples=200)
        _, low, high = np.array([sample.mean(sample.D < 1e-3), sample.quantile(0.75)]).T
        covered.append((low <= truths) & (truths <= high))
        assert np.quantile(sample.D, 0.75) < truths[1] / 5  # unweighted, it is far off
    assert (np.mean(covered, axis=0) >= 0.88).all()
    assert np.mean(covered) < 1


def test_nothing_is_estimated_if_no_fit_over_budget_is_finished():
    sample = Sample(two_phases(np.random.default_rng(0), 300, 0))
    assert np.isnan([*sample.quantile(0.5), *sample.mean(sample.D < 1)]).all()


def test_a_few_fits_over_budget_are_left_out_if_none_is_finished():
    rows = two_phases(np.random.default_rng(0), 300, 0).sort_values("over_budget")
    within = rows[rows["over_budget"] == 0]
    few, many = (Sample(rows.head(len(within) + count)) for count in (5, 15))
    assert few.mean(few.D < 1e-3).value == pytest.approx((within["sncd_D"] < 1e-3).mean())
    assert np.isnan(many.quantile(0.5).value)


def rows_of(out):
    rows = read_result(out / "results" / "figure2.csv").rows
    return rows.drop(columns=list(rows.filter(regex="seconds|commit"))).sort_index(axis=1)


def test_another_machine_refines_the_stored_rows_without_repeating_a_fit(tmp_path, monkeypatch):
    first, moved, direct = (tmp_path / name for name in ("first", "moved", "direct"))
    assert main([*STUDY, "--datasets", "8", "--finish", "0.2", "--out", str(first)]) == 0
    before = rows_of(first)
    cut = before[before["sncd_status"] == OVER_BUDGET]
    assert (cut["draw"] >= 0.2).all()
    assert 0 < (cut["draw"] < 0.7).sum() < len(cut) < before["over_budget"].sum() < len(before)

    (moved / "results").mkdir(parents=True)
    shutil.copy(first / "results" / "figure2.csv", moved / "results")
    calls = []
    monkeypatch.setattr(
        figure2, "compare", lambda *given, **named: calls.append(1) or fits.compare(*given, **named)
    )
    more = [*STUDY, "--datasets", "10", "--finish", "0.7"]
    assert main([*more, "--out", str(moved)]) == 0
    assert len(calls) == (cut["draw"] < 0.7).sum() + 2 * 3
    assert main([*more, "--out", str(direct)]) == 0
    pd.testing.assert_frame_equal(rows_of(moved), rows_of(direct), check_exact=True)


def test_a_larger_budget_refits_only_what_passed_the_smaller(tmp_path, monkeypatch):
    raised, direct = tmp_path / "raised", tmp_path / "direct"
    shutil.copytree(RELEASED / "results-0.3.0", raised / "results")  # from --budget 2e6
    before, calls = rows_of(raised), []
    monkeypatch.setattr(
        figure2, "compare", lambda *given, **named: calls.append(1) or fits.compare(*given, **named)
    )
    more = [*STUDY, "--datasets", "8", "--finish", "0.2", "--budget", "6e6"]
    assert main([*more, "--out", str(raised)]) == 0
    assert len(calls) == before["work"].between(2e6, 6e6).sum()
    assert len(calls) == count_behind(Simulation(6e6, 0.2, 0), before)
    assert main([*more, "--out", str(direct)]) == 0
    after, settled = rows_of(raised), ["sncd_status", "over_budget"]
    pd.testing.assert_frame_equal(after[settled], rows_of(direct)[settled])
    assert 0 < after["over_budget"].sum() < before["over_budget"].sum()
    assert count_behind(Simulation(6e6, 0.2, 0), after) == 0


def test_rows_are_written_while_the_run_goes_on(tmp_path, monkeypatch):
    def interrupted(X, *given, **named):
        if (tmp_path / "results" / "figure2.csv").exists():
            raise KeyboardInterrupt
        return fits.compare(X, *given, **named)

    monkeypatch.setattr("reproduce.harness.continuing.WRITE_SECONDS", -1)
    monkeypatch.setattr(figure2, "compare", interrupted)
    assert main([*STUDY, "--datasets", "5", "--out", str(tmp_path)]) == 130
    assert len(rows_of(tmp_path)) == 3
    assert main([*STUDY, "--redraw", "--out", str(tmp_path)]) == 0


def test_rows_from_other_settings_are_set_aside(tmp_path):
    for seed in "01":
        assert main([*STUDY, "--datasets", "1", "--seed", seed, "--out", str(tmp_path)]) == 0
    assert read_result(tmp_path / "results" / "figure2-replaced.csv").settings["seed"] == 0


def test_the_checked_bound_agrees_with_the_lp(monkeypatch):
    unit = {"dataset": 0, "n": 100, "p": 20}
    by_lp = pd.DataFrame(figure2.measure(Settings(), unit))
    monkeypatch.setattr(fits, "LP_LIMIT", 0)
    by_bound = pd.DataFrame(figure2.measure(Settings(), unit))
    assert (set(by_lp["reference"]), set(by_bound["reference"])) == ({"LP"}, {"bound"})
    assert by_bound["sncd_D"].tolist() == pytest.approx(by_lp["sncd_D"].tolist(), rel=1e-3)
    assert by_lp["exact_D"].abs().max() < 1e-9 < by_lp["sncd_D"].min()


@pytest.mark.parametrize(
    ("n_over", "needed"), [(0, 0), (12, 12), (600, 50), (6000, 64), (7500, 100), (20_000, 100)]
)
def test_a_lighter_tail_needs_fewer_finished_fits_for_the_same_precision(n_over, needed):
    assert _needed_in_tail(n_over, 30_000) == pytest.approx(needed)
