"""Categorical columns, which become one dummy for each level."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from baselines.model import Floats
from reproduce.sources.readers.numbers import is_number

# "$5", "12%" or "3 kg" is a value to be mended, never a level.
QUANTITY = re.compile(r"\W{0,3}\d[\d.,]*(\W{0,3}|\s\w{1,4})")
MISSING_WORDS = {"", "na", "n/a", "#n/a", "nan", "null"}  # "none" is often a level
MAX_LEVELS = 1000
_OTHER_MEANINGS = ("<super>", "<sub>", "<fraction>", "<circle>")  # 10³ is not 103
# A sign at either end, as in "A-", and a mark between digits are part of the meaning.
_NOISE = re.compile(r"(?<=\d)[^\w\s](?=\d)|^-|-$|([\s_.,;:!?'’`\"/()\[\]‐–—-])")


class Dummy(str):
    """The name of one level's column, which remembers its parts."""

    column: str
    level: str


class _Trimmed(str):
    """A cell without its padding, which R and pandas would keep as part of a level."""

    typed: str


def trim(cell: str) -> str:
    if (bare := cell.replace("\u200b", "").strip()) == cell:
        return cell
    trimmed = _Trimmed(bare)
    trimmed.typed = cell
    return trimmed


def is_quantity(cell: str) -> bool:
    return is_number(cell) or QUANTITY.fullmatch(cell) is not None


def find_levels(cells: Sequence[str | None]) -> list[str] | None:
    """Guess at untyped text: return its levels, or None for numbers with stray words, or free text."""
    counts = Counter(cells)
    levels = few_levels(
        (cell for cell in counts if cell and cell.lower() not in MISSING_WORDS), len(cells)
    )
    if levels is None:
        return None
    numeric = [level for level in levels if is_quantity(level)]
    is_mostly_text = 2 * sum(counts[level] for level in numeric) < sum(
        counts[level] for level in levels
    )
    return levels if is_mostly_text and 2 * len(numeric) < len(levels) else None


def few_levels(labels: Iterable[str], n_rows: int) -> list[str] | None:
    levels = sorted(set(labels))
    return (
        levels
        if 0 < len(set(map(_spelling, levels))) <= min(MAX_LEVELS, max(2, n_rows // 2))
        else None
    )


def in_natural_order(labels: Iterable[str]) -> list[str]:
    levels = sorted(set(labels))
    return sorted(levels, key=int) if all(map(str.isdecimal, levels)) else levels


def dummies(
    name: str, cells: Sequence[str | None], levels: Sequence[str], notes: list[str]
) -> tuple[list[str], Floats]:
    """Return the new columns' names and values. A row whose cell is no level is NaN."""
    counts = Counter(cells)
    spellings = _group(levels, _spelling)
    merged = [max(same, key=counts.__getitem__) for same in spellings]
    notes.append(
        f"{name!r} is categorical, and became {len(merged)} {'dummy' if len(merged) == 1 else 'dummies'}"
    )
    for same in spellings:
        if len(same) > 1:
            notes.append(
                f"in {name!r}, {' and '.join(map(ascii, same))} are the same text, and are one level"
            )
    for alike in _group(merged, _gist):
        if len(alike) > 1:
            shown = " and ".join(f"{level!r} ({counts[level]})" for level in alike)
            notes.append(
                f"in {name!r}, the levels {shown} differ only in case, spaces or punctuation: "
                "if they are one, mend the file"
            )
    code_of = {level: code for code, same in enumerate(spellings) for level in same}
    codes = np.array([-1 if cell is None else code_of.get(cell, -1) for cell in cells])[:, None]
    values = np.where(codes < 0, np.nan, codes == np.arange(len(merged)))
    return [_dummy(name, level) for level in merged], values


def _dummy(column: str, level: str) -> str:
    name = Dummy(f"{column}={level}")
    name.column = column
    name.level = level
    return name


def _group(levels: Sequence[str], key: Callable[[str], str]) -> list[list[str]]:
    groups = defaultdict(list)
    for level in levels:
        groups[key(level)].append(level)
    return list(groups.values())


def _spelling(label: str) -> str:
    """Return one form for all text that Unicode calls equal, such as full-width letters."""
    if label.isascii():
        return label
    letters = (
        c
        if unicodedata.decomposition(c).startswith(_OTHER_MEANINGS)
        else unicodedata.normalize("NFKC", c)
        for c in label
    )
    return unicodedata.normalize("NFC", "".join(letters))


def _gist(label: str) -> str:
    plain = unicodedata.normalize("NFKC", label).casefold().replace("\u200b", "").strip()
    return _NOISE.sub(lambda found: "" if found[1] else found[0], plain) or label
