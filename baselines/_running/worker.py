"""The process that runs one Python solver. It needs only NumPy, so it works in any environment.

Each line of input is a problem's folder, `tol`, the seed of its arrangement, and the seconds to repeat it for.
Each reply is a file of a status, a number, a message and a line for each fact. worker.R does the same.
"""

import importlib.util
import inspect
import json
import os
import sys
import time
import traceback
import warnings
from collections.abc import Callable
from functools import lru_cache, partial, reduce
from importlib import import_module, metadata
from pathlib import Path
from typing import Any

import numpy as np


def load_file(name: str, file: Path) -> Any:
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None
    assert spec.loader is not None
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def reply(folder: Path, status: str, number: float, message: str, **facts: Any) -> None:
    lines = [status, repr(float(number)), " ".join(message.split())]
    for name, values in facts.items():
        lines.append(" ".join([name, *map(repr, np.ravel(values).astype(float).tolist())]))
    (folder / "draft").write_text("\n".join(lines) + "\n", "utf-8", "replace")
    os.replace(folder / "draft", folder / "reply")


def described(error: BaseException) -> str:
    """Name the last line that ran outside this file and the installed packages."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        f
        for f in frames
        if not f.filename.startswith((os.path.dirname(__file__), "<", sys.prefix, sys.base_prefix))
    ]
    place = f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    return f"raised {type(error).__name__}: {error}{place}"


def checked(answer: Any, n_answers: int, p: int) -> tuple[Any, dict[str, Any]]:
    """Return the answer as one table, and the solver's facts, among them any seconds of its own."""
    try:
        intercepts, coefs, seconds, facts = [*answer, None, None][:4]
        intercepts, coefs = np.asarray(intercepts, np.float64), np.asarray(coefs, np.float64)
        facts = dict(facts or {}) | ({} if seconds is None else {"seconds": seconds})
    except (TypeError, ValueError):
        raise BadAnswerError("did not return two arrays, (intercepts, coefs)") from None
    if (intercepts.shape, coefs.shape) != ((n_answers,), (n_answers, p)):
        found = intercepts.shape, coefs.shape
        raise BadAnswerError(f"returned the shapes {found}, not {(n_answers,), (n_answers, p)}")
    return np.column_stack([intercepts, coefs]), facts


class BadAnswerError(Exception):
    pass


def run_once(
    fit: Callable[..., Any], many: Callable[..., Any] | None, problem: Any, seed: int
) -> tuple[Any, float, dict[str, Any]]:
    """The solver gets copies, made before the clock starts."""
    clock = import_module("baselines._running.timing").processor_time
    problem, columns, signs = problem.rearranged(seed)
    if many and problem.parts:
        calls = [(many, problem, [list(problem.parts)])]
    elif problem.parts:
        calls = ((fit, each.rearranged(0)[0], []) for each in problem.each())  # type: ignore[assignment]
    else:
        calls = [(fit, problem, [])]
    tables = []
    total = 0.0
    for function, each, more in calls:
        started = clock()
        answer = function(each.X, each.y, each.model, each.lambdas, *more)
        seconds = clock() - started
        table, facts = checked(answer, each.n_answers, len(columns))
        tables.append(table)
        total += float(np.sum(facts.get("seconds", seconds)))
    table = np.vstack(tables)
    table[:, columns + 1] = table[:, 1:] * signs
    return table, total, facts


def take_turn(
    folder: Path, functions: tuple[Any, Any], problem: Any, seed: int, seconds: float
) -> None:
    times: list[float] = []
    started = time.monotonic()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        while not times or time.monotonic() - started < seconds:
            table, spent, facts = run_once(*functions, problem, seed + len(times))
            times.append(spent)
    table.tofile(folder / "answer")
    said = list(dict.fromkeys(str(warning.message) for warning in caught))
    reply(folder, "ok", float(np.median(times)), "; ".join(said[:3]), **facts)


def version_of(package: str) -> str:
    names = metadata.packages_distributions().get(package, [])
    return f"{names[0]} {metadata.version(names[0])}" if names else package


def load_solver(job: dict[str, Any]) -> tuple[Any, Any]:
    source = job["source"]
    if os.path.isfile(source):
        if not job["needs"]:  # a user's file may import its neighbours
            sys.path.insert(0, os.path.dirname(source))
        module = load_file("_solver", Path(source))
    else:
        module = import_module(source)
    *owners, name = job["function"].split(".")
    owner = reduce(getattr, owners, module)
    return getattr(owner, name), getattr(owner, f"{name}_many", None)


def tol_use(fit: Callable[..., Any]) -> int:
    """Return 0 if it has no `tol`, 1 if that has a default, and 2 if not."""
    tol = inspect.signature(fit).parameters.get("tol")
    return 0 if tol is None else 1 + (tol.default is tol.empty)


def serve(folder: Path) -> None:
    job = json.loads((folder / "job").read_text("utf-8"))
    sys.path[:1] = job["path"]
    # Importing the package from its folder would bring this environment's neighbours with it.
    load_file("baselines", Path(__file__).parents[1] / "__init__.py")
    read = lru_cache(1)(import_module("baselines._running.problem").Problem.read)
    if lacking := [name for name in job["needs"] if importlib.util.find_spec(name) is None]:
        return reply(
            folder, "not installed", 0, f"the Python package {lacking[0]} is not installed"
        )
    try:
        functions = load_solver(job)
        reply(folder, "ok", tol_use(functions[0]), ", ".join(map(version_of, job["needs"])))
    except BaseException as error:  # importing runs the user's code
        return reply(folder, "failed", 0, described(error))
    for line in sys.stdin.buffer:
        place, tol, seed, seconds = line.decode().split("\t")
        parameters = job["parameters"] | ({} if tol == "default" else {"tol": float(tol)})
        fit, many = (each and partial(each, **parameters) for each in functions)
        try:
            take_turn(folder, (fit, many), read(Path(place)), int(seed), float(seconds))
        except NotImplementedError as error:
            reply(folder, "cannot solve", 0, str(error) or "it does not take this problem")
        except BadAnswerError as error:
            reply(folder, "failed", 0, str(error))
        except BaseException as error:
            reply(folder, "failed", 0, described(error))


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
