"""Each script in examples/ runs, draws its picture, and shows what its page says."""

import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from baselines import Model, objective
from baselines.lp import solve_lp

ROOT = Path(__file__).parents[1]
SHOWS = {
    "prediction_intervals": lambda run: (
        0.8 < run["covered"] < 0.97 and (np.diff(run["fan"]) >= 0).all()
    ),
    "calibrated_intervals": lambda run: (
        0.75 < min(run["coverage"], run["calibrated_coverage"]) < 0.85
    ),
    "robust_selection": lambda run: np.array_equal(
        run["found"]["Median"].selected, np.flatnonzero(run["truth"])
    ),
    "formula": lambda run: (run["prices"]["Old_Town"] < run["prices"]["Northridge_Heights"]).all(),
    "rolling_forecasts": lambda run: 0.08 < run["is_outside"].mean() < 0.14,
    "check_a_fit": lambda run: run["worst"][1e-2] > 10 * run["worst"][1e-4] > 0,
}


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda path: path.stem
)
def test_an_example(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert SHOWS[script.stem](runpy.run_path(str(script)))
    assert (tmp_path / f"{script.stem}.png").exists()
    assert f"../figures/{script.stem}.png" in (ROOT / "docs" / "examples.md").read_text("utf-8")


@pytest.mark.slow
def test_benchopt_runs_our_solver_to_the_optimum(tmp_path):
    pytest.importorskip("benchopt")
    folder = shutil.copytree(ROOT / "examples" / "benchopt", tmp_path / "quantile")
    command = [sys.executable, "-m", "benchopt", "run", folder, "--no-plot", "--no-timeout"]
    subprocess.run(command, check=True)
    values = pd.read_parquet(next((folder / "outputs").glob("*.parquet")))["objective_value"]
    data = runpy.run_path(str(folder / "datasets" / "simulated.py"))["Dataset"]().get_data()
    problem = data["X"], data["y"], Model("quantile", 0.8), np.array([0.02])
    assert values.min() == pytest.approx(objective(*problem, solve_lp(*problem))[0], 1e-9)
