"""Read a user's data file into a checked numeric table. Nothing is unpickled or silently dropped."""

from pathlib import Path

from reproduce.errors import InputError
from reproduce.sources.readers.dataset import Dataset, ReadOptions

__all__ = ["Dataset", "ReadOptions", "read_dataset"]


def read_dataset(path: Path, options: ReadOptions) -> Dataset:
    """Choose a reader by the file's ending. An error is one line that starts with the file's name."""
    suffix = path.suffix.lower()
    try:
        if options.sheet is not None and suffix not in (".xlsx", ".xlsm"):
            raise InputError("--sheet is for Excel workbooks only")
        if suffix == ".npz":
            from reproduce.sources.readers.arrays import read_npz

            return read_npz(path, options)
        if suffix in (".rds", ".rdata", ".rda"):
            from reproduce.sources.readers.arrays import read_r

            return read_r(path, options)
        if suffix in (".parquet", ".pq", ".xlsx", ".xlsm"):
            from reproduce.sources.readers.frames import read_excel, read_parquet

            return (read_excel if "x" in suffix else read_parquet)(path, options)
        from reproduce.sources.readers.delimited import read_delimited

        return read_delimited(path, options)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}") from error
    except InputError as error:
        raise InputError(f"{path.name}: {error}") from error
