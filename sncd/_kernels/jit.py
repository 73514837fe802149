"""The numba settings shared by all kernels."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from sncd._kernels.cache import DiskCache, source_digest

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


_DIGEST = source_digest(Path(__file__).parent)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a kernel so small that a call would cost more than its body."""
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function)
    )


def formula(function: Function) -> Function:
    """As `inlined`, but Python still calls the plain function, with numbers or arrays."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))


def spliced(function: Function) -> Function:
    """Compile a kernel as part of its caller: one that returns a slice, or has a single caller."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))


def entry(function: Function, announces: bool = False) -> Function:
    """Compile a kernel that Python calls, and cache it on disk."""
    function.__qualname__ += f"_{_DIGEST}"
    compiled = numba.njit(**OPTIONS)(function)
    if not numba.config.DISABLE_JIT:
        compiled._cache = DiskCache(function, announces)
    return cast(Function, compiled)


def slow_entry(function: Function) -> Function:
    """As `entry`, telling the user of the wait. The first argument's type names the solver."""
    return entry(function, announces=True)
