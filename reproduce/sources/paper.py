"""The paper's printed figures, and the settings that several of its experiments share."""

import tomllib
from importlib.resources import files
from typing import Any

PRINTED: dict[str, Any] = tomllib.loads(
    files("reproduce").joinpath("data/paper.toml").read_text("utf-8")
)
TAUS = (0.25, 0.5, 0.75)
L1_RATIO = 0.9
N_LAMBDAS = 100
LAMBDA_MIN_RATIO = 0.05  # not printed; the default of the authors' package
# The options that make `sncd.fit_path` state the paper's objective, on the paper's grid.
AS_IN_PAPER: dict[str, Any] = {"y_scale": 1.0, "lambda_min_ratio": LAMBDA_MIN_RATIO}


def shapes(table: str) -> list[tuple[int, int]]:
    return [(int(n), int(p)) for n, p in (key.split("x") for key in PRINTED[table])]
