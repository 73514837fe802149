"""Compile every kernel into one library: `python -m sncd.precompiling.build FOLDER`. The wheel's build runs this."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

from sncd.compiled import manifest
from sncd.compiled.jit import ENTRIES
from sncd.compiled.library import NUMBA, SETTING
from sncd.compiled.manifest import LIBRARY, TARGETS, Signature
from sncd.precompiling import precompile

NEWEST_GLIBC = 17  # as in the wheel's tag, manylinux_2_17
WORDS_PER_CODE = 3  # no character of a signature stands for more


def _find_compiler() -> list[str]:
    compiler = shlex.split(os.environ.get("CC", "cc"))
    headers = sysconfig.get_path("include")
    if not shutil.which(compiler[0]):
        sys.exit(f"there is no C compiler called {compiler[0]!r}; install one, or name it in CC")
    if not Path(headers, "Python.h").exists():
        sys.exit(f"Python.h is not in {headers}; install Python's headers, such as python3-dev")
    return [*compiler, f"-I{headers}", f"-I{np.get_include()}"]


def _compile_kernels(folder: Path) -> dict[str, list[Signature]]:
    """Write an object file for each target and each signature that `precompile` reaches."""
    # numba reads these when it is first imported, which nothing has done yet.
    os.environ.update({"NUMBA_CPU_NAME": TARGETS["avx2"], "NUMBA_CPU_FEATURES": "", SETTING: NUMBA})
    os.environ.setdefault("NUMBA_CACHE_DIR", str(folder))
    from sncd.precompiling.emit import object_code, signature_of

    precompile()
    kernels: dict[str, list[Signature]] = {name: [] for name in ENTRIES}
    forms = [
        (name, form)
        for name, entry in ENTRIES.items()
        for form in entry.dispatcher().overloads.values()
    ]
    for number, (name, form) in enumerate(forms):
        kernels[name].append(signature_of(form, number))
        for target, processor in TARGETS.items():
            (folder / f"{target}_{number}.o").write_bytes(
                object_code(form, f"{target}_{number}", processor)
            )
    for name, signatures in kernels.items():
        if not signatures:
            sys.exit(f"sncd.precompile() never calls {name}")
        if len({signature.arguments for signature in signatures}) < len(signatures):
            sys.exit(
                f"two forms of {name} take arguments of the same layout, so a call could not tell them apart"
            )
    return kernels


def _table(signatures: list[Signature]) -> str:
    rows = [[f"{target}_{number}" for number in range(len(signatures))] for target in TARGETS]
    lines = [
        f"#define N_KERNELS {len(signatures)}",
        f"#define MAX_WORDS {WORDS_PER_CODE * max(len(signature.arguments) for signature in signatures)}",
        *(f"int {symbol}(const Word *, Word *);" for row in rows for symbol in row),
        "static const Kernel KERNELS[][N_KERNELS] = {",
        *(f"    {{{', '.join(row)}}}," for row in rows),
        "};",
    ]
    return "\n".join(lines) + "\n"


def build(out: Path) -> None:
    compiler = _find_compiler()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        kernels = _compile_kernels(folder)
        (folder / "table.h").write_text(
            _table([form for forms in kernels.values() for form in forms])
        )
        sources = [Path(__file__).with_name("glue.c"), *sorted(folder.glob("*.o"))]
        flags = [
            "-O2",
            "-march=x86-64",
            "-fPIC",
            "-shared",
            "-s",
            "-Wl,-z,noexecstack,--wrap=pow",
            f"-I{folder}",
        ]
        if subprocess.run(
            [*compiler, *flags, *map(str, sources), "-lm", "-o", str(out / LIBRARY)]
        ).returncode:
            sys.exit("the C compiler failed, as shown above")
    needed = max(map(int, re.findall(rb"GLIBC_2\.(\d+)", (out / LIBRARY).read_bytes())), default=0)
    if needed > NEWEST_GLIBC:
        sys.exit(
            f"the library would need glibc 2.{needed}, and the wheel promises 2.{NEWEST_GLIBC}"
        )
    manifest.write(out, kernels)


if __name__ == "__main__":
    build(Path(sys.argv[1]))
