"""What the benchmark measures, and what a fault costs."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import psutil
import pytest

from baselines._running.timing import in_turns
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
    assert 0 <= judge.worst_and_median(np.zeros((1, 3)))[0] < np.inf
    assert judge.worst_and_median(np.array([[intercept, coef, 0]]))[0] == np.inf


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
    assert run(tmp_path, {}, "--solver", "glmnet", "--solver", "rqPen") == 1
    firsts = {name: cells[0] for name, cells in cells_of(tmp_path).items()}
    assert firsts == {"glmnet": "not installed", "rqPen": "cannot solve"}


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
        shutil.rmtree(tmp_path / "results", ignore_errors=True)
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
        ("--data 9x2 --response y", "--response needs --data with a file"),
        ("--data text:100000000x1000000", "too large"),
        ("--only nothing", "--only matches none"),
    ],
)
def test_a_slip_in_the_command_is_named(flags, message, tmp_path, capsys):
    assert main(["benchmark", *flags.split(), "--out", str(tmp_path)]) == 2
    assert message in capsys.readouterr().err


def test_a_missing_function_ends_the_run(tmp_path, capsys):
    assert run(tmp_path, {"A": "absent"}, case=RIDGE) == 2
    assert "absent" in capsys.readouterr().err


def test_an_option_past_its_limit_is_refused(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["benchmark", "--repetitions", "1000000000"])
    assert "at most 1,000" in capsys.readouterr().err


def test_a_value_that_is_replaced_is_named(tmp_path, capsys):
    main(["benchmark", "--seed=1", "--seed=2", "--only=nothing", f"--out={tmp_path}"])
    assert "--seed takes one value, so 2 replaces 1" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["raises", "declines_in_silence"])
def test_a_run_with_no_answer_fails(name, tmp_path):
    assert run(tmp_path, {"A": name}) == 1
    assert "None" not in (tmp_path / "results" / "benchmark.md").read_text("utf-8")


def test_a_solver_that_remembers_its_answer_gains_nothing(tmp_path):
    assert run(tmp_path, {"memo": "memoizes", "last": "returns_its_first_answer"}) == 0
    rows = rows_of(tmp_path).set_index("solver")
    assert rows.loc["memo", "seconds_low"] == 4
    assert rows.loc["last", "excess"] > 1e-3


def test_the_tolerances_are_bisected_around_each_target(tmp_path):
    source = tmp_path / "coarse.py"
    header = "# /// solver\n# tolerances = [1e-2, 1e-4, 1e-6, 1e-8]\n# shortfall = 'It is rough'\n# ///\n"
    source.write_text(header + SOLVERS.read_text())
    flags = f"--solver=A={source}:ridge[error=0.05]", "--target=1e-6", "--target=1e-10"
    assert run(tmp_path, {}, *flags) == 0
    rows = rows_of(tmp_path).dropna(subset="tol")
    assert rows["tol"].tolist() == [1e-2, 1e-4, 1e-5, 1e-6, 1e-8]
    assert "It is rough." in (tmp_path / "results" / "benchmark.tex").read_text("utf-8")


def test_a_busy_machine_is_named_in_the_rows_and_the_output(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("baselines._running.timing.LoadMeter.cores", lambda meter: 999.0)
    assert run(tmp_path, {"A": "zeros"}) == 0
    assert rows_of(tmp_path)[["busy", "load"]].to_numpy().tolist() == [[1, 999]]
    assert "the machine was busy" in capsys.readouterr().out


def test_repeats_take_turns():
    order = []
    calls = {name: lambda name=name: order.append(name) or 1.0 for name in "ab"}
    assert in_turns(calls, 3, 3) == {"a": [1.0] * 3, "b": [1.0] * 3}
    assert "".join(order) == "abbaab"


def test_waiting_is_not_processor_time(tmp_path):
    assert run(tmp_path, {"A": "sleeps"}) == 0
    assert rows_of(tmp_path)["seconds"].item() < 0.25


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends signals")
@pytest.mark.parametrize("command", ["benchmark --data 50x15", "figure2 --quick --jobs 2"])
def test_nothing_outlives_a_command_that_is_killed(command, tmp_path):
    (folder := tmp_path / "temporary").mkdir()
    words = [*command.split(), f"--solver={SOLVERS}:says_so_and_hangs"]
    environment = os.environ | {"TMPDIR": str(folder), "PYTHONPATH": os.getcwd()}
    process = psutil.Popen(
        [sys.executable, "-m", "reproduce", *words], cwd=tmp_path, env=environment
    )
    while not (tmp_path / "hanging").exists():
        assert process.poll() is None
        time.sleep(0.05)
    descendants = process.children(recursive=True)
    process.kill()
    process.wait()
    _, alive = psutil.wait_procs(descendants, 60)
    assert not [each for each in alive if each.status() != psutil.STATUS_ZOMBIE]
    assert not list(folder.iterdir())
