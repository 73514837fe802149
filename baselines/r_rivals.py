"""Run rivals in R where they are installed, timing inside R."""

import os
import re
import shutil
import subprocess
import tempfile
import time
import warnings
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from baselines.model import Fit, Floats, Model, RivalWarning, SolverError, UnavailableError

SCRIPT = Path(__file__).with_name("rivals.R")
PACKAGES = ("hqreg", "quantreg", "glmnet", "hdqr", "conquer", "hrqglas", "rqPen")
GROUPED = ("hrqglas", "rqPen")
VARIANTS = ("hqreg SR", "hqreg NVS")  # with the strong rule, and with no screening
LASSO_QUANTILE_ONLY = ("quantreg", "hdqr", "conquer")
# These warnings mean that the solver gave up, and returned whatever it had.
GAVE_UP = re.compile(r"Error info|singular design|Premature end|[Ii]ncrease \w+max|insufficient")
# These fit subsamples first, and may recover from a failure on one. Only their answer tells.
MAY_RECOVER = ("pfn", "pfnb by tau")
OPTIMIZED_BLAS = ("OpenBLAS", "MKL", "BLIS", "ATLAS", "FlexiBLAS", "vecLib", "Accelerate", "ArmPL")
SLOW_BLAS = "an unoptimized BLAS"
POLL_SECONDS = 0.5
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


class TooSlowError(SolverError):
    """A rival was stopped at its time limit."""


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


@cache
def _blas(rscript: str) -> str:
    query = [rscript, "-e", 'cat(extSoftVersion()["BLAS"])']
    library = subprocess.run(query, capture_output=True, text=True).stdout.lower()
    return next((name for name in OPTIMIZED_BLAS if name.lower() in library), SLOW_BLAS)


def r_blas() -> str | None:
    """Name the BLAS that R uses, if R has any rival."""
    rscript = shutil.which("Rscript")
    return _blas(rscript) if rscript and _installed(rscript) else None


def solve_in_r(
    package: str,
    X: Any,
    y: Floats,
    model: Model,
    lambdas: Floats,
    runs: int = 1,
    patience: float = np.inf,
    *,
    limit: float = np.inf,
) -> Fit:
    """Return the fastest of `runs` fits, cut short once `patience` seconds are spent.

    Most standardize inside, so the columns must have unit deviation already for the problem to match.
    Only glmnet takes a sparse X. A fit that passes `limit` seconds raises `TooSlowError`.
    `package` may also be one of `VARIANTS`.
    """
    method, package = package, package.split()[0]
    model.require_plain(package, grouped=package in GROUPED)
    losses = ("quantile", "huber") if package == "hrqglas" else ("quantile",)
    if package in GROUPED and (model.loss not in losses or model.l1_ratio < 1):
        raise UnavailableError(
            f"{package} fits the plain group lasso only, for the {' or '.join(losses)} loss"
        )
    if package in LASSO_QUANTILE_ONLY and not model.is_linear_program():
        raise UnavailableError(f"{package} fits the lasso quantile problem only")
    if package == "glmnet" and model.loss != "squared":
        raise UnavailableError("glmnet has no Huber or quantile loss")
    if package == "glmnet":
        # glmnet divides its ridge term by sd(y); this λ and α undo that.
        stretch = model.l1_ratio + (1 - model.l1_ratio) * float(y.std())
        lambdas, model = lambdas * stretch, replace(model, l1_ratio=model.l1_ratio / stretch)
    task = package, method, X, y, model, lambdas
    table, seconds = call_r(*task, runs, patience, limit, X.shape[1] + 1)
    return Fit(table[:, 0], table[:, 1:], seconds)


def call_r(
    package: str,
    method: str,
    X: Any,
    y: Floats,
    model: Model,
    lambdas: Floats,
    runs: int,
    patience: float,
    limit: float,
    width: int,
) -> tuple[Floats, Floats]:
    """Run one method of rivals.R. Return its coefficients, `width` for each λ, and its times.

    Each of R's warnings becomes a `RivalWarning`, or a `SolverError` if it means that the fit failed.
    """
    if package not in installed_r_packages():
        has_r = shutil.which("Rscript")
        raise UnavailableError(
            f"the R package {package} is not installed" if has_r else "Rscript is not on the PATH"
        )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        stored = _write_problem(folder, X, y, lambdas)
        if model.groups is not None:
            model.groups.astype(np.int32).tofile(folder / "groups")
        numbers = (*X.shape, len(lambdas), stored, model.parameter, model.l1_ratio, runs, patience)
        words = [name, package, method, model.loss, *(repr(float(x)) for x in numbers)]
        _run_script(words, folder / "started", limit, package)
        _pass_on_messages(folder, package, method in MAY_RECOVER)
        values, seconds = np.fromfile(folder / "coefs"), np.fromfile(folder / "seconds")
    if values.size != len(lambdas) * width or not np.isfinite(values).all():
        raise SolverError(
            f"{package} did not return finite coefficients for all {len(lambdas)} values of λ"
        )
    return values.reshape(-1, width), seconds


def _pass_on_messages(folder: Path, package: str, may_recover: bool) -> None:
    said = (folder / "warnings").read_text("utf-8", "replace").splitlines()
    faults = [] if may_recover else list(filter(GAVE_UP.search, said))
    if (folder / "error").exists():
        faults.append((folder / "error").read_text("utf-8", "replace"))
    if faults:
        raise SolverError(f"{package} failed: {' '.join(faults[0].split())}")
    for message in said:
        warnings.warn(f"{package}: {message.strip()}", RivalWarning, stacklevel=4)


def _write_problem(folder: Path, X: Any, y: Floats, lambdas: Floats) -> int:
    """Return the number of values of a sparse X, or −1."""
    is_dense = isinstance(X, np.ndarray)
    if not is_dense:
        X = X.tocsr()
        X.indices.astype(np.int32).tofile(folder / "columns")
        X.indptr.astype(np.int32).tofile(folder / "pointers")
    for file, values in (("X", X.T if is_dense else X.data), ("y", y), ("lambdas", lambdas)):
        np.ascontiguousarray(values, dtype=np.float64).tofile(folder / file)
    return -1 if is_dense else X.nnz


def _run_script(words: list[str], started: Path, limit: float, package: str) -> None:
    """The script touches `started` as each fit begins, so loading does not count toward `limit`."""
    command, environment = ["Rscript", str(SCRIPT), *words], os.environ | ONE_THREAD
    with subprocess.Popen(
        command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, env=environment
    ) as process:
        try:
            while True:
                with suppress(subprocess.TimeoutExpired):
                    errors = process.communicate(timeout=POLL_SECONDS)[1]
                    break
                if started.exists() and time.time() - started.stat().st_mtime > limit:
                    raise TooSlowError(f"{package} was stopped after {limit:g} s")
        finally:
            process.kill()
    if process.returncode != 0:
        raise SolverError(f"{package} failed: {' '.join(errors.split())}")
