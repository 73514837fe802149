"""numba's cache on disk, made to survive damage, to read what it cannot write, and to say so."""

import inspect
import logging
import os
import tempfile
from contextlib import suppress
from functools import cache
from typing import Any

from numba import config
from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile

ADVICE = "No cache folder is writable, so each process does this again: set NUMBA_CACHE_DIR to one."
CHOSEN, BESIDE_SOURCE, USERS_OWN = CompileResultCacheImpl._locator_classes[:3]


@cache
def _is_writable(folder: str) -> bool:
    try:
        os.makedirs(folder, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


class _Folders:
    """One kernel's files: written to the first writable folder, and read from read-only ones too."""

    def __init__(self, function: Any, name: str) -> None:
        self.writable = None
        self._read_only = []
        for locator in (CHOSEN, BESIDE_SOURCE, USERS_OWN)[not config.CACHE_DIR :]:
            folder = locator(function, inspect.getfile(function)).get_cache_path()
            # The digest in the name stands for the source's date, which images do not keep.
            files = IndexDataCacheFile(folder, name, source_stamp=None)
            if self.writable is None and _is_writable(folder):
                self.writable = files
            elif os.path.isdir(folder) and not _is_writable(folder):
                self._read_only.append(files)

    def load(self, key: Any) -> Any:
        for files in self._read_only:
            with suppress(Exception):  # a damaged file can raise almost anything
                if (found := files.load(key)) is not None:
                    return found
        return self.writable and self.writable.load(key)

    def save(self, key: Any, data: Any) -> None:
        if self.writable:
            self.writable.save(key, data)

    def flush(self) -> None:
        if self.writable:
            self.writable.flush()


class _AnyFolder(BESIDE_SOURCE):  # type: ignore[misc, valid-type]
    @classmethod
    def from_function(cls, function: Any, file: str) -> Any:
        return cls(function, file)

    def ensure_cache_path(self) -> None:
        """numba would refuse a folder that it cannot write to. `_Folders` chooses instead."""


class _Storage(CompileResultCacheImpl):
    _locator_classes = (_AnyFolder,)


class DiskCache(FunctionCache):
    _impl_class = _Storage

    def __init__(self, function: Any, announces: bool) -> None:
        super().__init__(function)
        self._cache_file = _Folders(function, self._impl.filename_base)
        self._announces = announces

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            compiled = super().load_overload(sig, target_context)
        except Exception:  # a file cut short by a full disk or a kill can raise almost anything
            compiled = None
            with suppress(OSError):
                self.flush()
        if compiled is None and self._announces:
            logging.getLogger("sncd").warning(
                "sncd: compiling the %s solver, which takes about 20 s. %s",
                sig[0].instance_class.__name__.lower(),
                "The result is cached." if self._cache_file.writable else ADVICE,
            )
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # the fit itself is unharmed
            logging.getLogger("sncd").warning("sncd: the cache failed (%s). %s", error, ADVICE)
