"""CSV and TSV as spreadsheets and people save them, compressed or not."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np
import pandas as pd

from reproduce.errors import InputError
from reproduce.sources.readers.dataset import (
    MAX_BYTES,
    Frame,
    ReadOptions,
    check_bytes,
    check_size,
    same_name,
)
from reproduce.sources.readers.layout import HEAD_ROWS, Cells, Line, find_header, under_header
from reproduce.sources.readers.levels import trim
from reproduce.sources.readers.numbers import find_decimal_mark

DELIMITERS = "\t;|, "
ENCODINGS = [
    *("ascii", "utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32"),
    *("cp1250", "cp1251", "cp1252", "cp1253", "cp1254", "cp932", "cp949", "cp950", "gb18030"),
]
LONGEST_LINE = 2_000_000  # characters
SAMPLE = 20_000  # characters that tell the delimiter
NO_MARK = "\x1f"  # as the decimal mark, it leaves every fraction as text
NOT_TEXT = (
    "this is not a text table. An Excel, Parquet, Stata, NumPy, R or compressed file needs its usual "
    "ending, and a pickle, which is never loaded, must be saved in another form"
)


def _only_member(path: Path, mode: str) -> IO[bytes]:
    archive = zipfile.ZipFile(path)
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/", name)]
    if len(names) != 1:
        raise InputError(f"the archive holds {len(names)} files: unpack the one that is the data")
    return archive.open(names[0])


OPENERS: dict[str, Any] = {
    ".gz": gzip.open,
    ".bz2": bz2.open,
    ".xz": lzma.open,
    ".zip": _only_member,
}


def read_delimited(path: Path, options: ReadOptions, notes: list[str]) -> Frame:
    text = _Delimited(_decode(_read_bytes(path), options, notes))
    head = text.lines(HEAD_ROWS)
    header = find_header(head, options.response, notes)
    body = (cell for line in head if line.number > header.number for cell in line.cells)
    mark = options.decimal or find_decimal_mark(body)[0]
    if text.delimiter == ",":  # a decimal comma is then in quotes, which makes it text
        mark = None if mark == "," else "."
    categorical = [
        j + shift  # which allows for row names without a heading
        for j, name in enumerate(header.cells)
        if any(same_name(name.casefold(), given.casefold()) for given in options.category)
        for shift in range(1 + (text.width > len(header.cells)))
    ]
    table = text.parse(
        skiprows=header.number, decimal=mark or NO_MARK, dtype=dict.fromkeys(categorical, object)
    )
    frame = under_header(header, [_cells(column) for _, column in table.items()])
    is_settled = mark is not None and any(kind.kind == "f" for kind in table.dtypes)
    return frame._replace(
        decimal=mark if is_settled else None, usual_decimal="." if text.delimiter in ",\t" else None
    )


def read_lines(path: Path) -> list[Line]:
    return _Delimited(_decode(_read_bytes(path), ReadOptions(), [])).lines()


def _read_bytes(path: Path) -> bytes:
    check_bytes(path.stat().st_size)
    try:
        with OPENERS.get(path.suffix.lower(), open)(path, "rb") as file:
            raw = file.read(MAX_BYTES + 1)
    except (EOFError, RuntimeError, zipfile.BadZipFile, lzma.LZMAError, zlib.error) as error:
        raise InputError(f"this is not a readable {path.suffix} file ({error})") from error
    check_bytes(len(raw))
    return bytes(raw)


def _decode(raw: bytes, options: ReadOptions, notes: list[str]) -> str:
    if options.encoding:
        try:
            return raw.decode(options.encoding)
        except (LookupError, UnicodeDecodeError) as error:
            raise InputError(f"--encoding {options.encoding} does not fit: {error}") from error
    from charset_normalizer import from_bytes

    def doubt(reading: Any) -> tuple[bool, bool, float, bool]:
        """A few names among numbers fit several code pages. The response may settle it, or else usage."""
        lacks_response = (options.response or "") not in str(reading)
        encodings = reading.could_be_from_charset
        is_unicode = "utf_8" in encodings or "ascii" in encodings or reading.bom
        return not is_unicode, lacks_response, round(reading.chaos, 1), "cp1252" not in encodings

    best = min(from_bytes(raw, threshold=np.inf, cp_isolation=ENCODINGS), key=doubt, default=None)
    if best is None:
        raise InputError(NOT_TEXT)
    if not best.encoding.startswith(("utf", "ascii")):
        page = "cp1252" if "cp1252" in best.could_be_from_charset else best.encoding
        notes.append(f"not UTF-8, so names were read as {page}; --encoding sets another")
    return str(best)


class _Delimited:
    """Text, with its delimiter and the most cells that a row can have."""

    def __init__(self, text: str) -> None:
        from clevercsv import Detector

        text = text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
        if (place := text.find("\0")) >= 0:
            raise InputError(
                f"row {text.count(chr(10), 0, place) + 1} has a NUL byte, so {NOT_TEXT}"
            )
        if re.search("[\x01-\x08]", text[:SAMPLE]):
            raise InputError(NOT_TEXT)
        if not text or text.isspace():
            raise InputError("the file is empty")
        lines = text.split("\n")
        if max(map(len, lines)) > LONGEST_LINE:
            raise InputError(f"a row has more than {LONGEST_LINE:,} characters, which is the limit")
        if hint := re.fullmatch(r'"?sep=(.)"?', lines[0], re.IGNORECASE):  # Excel's own
            self.delimiter = hint[1]
            text = text[hint.end() :]
        else:
            filled = [line for line in lines[:HEAD_ROWS] if line.strip()]
            sample = "\n".join(filled[: 3 + text.count("\n", 0, SAMPLE)])
            dialect = Detector().detect(sample, delimiters=list(DELIMITERS))
            self.delimiter = (dialect and dialect.delimiter) or ","
        separator = None if self.delimiter == " " else self.delimiter
        self.width = max(
            line.count(separator) + 1 if separator else len(line.split()) for line in lines
        )
        check_size(len(lines), self.width)
        self._bytes = text.encode()

    def parse(self, **options: Any) -> pd.DataFrame:
        try:
            return pd.read_csv(
                io.BytesIO(self._bytes),
                sep=r"\s+" if self.delimiter == " " else self.delimiter,
                names=range(self.width),
                index_col=False,
                skip_blank_lines=False,
                skipinitialspace=True,
                keep_default_na=False,
                na_values=[""],
                low_memory=False,
                **options,
            )
        except pd.errors.ParserError as error:
            raise InputError(f"{str(error).strip()}; is a quotation mark left open?") from error

    def lines(self, limit: int | None = None) -> list[Line]:
        """Return the rows that are not blank, with their cells trimmed."""
        rows = self.parse(dtype=object, nrows=limit).to_numpy(na_value="").tolist()
        lines = (Line.of(number, map(trim, cells)) for number, cells in enumerate(rows, 1))
        return [line for line in lines if line.cells]


def _cells(column: pd.Series) -> Cells:
    values = column.to_numpy()
    if values.dtype.kind in "biuf" and not np.isinf(values).any():
        return values.astype(np.float64, copy=False)
    return [trim(str(cell)) or None if cell == cell else None for cell in values]
