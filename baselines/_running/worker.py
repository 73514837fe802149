"""The process that runs one Python solver. It needs only NumPy, so it works in any environment.

Each line of input is a problem's folder, `tol`, the most runs and the seconds to spend on them.
Each reply is a file of three lines: a status, a number and a message. worker.R does the same.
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


def reply(folder: Path, status: str, number: float, message: str) -> None:
    (folder / "draft").write_text(
        f"{status}\n{number!r}\n{' '.join(message.split())}\n", "utf-8", "replace"
    )
    os.replace(folder / "draft", folder / "reply")


def described(error: BaseException) -> str:
    """Name the last line that ran outside this file and the installed packages."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        f for f in frames if not f.filename.startswith((__file__, "<", sys.prefix, sys.base_prefix))
    ]
    place = f" ({os.path.basename(own[-1].filename)}, line {own[-1].lineno})" if own else ""
    return f"raised {type(error).__name__}: {error}{place}"


def checked(answer: Any, n_answers: int, p: int) -> tuple[Any, float | None]:
    """Return the answer as one table, and the solver's own seconds."""
    try:
        intercepts, coefs, *rest = (np.asarray(part, np.float64) for part in answer)
    except (TypeError, ValueError):
        raise BadAnswerError("did not return two arrays, (intercepts, coefs)") from None
    if (intercepts.shape, coefs.shape) != ((n_answers,), (n_answers, p)):
        found = intercepts.shape, coefs.shape
        raise BadAnswerError(f"returned the shapes {found}, not {(n_answers,), (n_answers, p)}")
    return np.column_stack([intercepts, coefs]), float(rest[0].sum()) if rest else None


class BadAnswerError(Exception):
    pass


def run_once(
    fit: Callable[..., Any], many: Callable[..., Any] | None, problem: Any
) -> tuple[Any, float]:
    """The solver gets copies, made before the clock starts."""
    if many and problem.parts:
        calls = [(many, problem, [list(problem.parts)])]
    else:
        calls = [(fit, each, []) for each in problem.each()]
    tables = []
    total = 0.0
    for function, each, more in calls:
        arguments = each.X.copy(), each.y.copy(), each.model, each.lambdas.copy(), *more
        started = time.perf_counter()
        answer = function(*arguments)
        seconds = time.perf_counter() - started
        table, own_seconds = checked(answer, each.n_answers, each.X.shape[1])
        tables.append(table)
        total += seconds if own_seconds is None else own_seconds
    return np.vstack(tables), total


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
        place, tol, runs, repeat_time_limit = line.decode().split("\t")
        parameters = job["parameters"] | ({} if tol == "default" else {"tol": float(tol)})
        fit, many = (each and partial(each, **parameters) for each in functions)
        problem = read(Path(place))
        best = None
        started = time.perf_counter()
        try:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", UserWarning)
                for _ in range(int(runs)):
                    found = run_once(fit, many, problem)
                    best = found if best is None or found[1] < best[1] else best
                    if time.perf_counter() - started > float(repeat_time_limit):
                        break
        except NotImplementedError as error:
            reply(folder, "cannot solve", 0, str(error))
        except BadAnswerError as error:
            reply(folder, "failed", 0, str(error))
        except BaseException as error:
            reply(folder, "failed", 0, described(error))
        else:
            assert best is not None
            best[0].tofile(folder / "answer")
            reply(
                folder,
                "ok",
                best[1],
                "; ".join(list(dict.fromkeys(str(w.message) for w in caught))[:3]),
            )


if __name__ == "__main__":
    serve(Path(sys.argv[1]))
