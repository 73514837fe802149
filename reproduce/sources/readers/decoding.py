"""Bytes to text: by the byte-order mark, else UTF-8, else a Windows code page."""

import codecs

from reproduce.errors import InputError

# UTF-32 first: its little-endian mark starts with that of UTF-16.
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
BINARY = {
    b"PK\x03\x04": "a zip or Excel file",
    b"\xd0\xcf\x11\xe0": "an Excel file",
    b"\x1f\x8b": "compressed",
    b"\x93NUMPY": "a .npy array",
    b"PAR1\x15": "a Parquet file",
    **{bytes([0x80, protocol]): "a pickle, which is never loaded" for protocol in (2, 3, 4, 5)},
}
CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "cp936",
    "cp949",
    "cp950",
    "cp850",
)


def decode(raw: bytes, encoding: str | None, known_name: str | None, notes: list[str]) -> str:
    """Decode a file. A code page changes only names, so `known_name` may tell which one it is."""
    for start, kind in BINARY.items():
        if raw.startswith(start):
            raise InputError(
                f"this is not text but {kind}; use CSV, TSV, .xlsx, .parquet, .npz, .rds or .RData, with that ending"
            )
    declared = (
        encoding
        or next((name for mark, name in MARKS if raw.startswith(mark)), None)
        or _unmarked_utf16(raw)
    )
    try:
        text = raw.decode(declared or "utf-8")
    except LookupError as error:
        raise InputError(f"--encoding {encoding!r} is not a text encoding") from error
    except UnicodeDecodeError as error:
        if declared:
            row = raw[: error.start].decode(declared, "replace").count("\n") + 1
            raise InputError(
                f"row {row} is not valid {declared}; give the right --encoding"
            ) from error
        page = next(
            (page for page in CODE_PAGES if (known_name or "") in raw.decode(page, "replace")),
            CODE_PAGES[0],
        )
        text = raw.decode(page, "backslashreplace")
        notes.append(f"not UTF-8, so names were read as {page}; --encoding sets another")
    if "\0" in text:
        raise InputError(
            f"row {text[: text.index(chr(0))].count(chr(10)) + 1} has a NUL byte, so this is not a text table"
        )
    return text.lstrip("\ufeff").rstrip("\x1a")


def _unmarked_utf16(raw: bytes) -> str | None:
    sample = raw[:2000]
    for name, zeros, others in (
        ("utf-16-le", sample[1::2], sample[::2]),
        ("utf-16-be", sample[::2], sample[1::2]),
    ):
        if zeros.count(0) > len(sample) / 4 > 10 * others.count(0):
            return name
    return None
