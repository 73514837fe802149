"""Read a user's data file into a checked numeric table. Nothing is unpickled or silently dropped."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from reproduce.errors import InputError
from reproduce.sources.readers import typed
from reproduce.sources.readers.dataset import Dataset, ReadOptions
from reproduce.sources.readers.delimited import read_delimited
from reproduce.sources.readers.design import to_dataset
from reproduce.sources.readers.workbooks import read_excel

__all__ = ["Dataset", "ReadOptions", "read_dataset"]

READERS = {
    ".npz": typed.read_npz,
    ".dta": typed.read_stata,
    **dict.fromkeys((".rds", ".rdata", ".rda"), typed.read_r),
    **dict.fromkeys((".parquet", ".pq"), typed.read_parquet),
    **dict.fromkeys((".xlsx", ".xlsm"), read_excel),
}


def read_dataset(path: Path, options: ReadOptions) -> Dataset:
    """Choose a reader by the file's ending."""
    read = READERS.get(path.suffix.lower(), read_delimited)
    notes: list[str] = []
    with naming(path):
        if options.sheet is not None and read is not read_excel:
            raise InputError("--sheet is for Excel workbooks only")
        return to_dataset(read(path, options, notes), options, notes)


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Make any error in reading one line that starts with the file's name."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
