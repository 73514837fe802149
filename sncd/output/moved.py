"""Let a pickle of an earlier release find its classes, whose modules have moved since."""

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


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self, is_package=True) if fullname in MOVED else None

    def exec_module(self, module: ModuleType) -> None:
        today = import_module(MOVED[module.__name__])
        vars(module)["__getattr__"] = lambda name: getattr(today, name)


def find_moved_modules() -> None:
    sys.meta_path.append(_MovedModules())
