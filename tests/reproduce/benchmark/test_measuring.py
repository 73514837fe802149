"""What the benchmark measures, and what a fault costs."""

import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from reproduce.benchmark import study
from reproduce.benchmark.case import Case, Judge
from reproduce.cli import main
from reproduce.harness.experiment import Settings
from tests.problems import regression
from tests.reproduce.benchmark.commands import RIDGE, SOLVERS, cells_of, rows_of, run

needs_r = pytest.mark.skipif(not shutil.which("Rscript"), reason="it needs R")


def test_the_excess_and_the_time_to_each_accuracy_are_the_known_ones(tmp_path):
    solvers = {"A": "ridge[error=0.5]", "B": "ridge[error=5, seconds=3]", "C": "ridge[tol=1e-5]"}
    assert run(tmp_path, solvers, "--repetitions", "2") == 0
    swept = rows_of(tmp_path).query("solver == 'A'").dropna(subset="tol")
    np.testing.assert_allclose(swept["excess"], swept["tol"] / 2, 1e-6, 2e-11)
    assert swept.groupby("repetition")["tol"].min().tolist() == [1e-9, 1e-9]
    never = "never that accurate"
    assert cells_of(tmp_path) == {
        "A": ["3.00", "6.00", "9.00", "1.00", "4.00", "5.0e-5"],
        "B": ["12.0", "21.0", "30.0", "3.50", "12.0", "5.0e-4"],
        "C": ["5.00", never, never, "–", "5.00", "1.0e-5"],
    }


@pytest.mark.parametrize(("intercept", "coef"), [(0.01, 0.0), (0.0, -1e-9), (0.0, 1e300)])
def test_an_answer_to_an_easier_problem_is_not_scored(intercept, coef):
    case = Case("30x2", "squared", None, 0.0, 0.1, fit_intercept=False, is_nonnegative=True)
    judge = Judge(case.problem(Settings(), 0))
    assert 0 <= judge.worst_excess(np.zeros((1, 3))) < np.inf
    assert judge.worst_excess(np.array([[intercept, coef, 0]])) == np.inf


def test_any_solver_can_be_the_reference(tmp_path):
    solvers = {"A": "ridge[error=0.5]", "B": "ridge[error=0.5, seconds=4]"}
    assert run(tmp_path, solvers, "--reference", "B") == 0
    assert cells_of(tmp_path)["A"][3] == "0.250"
    assert "slower than B" in (tmp_path / "results" / "benchmark.md").read_text("utf-8")


def test_a_fault_costs_its_own_row_and_says_why(tmp_path):
    faults = {
        "raises": ("failed", "raised ZeroDivisionError: oops (solvers.py, line"),
        "crashes": ("failed", "its process ended with"),
        "not_a_number": ("failed", "returned NaN"),
        "transposed": ("failed", "returned the shapes"),
        "declines": ("cannot solve", "only on Sundays"),
    }
    assert run(tmp_path, {name: name for name in [*faults, "threads"]}) == 0
    text, cells = (tmp_path / "results" / "benchmark.md").read_text("utf-8"), cells_of(tmp_path)
    for name, (status, reason) in faults.items():
        assert cells[name][0] == status
        assert reason in text
    assert rows_of(tmp_path).query("solver == 'threads'")["seconds"].tolist() == [1]


def test_a_hang_is_stopped(tmp_path):
    assert run(tmp_path, {"hangs": "hangs"}, "--time-limit", "0.1") == 0
    assert cells_of(tmp_path)["hangs"][:3] == ["stopped"] * 3


def test_a_rival_that_is_missing_or_for_another_loss_says_so(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert run(tmp_path, {}, "--solver", "glmnet", "--solver", "conquer") == 0
    firsts = {name: cells[0] for name, cells in cells_of(tmp_path).items()}
    assert firsts == {"glmnet": "not installed", "conquer": "cannot solve"}


@needs_r
def test_the_faults_of_a_solver_in_r(tmp_path):
    (tmp_path / "own.R").write_text(
        "good <- function(X, y, model, lambdas, k = 1) list(mean(y), solve(crossprod(X) + nrow(X) * lambdas * diag(ncol(X)), crossprod(X, y))[, 1], k)\n"
        "stops <- function(...) stop('oops')\n"
        "quits <- function(...) quit(status = 3)\n"
        "short <- function(...) list(0, 1:2)\n"
        "holed <- function(X, ...) list(NA, numeric(ncol(X)))\n"
    )
    names = "good[k=7]", "stops", "quits", "short", "holed"
    assert run(tmp_path, {}, *(f"--solver={tmp_path / 'own.R'}:{name}" for name in names)) == 0
    good, *faulty = rows_of(tmp_path).itertuples()
    assert (good.seconds, good.excess) == pytest.approx((7, 0), abs=1e-10)
    for row, reason in zip(faulty, ["oops", "exit status 3", "shape 1 x 2", "NaN"], strict=True):
        assert row.status == "failed"
        assert reason in row.remark


def test_an_interrupted_run_resumes_unless_the_solver_has_changed(tmp_path, monkeypatch, capsys):
    shutil.copy(SOLVERS, tmp_path)
    flags = f"--solver={tmp_path / 'solvers.py'}:zeros", "--repetitions=3"
    sweep = study.sweep

    def saved_after_interrupt(edit):
        calls = iter([sweep, sweep])

        def interrupted(*given):
            if (call := next(calls, None)) is None:
                raise KeyboardInterrupt
            return call(*given)

        with monkeypatch.context() as patch:
            patch.setattr(study, "sweep", interrupted)
            assert run(tmp_path, {}, *flags) == 130
        with (tmp_path / "solvers.py").open("a") as file:
            file.write(edit)
        capsys.readouterr()
        assert run(tmp_path, {}, *flags) == 0
        return "2/3 units already saved" in capsys.readouterr().err

    assert saved_after_interrupt("")
    assert not saved_after_interrupt("# changed\n")
    assert rows_of(tmp_path)["excess"].nunique() == 3  # each repetition has its own data


@pytest.mark.skipif(not shutil.which("git"), reason="it needs git")
def test_rows_record_the_commit_of_the_users_repository(tmp_path):
    def git(*words):
        command = ["git", "-C", tmp_path, "-c", "user.name=a", "-c", "user.email=a@b.c", *words]
        return subprocess.run(command, check=True, capture_output=True, text=True).stdout

    shutil.copy(SOLVERS, tmp_path)
    for words in ("init", "add solvers.py", "commit --no-gpg-sign -m first"):
        git(*words.split())
    flags = f"--solver=A={tmp_path / 'solvers.py'}:zeros", f"--python=A={sys.executable}"
    assert run(tmp_path, {}, *flags) == 0
    row = rows_of(tmp_path).iloc[0]
    assert (row["status"], row["solver_commit"]) == ("ok", git("rev-parse", "HEAD")[:10])


def test_a_users_table_gives_one_problem_in_any_units(tmp_path):
    X, y = regression(50, 3)
    excesses = []
    for unit in (1, 1e6):
        table = pd.DataFrame(X * unit + unit).assign(town=["a", "b"] * 25, wage=y * unit)
        table.to_csv(tmp_path / "own.csv", index=False)
        case = ["--data", str(tmp_path / "own.csv"), "--response", "wage", "--n-lambdas", "3"]
        assert run(tmp_path, {"zeros": "zeros"}, case=case) == 0
        excesses.append(rows_of(tmp_path)["excess"].item())
    assert excesses[0] == pytest.approx(excesses[1], 1e-7)
    assert excesses[0] > 0.1


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--solver hqregg", "did you mean 'hqreg'"),
        ("--solver no_such_module:fit", "No module named"),
        ("--solver absent.R:fit", "no such file"),
        ("--solver sncd --solver sncd", "2 solvers are named"),
        ("--solver sncd[tol]", "NAME=VALUE"),
        ("--solver sncd --reference mine", "is none of"),
        ("--solver sncd --python sncd=/absent", "NAME=PATH"),
        ("--data absent.csv", "is no file, shape or name"),
        ("--data 9x2 --loss huber --tau 0.3", "--tau is for --loss quantile"),
        ("--data 9x2 --solver sncd --groups", "no groups"),
        ("--l1-ratio 0.5", "--l1-ratio needs --data"),
        ("--only nothing", "--only matches none"),
    ],
)
def test_a_slip_in_the_command_is_named(flags, message, tmp_path, capsys):
    assert main(["benchmark", *flags.split(), "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_a_missing_function_ends_the_run(tmp_path, capsys):
    assert run(tmp_path, {"A": "absent"}, case=RIDGE) == 2
    assert "absent" in capsys.readouterr().err
