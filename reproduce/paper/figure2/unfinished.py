"""The state of one long fit in a file, since the largest fits of Figure 2 take hours."""

import io
import time
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from reproduce.harness.files import refuse_other_format, write_atomically
from sncd.paper.checkpoints import Arrays

FORMAT_VERSION = 1
SAVE_SECONDS = 120


class UnfinishedFit:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._started = time.process_time()
        self._saved = time.monotonic()
        self.earlier_seconds = 0.0  # of processor time, in the runs that were stopped

    def load(self) -> Arrays:
        """Return nothing if the fit must start again."""
        try:
            with np.load(io.BytesIO(self._path.read_bytes())) as file:
                arrays = dict(file)
            version, seconds = arrays.pop("format_version"), arrays.pop("seconds")
        except (FileNotFoundError, BadZipFile, EOFError, KeyError, ValueError):
            return {}
        refuse_other_format(self._path, version, FORMAT_VERSION)
        self.earlier_seconds = float(seconds)
        return arrays

    def reject(self) -> None:
        self.earlier_seconds = 0.0

    def save(self, arrays: Arrays) -> None:
        if time.monotonic() - self._saved < SAVE_SECONDS:
            return
        seconds = self.earlier_seconds + time.process_time() - self._started
        content = io.BytesIO()
        np.savez_compressed(content, format_version=FORMAT_VERSION, seconds=seconds, **arrays)  # type: ignore[arg-type]
        write_atomically(self._path, content.getvalue())
        self._saved = time.monotonic()

    def remove(self) -> None:
        self._path.unlink(missing_ok=True)
