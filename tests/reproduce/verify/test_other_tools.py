"""`verify` on what real tools write for real tables. It needs R, and runs with `--tables 36`."""

import itertools
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn import linear_model

import sncd
from reproduce.cli import main
from reproduce.sources import tables
from reproduce.sources.datasets import DataUnavailableError

AWKWARD = ["area m²", "in", "2nd dose", "a b", "a-b", "rate (%)", "Größe", "const", "_id"]
GLMNET = "--from glmnet --l1-ratio"
FLAGS = {
    "rq": "--tau 0.3",
    "rq_lasso": "--from quantreg",
    "glmnet": f"{GLMNET} 0.5",
    "glmnet_weighted": f"{GLMNET} 0.3 --data weighted.csv --weights w --penalty-factor",
    "glmnet_origin": f"{GLMNET} 0.7 --no-intercept --lower-bounds 0",
    "hqreg": "--from hqreg --loss huber --l1-ratio 0.8",
    "patsy": "--loss squared",
    "add_constant": "--loss squared",
    "formulaic": "--from scikit-learn --lambda 0.01",
    "get_dummies": "--from scikit-learn --loss squared --l1-ratio 0.4",
}


def labelled_tables():
    """Yield tables with a label and a design of full rank, with some columns renamed."""
    for name in np.random.default_rng(0).permutation(tables.table_names()):
        try:
            table = tables.tidy(tables.load(name))
        except DataUnavailableError:
            continue
        if not (
            30 <= len(table) <= 1500 and 3 <= table.shape[1] <= 12 and tables.responses(table, 1)
        ):
            continue
        y = table.pop(tables.responses(table, 1)[0])
        X = pd.get_dummies(table, drop_first=True, dtype=float)
        if all(map(tables.is_number, (table[c] for c in table))) or table.nunique().min() < 2:
            continue
        design = np.column_stack([X, y]).astype(float)
        if X.shape[1] < len(X) / 4 and np.linalg.cond(np.corrcoef(design.T)) < 1e4:
            names = np.roll(AWKWARD, len(table))
            yield name, table.rename(columns=dict(zip(table, names[:4], strict=False))).assign(y=y)


def pytest_generate_tests(metafunc):
    found = dict(itertools.islice(labelled_tables(), metafunc.config.getoption("tables")))
    metafunc.parametrize("table", found.values(), ids=found)


def fit_in_python():
    import formulaic
    import statsmodels.api as sm

    data = pd.read_csv("survey.csv")
    X, y = data.drop(columns="y"), data["y"]
    sm.OLS.from_formula("y ~ " + " + ".join(f"Q({c!r})" for c in X), data).fit().params.to_csv(
        "patsy.csv"
    )
    dummies = pd.get_dummies(X, drop_first=True, dtype=float)
    sm.OLS(y, sm.add_constant(dummies)).fit().params.to_csv("add_constant.csv")
    design = formulaic.model_matrix(" + ".join(f"`{c}`" for c in X), X).iloc[:, 1:]
    fit = linear_model.QuantileRegressor(alpha=0.01).fit(design, y)
    pd.Series([fit.intercept_, *fit.coef_], ["Intercept", *design]).to_csv("formulaic.csv")
    design = pd.get_dummies(X, dtype=float)
    fit = linear_model.ElasticNet(0.05, l1_ratio=0.4, tol=1e-13, max_iter=10**6).fit(design, y)
    row = {
        "alpha": fit.alpha,
        "intercept": fit.intercept_,
        **dict(zip(design, fit.coef_, strict=True)),
    }
    pd.DataFrame([row]).to_csv("get_dummies.csv")


def hqreg_excess(y):
    """It does not always converge, so judge it apart from `verify`, on R's own design."""
    lambdas, intercepts, *coefs = pd.read_csv("hqreg.csv", index_col=0).to_numpy()
    fit = lambdas, intercepts, np.transpose(coefs)
    return sncd.certify(pd.read_csv("design.csv"), y, sncd.Huber(), *fit, l1_ratio=0.8).excess.max()


def move(name):
    """Multiply each coefficient by 1.01, and say whether any is nonzero."""
    table = pd.read_csv(name, index_col=0, header=None, dtype=str)
    is_moved = np.outer(table.index != "lambda", ~table.iloc[0].isin(["lambda", "alpha"]))[1:]
    moved = table.iloc[1:].astype(float) * np.where(is_moved, 1.01, 1)
    pd.concat([table.iloc[:1], moved]).to_csv("moved.csv", header=False)
    return bool(moved.to_numpy()[np.broadcast_to(is_moved, moved.shape)].any())


def test_optimal_fits_pass_and_moved_ones_fail(table, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table.to_csv("survey.csv", index=False)
    table.assign(w=np.random.default_rng(0).uniform(1, 9, len(table))).to_csv(
        "weighted.csv", index=False
    )
    script = Path(__file__).with_name("other_tools.R")
    subprocess.run(["Rscript", script], check=True, env=os.environ | {"LC_ALL": "C.UTF-8"})
    fit_in_python()
    wrong = []
    for name, flags in FLAGS.items():
        if name.startswith("rq") and not Path(f"{name}.csv").exists():
            continue  # quantreg gave up on a singular design
        if flags.endswith("--penalty-factor"):
            flags += " 0" + ",2" * (len(pd.read_csv(f"{name}.csv")) - 4)
        is_moved = move(f"{name}.csv")
        stopped_short = name == "hqreg" and hqreg_excess(table["y"]) > 1e-6
        for file, expected in ((f"{name}.csv", stopped_short), ("moved.csv", is_moved)):
            command = f"verify --data survey.csv --response y --solution {file} {flags}"
            status, output = main(command.split()), capsys.readouterr()
            if status != expected:
                wrong.append(
                    (name, file, output.out.splitlines()[-2:], output.err[:200] * (status == 2))
                )
    assert not wrong, "\n".join(map(str, wrong))
