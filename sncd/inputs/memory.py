"""Refuse a fit that cannot fit in memory, before anything large is touched."""

import math
import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from sncd.inputs.data import Matrix, is_sparse

CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
BYTES_PER_ROW_OR_COLUMN = 160  # the solvers' vectors


def memory_limit() -> float:
    """Return the bytes that this process may use, or infinity if that is unknown."""
    return min(_machine_memory(), _address_space_left())


def _address_space_left() -> float:
    """Under `ulimit -v`, what is mapped already counts too."""
    if sys.platform == "win32":
        return math.inf
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    with suppress(OSError):
        limit -= int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    return max(limit, 0)


@cache
def _machine_memory() -> float:
    """A container may have less than its host."""
    limit = math.inf
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    for path in CGROUP_LIMITS:
        with suppress(ValueError, OSError):
            limit = min(limit, int(Path(path).read_text()))
    return limit


def require_memory(needed: float, subject: str, advice: str = "") -> None:
    if needed > (limit := memory_limit()):
        raise MemoryError(
            f"{subject} needs {needed / 1e9:,.1f} GB of memory, but there are "
            f"{limit / 1e9:,.1f} GB. {advice}".strip()
        )


def check_memory(X: Matrix, n_lambdas: int, n_fits: int = 1) -> None:
    n, p = X.shape
    copy = 12 * X.nnz if is_sparse(X) else 8 * n * p
    output = 8 * n_lambdas * (p + 6)
    needed = n_fits * (copy + output + BYTES_PER_ROW_OR_COLUMN * (n + p))
    if needed > memory_limit():
        at_once = f", for each of {n_fits} fits at once" if n_fits > 1 else ""
        raise MemoryError(
            f"This fit needs {needed / 1e9:,.1f} GB of memory, but there are {memory_limit() / 1e9:,.1f} GB: "
            f"{copy / 1e9:,.1f} GB for a scaled copy of X ({n:,} × {p:,}) and {output / 1e9:,.1f} GB for "
            f"the coefficients at {n_lambdas:,} values of λ{at_once}. Use fewer λ or columns, or sparse X."
        )


def check_square(solver: str, p: int) -> None:
    if (needed := 8 * (p + 1) ** 2) > memory_limit():
        raise MemoryError(
            f"solver={solver!r} forms a {p + 1:,} × {p + 1:,} matrix of {needed / 1e9:,.1f} GB, but "
            f"there are {memory_limit() / 1e9:,.1f} GB of memory. Use solver='auto'."
        )
