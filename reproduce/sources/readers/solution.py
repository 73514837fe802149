"""Someone's coefficients: `lambda`, the intercept and one entry per feature, in rows or in columns."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.sources.readers import matching, naming, spellings
from reproduce.sources.readers.dataset import Dataset
from reproduce.sources.readers.delimited import read_lines
from reproduce.sources.readers.layout import Line
from reproduce.sources.readers.matching import Catalogue, Term
from reproduce.sources.readers.numbers import MISSING, find_decimal_mark, is_number, parse_number

INTERCEPT_NAMES = ("intercept", "(intercept)", "x.intercept.", "const", "intercept_")
_LAMBDA_NAMES = ("lambda", "alpha")
_TAU_HEADING = re.compile(r"tau[=.\s]+(0?\.\d+)")
_R_HEADING = re.compile(r"x|V\d+")  # of a vector or a matrix with no names
Entry = tuple[str, list[tuple[int, str]]]  # a name, and its cells with their rows


class Solution(NamedTuple):
    lambdas: Floats | None
    intercepts: Floats | None
    coefs: Floats
    names: list[str]  # as in the file
    terms: list[list[Term]]
    n_unused: int  # coefficients of constant columns, which were left out
    taus: Floats | None  # of each fit, if the file says


def names_in(path: Path) -> list[str]:
    with naming(path):
        return [cell for line in read_lines(path) for cell in line.cells if not is_number(cell)]


def read_with_design(path: Path, data: Dataset, others: Sequence[str]) -> tuple[Solution, Dataset]:
    """Also return the data as it was fitted: one column for each coefficient, in their order."""
    notes: list[str] = []
    with naming(path):
        found = _read(path, Catalogue(matching.variables_of(data.names, others)), data.X, notes)
    X = np.column_stack(
        [np.prod([term.values(data.X) for term in terms], axis=0) for terms in found.terms]
    )
    names = [":".join(term.name for term in terms) for terms in found.terms]
    return found, Dataset(X, data.y, names, data.notes + notes)


def _read(path: Path, catalogue: Catalogue, X: Floats, notes: list[str]) -> Solution:
    lines = _with_names(read_lines(path), catalogue, notes)
    entries = _entries(lines, catalogue)
    mark = find_decimal_mark(cell for _, cells in entries for _, cell in cells)[0] or "."
    lambdas = _take(entries, _LAMBDA_NAMES[:1], catalogue) or _take(
        entries, _LAMBDA_NAMES, catalogue
    )
    intercepts = _take(entries, INTERCEPT_NAMES, catalogue)
    taus = _take(entries, ("tau",), catalogue) or _taus_in_headings(lines)
    matched = matching.match([name for name, _ in entries], catalogue, X, notes)
    features = []
    n_unused = max(0, len(intercepts) - 1)
    for entry, terms in zip(entries, matched, strict=True):
        if terms:
            features.append(entry)
        elif _is_absent_level(entry, catalogue, mark):
            n_unused += 1
        elif not (matching.ROW_NAMES.fullmatch(entry[0]) or _is_text(entry)):
            raise InputError(
                f"{entry[0]!r} is not a feature of the data; a transformed one must be a column of the file"
            )
    matching.check_complete(matched, catalogue.variables, X, notes)
    lengths = {len(cells) for _, cells in (*lambdas, *taus, *intercepts, *features)}
    if len(lengths) > 1 or 0 in lengths or len(lambdas) > 1 or not features:
        raise InputError("each name needs the same number of values, one for each λ")
    return Solution(
        _numbers(lambdas[0], mark) if lambdas else None,
        np.sum([_numbers(entry, mark) for entry in intercepts], axis=0) if intercepts else None,
        np.column_stack([_numbers(entry, mark) for entry in features]),
        [name for name, _ in features],
        [terms for terms in matched if terms],
        n_unused,
        _numbers(taus[0], mark if taus[0][0] else ".") if taus else None,
    )


def _taus_in_headings(lines: list[Line]) -> list[Entry]:
    """R's quantreg heads each fit as "tau= 0.25"."""
    cells = [(line.number, _TAU_HEADING.fullmatch(cell)) for line in lines for cell in line.cells]
    found = [(row, heading[1]) for row, heading in cells if heading]
    return [("", found)] if found else []


def _with_names(lines: list[Line], catalogue: Catalogue, notes: list[str]) -> list[Line]:
    """Name coefficients that R has only numbered, as conquer's are: the intercept, then `model.matrix`."""
    names = [INTERCEPT_NAMES[0]]
    for variable in catalogue.variables:
        names += [f"{variable.name}={level}" for level in variable.levels[1:]] or [variable.name]
    heading, *body = lines or [Line(0, [])]
    numbered = [k for k, line in enumerate(body) if line.cells[0].isdecimal() or not line.cells[0]]
    is_from_r = all(_R_HEADING.fullmatch(cell) for cell in heading.cells if cell)
    if not is_from_r or len(numbered) != len(names):
        return lines
    notes.append(
        "the coefficients have no names, so they are taken as the intercept and then the columns in order"
    )
    named = dict(zip(numbered, names, strict=True))
    return [
        line._replace(cells=[named[k], *line.cells[1:]]) if k in named else line
        for k, line in enumerate(body)
    ]


def _entries(lines: list[Line], catalogue: Catalogue) -> list[Entry]:
    def is_name(cell: str) -> bool:
        is_special = cell.casefold() in (*_LAMBDA_NAMES, *INTERCEPT_NAMES)
        return is_special or (bool(cell) and not is_number(cell) and bool(catalogue.find(cell)))

    if not lines:
        raise InputError("the file is empty")
    across = [sum(map(is_name, line.cells)) for line in lines[:10]]
    down = [sum(is_name(line.cells[j]) for line in lines if j < len(line.cells)) for j in (0, 1)]
    if max(down) > max(across):
        j = down.index(max(down))  # row numbers may come before the names
        first = next(k for k, line in enumerate(lines) if _starts_a_row(line.cells[j:], is_name, k))
        return [
            (line.cells[j], [(line.number, cell) for cell in line.cells[j + 1 :]])
            for line in lines[first:]
            if any(line.cells[j : j + 1])
        ]
    start = across.index(max(across))
    header = lines[start].cells
    body = lines[start + 1 :]
    if body and all(len(line.cells) == len(header) + 1 for line in body):
        header = ["", *header]  # R's write.table gives row names no heading
    return [
        (name, [(line.number, line.cells[j] if j < len(line.cells) else "") for line in body])
        for j, name in enumerate(header)
        if name
    ]


def _starts_a_row(cells: list[str], is_name: Callable[[str], bool], index: int) -> bool:
    """A heading, such as `term,0` or `"","x"`, comes first and names nothing."""
    return len(cells) > 1 and any(map(is_number, cells[1:])) and (index > 0 or is_name(cells[0]))


def _take(entries: list[Entry], names: Sequence[str], catalogue: Catalogue) -> list[Entry]:
    """Remove the entries of these names, but leave the last ones to columns of the data so named."""
    spare = Counter(name for name, _ in entries if name.casefold() in names)
    spare.subtract(variable.name for variable in catalogue.variables if not variable.levels)
    taken = []
    for entry in list(entries):
        if spare[entry[0]] > 0:
            spare[entry[0]] -= 1
            entries.remove(entry)
            taken.append(entry)
    return taken


def _is_absent_level(entry: Entry, catalogue: Catalogue, mark: str) -> bool:
    """R keeps a factor's levels that no row has, and their coefficients are 0."""
    name = spellings.unwrapped(entry[0])
    cells = entry[1]
    is_level = any(v.levels and name.startswith((v.name, v.name_in_r)) for v in catalogue.variables)
    return is_level and all(parse_number(cell, mark) == 0 for _, cell in cells)


def _is_text(entry: Entry) -> bool:
    return not any(is_number(cell) or cell.lower() in MISSING for _, cell in entry[1])


def _numbers(entry: Entry, mark: str) -> Floats:
    values = [parse_number(cell, mark) for _, cell in entry[1]]
    for (row, cell), value in zip(entry[1], values, strict=True):
        if value is None:
            raise InputError(f"row {row}, {entry[0]!r}: {cell[:40]!r} is not a finite number")
    return np.array(values)
