"""`verify` on other tools' fits, and on ordinary tables."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sncd
from baselines import Model
from baselines.lp import solve_lp
from baselines.r_packages import installed_r_packages
from reproduce.cli import main
from reproduce.errors import InputError
from reproduce.harness.results import read_result
from reproduce.sources.readers import ReadOptions, read_dataset
from tests.problems import regression

X, y = regression(80, 4)
TABLE = pd.DataFrame(X, columns=["age", "net income", "2nd", "z"]).assign(wage=y)
RECIPES = re.findall(
    r"### (\S+)\n\n```(r|py)\n(.*?)```\n\n```sh\npython -m reproduce (.*?)\n```",
    (Path(__file__).parents[3] / "docs" / "checking.md").read_text("utf-8"),
    re.DOTALL,
)


@pytest.fixture(autouse=True)
def survey(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("survey.csv", index=False)


def verify(*flags):
    return main(["verify", "--data", "survey.csv", "--response", "wage", *flags])


def fit_table(**options):
    path = sncd.fit_path(TABLE.drop(columns="wage"), y, sncd.Quantile(), n_lambdas=5, **options)
    return path.to_frame().reset_index()


@pytest.mark.parametrize("in_rows", [False, True])
@pytest.mark.pictures
def test_an_optimal_solution_passes_in_any_order(in_rows):
    table = fit_table().iloc[[2, 0, 4], ::-1]
    (table.T if in_rows else table).to_csv("fit.csv")
    assert verify("--solution", "fit.csv") == 0
    assert Path("out/figures/verify.png").exists()
    np.testing.assert_allclose(
        read_result(Path("out/results/verify.csv")).rows["lambda"], table["lambda"]
    )


@pytest.mark.parametrize(
    ("options", "change", "hint"),
    [
        ({}, {"lambda": lambda t: 160 * t["lambda"]}, "With λ divided by 2n"),
        ({"preprocess": "none"}, {}, "With --preprocess none, D falls"),
        ({}, {"intercept": 9}, "No other usual scale"),
    ],
)
def test_a_large_excess_fails_and_is_explained(options, change, hint, capsys):
    fit_table(**options).assign(**change).to_csv("fit.csv", index=False)
    assert verify("--solution", "fit.csv") == 1
    assert hint in capsys.readouterr().out


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda t: t.drop(columns="age"), "no row or column is named 'age'"),
        (lambda t: t.assign(height=0), "'height' is not a feature"),
        (lambda t: t.assign(z="NA"), "row 2, 'z': 'NA' is not a finite number"),
        (lambda t: t.assign(**{"lambda": -1}), "negative"),
    ],
)
def test_a_bad_solution_is_named(change, message, capsys):
    change(fit_table()).to_csv("fit.csv", index=False)
    assert verify("--solution", "fit.csv") == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize("tool", ["hqreg", "glmnet", "quantreg", "scikit-learn"])
def test_the_recipes_of_the_manual(tool):
    ((language, code, command),) = (recipe[1:] for recipe in RECIPES if recipe[0] == tool)
    if language == "py":
        exec(code, {})
    elif tool in installed_r_packages():
        subprocess.run(["Rscript", "-e", code], check=True, capture_output=True)
    else:
        pytest.skip(f"R has no {tool}")
    assert main(command.split()) == 0


@pytest.mark.parametrize("preprocess", ["standardize", "none"])
def test_large_data_is_judged_by_a_checked_bound(preprocess, monkeypatch, capsys):
    monkeypatch.setattr("reproduce.harness.reference.MAX_ROWS", 50)
    assert verify("--quick", "--preprocess", preprocess) == 0
    assert "against a checked dual bound" in capsys.readouterr().out
    assert (
        verify("--quick", "--preprocess", preprocess, "--solver", "sncd", "--tolerance", "1e-8")
        == 1
    )


WRITERS = {".csv": "to_csv", ".parquet": "to_parquet", ".xlsx": "to_excel"}


@pytest.mark.parametrize("suffix", WRITERS)
def test_labels_become_dummies_and_missing_rows_go_only_on_request(suffix):
    table = TABLE.assign(town=["None", "Ås", "=b", "Ås"] * 20).replace({"town": {"=b": "b"}})
    table.loc[5, "age"], table.loc[9, "town"] = np.nan, None
    getattr(table, WRITERS[suffix])(path := Path("data" + suffix), index=False)
    with pytest.raises(InputError, match=r"row [67], column .*'age'.*missing.*--drop-missing"):
        read_dataset(path, ReadOptions("wage"))
    data, kept = read_dataset(path, ReadOptions("wage", drop_missing=True)), table.dropna()
    assert data.names[4:] == ["town=None", "town=b", "town=Ås"]
    np.testing.assert_allclose(data.X, pd.get_dummies(kept.drop(columns="wage"), dtype=float))
    np.testing.assert_allclose(data.y, kept["wage"])
    assert data.notes == [
        "'town' is categorical, and became 3 dummies",
        "dropped 2 of 80 rows for a missing value",
    ]


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx"])
def test_a_damaged_file(suffix):
    (path := Path("data" + suffix)).write_text("wage,age")
    with pytest.raises(InputError, match="not a readable"):
        read_dataset(path, ReadOptions("wage"))


@pytest.mark.parametrize(
    "dialect", [{}, {"sep": ";", "decimal": ","}, {"sep": "\t", "lineterminator": "\r\n"}]
)
def test_a_long_file_reads_as_its_table(dialect):
    table = pd.concat([TABLE.assign(town=["a", "b"] * 40, flag=y > 3)] * 4, ignore_index=True)
    table.to_csv(path := Path("long.csv"), **dialect)
    expected = pd.get_dummies(table, dtype=float).drop(columns="wage")
    data = read_dataset(path, ReadOptions("wage"))
    found = pd.DataFrame(data.X, columns=[name.replace("=", "_") for name in data.names])
    np.testing.assert_array_equal(found[expected.columns], expected.astype(float))
    table.astype({"z": object}).assign(z=lambda t: t["z"].mask(t.index == 300, "oops")).to_csv(
        path, **dialect
    )
    if "decimal" not in dialect:
        with pytest.raises(InputError, match=r"row 302, column 5 \('z'\): 'oops' is not a finite"):
            read_dataset(path, ReadOptions("wage", drop_missing=True))


def quantile_fits(folder, taus):
    """Save a table, and return its exact fits with a column for each τ."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"x": rng.normal(size=200), "town": rng.choice(["b", "a", "c"], 200)})
    table["y"] = table["x"] + (table["town"] == "c") + rng.normal(size=200)
    table.to_csv(folder / "table.csv", index=False)
    X = np.column_stack([table["x"], table["town"] == "b", table["town"] == "c"])
    fits = [solve_lp(X, table["y"].to_numpy(), Model("quantile", t), np.zeros(1)) for t in taus]
    columns = np.column_stack([np.append(fit.intercepts, fit.coefs) for fit in fits])
    return pd.DataFrame(columns, ["(Intercept)", "x", "townb", "townc"])


def verify_saved(folder, fits, *flags):
    fits.to_csv(folder / "fit.csv")
    data = "--data", str(folder / "table.csv"), "--response", "y"
    return main(
        ["verify", *data, "--solution", str(folder / "fit.csv"), *flags, "--out", str(folder)]
    )


def test_the_hint_names_the_quantile_that_was_fitted(tmp_path, capsys):
    assert verify_saved(tmp_path, quantile_fits(tmp_path, [0.9])) == 1
    assert "With --tau 0.9, D falls" in capsys.readouterr().out


def test_each_quantile_of_a_file_is_judged_at_its_own_tau(tmp_path, capsys):
    fits = quantile_fits(tmp_path, [0.25, 0.75])
    assert verify_saved(tmp_path, fits, "--tau", "0.25", "--tau", "0.75") == 0
    assert verify_saved(tmp_path, fits.set_axis(["tau= 0.25", "tau= 0.75"], axis=1)) == 0
    capsys.readouterr()
    assert verify_saved(tmp_path, fits.set_axis(["tau= 0.25", "tau= 0.70"], axis=1)) == 1
    verdicts = [line[:14] for line in capsys.readouterr().out.splitlines()[-2:]]
    assert verdicts == ["PASS: τ = 0.25", "FAIL: τ = 0.7,"]


def test_coefficients_that_r_has_only_numbered_are_taken_in_order(tmp_path):
    fits = quantile_fits(tmp_path, [0.5]).set_axis([1, 2, 3, 4]).set_axis(["x"], axis=1)
    assert verify_saved(tmp_path, fits, "--from", "conquer") == 0
