"""The decorators that make a function a kernel. None imports numba before something must compile."""

import os
import threading
from collections.abc import Callable
from functools import partial, update_wrapper
from typing import Any, TypeVar, cast

import numpy as np

from sncd.compiled import library
from sncd.compiled.manifest import DIGEST

Function = TypeVar("Function", bound=Callable[..., Any])

# numba compiles a callee once more for each constant argument; this hides that it is one.
variable = cast(Callable[[int], int], np.int64)

OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Never nnan or ninf: squared loss has infinite bounds, and divergence shows as NaN.
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    # Without reference counts a slice is free, which matters for columns of 100 rows.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
IS_INTERPRETED = os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0")
ENTRIES: dict[str, "Entry"] = {}
_LOCK = threading.RLock()


class _Registrations:
    """What numba must be told before it compiles anything."""

    def __init__(self) -> None:
        self._waiting: list[Callable[[], object]] | None = []

    def add(self, register: Callable[[], object]) -> None:
        with _LOCK:
            if self._waiting is None:
                register()
            else:
                self._waiting.append(register)

    def make(self) -> None:
        for register in self._waiting or ():
            register()
        self._waiting = None


_REGISTRATIONS = _Registrations()
before_compiling = _REGISTRATIONS.add


class Kernel:
    """Stands for numba's dispatcher until one is needed. numba reads the three public attributes."""

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        update_wrapper(cast(Any, self), function)
        self.py_func = function
        self.targetoptions = OPTIONS | options
        self._dispatcher: Any = None

    @property
    def _numba_type_(self) -> Any:
        return self.dispatcher()._numba_type_

    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _LOCK:
                _REGISTRATIONS.make()
                self._dispatcher = self._dispatcher or self._new_dispatcher()
        return self._dispatcher

    def _new_dispatcher(self) -> Any:
        from numba import njit

        return njit(**self.targetoptions)(self.py_func)


class Entry(Kernel):
    """A kernel that Python calls: the prebuilt one if there is one for these arguments."""

    def __init__(self, function: Callable[..., Any], announces: bool) -> None:
        super().__init__(function)
        self.name = f"{function.__module__}.{function.__name__}"
        self._announces = announces
        ENTRIES[self.name] = self

    def __call__(self, *arguments: Any) -> Any:
        result = library.call(self.name, arguments)
        return self.dispatcher()(*arguments) if result is NotImplemented else result

    def _new_dispatcher(self) -> Any:
        from sncd.compiled.cache import DiskCache

        # numba would notice an edit to this kernel's own file only, so its cache is named for all.
        self.py_func.__qualname__ += f"_{DIGEST}"
        compiled = super()._new_dispatcher()
        compiled._cache = DiskCache(self.py_func, self._announces)
        return compiled


def _as_kernel(
    function: Function, make: Callable[..., Kernel] = Kernel, **options: Any
) -> Function:
    return function if IS_INTERPRETED else cast(Function, make(function, **options))


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _as_kernel(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile a kernel so small that a call would cost more than its body."""
    return _as_kernel(function, no_cpython_wrapper=True, forceinline=True)


def spliced(function: Function) -> Function:
    """Compile a kernel as part of its caller: one that returns a slice, or has a single caller."""
    return _as_kernel(function, inline="always")


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk."""
    return _as_kernel(function, Entry, announces=False)


def slow_entry(function: Function) -> Function:
    """As `entry`, telling the user of the wait. The first argument's type names the solver."""
    return _as_kernel(function, Entry, announces=True)


def formula(function: Function) -> Function:
    """As `inlined`, but Python still calls the plain function, with numbers or arrays."""
    before_compiling(partial(_overload, function, lambda *types: function, forceinline=True))
    return function


def chooses_for(function: Callable[..., Any]) -> Callable[[Function], Function]:
    """Mark what returns the kernel that a call of `function` means, given numba's types of its arguments."""

    def register(choose: Function) -> Function:
        before_compiling(partial(_overload, function, choose))
        return choose

    return register


def _overload(function: Callable[..., Any], choose: Callable[..., Any], **options: Any) -> None:
    from numba.extending import overload

    overload(function, jit_options=OPTIONS | options, strict=False)(choose)
