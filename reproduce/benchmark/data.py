"""The data that a case can name. Every column gets unit deviation, so that all tools state one problem."""

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines import standardize
from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.harness.arguments import file_options
from reproduce.harness.experiment import Settings
from reproduce.sources import tables
from reproduce.sources.datasets import REAL_DATA
from reproduce.sources.designs import accuracy_design
from reproduce.sources.families import FAMILIES, grouped_numbers, many_factors
from reproduce.sources.readers import read_dataset
from reproduce.sources.workloads import WORKLOADS, load_cps, load_workload, workload_groups

FIGURE_2_THETA = 0.2
LEVELS = 4
PAPERS = ("paper", "figure2")  # whose y keeps its unit, which the paper's γ refer to


class Data(NamedTuple):
    X: Any
    y: Floats
    groups: Any = None
    notes: tuple[str, ...] = ()


def _normal(rng: np.random.Generator, n: int, p: int) -> tuple[Floats, Floats]:
    X = rng.standard_normal((n, p))
    return X, X @ rng.standard_normal(p) + rng.standard_t(3, n)


SIMULATED: dict[str, Callable[..., tuple[Any, ...]]] = {
    **{name.replace(" labels", "").replace(" ", "-"): draw for name, draw in FAMILIES.items()},
    "normal": _normal,
    "figure2": partial(accuracy_design, theta=FIGURE_2_THETA),
    "grouped": grouped_numbers,
    "dummies": lambda rng, n, p: many_factors(rng, n, max(1, p // LEVELS), LEVELS),
}


def _of_the_paper(name: str) -> tuple[Any, ...]:
    return REAL_DATA[name]()[:2]


def _workload(name: str) -> tuple[Any, ...]:
    return *load_workload(name), workload_groups(name)


TABLES: dict[str, Callable[[], tuple[Any, ...]]] = {
    **{name.lower(): partial(_of_the_paper, name) for name in REAL_DATA},
    **{name: partial(_workload, name) for name in WORKLOADS},
    "cps1988": load_cps,
}
DEFAULT_SHAPE = 1000, 100
MOST_ENTRIES, MOST_SPARSE_ENTRIES = 2 * 10**8, 10**11  # of simulated data
LONGEST_SIDE = 2 * 10**7


def simulated(name: str) -> tuple[str, int, int] | None:
    """Read "1000x100", "text" or "text:3000x20000" as a family and a shape."""
    if shape := re.fullmatch(r"(?:(.+):)?(\d+)[x×](\d+)", name):
        found = shape[1] or "paper", int(shape[2]), int(shape[3])
        return found if found[0] in SIMULATED else None
    return (name, *DEFAULT_SHAPE) if name in SIMULATED else None


def check_size(name: str) -> None:
    if not (found := simulated(name)):
        return
    family, n, p = found
    if n < 3 or p < 1:
        raise InputError(f"--data {name} needs at least 3 rows and 1 column")
    is_sparse = sparse.issparse(SIMULATED[family](np.random.default_rng(0), *DEFAULT_SHAPE)[0])
    most = MOST_SPARSE_ENTRIES if is_sparse else MOST_ENTRIES
    if n * p > most or max(n, p) > LONGEST_SIDE:
        raise InputError(
            f"--data {name} is too large: n × p may be {most:,}, and each of them {LONGEST_SIDE:,}"
        )


def is_file(name: str) -> bool:
    return not simulated(name) and name.lower() not in TABLES and Path(name).is_file()


def has_response(name: str) -> bool:
    """Say whether `--response` and the other flags for files apply to it."""
    return not simulated(name) and name.lower() not in TABLES


def title(name: str) -> str:
    if family := simulated(name):
        return (f"{family[0]} " if family[0] != "paper" else "") + f"{family[1]:,} × {family[2]:,}"
    return Path(name).name if is_file(name) else name


def _read(name: str, settings: Settings, repetition: int) -> Data:
    if family := simulated(name):
        rng = settings.generator("benchmark", *family, repetition)
        return Data(*SIMULATED[family[0]](rng, *family[1:]))
    if name.lower() in TABLES:
        return Data(*TABLES[name.lower()]())
    if is_file(name):
        found = read_dataset(Path(name), file_options(settings.options))
        return Data(found.X, found.y, notes=tuple(found.notes))
    if re.fullmatch(r"\w+/[\w.]+", name) and name in tables.table_names():
        table = tables.tidy(tables.load(name))
        response = settings.options.get("response", "")
        if response not in table or not tables.is_number(table[response]):
            raise InputError(
                f"{name} needs --response, one of {', '.join(tables.responses(table, 20))}"
            )
        return Data(*tables.regression(table, response))
    raise InputError(f"--data {name} is no file, shape or name that --list shows")


def load(name: str, settings: Settings, repetition: int = 0) -> Data:
    """Several rivals have absolute tolerances, so y gets unit deviation too."""
    X, y, groups, notes = _read(name, settings, repetition)
    if sparse.issparse(X):
        deviations = np.sqrt(np.maximum((X * X).mean(axis=0) - X.mean(axis=0) ** 2, 0.0))
        varies = deviations > 0
        X = sparse.csc_array(X[:, np.flatnonzero(varies)] / deviations[varies])
    else:
        varies = np.ptp(X, axis=0) > 0
        X = standardize(X if varies.all() else X[:, varies])
    if not (varies.any() and np.ptp(y)):
        raise InputError(f"in {name}, the response or every column is constant")
    family = simulated(name)
    y = y if family and family[0] in PAPERS else y / y.std()
    groups = None if groups is None else np.unique(groups[varies], return_inverse=True)[1]
    return Data(X, y, groups, notes)
