"""Each script in examples/ runs, draws its picture, and shows what its page says."""

import runpy
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[1]
SHOWS = {
    "prediction_intervals": lambda run: (
        run["scores"]["90% interval holds"].between(0.8, 0.97).all()
        and np.diff(run["scores"]["neighbours that cross"].iloc[::2]).item() < 0
        and (run["scores"]["neighbours that cross"].iloc[1::2] == 0).all()
    ),
    "calibrated_intervals": lambda run: (
        0.75 < min(run["coverage"], run["calibrated_coverage"]) < 0.85
    ),
    "robust_selection": lambda run: np.array_equal(
        run["chosen"]["Median, MCP"] != 0, run["truth"] != 0
    ),
    "formula": lambda run: (run["prices"]["Old_Town"] < run["prices"]["Northridge_Heights"]).all(),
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
