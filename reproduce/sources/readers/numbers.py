"""Numbers as people type them, with a decimal point or comma and grouped thousands."""

import math
import re
from collections.abc import Iterable

MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "?", "."}
FLAGS = {"true": 1.0, "false": 0.0}
PATTERNS = {
    decimal: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{group} \xa0\u202f\u2009'’]\d{{3}})+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}


class Number(str):
    """A cell that its file stores as a number, in a column that also holds text."""


def parse_number(cell: str, decimal: str) -> float | None:
    if isinstance(cell, Number):
        return float(cell)
    cell = cell.replace("\u2212", "-")
    if not PATTERNS[decimal].fullmatch(cell):
        return FLAGS.get(cell.lower())
    value = float(re.sub(rf"[^\deE+\-{decimal}]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: str) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def find_decimal_mark(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """Return the mark that most cells require, if any does, and a cell that reads both ways."""
    votes = {".": 0, ",": 0}
    ambiguous = None
    for cell in cells:
        if "." in cell or "," in cell:
            by_point = parse_number(cell, ".")
            by_comma = parse_number(cell, ",")
            if by_point is not None and by_comma is not None:
                ambiguous = ambiguous or (cell if by_point != by_comma else None)
            elif by_point is not None or by_comma is not None:
                votes["." if by_comma is None else ","] += 1
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else None), ambiguous
