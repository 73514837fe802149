"""From `--solver Name=mine:fit[rho=2]` to a solver that can be run."""

import ast
import hashlib
import re
import subprocess
import sys
from argparse import ArgumentError
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from functools import cache
from importlib.machinery import PathFinder
from itertools import product
from modulefinder import ModuleFinder
from pathlib import Path
from typing import Any

from baselines._running.solver import RIVALS, Solver, declared_in, solvers_in
from reproduce.errors import InputError

OURS = "sncd"
OUR_FOLDER = Path(__file__).with_name("ours")
OUR_PACKAGES = ("sncd", "baselines", "reproduce")
ONLY, ADDED = "solver", "with_solvers"  # the options that name solvers
_SPEC = re.compile(r"(?:(?P<label>[^=\[]+)=)?(?P<target>[^\[]+)(?:\[(?P<parameters>.*)\])?")


def add_options(parser: Any) -> None:
    with suppress(ArgumentError):  # `all` gets them from several experiments
        parser.add_argument(
            "--solver",
            action="append",
            metavar="SOLVER",
            help="mine:fit, theirs.R:fit, hqreg or Name=mine:fit[rho=2], in place of the usual ones; may be repeated",
        )
        parser.add_argument(
            "--with",
            dest=ADDED,
            action="append",
            metavar="SOLVER",
            help="the same, beside the usual ones",
        )
        parser.add_argument(
            "--python",
            action="append",
            metavar="NAME=PATH",
            help="run one solver with another interpreter",
        )


@cache
def built_in() -> list[Solver]:
    return solvers_in(OUR_FOLDER) + solvers_in(RIVALS)


def usual() -> list[Solver]:
    """Return those that enter the benchmark unasked."""
    return [solver for solver in built_in() if not solver.on_request]


def is_ours(solver: Solver) -> bool:
    return Path(solver.source).parent == OUR_FOLDER


def is_built_in(solver: Solver) -> bool:
    return any(solver.source == each.source for each in built_in())


def is_called(own_name: str, name: str) -> bool:
    """A name stands for all its variants, and for all its parameters."""
    return bool(re.match(rf"{re.escape(name)}($|[ \[])", own_name, re.IGNORECASE))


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
            raise InputError(f"the solver {source} cannot be loaded: there is no such file")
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


def _built_in_called(target: str, has_parameters: bool) -> list[Solver]:
    """Parameters choose the variant themselves."""
    exact = [each for each in built_in() if each.name.casefold() == target.casefold()]
    family = [each for each in usual() if is_called(each.name, target)]
    if found := exact if exact and (has_parameters or exact[0].on_request) else family:
        return found
    close = get_close_matches(target, [solver.name for solver in built_in()], 1)
    raise InputError(
        f"there is no solver {target!r}{f'; did you mean {close[0]!r}?' if close else '.'} "
        "Yours is written MODULE:FUNCTION or FILE.R:FUNCTION, and `benchmark --list` shows the others"
    )


def _grid(parameters: dict[str, Any]) -> Iterator[dict[str, Any]]:
    """A list gives a solver for each of its values, and a tuple is one value."""
    choices = [value if isinstance(value, list) else [value] for value in parameters.values()]
    if not all(choices):
        raise InputError("a solver's parameter has an empty list of values")
    return (dict(zip(parameters, values, strict=True)) for values in product(*choices))


def resolve(spec: str) -> list[Solver]:
    if not (parts := _SPEC.fullmatch(spec)):
        raise InputError(f"the solver {spec!r} must look like Name=mine:fit[rho=2]")
    target = parts["target"].strip()
    label = (parts["label"] or "").strip()
    given = _parameters(parts["parameters"] or "")
    listed = [name for name, value in given.items() if isinstance(value, list)]
    solvers = _users(target) if ":" in target else _built_in_called(target, bool(given))

    def named(solver: Solver, chosen: dict[str, Any]) -> str:
        variant = solver.name[len(target) :] if len(solvers) > 1 else ""
        stem = label + variant if label else solver.name
        if listed:
            shown = listed if label else given
            return f"{stem}[{', '.join(f'{name}={chosen[name]}' for name in shown)}]"
        return f"{stem}[{parts['parameters']}]" if given and not label else stem

    return [
        replace(solver, name=named(solver, chosen), parameters=solver.parameters | chosen)
        for solver in solvers
        for chosen in _grid(given)
    ]


def asked_for(options: Mapping[str, Any], *keys: str) -> list[Solver]:
    specs = [spec for key in keys or (ONLY, ADDED) for spec in options.get(key) or ()]
    return [solver for spec in specs for solver in resolve(spec)]


def entrants(options: Mapping[str, Any], unasked: Sequence[Solver] = ()) -> list[Solver]:
    """`--solver` takes the place of the `unasked` ones, and `--with` adds to them."""
    solvers = asked_for(options, ONLY) or list(unasked)
    solvers += [each for each in asked_for(options, ADDED) if each not in solvers]
    for name, count in Counter(solver.name for solver in solvers).items():
        if count > 1:
            raise InputError(f"{count} solvers are named {name!r}: label one, as in Other={name}")
    entered = with_interpreters(solvers, options)
    for choice in options.get("python") or ():
        if not any(is_called(each.name, choice.rpartition("=")[0]) for each in solvers):
            raise InputError(f"--python {choice}: no solver has that name")
    return entered


def with_interpreters(solvers: list[Solver], options: Mapping[str, Any]) -> list[Solver]:
    for choice in options.get("python") or ():
        name, _, python = choice.rpartition("=")
        if not Path(python).is_file():
            raise InputError(
                f"--python {choice} must be NAME=PATH, with the path of an interpreter"
            )
        chosen = str(Path(python).absolute())  # not resolved, or a venv would be lost
        solvers = [replace(s, python=chosen) if is_called(s.name, name) else s for s in solvers]
    return solvers


def _source_files(solver: Solver) -> set[Path]:
    """Return a user's file, and those of the user's own that it imports."""
    if is_built_in(solver) or (file := _file_of(solver.source)) is None:
        return set()
    if solver.is_r:
        return set(file.parent.glob(f"*{file.suffix}"))
    is_module = not Path(solver.source).is_file()
    depth = solver.source.count(".") + (file.stem == "__init__") if is_module else 0
    finder = ModuleFinder([str(file.parents[depth])], excludes=OUR_PACKAGES)
    with suppress(Exception):  # its process will say what is wrong with it
        finder.import_hook(solver.source) if is_module else finder.run_script(str(file))
    imported = (getattr(module, "__file__", None) for module in finder.modules.values())
    return {file, *(Path(each).resolve() for each in imported if each)}


def source_digest(*solvers: Solver) -> str:
    files = {file for solver in solvers for file in _source_files(solver)}
    digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files)
    return hashlib.sha256(b"".join(digests)).hexdigest()[:16]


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
