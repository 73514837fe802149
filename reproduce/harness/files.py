"""What every stored file needs: a write that is whole or absent, a known format, and tidying."""

import os
from contextlib import suppress
from pathlib import Path

from reproduce.errors import InputError


def write_atomically(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:  # a full disk names no file
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        partial.unlink(missing_ok=True)


def refuse_other_format(path: Path, found: object, known: int) -> None:
    if found != known:
        raise InputError(f"{path} has format version {found}: upgrade sncd, or use another --out")


def remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()
