"""`verify --solution` rebuilds the design that was fitted, and reads the problem as its tool means it."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import rdata

import sncd
from reproduce.cli import main
from reproduce.sources.readers import Dataset
from reproduce.sources.readers.solution import read_with_design
from reproduce.sources.readers.spellings import unique_in_r
from tests.problems import regression
from tests.reproduce.verify.test_other_tools import FLAGS, move

FITS = Path(__file__).with_name("fits")  # of `survey.csv`, written as in `test_other_tools.py`
X, y = regression(90, 2)
SECTOR = np.resize(["arts", "part time", "tech"], 90)
TABLE = pd.DataFrame({"age": X[:, 0], "job type": SECTOR, "y": y + 2 * (SECTOR == "tech")})
DESIGN = np.column_stack([X[:, 0], SECTOR == "part time", SECTOR == "tech"])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("survey.csv", index=False)


def verify(*flags):
    return main(
        ["verify", "--data", "survey.csv", "--response", "y", "--solution", "fit.csv", *flags]
    )


def write(names, design=DESIGN, intercept="(Intercept)", **options):
    path = sncd.fit_path(design, TABLE["y"], sncd.Quantile(), lambdas=[0.03], **options)
    fit = pd.Series([0.03, *path.intercepts, *path.coefs[0]], ["lambda", intercept, *names])
    fit.to_csv("fit.csv")
    return fit


@pytest.mark.parametrize("name", FLAGS)
def test_what_real_tools_wrote(name):
    flags = FLAGS[name].replace("weighted.csv", str(FITS / "weighted.csv")).split()
    flags += ["0,2,2,2,2"] * (flags[-1] == "--penalty-factor")
    flags = ["--data", str(FITS / "survey.csv"), *flags]
    assert verify(*flags, "--solution", str(FITS / f"{name}.csv")) == 0
    move(FITS / f"{name}.csv")
    assert verify(*flags, "--solution", "moved.csv") == 1


def test_the_diagnosis_names_glmnet(capsys):
    files = "--data", str(FITS / "survey.csv"), "--solution", str(FITS / "glmnet.csv")
    assert verify(*files, "--loss", "squared", "--l1-ratio", "0.5") == 1
    assert "With --from glmnet, D falls" in capsys.readouterr().out


@pytest.mark.parametrize(
    "pattern",
    [
        "job.type{}",
        "`job type`{}",
        "factor(job.type){}",
        "job type[T.{}]",
        "job type_{}",
        "cat__job type_{}",
        "C(Q('job type'), Treatment('arts'))[T.{}]",
    ],
)
def test_names_of_levels(pattern):
    write(["age", *map(pattern.format, ["part time", "tech"])], intercept="const")
    assert verify() == 0


def test_a_number_that_the_formula_made_a_factor_and_an_interaction():
    TABLE.assign(**{"job type": np.arange(90) % 3 + 1}).to_csv("survey.csv", index=False)
    names = ["age", "factor(job.type)2", "factor(job.type)3", "age:factor(job.type)3"]
    write(names, np.column_stack([DESIGN, DESIGN[:, 0] * DESIGN[:, 2]]))
    assert verify() == 0


def test_an_ordered_factor_and_a_level_that_no_row_has():
    with pd.option_context("mode.string_storage", "python"):
        grade = pd.Categorical.from_codes(np.arange(90) % 3, ["S", "M", "L"], ordered=True)
        rdata.write_rds("survey.rds", pd.DataFrame({"size": grade, "y": TABLE["y"].to_numpy()}))
    contrasts = np.array([[-1, 0, 1], [1, -2, 1]]).T / np.sqrt([2, 6])
    write(["size.L", "size.Q"], contrasts[grade.codes], preprocess="none")
    assert verify("--data", "survey.rds", "--preprocess", "none") == 0
    write(["sizeM", "sizeL", "sizeXL"], np.eye(4)[grade.codes, 1:])
    assert verify("--data", "survey.rds") == 0


def test_names_as_r_changes_them():
    names = ["a b", "a.b", "a-b", "in", "area m²", "2nd", "_id", "", "Größe"]
    assert unique_in_r(names) == [
        "a.b.1",
        "a.b",
        "a.b.2",
        "in.",
        "area.m.",
        "X2nd",
        "X_id",
        "X",
        "Größe",
    ]
    Path("fit.csv").write_text("X,lambda,X.Intercept.,a.b,a.b.1,in.\ns0,1,2,3,4,5\n")
    data = Dataset(np.eye(3), np.zeros(3), ["in", "a b", "a.b"], [])
    found, design = read_with_design(Path("fit.csv"), data, [])
    assert (design.X @ found.coefs[0]).tolist() == [5, 4, 3]


@pytest.mark.parametrize("heading", ["", "rownames"])
@pytest.mark.parametrize("is_fitted", [False, True])
def test_row_numbers_are_a_feature_only_if_they_were_fitted(heading, is_fitted):
    TABLE.to_csv("survey.csv", index_label=heading)
    names = ["age", "job.typepart time", "job.typetech", heading or "X"]
    write(names[: 3 + is_fitted], np.column_stack([DESIGN, np.arange(90)])[:, : 3 + is_fitted])
    assert verify() == 0


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (["age", "job.typetech", "job type_tech"], "both name the column 'job type=tech'"),
        (["age", "job.typetech"], "lacks 2: 'arts', 'part time'"),
        (["log(age)", "job.typearts", "job.typetech"], "'log(age)' is not a feature"),
    ],
)
def test_a_design_that_cannot_be_rebuilt_says_why(names, message, capsys):
    write(names, DESIGN[:, : len(names)])
    assert verify() == 2
    assert message in capsys.readouterr().err


def test_an_ambiguous_name_is_named(capsys):
    pd.DataFrame({"a": ["b1", "c"] * 45, "ab": ["1x", "1"] * 45, "y": y}).to_csv(
        "survey.csv", index=False
    )
    write(["ab1"], DESIGN[:, :1])
    assert verify("--category", "ab") == 2
    assert "'ab1' is ambiguous: it could be 'a=b1' or 'ab=1'" in capsys.readouterr().err


def test_bounds_by_name_and_a_breach_of_one(capsys):
    fit = write(["age", "job.typepart time", "job.typetech"], lower_bounds=[-np.inf, 2.5, 2.5])
    assert verify("--lower-bounds", "job type=2.5") == 0
    fit.iloc[3] -= 1e-6
    fit.to_csv("fit.csv")
    assert verify("--lower-bounds", "job type=2.5") == 1
    assert "'job type=part time' lies 1e-06 below its lower bound of 2.5" in capsys.readouterr().out


@pytest.mark.parametrize("rows", [50, 5000])
@pytest.mark.parametrize("flags", ["", "--no-intercept", "--loss huber --l1-ratio 0.5"])
def test_our_own_path_with_every_option(flags, rows, monkeypatch):
    monkeypatch.setattr("reproduce.harness.reference.MAX_ROWS", rows)
    TABLE.assign(w=np.arange(90) % 4, known=X[:, 1], one=1).to_csv("survey.csv", index=False)
    command = "verify --data survey.csv --response y --quick --weights w --offset known"
    options = "--penalty-factor 1,0,2,inf,1 --lower-bounds age=0.2 --upper-bounds 1.5"
    assert main(f"{command} {options} {flags}".split()) == 0


@pytest.mark.parametrize(
    ("levels", "names"),
    [
        (["0", "1", "2+"], ["job.type1", "job.type2+"]),
        (["< 5", "5", ">= 6"], ["job.type5", "job.type>= 6"]),
        (["arts", "tech", "tech "], ["job.typetech", "job.typetech "]),
        (["arts", "tech", "tech "], ["Q('job type')[T.tech]", "Q('job type')[T.tech ]"]),
        (["arts", "arts ", "tech"], ["job type_arts ", "job type_tech"]),
        (["<6m", ">6m", "never"], ["job.type.6m", "job.typenever"]),
    ],
    ids=str,
)
def test_the_names_show_what_the_tool_took_as_levels(levels, names):
    TABLE.assign(**{"job type": np.resize(levels, 90)}).to_csv("survey.csv", index=False)
    write(["age", *names])
    assert verify() == 0
    move("fit.csv")
    assert verify("--solution", "moved.csv") == 1
