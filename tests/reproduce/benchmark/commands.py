from pathlib import Path

from reproduce.cli import main
from reproduce.harness.results import read_result

SOLVERS = Path(__file__).with_name("solvers.py")
RIDGE = ["--data", "60x15", "--loss", "squared", "--l1-ratio", "0", "--lambda", "0.3"]


def run(out, solvers, *flags, case=RIDGE):
    """`solvers` maps each label to a function of solvers.py."""
    entered = [f"--solver={label}={SOLVERS}:{name}" for label, name in solvers.items()]
    return main(["benchmark", *entered, *case, *flags, "--out", str(out)])


def rows_of(out):
    return read_result(out / "results" / "benchmark.csv").rows


def cells_of(out):
    """Return the cells of the main table, by solver."""
    lines = (out / "results" / "benchmark.md").read_text("utf-8").splitlines()
    rows = [
        line.replace("\\", "").strip("| ").split(" | ") for line in lines if line.count(" | ") == 7
    ]
    return {solver: cells for _, solver, *cells in rows[2:]}
