"""`python -m sncd` prints what a bug report needs."""

import platform
from importlib import metadata

import scipy.linalg  # noqa: F401 - its BLAS must be loaded to be found
from threadpoolctl import threadpool_info

import sncd
from sncd.compiled import library
from sncd.compiled.jit import IS_INTERPRETED

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "llvmlite",
    "scikit-learn",
    "pandas",
    "polars",
    "narwhals",
    "formulaic",
)


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return "not installed"


def _report() -> list[tuple[str, str]]:
    kernels = (
        "run as plain Python, as NUMBA_DISABLE_JIT asks"
        if IS_INTERPRETED
        else library.in_use().description
    )
    pools = [pool for pool in threadpool_info() if pool["user_api"] == "blas"]
    blas = [
        f"{pool['internal_api']} {pool['version']} for {pool.get('architecture', 'any processor')}, {pool['num_threads']} threads"
        for pool in pools
    ]
    return [
        ("sncd", sncd.__version__),
        ("kernels", kernels),
        ("Python", f"{platform.python_implementation()} {platform.python_version()}"),
        ("system", platform.platform()),
        ("BLAS", "; ".join(blas) or "none that threadpoolctl knows"),
        *((package, _version(package)) for package in _PACKAGES),
    ]


if __name__ == "__main__":
    for _name, _value in _report():
        print(f"{_name:13}{_value}")
