"""Repeated options, rows that accumulate, and choosing among them with `--redraw`."""

import shutil
import subprocess
import sys

import pandas as pd
import pytest

from reproduce.benchmark import options
from reproduce.benchmark.case import options_in
from reproduce.benchmark.standard_cases import standard_cases
from reproduce.cli import main
from reproduce.harness.experiment import Settings
from reproduce.harness.solvers import resolve
from tests.problems import regression
from tests.reproduce.benchmark.commands import RIDGE, SOLVERS, cells_of, rows_of, run


def lines_of(out):
    """Return the case and the solver of each line in the main table."""
    text = (out / "results" / "benchmark.md").read_text("utf-8").replace("\\", "")
    table = text.split("\n\n")[2].splitlines()[2:]
    return [tuple(line.strip("| ").split(" | ")[:2]) for line in table]


def test_every_combination_of_repeated_options_is_a_case():
    given = {"datasets": ["9x2", "gdp"], "tau": [0.25, 0.75], "gamma": 2.0, "l1_ratio": [0.5, 1.0]}
    given |= {"lam": [0.0, 0.1], "n_lambdas": 7}
    cases = options.cases(Settings(options=given), ("quantile",))
    assert len({case.name for case in cases}) == 2 * 3 * 2 * 3
    assert {(case.loss, case.parameter) for case in cases} == {
        ("quantile", 0.25),
        ("quantile", 0.75),
        ("huber", 2.0),
    }


def test_a_cases_name_can_be_read_back():
    for case in standard_cases(False):
        stated = options_in(case.name)
        for name in ("loss", "l1_ratio", "lam", "n_lambdas", "lambda_min_ratio"):
            assert stated[name] == getattr(case, name), case.name


@pytest.mark.parametrize(
    ("spec", "expected"),
    [
        ("a:b[rho=[0.3,1]]", {"a:b[rho=0.3]": {"rho": 0.3}, "a:b[rho=1]": {"rho": 1}}),
        ("M=a:b[k=2, rho=[3]]", {"M[rho=3]": {"k": 2, "rho": 3}}),
        ("a:b[rho=(0.3, 1)]", {"a:b[rho=(0.3, 1)]": {"rho": (0.3, 1)}}),
    ],
)
def test_a_list_of_values_gives_a_solver_for_each(spec, expected):
    assert {solver.name: solver.parameters for solver in resolve(spec)} == expected


@pytest.fixture(scope="module")
def two_runs(tmp_path_factory):
    out = tmp_path_factory.mktemp("two_runs")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        first = {"A": "ridge[tol=1e-5]", "B": "ridge[tol=1e-7, seconds=9]"}
        assert run(out, first, "--lambda", "0.6") == 0
        assert run(out, {"B": "ridge[tol=1e-7, seconds=2]"}) == 0
    return out


@pytest.fixture
def stored(two_runs, tmp_path):
    return shutil.copytree(two_runs, tmp_path / "copy")


def test_a_new_row_replaces_only_its_own_case_and_solver(stored):
    assert rows_of(stored)["seconds"].tolist() == [5, 14, 5, 63]


def test_the_ratio_is_at_an_accuracy_that_the_reference_reaches(stored):
    assert "Time to 1e-3 ÷ A" in (stored / "results" / "benchmark.md").read_text("utf-8")
    assert cells_of(stored)["B"][3] == "12.6"


def test_redraw_chooses_among_the_stored_rows(stored):
    before = (stored / "results" / "benchmark.csv").read_bytes()
    assert run(stored, {}, "--redraw", "--solver", "B", case=["--lambda", "0.6"]) == 0
    assert lines_of(stored) == [("60 × 15: least squares, ridge, λ = 0.6", "B")]
    targets = "--target", "1e-4", "--target", "1e-2", "--target", "0.1"
    assert run(stored, {}, "--redraw", "--reference", "B", *targets) == 0
    text = (stored / "results" / "benchmark.md").read_text("utf-8")
    assert "| A | 5.00 | 5.00 | 5.00 | 0.357 | 0.357 | 0.357 |" in text
    assert (stored / "results" / "benchmark.csv").read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--solver C", 2, "--solver C is none of: A, B"),
        ("--reference C", 2, "--reference C is none of"),
        ("--l1-ratio 0.5", 2, "--l1-ratio 0.5 matches none"),
        ("--repetitions 3", 0, "--repetitions has no effect"),
    ],
)
def test_redraw_ignores_nothing_in_silence(flags, status, message, stored, capsys):
    assert run(stored, {}, "--redraw", *flags.split(), case=[]) == status
    assert message in capsys.readouterr().err


def test_other_data_under_the_same_name_stands_apart(stored):
    assert run(stored, {"A": "zeros"}, "--seed", "1") == 0
    name = "60 × 15: least squares, ridge, λ = 0.3"
    assert [line for line in lines_of(stored) if "seed" in line[0]] == [
        (f"{name} (seed 0)", "A"),
        (f"{name} (seed 0)", "B"),
        (f"{name} (seed 1)", "A"),
    ]


def test_each_response_is_a_case(tmp_path):
    X, y = regression(30, 2)
    pd.DataFrame(X, columns=["a", "b"]).assign(c=y).to_csv(tmp_path / "own.csv", index=False)
    case = ["--data", str(tmp_path / "own.csv"), "--response=a", "--response=c", "--lambda=0"]
    assert run(tmp_path, {"zeros": "zeros"}, case=case) == 0
    assert [case[-12:] for case, _ in lines_of(tmp_path)] == ["(response a)", "(response c)"]
    assert rows_of(tmp_path)["excess"].nunique() == 2


@pytest.mark.slow
def test_runs_that_share_a_folder_keep_each_others_rows(tmp_path):
    command = [sys.executable, "-m", "reproduce", "benchmark", *RIDGE, "--out", tmp_path]
    runs = [subprocess.Popen([*command, f"--solver={name}={SOLVERS}:zeros"]) for name in "ABC"]
    assert [each.wait() for each in runs] == [0, 0, 0]
    assert sorted(solver for _, solver in lines_of(tmp_path)) == ["A", "B", "C"]
    assert main(["benchmark", "--redraw", "--out", str(tmp_path)]) == 0
