"""`--baseline`, with solvers that state their seconds and a calibration that does not move."""

from itertools import chain, repeat
from pathlib import Path

import pytest

from reproduce.benchmark import sweep
from reproduce.harness.results import Result, read_result, write_result
from tests.reproduce.benchmark.commands import run


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    out = tmp_path_factory.mktemp("baseline")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sweep, "calibration_seconds", lambda: 1.0)
        patch.setattr(sweep, "interpreted_seconds", lambda: 1.0)
        patch.setattr("reproduce.benchmark.baseline.RETRY_SECONDS", 0)
        patch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
        assert run(out, {"A": "ridge[tol=1e-5]"}) == 0
        yield str(out / "results" / "benchmark.csv")


@pytest.mark.parametrize(
    ("solver", "fault"),
    [
        ("ridge[tol=1e-5, seconds=1.2, error=2]", None),
        ("ridge[tol=1e-5, seconds=2]", "2.00 times as slow"),
        ("ridge[tol=1e-5, error=10]", "an excess of 1.0e-4 against 1.0e-5"),
        ("raises", "failed (raised ZeroDivisionError"),
    ],
)
def test_a_regression_fails_the_command(solver, fault, baseline, tmp_path, capsys):
    assert run(tmp_path, {"A": solver}, "--baseline", baseline) == (fault is not None)
    said = capsys.readouterr()
    assert fault in said.err if fault else "PASS: 0 of 1" in said.out


@pytest.mark.parametrize(("seconds", "fails"), [(1.0, False), (1.7, False), (2.0, True)])
def test_load_excuses_only_what_it_can_explain(seconds, fails, baseline, tmp_path, monkeypatch):
    monkeypatch.setattr(sweep, "interpreted_seconds", lambda: 1.7)
    solver = {"A": f"ridge[tol=1e-5, seconds={seconds}]"}
    assert run(tmp_path, solver, "--baseline", baseline) == fails


def test_a_slow_calibration_in_a_retry_does_not_excuse_a_slow_solver(
    baseline, tmp_path, monkeypatch
):
    readings = chain([1.0], repeat(3.0))
    monkeypatch.setattr(sweep, "interpreted_seconds", lambda: next(readings))
    assert run(tmp_path, {"A": "ridge[tol=1e-5, seconds=2]"}, "--baseline", baseline) == 1


@pytest.mark.parametrize(("calibration", "fails"), [(3.0, False), (1.5, True)])
def test_on_other_hardware_time_is_relative(calibration, fails, baseline, tmp_path, monkeypatch):
    old = read_result(Path(baseline))
    write_result(
        tmp_path / "old.csv", Result(old.rows, old.settings, old.facts | {"hardware": "x"})
    )
    monkeypatch.setattr(sweep, "calibration_seconds", lambda: calibration)
    solver = {"A": "ridge[tol=1e-5, seconds=3]"}
    assert run(tmp_path, solver, "--baseline", str(tmp_path / "old.csv")) == fails


@pytest.mark.parametrize(
    ("label", "flags", "message"),
    [("B", [], "none of this run's cases and solvers"), ("A", ["--seed", "5"], "has other data")],
)
def test_a_comparison_that_could_not_fail_is_refused(
    label, flags, message, baseline, tmp_path, capsys
):
    assert run(tmp_path, {label: "ridge"}, "--baseline", baseline, *flags) == 2
    assert message in capsys.readouterr().err


def test_a_baseline_from_a_busy_machine_is_named(baseline, tmp_path, capsys):
    old = read_result(Path(baseline))
    write_result(tmp_path / "old.csv", Result(old.rows.assign(busy=1), old.settings, old.facts))
    assert run(tmp_path, {"A": "ridge[tol=1e-5]"}, "--baseline", str(tmp_path / "old.csv")) == 0
    assert "taken on a busy machine" in capsys.readouterr().out


def test_a_run_does_not_overwrite_its_baseline(tmp_path, capsys):
    own = str(tmp_path / "results" / "benchmark.csv")
    assert run(tmp_path, {"A": "ridge"}, "--baseline", own) == 2
    assert "overwrite" in capsys.readouterr().err
