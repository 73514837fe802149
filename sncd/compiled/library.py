"""Load the prebuilt kernels and call them. Where that cannot be done, the caller compiles."""

import logging
import os
import sys
import threading
from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

from sncd.compiled import manifest
from sncd.compiled.manifest import FOLDER, LIBRARY, MANIFEST, TARGETS, Signature, UnusableError

SETTING, NUMBA = "SNCD_KERNELS", "numba"
_LOCK = threading.Lock()


class Library(NamedTuple):
    description: str
    kernels: dict[str, list[Signature]]
    target: int = 0
    run: Callable[..., Any] = lambda *_: NotImplemented


def _load(wanted: str) -> Library:
    kernels = manifest.read(FOLDER)
    try:
        compiled = import_module(f"{__package__}.{LIBRARY.partition('.')[0]}")
    except ImportError as error:
        raise UnusableError(f"{LIBRARY} does not load ({error})") from error
    best = "avx2" if compiled.has_avx2() else "plain"
    if wanted == "avx2" != best:
        raise UnusableError("this processor lacks AVX2")
    target = wanted or best
    return Library(f"prebuilt, {target}", kernels, list(TARGETS).index(target), compiled.run)


@cache
def _choose() -> Library:
    wanted = os.environ.get(SETTING, "")
    later = "compiled by numba on first use"
    if wanted not in ("", NUMBA, *TARGETS):
        raise ValueError(f"{SETTING} must be {NUMBA}, {' or '.join(TARGETS)}, not {wanted!r}")
    if wanted == NUMBA:
        return Library(f"{later}, as {SETTING} asks", {})
    if not (wanted or (FOLDER / MANIFEST).exists() or (FOLDER / LIBRARY).exists()):
        return Library(f"{later}; this install has no prebuilt ones", {})
    try:
        return _load(wanted)
    except UnusableError as error:
        _fall_back(f"the prebuilt kernels are not used, because {error}")
        return Library(f"{later}, because {error}", {})


@cache
def in_use() -> Library:
    with _LOCK:  # or two threads would both say why they fall back
        return _choose()


@cache
def _fall_back(reason: str) -> None:
    """Whoever names a target means to test it, so that is an error."""
    if os.environ.get(SETTING):
        raise RuntimeError(f"{SETTING} is set, but {reason}")
    logging.getLogger("sncd").warning("sncd: %s. Compiling instead.", reason)


def call(name: str, arguments: tuple[Any, ...]) -> Any:
    """Return the kernel's result, or NotImplemented if no prebuilt form takes exactly these arguments."""
    _, kernels, target, run = in_use()
    for number, takes, gives, enums in kernels.get(name, ()):
        result = run(target, number, takes, gives, arguments)
        if result is not NotImplemented:
            for place, module, kind in enums:
                member = getattr(sys.modules[module], kind)(result[place])
                result = (*result[:place], member, *result[place + 1 :])
            return result
    if kernels and name.startswith("sncd."):
        _fall_back(f"no prebuilt form of {name} takes these arguments")
    return NotImplemented
