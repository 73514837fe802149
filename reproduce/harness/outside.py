"""`--with MODULE:FUNCTION`: a user's solver, run and judged beside ours."""

import hashlib
import math
import sys
import sysconfig
import time
from argparse import ArgumentError, ArgumentParser
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import reduce
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from baselines import Fit, Model, SolverError, objective
from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.harness.methods import PathTask
from reproduce.harness.reference import checked_bounds

OPTION, SOURCES = "with_solvers", "with_sources"
OUR_PACKAGES = ("sncd", "baselines", "reproduce", "__main__", "__mp_main__")
COLOURS = ("#D7191C", "#7B3294", "#8C510A", "#1A9850")  # which none of our own lines has


def add_option(parser: ArgumentParser) -> None:
    with suppress(ArgumentError):  # `all` gets it from several experiments
        parser.add_argument(
            "--with",
            dest=OPTION,
            action="append",
            metavar="MODULE:FUNCTION",
            help="add your solver, FUNCTION(X, y, model, lambdas) -> (intercepts, coefs); may be repeated",
        )


def given(options: Mapping[str, Any]) -> list[str]:
    """Return the solvers asked for, having checked that each can be imported."""
    names = list(dict.fromkeys(options.get(OPTION) or ()))
    for name in names:
        _load(name)
    return names


def is_outside(method: str) -> bool:
    return ":" in method


def as_plain_text(name: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or from hiding one that starts with _."""
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")


def source_digest(names: list[str]) -> str:
    """Cover each solver's file, and the files of the user's own that those have imported."""
    for name in names:
        _load(name)
    installed = [Path(sysconfig.get_path(kind)) for kind in ("stdlib", "purelib", "platlib")]
    roots = {name.partition(":")[0].removesuffix(".py").split(".")[0] for name in names}
    files = set()
    for key, module in list(sys.modules.items()):
        root = key.split(".")[0]
        file = getattr(module, "__dict__", {}).get("__file__")
        if not file or root in OUR_PACKAGES:
            continue
        if root in roots or not any(map(Path(file).is_relative_to, installed)):
            files.add(Path(file))
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files if file.is_file())
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


def _load(name: str) -> Callable[..., Any]:
    module, _, path = name.partition(":")
    if not (module and path):
        raise InputError(f"--with {name!r} must be MODULE:FUNCTION, such as my_solver:fit")
    try:
        function: Any = reduce(getattr, path.split("."), import_module(module.removesuffix(".py")))
    except Exception as error:  # importing runs the user's code
        raise InputError(f"--with {name}: {type(error).__name__}: {error}") from error
    if not callable(function):
        raise InputError(f"--with {name} is not a function")
    return function


def solve(name: str, X: Any, y: Floats, model: Model, lambdas: Floats) -> Fit:
    """The function gets copies, made before the clock starts. Any fault of its own is a `SolverError`."""
    function = _load(name)
    arguments = (X.copy(), y.copy(), model, lambdas.copy())
    try:
        started = time.perf_counter()
        answer = function(*arguments)
        seconds = time.perf_counter() - started
    except (Exception, SystemExit) as error:
        raise SolverError(f"{name} raised {type(error).__name__}: {error}") from error
    try:
        intercepts, coefs = (np.asarray(part, np.float64) for part in answer)
    except (TypeError, ValueError) as error:
        raise SolverError(f"{name} did not return two arrays, (intercepts, coefs)") from error
    expected = (len(lambdas),), (len(lambdas), X.shape[1])
    if (intercepts.shape, coefs.shape) != expected:
        raise SolverError(
            f"{name} returned the shapes {intercepts.shape, coefs.shape}, not {expected}"
        )
    if not (np.isfinite(intercepts).all() and np.isfinite(coefs).all()):
        raise SolverError(f"{name} returned NaN or infinity")
    return Fit(intercepts, coefs, np.array([seconds]))


def time_solver(
    name: str, case: PathTask, runs: int, repeat_time_limit: float = math.inf
) -> tuple[Fit, list[float]]:
    """A first call on two λ warms it up, and is not timed."""
    with suppress(SolverError):
        solve(name, *case._replace(lambdas=case.lambdas[:2]))
    fits = [solve(name, *case)]
    while len(fits) < runs and sum(fit.seconds[0] for fit in fits) <= repeat_time_limit:
        fits.append(solve(name, *case))
    return fits[0], [float(fit.seconds[0]) for fit in fits]


def worst_excess(case: PathTask, fit: Any, *, bounds: Floats | None = None) -> float:
    """A fit that ended early is judged on the λ that it solved."""
    k = len(fit.intercepts)
    bounds = checked_bounds(*case, "none") if bounds is None else bounds
    values = objective(*case._replace(lambdas=case.lambdas[:k]), fit)
    return float(np.max(values / bounds[:k] - 1)) if k else math.nan
