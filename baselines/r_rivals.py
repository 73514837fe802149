"""Run R's hqreg, quantreg and glmnet where they are installed, timing inside R."""

import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from baselines.model import Fit, Floats, Model, SolverError, UnavailableError

SCRIPT = Path(__file__).with_name("rivals.R")
PACKAGES = ("hqreg", "quantreg", "glmnet")
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


@cache
def _installed(rscript: str) -> dict[str, str]:
    query = 'for (p in commandArgs(TRUE)) if (nzchar(system.file(package = p))) cat(p, format(packageVersion(p)), "\\n")'
    lines = subprocess.run(
        [rscript, "-e", query, *PACKAGES], capture_output=True, text=True
    ).stdout.splitlines()
    return {
        words[0]: words[1]
        for words in map(str.split, lines)
        if len(words) == 2 and words[0] in PACKAGES
    }


def installed_r_packages() -> dict[str, str]:
    """Return the version of each rival that R has."""
    rscript = shutil.which("Rscript")
    return _installed(rscript) if rscript else {}


def solve_in_r(
    package: str,
    X: Floats,
    y: Floats,
    model: Model,
    lambdas: Floats,
    runs: int = 1,
    patience: float = np.inf,
) -> Fit:
    """Return the fastest of `runs` fits, cut short once `patience` seconds are spent.

    hqreg and glmnet standardize inside, so X must be standardized already for the problem to match.
    """
    model.require_plain(package)
    if package == "quantreg" and not model.is_linear_program():
        raise UnavailableError("quantreg fits the lasso quantile problem only")
    if package == "glmnet" and model.loss != "squared":
        raise UnavailableError("glmnet has no Huber or quantile loss")
    if package not in installed_r_packages():
        has_r = shutil.which("Rscript")
        raise UnavailableError(
            f"the R package {package} is not installed" if has_r else "Rscript is not on the PATH"
        )

    l1_ratio = model.l1_ratio
    if package == "glmnet":
        # glmnet divides its ridge term by sd(y); this λ and α undo that.
        stretch = l1_ratio + (1 - l1_ratio) * float(y.std())
        lambdas, l1_ratio = lambdas * stretch, l1_ratio / stretch
    (n, p), k = X.shape, len(lambdas)
    numbers = (n, p, k, model.parameter, l1_ratio, runs, patience)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for file, values in (("X", X.T), ("y", y), ("lambdas", lambdas)):
            np.ascontiguousarray(values, dtype=np.float64).tofile(folder / file)
        command = [
            "Rscript",
            str(SCRIPT),
            name,
            package,
            model.loss,
            *(repr(float(x)) for x in numbers),
        ]
        result = subprocess.run(
            command, capture_output=True, text=True, env=os.environ | ONE_THREAD
        )
        if result.returncode != 0:
            raise SolverError(f"{package} failed: {' '.join(result.stderr.split())}")
        values, seconds = np.fromfile(folder / "coefs"), np.fromfile(folder / "seconds")
    if values.size != k * (p + 1) or not np.isfinite(values).all():
        raise SolverError(f"{package} did not return finite coefficients for all {k} values of λ")
    table = values.reshape(k, p + 1)
    return Fit(table[:, 0], table[:, 1:], seconds)
