"""What the build says of its library, and how that is checked before the library is loaded."""

import hashlib
import json
import re
import sysconfig
import zlib
from pathlib import Path
from typing import NamedTuple

FORMAT_VERSION = 1
FOLDER = Path(__file__).parent
MANIFEST, LIBRARY = "manifest.json", "_compiled.abi3.so"
TARGETS = {"plain": "x86-64", "avx2": "x86-64-v3"}  # by our name, LLVM's; in the order of glue.c
KERNEL_DECORATOR = re.compile(
    rb"\n@(kernel|inlined|spliced|entry|slow_entry|formula|solves|chooses_for)\b"
)


class UnusableError(Exception):
    """The message completes "the prebuilt kernels are not used, because"."""


class Signature(NamedTuple):
    """One compiled form of a kernel. glue.c explains the two codes."""

    number: int  # its place in the library's table
    arguments: str
    results: str
    enums: list[
        tuple[int, str, str]
    ]  # the place among the results, and the class's module and name


def kernel_files(package: Path) -> dict[Path, bytes]:
    """Return the source of each module that compiled code depends on. Those import only each other."""
    sources = {path: path.read_bytes() for path in sorted(package.rglob("*.py"))}
    return {
        path: source
        for path, source in sources.items()
        if path.parent.name == FOLDER.name or KERNEL_DECORATOR.search(source)
    }


def source_digest(package: Path) -> str:
    return hashlib.sha256(b"".join(kernel_files(package).values())).hexdigest()[:10]


DIGEST = source_digest(FOLDER.parent)


def _facts(folder: Path) -> dict[str, object]:
    """Return what must be as it was at the build, each under the reason that is given if it is not."""
    return {
        "another version of sncd built them": FORMAT_VERSION,
        "they were built for another platform": sysconfig.get_platform(),
        "the kernels' source has changed since they were built": DIGEST,
        # Loading a file that is cut short would kill the process.
        f"{LIBRARY} is damaged or comes from another build": zlib.crc32(
            (folder / LIBRARY).read_bytes()
        ),
    }


def _seal(kernels: object) -> int:
    """A wrong signature would let a kernel misread its arguments."""
    return zlib.crc32(json.dumps(kernels).encode())


def write(folder: Path, kernels: dict[str, list[Signature]]) -> None:
    content = {"facts": list(_facts(folder).values()), "kernels": kernels, "seal": _seal(kernels)}
    (folder / MANIFEST).write_text(json.dumps(content), "utf-8")


def read(folder: Path) -> dict[str, list[Signature]]:
    """Return each kernel's signatures, if the library in `folder` may be loaded."""
    try:
        content = json.loads((folder / MANIFEST).read_bytes())
        facts = _facts(folder)
        for (reason, found), recorded in zip(facts.items(), content["facts"], strict=True):
            if found != recorded:
                raise UnusableError(reason)
        if content["seal"] != _seal(content["kernels"]):
            raise UnusableError(f"{MANIFEST} is damaged")
        return {
            name: [Signature(*row) for row in rows] for name, rows in content["kernels"].items()
        }
    except OSError as error:
        raise UnusableError(f"{error.filename} cannot be read ({error.strerror})") from error
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise UnusableError(f"{MANIFEST} is damaged") from error
