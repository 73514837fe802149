"""What keeps the comparisons fair, with a shell script in the place of R."""

import sys

import numpy as np
import pandas as pd
import pytest

from baselines import Fit, Model, r_rivals
from baselines.r_rivals import TooSlowError, solve_in_r
from baselines.single_fit import solve_with_quantreg
from reproduce.benchmarks.peers import _groups, _headline, _lines
from reproduce.benchmarks.peers._contest import rival_row
from reproduce.cli import main
from reproduce.harness.results import Result, read_result
from reproduce.sources.families import many_labels

needs_shell = pytest.mark.skipif(sys.platform == "win32", reason="R is played by a shell script")
STAND_IN = """#!/bin/sh
case "$2" in
*BLAS*) echo "{blas}" ;;
*commandArgs*) echo "quantreg 1.0" ;;
*) /bin/cp "$2/y" "$2/coefs"; /bin/cp "$2/lambdas" "$2/seconds"; echo "{warning}" > "$2/warnings" ;;
esac
"""


def install(folder, monkeypatch, blas="/lib/openblas/libblas.so", warning=""):
    (folder / "Rscript").write_text(STAND_IN.format(blas=blas, warning=warning))
    (folder / "Rscript").chmod(0o755)
    monkeypatch.setenv("PATH", str(folder))


def quantreg_row():
    problem = np.ones((2, 1)), np.ones(2), Model("quantile"), np.array([0.25])
    return rival_row(
        "quantreg", lambda: solve_in_r("quantreg", *problem), lambda fit: {"worst_D": 0.0}
    )


@needs_shell
def test_a_warning_is_kept_and_a_run_that_gave_up_has_no_time(tmp_path, monkeypatch):
    install(tmp_path, monkeypatch, warning="Solution may be nonunique")
    assert quantreg_row() == {
        "method": "quantreg",
        "seconds": 0.25,
        "worst_D": 0.0,
        "warned": "quantreg: Solution may be nonunique",
    }
    install(tmp_path, monkeypatch, warning="Error info = 5 in stepy: possibly singular design")
    assert quantreg_row().keys() == {"method", "failed"}


@needs_shell
@pytest.mark.parametrize(("excess", "outcome"), [(1e-11, "seconds"), (0.06, "failed")])
def test_a_failure_on_a_subsample_counts_only_if_the_answer_is_wrong(
    tmp_path, monkeypatch, excess, outcome
):
    install(tmp_path, monkeypatch, warning="Error info = 5 in stepy: possibly singular design")
    problem = np.array([[0.0], [1.0]]), np.ones(2), Model("quantile"), 0.0
    row = rival_row(
        "pfn",
        lambda: solve_with_quantreg("pfn", *problem, 1, 1, 30),
        lambda fit: {"worst_D": excess},
    )
    assert row.keys() & {"seconds", "failed"} == {outcome}


@needs_shell
@pytest.mark.parametrize(
    ("blas", "is_fair"), [("/lib/openblas/libblas.so", True), ("/lib/blas/libblas.so", False)]
)
def test_the_blas_of_r_is_recorded_and_a_slow_one_is_warned_of(
    tmp_path, monkeypatch, blas, is_fair
):
    install(tmp_path, monkeypatch, blas)
    monkeypatch.setattr("reproduce.benchmarks.peers.study._rivals", lambda case: [])
    assert main(["peers", "--quick", "--only", "GDP", "--out", str(tmp_path)]) == 0
    text = (tmp_path / "results" / "peers.md").read_text("utf-8")
    assert ("R with OpenBLAS" in text) == is_fair == ("twice as slow" not in text)


@pytest.mark.skipif("quantreg" not in r_rivals.installed_r_packages(), reason="it needs R itself")
def test_a_rival_that_hangs_while_warming_up_is_stopped(tmp_path, monkeypatch):
    hang = "fit <- function(...) { Sys.sleep(300); quit(status = 1) }\nsaid <- character()"
    script = tmp_path / "rivals.R"
    script.write_text(
        r_rivals.SCRIPT.read_text("utf-8").replace("said <- character()", hang), "utf-8"
    )
    monkeypatch.setattr(r_rivals, "SCRIPT", script)
    with pytest.raises(TooSlowError):
        solve_in_r(
            "quantreg", np.ones((2, 1)), np.ones(2), Model("quantile"), np.ones(1), limit=0.1
        )


def test_a_stopped_rival_is_a_bound_and_the_run_is_not_partial(tmp_path, monkeypatch):
    def rival(name, X, y, model, lambdas, *_, **__):
        if name == "rqPen":
            raise TooSlowError
        return Fit(np.zeros(len(lambdas)), np.zeros((len(lambdas), X.shape[1])), np.ones(1))

    monkeypatch.setattr("sncd.precompile", lambda: None)
    monkeypatch.setattr(_groups, "solve_in_r", rival)
    monkeypatch.setitem(_groups.DESIGNS, "groups of 5", lambda rng: many_labels(rng, 40, 6))
    assert main(["peers", "--only", "median, groups of 5", "--out", str(tmp_path)]) == 0
    D = read_result(tmp_path / "results" / "groups.csv").rows.set_index("method")["worst_D"]
    assert D["exact"] < 1e-9 < D["hrqglas"]
    text = (tmp_path / "results" / "groups.md").read_text("utf-8")
    assert "over 30.0" in text
    assert "Partial" not in text


def test_the_headline_names_the_fastest_rival_and_the_fastest_accurate_one():
    runs = [
        ("exact", 1, 0),
        ("ASR", 0.1, 1),
        ("hqreg", 287, 0.02),
        ("rough", 3, 0.5),
        ("HiGHS warm", 58, 0),
        ("quantreg", None, None),
    ]
    rows = pd.DataFrame(runs, columns=["method", "seconds", "worst_D"])
    rows = rows.assign(group="Riboflavin", n=1, p=1, loss="quantile", parameter=0.5, commit="none")
    (table,) = _headline.tables(Result(_headline.winners(rows), {}, {}))
    assert table.rows == [
        ["Quantile path on gene expression", "rough", "3×", "5.0e-1", "HiGHS: 58×"]
    ]


@pytest.mark.parametrize(
    ("stopped", "in_brief", "in_full"), [(None, "15×", "14.7"), (True, "over 14×", "over 14.6")]
)
def test_a_bound_is_never_rounded_up(stopped, in_brief, in_full):
    runs = {"method": ["exact", "hqreg"], "seconds": [1, 14.67], "stopped": [None, stopped]}
    rows = pd.DataFrame(runs).assign(
        group="Riboflavin", n=1, p=1, loss="quantile", parameter=0.5, commit="none"
    )
    (table,) = _headline.tables(Result(_headline.winners(rows), {}, {}))
    assert table.rows[0][2] == in_brief
    assert _lines.by_cell(rows, "", "").rows[1][4] == in_full
