"""`verify --groups`, on our own path and on a solution from elsewhere."""

import numpy as np
import pandas as pd
import pytest

import sncd
from reproduce.cli import main


@pytest.fixture
def survey(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "age": rng.normal(40, 9, 90),
            "town": rng.choice(list("abcd"), 90),
            "job": rng.choice(list("xyz"), 90),
        }
    )
    table["wage"] = table["age"] / 9 + 2 * (table["town"] == "b") + rng.standard_t(3, 90)
    table.to_csv(tmp_path / "survey.csv", index=False)
    return table, [
        "verify",
        "--data",
        str(tmp_path / "survey.csv"),
        "--response",
        "wage",
        "--out",
        str(tmp_path),
    ]


def test_each_label_is_a_group(survey, capsys):
    assert main([*survey[1], "--quick", "--groups"]) == 0
    assert "3 groups" in capsys.readouterr().out


def test_a_solution_passes_with_its_own_groups_only(survey, tmp_path, capsys):
    X = pd.get_dummies(survey[0], drop_first=True)
    y, labels = X.pop("wage"), [name.partition("_")[0] for name in X]
    path = sncd.fit_path(X, y, sncd.Quantile(), penalty=sncd.GroupLasso(labels), n_lambdas=5)
    path.to_frame().to_csv(tmp_path / "fit.csv")
    command = [*survey[1], "--solution", str(tmp_path / "fit.csv")]
    assert main([*command, "--groups"]) == main([*command, "--groups", ",".join(labels)]) == 0
    assert main(command) == main([*command, "--groups", "a,a,a,b,b,b"]) == 1
    assert main([*command, "--groups", "a,b"]) == 2
    assert "2 names for 6 features" in capsys.readouterr().err
