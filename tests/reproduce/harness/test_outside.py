"""A user's solver joins each table, and its faults become rows."""

import numpy as np
import pandas as pd
import pytest

import sncd
from reproduce.cli import main
from reproduce.harness.methods import loss_of
from reproduce.harness.results import read_result
from tests.problems import regression


def halved(X, y, model, lambdas):
    path = sncd.fit_path(X, y, loss_of(model), lambdas=lambdas, l1_ratio=model.l1_ratio)
    X[:] = np.nan  # it may spoil its own copy
    return path.intercepts, path.coefs / 2


def raises(X, y, model, lambdas):
    raise ZeroDivisionError("oops")


def not_a_number(X, y, model, lambdas):
    return lambdas * np.nan, np.zeros((len(lambdas), X.shape[1]))


def transposed(X, y, model, lambdas):
    return lambdas, np.zeros((X.shape[1] + 1, len(lambdas)))


FLAGS = [f"--with={__name__}:{f.__name__}" for f in (halved, raises, not_a_number, transposed)]
HALVED = f"{__name__}:halved"


@pytest.fixture(autouse=True)
def small_and_without_r(monkeypatch):
    monkeypatch.setattr("reproduce.replication.timing.QUICK_SHAPES", [(60, 8)])
    monkeypatch.setattr("baselines.r_rivals.installed_r_packages", dict)
    monkeypatch.setattr("reproduce.harness.methods.installed_r_packages", dict)


@pytest.mark.parametrize(
    ("command", "column"),
    [
        (["table1"], "D"),
        (["table3"], "worst_gap"),
        (["table5"], "worst_gap"),
        (["peers", "--only", "GDP"], "worst_D"),
        (["figure2", "--datasets", "3", "--max-size", "20", "--jobs", "1"], f"{HALVED}_D"),
        (["verify"], f"{HALVED}_D"),
    ],
    ids=lambda value: value[0],
)
@pytest.mark.pictures
def test_each_command_gains_its_rows(command, column, tmp_path, capsys):
    status = main([*command, "--quick", *FLAGS, "--out", str(tmp_path)])
    assert status == (command[0] == "verify")
    rows = read_result(tmp_path / "results" / f"{command[0]}.csv").rows
    own = rows[rows["method"] == HALVED] if "method" in rows else rows
    assert own[column].astype(float).max() > 0.01
    text = (tmp_path / "results" / f"{command[0]}.md").read_text("utf-8")
    for words in (
        ":halved",
        "raised ZeroDivisionError: oops",
        "returned NaN",
        "returned the shapes",
    ):
        assert words in text


@pytest.mark.parametrize("name", ["no_such_module:fit", f"{__name__}:missing", "nocolon"])
def test_a_solver_that_cannot_be_loaded_stops_the_run(name, tmp_path, capsys):
    assert main(["table3", "--quick", "--with", name, "--out", str(tmp_path)]) == 2
    assert name in capsys.readouterr().err


@pytest.mark.pictures
def test_peers_runs_everyone_on_a_users_table(tmp_path):
    X, y = regression(80, 4)
    pd.DataFrame(X).add_prefix("x").assign(town=["a", "b"] * 40, wage=y).to_csv(
        tmp_path / "own.csv"
    )
    command = [
        "peers",
        "--data",
        str(tmp_path / "own.csv"),
        "--response",
        "wage",
        "--only",
        "quantile",
    ]
    assert main([*command, FLAGS[0], "--out", str(tmp_path)]) == 0
    rows = read_result(tmp_path / "results" / "peers_data.csv").measured.set_index("method")
    assert (rows["p"] == 6).all()
    assert rows.loc["HiGHS warm", "worst_D"] < 1e-8 < rows.loc[HALVED, "worst_D"]
