"""Where a solver's function is, and what it says that it can solve.

A file says so in a comment of TOML between the lines "# /// solver" and "# ///", so that nothing
need be run to learn it. Its keys are the fields of `Solver` from `name` on. A table `variants` makes
several solvers of one file: each entry sets some of those fields, or parameters of the function.
"""

import re
import tomllib
from dataclasses import dataclass, field, fields, replace
from pathlib import Path
from typing import Any

from baselines._running.problem import MANY_QUANTILES, MANY_SAMPLES, ONE_FIT, PATH, Problem

RIVALS = Path(__file__).parents[1] / "_rivals"
MAX_DENSE_ENTRIES = 5 * 10**7
_HEADER = re.compile(r"^# /// solver\s*\n(.*?)^# ///\s*$", re.MULTILINE | re.DOTALL)


@dataclass(frozen=True)
class Solver:
    source: str  # a file, or the name of a Python module
    function: str = "fit"
    parameters: dict[str, Any] = field(default_factory=dict)
    python: str | None = None  # another interpreter
    name: str = ""
    needs: tuple[str, ...] = ()  # packages
    losses: tuple[str, ...] = ("quantile", "huber", "squared")
    penalties: tuple[str, ...] = ("none", "lasso", "elastic net", "ridge")
    tasks: tuple[str, ...] = (PATH, ONE_FIT, MANY_SAMPLES, MANY_QUANTILES)
    intercept: tuple[bool, ...] = (True,)
    nonnegative: bool = False
    storage: tuple[str, ...] = ("dense",)  # and "sparse"
    general: bool = False  # it takes weights, penalty factors and any bounds
    full_rank: bool = False  # at λ = 0 it gets only independent columns
    tolerances: tuple[float, ...] = tuple(10.0**-k for k in range(1, 13))  # from loose to tight
    compile_seconds: float = 0.0  # that its first calls may take beyond the time limit
    on_request: bool = False  # it enters only if it is named in full
    shortfall: str = ""  # why it may be stopped, or never be accurate

    @property
    def is_r(self) -> bool:
        return self.source.lower().endswith(".r")

    def why_not(self, problem: Problem) -> str | None:
        """Say why it cannot solve the problem, if it cannot."""
        model = problem.model
        n, p = problem.X.shape
        penalty = "no penalty" if problem.penalty == "none" else f"the {problem.penalty}"
        lacks = {
            f"the {model.loss} loss": model.loss not in self.losses,
            penalty: problem.penalty not in self.penalties,
            f"the task {problem.task!r}": problem.task not in self.tasks,
            "an intercept" if model.fit_intercept else "no intercept": model.fit_intercept
            not in self.intercept,
            "weights, factors or bounds": not (problem.is_plain or self.general),
            "bounds": model.is_bounded() and not (self.nonnegative or self.general),
            "dense X": not problem.is_sparse and "dense" not in self.storage,
            "a sparse X this large": self.densifies(problem) and n * p > MAX_DENSE_ENTRIES,
        }
        return next((f"it does not take {what}" for what, is_so in lacks.items() if is_so), None)

    def densifies(self, problem: Problem) -> bool:
        return problem.is_sparse and "sparse" not in self.storage


_DECLARED = [each.name for each in fields(Solver)][4:]


def _with(solver: Solver, settings: dict[str, Any]) -> Solver:
    frozen: Any = {k: tuple(v) if isinstance(v, list) else v for k, v in settings.items()}
    own = {name: frozen.pop(name) for name in _DECLARED if name in frozen}
    return replace(solver, **own, parameters=solver.parameters | frozen)


def declared_in(file: Path, solver: Solver) -> list[Solver]:
    """Return `solver` as the file declares it, once for each variant."""
    found = _HEADER.search(file.read_text("utf-8", "replace"))
    settings = tomllib.loads(re.sub(r"(?m)^# ?", "", found[1])) if found else {}
    variants = settings.pop("variants", {"": {}})
    if unknown := settings.keys() - set(_DECLARED):
        raise ValueError(f"{file.name} declares {min(unknown)!r}, which is not among {_DECLARED}")
    plain = _with(solver, settings)
    return [
        _with(plain, {"name": f"{plain.name} {key}".strip(), **own})
        for key, own in variants.items()
    ]


def solvers_in(folder: Path) -> list[Solver]:
    files = sorted(file for file in folder.iterdir() if re.fullmatch(r"[^_].*\.(py|R)", file.name))
    return [each for file in files for each in declared_in(file, Solver(str(file), name=file.stem))]
