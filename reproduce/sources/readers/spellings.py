"""The names that R, patsy, formulaic, pandas and scikit-learn give to a column and to its levels."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from reproduce.sources.readers.numbers import parse_number

RESERVED_IN_R = {
    *("if", "else", "repeat", "while", "function", "for", "in", "next", "break"),
    *("TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"),
    *("NA_integer_", "NA_real_", "NA_character_", "NA_complex_"),
}
WRAPPERS = (
    re.compile(r"""Q\((['"])(?P<name>.*?)\1\)"""),
    re.compile(r"`(?P<name>.*?)`"),
    re.compile(
        r"(?<![\w.])(?:C|factor|as\.factor|ordered|relevel)\((?P<name>[^,()]*)(?:,(?:[^()]|\([^()]*\))*)?\)"
    ),
)
LOGICALS = {0.0: ("FALSE", "False"), 1.0: ("TRUE", "True")}
TRANSFORMER_PREFIX = re.compile(r"^[\w-]+?__")


def in_r(name: str) -> str:
    """Do as R's `make.names`."""
    if not (name[:1].isalpha() or re.match(r"\.(?!\d)", name)):
        name = "X" + name
    name = "".join(c if c.isalpha() or c.isdecimal() or c == "_" else "." for c in name)
    return name + ("." if name in RESERVED_IN_R else "")


def unique_in_r(names: Sequence[str]) -> list[str]:
    """Do as `read.csv`, which numbers the names that became alike, sparing those that were valid."""
    made = [in_r(name) for name in names]
    seen = Counter[str]()
    taken = set(made)
    for j in sorted(range(len(names)), key=lambda j: made[j] != names[j]):
        stem = made[j]
        while seen[stem] and made[j] in taken:
            made[j] = f"{stem}.{seen[stem]}"
            seen[stem] += made[j] in taken
        seen[stem] += 1
        taken.add(made[j])
    return made


def plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFC", name).split())


def gist(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name)))


def unwrapped(name: str) -> str:
    """Take the formula's own syntax from a term: `C(Q("a b"))[T.x]` becomes `a b[x]`."""
    for wrapper in (*WRAPPERS, WRAPPERS[-1]):
        name = wrapper.sub(r"\g<name>", name)
    return name.replace("[T.", "[")


def level_names(column: str, level: str) -> list[str]:
    forms = [level]
    if (value := parse_number(level, ".")) is not None:
        forms += [f"{value:.15g}", repr(value), *LOGICALS.get(value, ())]
    patterns = "{}={}", "{}{}", "{}[{}]", "{}_{}"
    return [pattern.format(column, form) for form in dict.fromkeys(forms) for pattern in patterns]


def polynomial_names(column: str, degree: int) -> list[str]:
    """R's contrasts for an ordered factor."""
    return [column + {1: ".L", 2: ".Q", 3: ".C"}.get(degree, f"^{degree}")]
