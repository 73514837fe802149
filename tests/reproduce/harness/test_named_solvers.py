"""A user's solver joins each table, and its faults become rows."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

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
slow = partial(pytest.param, marks=pytest.mark.slow)


@pytest.fixture(autouse=True)
def small_and_without_r(monkeypatch):
    monkeypatch.setattr("reproduce.paper.timing.QUICK_SHAPES", [(60, 8)])
    monkeypatch.setattr("reproduce.harness.methods.installed_r_packages", dict)


@pytest.mark.parametrize(
    ("command", "column"),
    [
        slow(["table3"], "worst_gap"),
        (["verify"], f"{HALVED}_D"),
        slow(["table1"], "D"),
        slow(["table5"], "worst_gap"),
        slow(["peers", "--only", "GDP", "--solver", "HiGHS"], "excess"),
        slow(["figure2", "--datasets", "3", "--max-size", "20", "--jobs", "1"], f"{HALVED}_D"),
    ],
    ids=lambda value: value[0],
)
@pytest.mark.pictures
def test_each_command_gains_its_rows(command, column, tmp_path, capsys):
    status = main([*command, "--quick", *FLAGS, "--out", str(tmp_path)])
    assert status == (command[0] == "verify")
    rows = read_result(tmp_path / "results" / f"{command[0]}.csv").rows
    rows = rows.rename(columns={"solver": "method"}) if command[0] == "peers" else rows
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


@pytest.mark.slow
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
        "--solver",
        "HiGHS",
    ]
    assert main([*command, FLAGS[0], "--out", str(tmp_path)]) == 0
    rows = read_result(tmp_path / "results" / "peers_data.csv").rows
    rows = rows[rows["tol"].isna()].set_index("solver")
    assert (rows["p"] == 6).all()
    assert rows.loc["HiGHS", "excess"] < 1e-8 < rows.loc[HALVED, "excess"]


@pytest.fixture
def own_solver(tmp_path, monkeypatch):
    """A module of the user's, which takes its answer from another."""
    (tmp_path / "zeros_helper.py").write_text("SHIFT = 0.0\n")
    (tmp_path / "zeros.py").write_text(
        "import numpy as np, zeros_helper\n"
        "def fit(X, y, model, lambdas):\n"
        "    return np.full(len(lambdas), zeros_helper.SHIFT), np.zeros((len(lambdas), X.shape[1]))\n"
        "def crash(*given):\n"
        "    raise KeyError('rho')\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    [
        ["verify"],
        ["figure1"],
        ["figure2", "--datasets", "2", "--max-size", "20", "--jobs", "1"],
        ["peers", "--only", "GDP", "--solver", "HiGHS"],
    ],
    ids=lambda command: command[0],
)
def test_a_solver_is_drawn_and_named_wherever_it_has_a_row(command, own_solver, monkeypatch):
    texts = []
    monkeypatch.setattr(
        Figure,
        "savefig",
        lambda figure, *_, **__: texts.extend(t.get_text() for t in figure.findobj(Text)),
    )
    main([*command, "--quick", "--with", "zeros:fit", "--out", str(own_solver)])
    assert any(text.startswith("zeros:fit") for text in texts)


def test_rows_are_tied_to_the_solvers_source(own_solver):
    command = [
        "figure2",
        "--datasets",
        "1",
        "--max-size",
        "20",
        "--jobs",
        "1",
        "--with",
        "zeros:fit",
    ]

    def excess():
        assert main([*command, "--out", str(own_solver)]) == 0
        return read_result(own_solver / "results" / "figure2.csv").rows["zeros:fit_D"]

    before = excess()
    (own_solver / "zeros_helper.py").write_text("SHIFT = 1000.0\n")
    assert (excess() > 10 * before).all()


def test_verify_is_brief_and_names_an_exception_in_its_verdict(own_solver, capsys):
    assert (
        main(["verify", "--n-lambdas", "40", "--with", "zeros:crash", "--out", str(own_solver)])
        == 1
    )
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) < 30
    assert lines[-1] == "FAIL: zeros:crash raised KeyError: 'rho' (zeros.py, line 5)"
    stored = (own_solver / "results" / "verify.md").read_text("utf-8")
    assert stored.startswith("PASS: worst D")
    assert len(stored.splitlines()) > 40


@pytest.mark.parametrize("flag", ["--solver", "--with"])
def test_verify_takes_any_solver_in_the_benchmarks_form(flag, tmp_path, capsys):
    names = [flag, f"Half={HALVED}", flag, "HiGHS[warm_start=[True, False]]"]
    assert main(["verify", "--quick", *names, "--out", str(tmp_path)]) == 1
    verdicts = [line[:4] for line in capsys.readouterr().out.splitlines()[-4:]]
    assert verdicts[1:] == ["FAIL", "PASS", "PASS"]
    assert (verdicts[0] == "PASS") == (flag == "--with")


def test_a_table_runs_only_the_solvers_that_are_named(own_solver):
    command = ["table5", "--quick", "--solver", "Zeros=zeros:fit", "--out", str(own_solver)]
    assert main(command) == 0
    rows = read_result(own_solver / "results" / "table5.csv").rows
    assert rows["method"].tolist() == ["Zeros"] * 3
    assert (rows["runs"] >= 3).all()
    assert rows["seconds"].between(rows["seconds_low"], rows["seconds_high"]).all()
