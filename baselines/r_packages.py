"""What R has on this machine: the rivals' versions, and its BLAS."""

import shutil
import subprocess
from functools import cache

PACKAGES = ("hqreg", "quantreg", "glmnet", "hdqr", "conquer", "hrqglas", "rqPen", "hdhuber")
OPTIMIZED_BLAS = ("OpenBLAS", "MKL", "BLIS", "ATLAS", "FlexiBLAS", "vecLib", "Accelerate", "ArmPL")
SLOW_BLAS = "an unoptimized BLAS"


@cache
def _installed(rscript: str) -> dict[str, str]:
    query = 'for (p in commandArgs(TRUE)) if (nzchar(system.file(package = p))) cat(p, format(packageVersion(p)), "\\n")'
    lines = subprocess.run(
        [rscript, "-e", query, *PACKAGES], capture_output=True, text=True
    ).stdout.splitlines()
    return {
        words[0]: words[1]
        for words in map(str.split, lines)
        if len(words) == 2 and words[0] in PACKAGES
    }


def installed_r_packages() -> dict[str, str]:
    """Return the version of each rival that R has."""
    rscript = shutil.which("Rscript")
    return _installed(rscript) if rscript else {}


@cache
def _blas(rscript: str) -> str:
    query = [rscript, "-e", 'cat(extSoftVersion()["BLAS"])']
    library = subprocess.run(query, capture_output=True, text=True).stdout.lower()
    return next((name for name in OPTIMIZED_BLAS if name.lower() in library), SLOW_BLAS)


def r_blas() -> str | None:
    """Name the BLAS that R uses, if R has any rival."""
    rscript = shutil.which("Rscript")
    return _blas(rscript) if rscript and _installed(rscript) else None
