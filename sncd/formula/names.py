"""What each name in a formula stands for. That is settled once, at the fit."""

import builtins
import copy
import pickle
from collections import ChainMap
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from sncd.formula.functions import FUNCTIONS
from sncd.formula.table import Table
from sncd.output.messages import callers_frame

_BUILT_IN = ChainMap(FUNCTIONS, vars(builtins))
_MUTABLE = (list, dict, set, np.ndarray, pd.Series, pd.DataFrame)
_NATURAL_SPLINE = " Write a natural spline as cr(x, df=3, constraints='center')."


class Reference(NamedTuple):
    """One use of a name. `scale(scale)` has two, which differ."""

    name: str
    is_called: bool = False
    attributes: tuple[str, ...] = ()  # those that follow it


def callers_names(context: Mapping[str, Any] | None) -> Mapping[str, Any]:
    """Return `context`, and behind it the names that the library's caller sees."""
    if not (context is None or isinstance(context, Mapping)):
        raise TypeError(f"context must be a dict of names, not {type(context).__name__}")
    frame = callers_frame()[0]
    return ChainMap(dict(context or {}), dict(frame.f_locals), frame.f_globals)


def is_column(reference: Reference, table: Table, namespace: Mapping[str, Any]) -> bool:
    """A column comes first, unless the name is called, or is plainly a module's as in `np.log`."""
    if reference.is_called or reference.name not in table.names:
        return False
    owner = namespace.get(reference.name, FUNCTIONS.get(reference.name))
    is_module = isinstance(owner, ModuleType) or owner is FUNCTIONS["contr"]
    return not (is_module and reference.attributes and hasattr(owner, reference.attributes[0]))


def _is_callers(reference: Reference, namespace: Mapping[str, Any]) -> bool:
    if reference.name not in namespace:
        return False
    value = namespace[reference.name]
    if reference.name in FUNCTIONS:
        is_ours = value is FUNCTIONS[reference.name] or value is TRANSFORMS.get(reference.name)
        if is_ours or getattr(value, "__module__", None) == "math":  # which takes no columns
            return False
        if reference.attributes and not hasattr(value, reference.attributes[0]):
            return False
    return callable(value) or not reference.is_called


def _snapshot(value: Any, table: Table) -> Any:
    """Copy what the caller may change later. A table with no index takes a Series by position."""
    if isinstance(value, pd.Series | pd.DataFrame) and table.matches_by_position(value):
        return value.set_axis(table.index).copy()
    return copy.copy(value) if isinstance(value, _MUTABLE) else value


def _unknown(reference: Reference, table: Table) -> ValueError:
    if not reference.is_called:
        return table.unknown(".".join([reference.name, *reference.attributes]))
    hint = _NATURAL_SPLINE if reference.name == "ns" else " Pass one of your own in context=."
    return ValueError(
        f"the formula cannot be evaluated: no function is named {reference.name!r}.{hint}"
    )


class Pickled(NamedTuple):
    """A value of the caller's, kept apart so that the fit opens even if this does not."""

    module: str | None
    content: bytes | None

    @classmethod
    def of(cls, value: Any) -> "Pickled":
        if isinstance(value, cls):
            return value
        if isinstance(value, ModuleType):
            return cls(value.__name__, None)
        with suppress(Exception):  # a local function, for one
            return cls(None, pickle.dumps(value))
        return cls(None, None)

    def opened(self, name: str, namespace: Mapping[str, Any]) -> Any:
        with suppress(Exception):
            return import_module(self.module) if self.module else pickle.loads(self.content or b"")
        if name not in namespace:
            raise ValueError(
                f"the formula uses {name!r}, which the pickle could not hold: "
                f"define it again, or pass context={{{name!r}: ...}}"
            )
        return namespace[name]


@dataclass
class Bindings:
    """A reference that is in neither field is built in."""

    columns: set[Reference] = field(default_factory=set)
    callers: dict[Reference, Any] = field(default_factory=dict)

    @classmethod
    def of(
        cls, references: Iterable[Reference], table: Table, namespace: Mapping[str, Any]
    ) -> "Bindings":
        bindings = cls()
        for reference in references:
            if is_column(reference, table, namespace):
                bindings.columns.add(reference)
            elif _is_callers(reference, namespace):
                bindings.callers[reference] = _snapshot(namespace[reference.name], table)
            elif not cls.is_built_in(reference):
                raise _unknown(reference, table)
        return bindings

    @staticmethod
    def is_built_in(reference: Reference) -> bool:
        return reference.name in _BUILT_IN

    def value(self, reference: Reference, table: Table) -> Any:
        if reference in self.columns:
            return table.column(reference.name)
        return self.callers[reference] if reference in self.callers else _BUILT_IN[reference.name]

    def opened(self, namespace: Mapping[str, Any]) -> "Bindings":
        """After unpickling, what the pickle lacks is looked for in `namespace`."""
        callers = {
            reference: value.opened(reference.name, namespace)
            if isinstance(value, Pickled)
            else value
            for reference, value in self.callers.items()
        }
        return Bindings(self.columns, callers)

    def __getstate__(self) -> dict[str, Any]:
        callers = {reference: Pickled.of(value) for reference, value in self.callers.items()}
        return {"columns": self.columns, "callers": callers}
