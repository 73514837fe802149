"""From `--solver Name=mine:fit[rho=2]` to a solver that can be run."""

import ast
import hashlib
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path
from typing import Any

from baselines._running.solver import RIVALS, Solver, declared_in, solvers_in
from reproduce.errors import InputError
from reproduce.harness import outside

OURS = "sncd"
MOST_NEIGHBOURS = 200  # files beside a solver that its digest covers
_SPEC = re.compile(r"(?:(?P<label>[^=\[]+)=)?(?P<target>[^\[]+)(?:\[(?P<parameters>.*)\])?")


@cache
def built_in() -> list[Solver]:
    return solvers_in(Path(__file__).with_name("ours")) + solvers_in(RIVALS)


def is_built_in(solver: Solver) -> bool:
    return any(solver.source == each.source for each in built_in())


def _is_called(solver: Solver, name: str) -> bool:
    """A rival's name stands for all its variants."""
    return f"{solver.name} ".casefold().startswith(f"{name} ".casefold())


def _parameters(text: str) -> dict[str, Any]:
    """A value that is not a Python literal is text, so that it needs no quotes in a shell."""
    found = {}
    for item in filter(str.strip, re.split(r",(?=\s*[\w.]+\s*=)", text)):
        name, equals, value = map(str.strip, item.partition("="))
        if not equals:
            raise InputError(f"the parameter {item!r} must be NAME=VALUE")
        found[name] = {"TRUE": True, "FALSE": False}.get(value, value)
        with suppress(ValueError, SyntaxError):
            found[name] = ast.literal_eval(value)
    return found


def _file_of(source: str) -> Path | None:
    """Find a module without importing it, which might crash or hang."""
    if Path(source).is_file() or source.lower().endswith((".py", ".r")):
        if not Path(source).is_file():
            raise InputError(f"--solver {source}: there is no such file")
        return Path(source).resolve()
    path = ["", *sys.path]
    spec = None
    for part in source.split("."):
        if (spec := PathFinder.find_spec(part, path)) is None:
            return None
        path = list(spec.submodule_search_locations or ())
    return Path(spec.origin).resolve() if spec and spec.origin else None


def _users(target: str) -> list[Solver]:
    source, _, function = target.rpartition(":")
    file = _file_of(source)
    solver = Solver(str(file) if Path(source).is_file() else source, function, name=target)
    try:
        return declared_in(file, solver) if file else [solver]
    except ValueError as error:
        raise InputError(f"the solver comment of {source} cannot be read: {error}") from error


def _resolve(spec: str) -> list[Solver]:
    if not (parts := _SPEC.fullmatch(spec)):
        raise InputError(f"--solver {spec!r} must look like Name=mine:fit[rho=2]")
    target = parts["target"].strip()
    parameters = _parameters(parts["parameters"] or "")
    solvers = _users(target) if ":" in target else [s for s in built_in() if _is_called(s, target)]
    if not solvers:
        close = get_close_matches(target, [solver.name for solver in built_in()], 1)
        raise InputError(
            f"there is no solver {target!r}{f'; did you mean {close[0]!r}?' if close else '.'} "
            "Yours is written MODULE:FUNCTION or FILE.R:FUNCTION, and --list shows the others"
        )
    if parameters:  # they choose the variant
        solvers = [solver for solver in solvers if solver.name == target] or solvers

    def named(solver: Solver) -> str:
        if not parts["label"]:
            return solver.name + (f"[{parts['parameters']}]" if parameters else "")
        return parts["label"].strip() + (solver.name[len(target) :] if len(solvers) > 1 else "")

    return [replace(s, name=named(s), parameters=s.parameters | parameters) for s in solvers]


def entrants(options: Mapping[str, Any]) -> list[Solver]:
    """Without `--solver`, every built-in one enters."""
    specs = options.get("solver")
    solvers = [each for spec in specs for each in _resolve(spec)] if specs else list(built_in())
    solvers += [each for spec in options.get(outside.OPTION, ()) for each in _resolve(spec)]
    name, count = Counter(solver.name for solver in solvers).most_common(1)[0]
    if count > 1:
        raise InputError(f"{count} solvers are named {name!r}: label one, as in Other={name}")
    for choice in options.get("python", ()):
        name, _, python = choice.partition("=")
        if not Path(python).is_file():
            raise InputError(
                f"--python {choice} must be NAME=PATH, with the path of an interpreter"
            )
        if not any(_is_called(solver, name) for solver in solvers):
            raise InputError(f"--python {choice}: no solver is named {name!r}")
        chosen = str(Path(python).absolute())  # not resolved, or a venv would be lost
        solvers = [replace(s, python=chosen) if _is_called(s, name) else s for s in solvers]
    return solvers


def source_digest(solver: Solver) -> str:
    """Cover the solver's file and its neighbours, which it may import."""
    digest = hashlib.sha256()
    if file := _file_of(solver.source):
        for each in [file, *sorted(file.parent.glob(f"*{file.suffix}"))[:MOST_NEIGHBOURS]]:
            digest.update(each.read_bytes())
    return digest.hexdigest()[:16]


def solver_commit(solver: Solver) -> str | None:
    """Return the commit of the repository that holds a user's solver."""
    if is_built_in(solver) or (file := _file_of(solver.source)) is None:
        return None

    def git(*arguments: str) -> str:
        command = ["git", "-C", str(file.parent), *arguments]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    with suppress(OSError, subprocess.CalledProcessError):
        changes = git("status", "--porcelain", "--untracked-files=no") or not git(
            "ls-files", file.name
        )
        return git("rev-parse", "HEAD")[:10] + ("+changes" if changes else "")
    return None


def named(options: Mapping[str, Any], name: str) -> Solver:
    return next(solver for solver in entrants(options) if solver.name == name)
