"""What keeps the comparisons fair."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest

from baselines import r_packages
from baselines.model import Fit, Model, objective
from reproduce.benchmark import tables
from reproduce.benchmark.accumulating import merged
from reproduce.benchmark.peers import headline
from reproduce.benchmark.standard_cases import GENES, standard_cases
from reproduce.benchmark.stored_rows import current_rows
from reproduce.harness.results import Result, read_result, write_result
from tests.reproduce.benchmark.commands import rows_of, run
from tests.test_released import RELEASED


@pytest.mark.parametrize(("error", "status"), [(0, "ok"), (600, "failed")])
def test_a_solver_that_says_it_gave_up_counts_only_if_its_answer_is_right(error, status, tmp_path):
    run(tmp_path, {"A": f"gives_up[error={error}]"})
    row = rows_of(tmp_path).reindex(columns=["status", "remark", "seconds"]).iloc[0]
    assert row["status"] == status
    assert pd.isna(row["seconds"]) == (status == "failed")
    assert "singular design" in row["remark"]


@pytest.mark.parametrize(("blas", "is_fair"), [("OpenBLAS", True), (r_packages.SLOW_BLAS, False)])
def test_the_blas_of_r_is_recorded_and_a_slow_one_is_warned_of(
    blas, is_fair, tmp_path, monkeypatch
):
    monkeypatch.setattr("reproduce.harness.provenance.r_blas", lambda: blas)
    assert run(tmp_path, {"A": "zeros"}) == 0
    text = (tmp_path / "results" / "benchmark.md").read_text("utf-8")
    assert ("R with OpenBLAS" in text) == is_fair == ("twice as slow" not in text)


def one_case(*runs):
    rows = pd.DataFrame(runs, columns=["solver", "tol", "status", "seconds", "excess"])
    return rows.assign(case="a", work="Work", repetition=0, commit="none", calibration=1.0)


def headline_of(rows):
    (table,) = headline.tables(Result(headline.winners(rows), {}, {}))
    return table.rows


def test_the_headline_names_the_fastest_rival_and_the_fastest_accurate_one():
    rows = one_case(
        ("sncd", None, "ok", 1, 0),
        ("sncd", 1e-3, "ok", 0.5, 0),
        ("SNCD-ASR", None, "ok", 0.1, 1),
        ("hqreg", None, "ok", 30, 0.02),
        ("hqreg", 1e-9, "ok", 58, 1e-7),
        ("rough", None, "ok", 3, 0.5),
        ("HiGHS", None, "ok", 287, 0),
        ("quantreg", None, "failed", None, None),
    )
    assert headline_of(rows) == [["Work", "1", "hqreg", "120×", "rough", "3×", "5.0e-1"]]


def test_the_headline_gives_the_range_and_says_which_cases_a_figure_rests_on():
    lost = one_case(("sncd", None, "ok", 2, 0), ("hqreg", None, "ok", 1, 1e-8))
    stopped = one_case(("sncd", None, "ok", 1, 0), ("hqreg", None, "stopped", 32, None))
    (line,) = headline_of(pd.concat([lost, stopped.assign(case="b")]))
    assert line[1:4] == ["2", "hqreg, in 1 of 2", "0.5×"]
    assert line[5:] == ["over 4× (0.5 to over 32)", "1.0e-8, in the 1 that it finished"]


def test_a_rival_that_was_stopped_is_not_named_as_the_fastest():
    stopped = one_case(("sncd", None, "ok", 1, 0), ("conquer", None, "stopped", 10, None))
    assert headline_of(stopped)[0][4:6] == ["none finishes", "over 10×"]
    finished = one_case(("sncd", None, "ok", 1, 0), ("hqreg", None, "ok", 4, 1e-3))
    assert headline_of(pd.concat([stopped, finished.assign(case="b")]))[0][4] == "hqreg"


def test_a_case_in_which_we_are_stopped_stays_in_the_headline():
    lost = one_case(("sncd", None, "stopped", 30, None), ("hqreg", None, "ok", 9.31, 1e-8))
    assert headline_of(lost)[0][2:6] == ["hqreg", "under 0.32×", "hqreg", "under 0.32×"]
    won = one_case(("sncd", None, "ok", 1, 0), ("hqreg", None, "ok", 30, 1e-8))
    unfinished = one_case(("sncd", None, "stopped", 30, None), ("hqreg", None, "stopped", 30, None))
    (line,) = headline_of(pd.concat([lost, won.assign(case="b"), unfinished.assign(case="c")]))
    assert line[1] == "2, and 1 undecided"
    assert line[5] == "under 3.1× (under 0.32 to 30)"


def test_a_case_in_which_we_fail_is_not_passed_over():
    failed = one_case(("sncd", None, "failed", None, None), ("hqreg", None, "ok", 9, 1e-8))
    assert headline_of(failed)[0][5] == "0×"


def test_an_update_replaces_its_own_cases_and_keeps_the_others(tmp_path):
    stored = tmp_path / "peers.csv"
    stored.write_bytes((RELEASED / "results-0.3.0" / "peers.csv").read_bytes())
    before = current_rows(read_result(stored))
    new = one_case(("sncd", None, "ok", 1, 0)).assign(
        case=standard_cases(False)[3].name, work=GENES
    )
    for seconds in (1, 2):
        settings = {"quick": False, "seed": 0, "only": "riboflavin"}
        result = Result(new.assign(seconds=seconds), settings, read_result(stored).facts)
        write_result(stored, merged(result, stored))
    after = read_result(stored)
    assert "only" not in after.settings
    assert after.rows.loc[after.rows["work"] == GENES, "seconds"].tolist() == [2]
    kept = after.rows["seconds"].dropna().tolist()[:-1]
    assert sorted(kept) == sorted(before["seconds"].dropna())


@pytest.mark.parametrize(
    ("status", "in_brief", "in_full"), [("ok", "15×", "14.7"), ("stopped", "over 14×", "over 14.6")]
)
def test_a_bound_is_never_rounded_up(status, in_brief, in_full):
    excess = 0 if status == "ok" else None
    rows = one_case(("sncd", None, "ok", 1, 0), ("hqreg", None, status, 14.67, excess))
    assert headline_of(rows)[0][5] == in_brief
    assert tables.main_table(Result(rows, {}, {})).rows[1][5] == in_full


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("package", "adapter", "model", "lam"),
    [
        ("sklearn", "scikit_learn", Model("squared", 1.0), 1e-6),
        ("rehline", "rehline", Model("huber", 0.1, 0.0, fit_intercept=False), 1e-4),
        pytest.param("skglm", "skglm", Model("huber", 0.01), 1e-3, marks=pytest.mark.slow),
    ],
)
def test_a_rival_at_its_default_stops_where_it_would_for_a_user(package, adapter, model, lam):
    """Each one's default tolerance is 1e-4, but here its own limit on iterations ends it first."""
    pytest.importorskip(package)
    fit = import_module(f"baselines._rivals.{adapter}").fit
    rng = np.random.default_rng(0)
    X = rng.normal(size=(60, 1)) + 0.02 * rng.normal(size=(60, 20))
    y, lambdas = rng.normal(size=60), np.array([lam])
    default, lifted = (
        objective(X, y, model, lambdas, Fit(*fit(X, y, model, lambdas, tol), None))[0]
        for tol in (None, 1e-4)
    )
    assert default > lifted
