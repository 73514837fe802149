"""The numba settings shared by all kernels."""

import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Function = TypeVar("Function", bound=Callable[..., Any])

EPSILON = float(np.finfo(np.float64).eps)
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


def _source_digest() -> str:
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:10]


_DIGEST = _source_digest()


class _CompileNotice(event.Listener):
    """Tell the user why the first fit with a solver is slow."""

    def on_start(self, compilation: event.Event) -> None:
        function = compilation.data["dispatcher"].py_func
        if function.__module__ == "sncd._kernels.driver" and function.__name__ == "follow_path":
            logging.getLogger("sncd").warning(
                "sncd: compiling the %s solver. This takes about 20 s, and the result is cached.",
                compilation.data["args"][0].instance_class.__name__.lower(),
            )

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _CompileNotice())


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Compile a kernel so small that a call would cost more than its body."""
    return cast(
        Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **OPTIONS)(function)
    )


def view(function: Function) -> Function:
    """Compile a kernel that returns a slice, which without reference counts must be inlined."""
    return cast(Function, numba.njit(inline="always", **OPTIONS)(function))


def entry(function: Function) -> Function:
    """Compile a kernel that Python calls, and cache it on disk."""
    # numba checks only the caller's file, so the cache name carries a digest of all the kernels.
    function.__qualname__ += f"_{_DIGEST}"
    try:
        return cast(Function, numba.njit(cache=True, **OPTIONS)(function))
    except RuntimeError:  # no writable cache folder
        return cast(Function, numba.njit(**OPTIONS)(function))
