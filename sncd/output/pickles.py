"""Keep every earlier release's pickles readable: their format version, and the modules that have moved.

A pickle without a version is at version 1.
"""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_INFERENCE = ("absorbed", "covariance", "effects", "estimable", "ranks", "sample")
MOVED = {
    **{
        f"sncd.{name}": f"sncd.inference.{name}" for name in ("predictions", "results", "summaries")
    },
    "sncd._inference": "sncd.inference",
    "sncd._inference.formulas": "sncd.inference.stored_formulas",
    **{f"sncd._inference.{name}": f"sncd.inference.{name}" for name in _INFERENCE},
    "sncd._input": "sncd.inputs",
    "sncd._input.formulas": "sncd.formula",
    **{
        f"sncd._input.formulas.{name}": f"sncd.formula.{name}"
        for name in ("coding", "encoder", "names", "recipes")
    },
}
FORMAT_VERSION = 5
KEY = "_format_version"


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self, is_package=True) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        today = import_module(MOVED[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(today, name)


def find_moved_modules() -> None:
    sys.meta_path.append(_MovedModules())


def stamped(state: dict[str, Any]) -> dict[str, Any]:
    return state | {KEY: FORMAT_VERSION}


def version_of(state: dict[str, Any]) -> int:
    return int(state.get(KEY, 1))


def unstamped(state: dict[str, Any]) -> dict[str, Any]:
    version = version_of(state)
    if version > FORMAT_VERSION:
        raise ValueError(f"this pickle has format version {version}: upgrade sncd to load it")
    return {name: value for name, value in state.items() if name != KEY}


class Versioned:
    """For dataclasses. A field that an earlier version lacked falls back on its default."""

    def __getstate__(self) -> dict[str, Any]:
        return stamped(self.__dict__)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(unstamped(state))
