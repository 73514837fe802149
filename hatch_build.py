"""With SNCD_PREBUILD=1, compile the kernels into the wheel. Otherwise the wheel is pure Python."""

import os
import platform
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

TAG = "cp311-abi3-manylinux_2_17_x86_64"
# The build uses numba's internals. The wheel does not need this version, or any.
NEEDED = ["numba==0.68.*", "narwhals>=1.36", "numpy>=2.0", "scipy>=1.13", "threadpoolctl>=3.5"]
FAILED = "SNCD_PREBUILD=1 asks for compiled kernels, but {}. Unset it to compile on first use."


def _is_asked_for(version: str = "standard") -> bool:
    setting, system = os.environ.get("SNCD_PREBUILD", ""), sysconfig.get_platform()
    if setting in ("", "0"):
        return False
    if setting != "1":
        sys.exit(f"SNCD_PREBUILD must be 0 or 1, not {setting!r}")
    if system != "linux-x86_64" or platform.libc_ver()[0] != "glibc":
        sys.exit(
            FAILED.format(f"they are built only on x86-64 Linux with glibc, and this is {system}")
        )
    if sys.implementation.name != "cpython" or sysconfig.get_config_var("Py_GIL_DISABLED"):
        sys.exit(FAILED.format("they need CPython's stable ABI, which this Python lacks"))
    if version == "editable":
        sys.exit(FAILED.format("an editable install runs its kernels from their source"))
    return True


class Hook(BuildHookInterface):
    def dependencies(self) -> list[str]:
        return NEEDED if _is_asked_for() else []

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not _is_asked_for(version):
            return
        self._built = tempfile.TemporaryDirectory()
        command = [sys.executable, "-B", "-m", "sncd.precompiling.build", self._built.name]
        if subprocess.run(command, cwd=self.root).returncode:
            sys.exit(FAILED.format("their build failed for the reason above"))
        for file in Path(self._built.name).iterdir():
            build_data["force_include"][str(file)] = f"sncd/compiled/{file.name}"
        build_data.update(pure_python=False, tag=TAG)
