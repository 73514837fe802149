"""Rebuild the design that another tool fitted, from the names of its coefficients."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from baselines.model import Floats
from reproduce.errors import InputError
from reproduce.sources.readers import spellings
from reproduce.sources.readers.levels import MAX_LEVELS, Dummy

ROW_NAMES = re.compile(r"|X|\.\.\.1|Unnamed: \d+|row[._ ]?names?|index", re.IGNORECASE)
FINDERS: tuple[Callable[[str], str], ...] = (  # from the strictest
    spellings.plain,
    lambda name: spellings.plain(spellings.unwrapped(name)),
    lambda name: spellings.plain(spellings.TRANSFORMER_PREFIX.sub("", name)),
)


class Variable(NamedTuple):
    """One column of the file: a number, or a categorical variable with a dummy for each level."""

    name: str
    name_in_r: str
    places: list[int]  # in X
    levels: list[str]


class Term(NamedTuple):
    """A column that a tool may have built from a variable."""

    name: str
    variable: int
    kind: str  # "number", "level" or "contrast"
    values: Callable[[Floats], Floats]  # of X
    place: int | None = None  # if it is a column of X as it stands


def variables_of(features: Sequence[str], others: Sequence[str] = ()) -> list[Variable]:
    """`others` are the file's remaining columns, which R's numbering of alike names counts too."""
    found: list[Variable] = []
    for place, name in enumerate(features):
        if not isinstance(name, Dummy):
            found.append(Variable(name, "", [place], []))
            continue
        if not (found and found[-1].levels and found[-1].name == name.column):
            found.append(Variable(name.column, "", [], []))
        found[-1].places.append(place)
        found[-1].levels.append(name.level)
    in_r = spellings.unique_in_r([*(variable.name for variable in found), *others])
    return [variable._replace(name_in_r=name) for variable, name in zip(found, in_r, strict=False)]


class Catalogue:
    """Every term that the variables could give, under every name."""

    def __init__(self, variables: list[Variable]) -> None:
        self.variables = variables
        self._by_spelling: list[dict[str, list[Term]]] = [defaultdict(list) for _ in range(4)]
        for v, variable in enumerate(variables):
            if not variable.levels:
                self._add(
                    Term(variable.name, v, "number", *_column(variable.places[0])),
                    lambda name: [name],
                )
            for place, level in zip(variable.places, variable.levels, strict=False):
                term = Term(f"{variable.name}={level}", v, "level", *_column(place))
                self._add(term, partial(spellings.level_names, level=level))

    def add_contrasts(self, names: Sequence[str]) -> None:
        """R codes an ordered factor by polynomials, the first of which ends in `.L`."""
        given = {spellings.unwrapped(name) for name in names if name.endswith(".L")}
        for v, (name, name_in_r, places, levels) in enumerate(self.variables):
            if given & ({f"{name}.L", f"{name_in_r}.L"} - {name_in_r + level for level in levels}):
                for degree in range(1, len(levels)):
                    names_for = partial(spellings.polynomial_names, degree=degree)
                    values = partial(_contrast, places, degree)
                    self._add(Term(names_for(name)[0], v, "contrast", values), names_for)

    def add_levels_of_numbers(self, X: Floats, variables: Iterable[int]) -> None:
        """A formula may have made a factor of a number or of a logical."""
        for v in variables:
            name, _, (place, *_), levels = self.variables[v]
            if not levels and len(values := np.unique(X[:, place])) <= MAX_LEVELS:
                for value in values.tolist():
                    term = Term(f"{name}={value:.15g}", v, "level", partial(_equals, place, value))
                    self._add(term, partial(spellings.level_names, level=repr(value)))

    def _add(self, term: Term, names_for: Callable[[str], list[str]]) -> None:
        variable = self.variables[term.variable]
        columns = variable.name or "Unnamed: 0", variable.name_in_r, spellings.in_r(variable.name)
        own, by_r, by_rule = (set(names_for(column)) for column in columns)
        forms = (
            set(map(spellings.plain, own)),
            set(map(spellings.plain, by_r)),
            set(map(spellings.in_r, own | by_r | by_rule)) | by_rule,
            set(map(spellings.gist, own | by_r)) - {""},
        )
        for table, keys in zip(self._by_spelling, forms, strict=True):
            for key in keys:
                table[key].append(term)

    def find(self, name: str, count: int = 1) -> list[Term]:
        """Return the terms of this name, by ever laxer rules until there are `count`."""
        found: dict[int, Term] = {}
        keys = [finder(name) for finder in FINDERS]
        lookups = [(table, key) for key in keys for table in self._by_spelling[:-1]]
        for table, key in [*lookups, (self._by_spelling[-1], spellings.gist(keys[1]))]:
            found |= {id(term): term for term in table.get(key, ())}
            if len(found) >= count:
                break
        return sorted(found.values(), key=lambda term: term.variable)


def _column(place: int) -> tuple[Callable[[Floats], Floats], int]:
    return lambda X: X[:, place], place


def _equals(place: int, value: float, X: Floats) -> Floats:
    return (X[:, place] == value).astype(np.float64)


def _contrast(places: list[int], degree: int, X: Floats) -> Floats:
    scores = np.linspace(-1, 1, len(places))
    basis, triangle = np.linalg.qr(np.polynomial.legendre.legvander(scores, degree))
    return X[:, places] @ basis[:, degree] * np.sign(triangle[degree, degree])


def match(
    names: Sequence[str], catalogue: Catalogue, X: Floats | None, notes: list[str]
) -> list[list[Term]]:
    """Return the terms whose product each name stands for, or none if it names nothing."""
    catalogue.add_contrasts(names)
    matched = _assign(names, catalogue, notes)
    if X is not None and not all(matched):
        used = {term.variable for terms in matched if len(terms) == 1 for term in terms}
        catalogue.add_levels_of_numbers(X, sorted(set(range(len(catalogue.variables))) - used))
        matched = _assign(names, catalogue, [])
    owners: dict[tuple[int, ...], str] = {}
    for name, terms in zip(names, matched, strict=True):
        if terms and (first := owners.setdefault(tuple(map(id, terms)), name)) != name:
            raise InputError(f"{first!r} and {name!r} both name the column {terms[0].name!r}")
    return matched


def _assign(names: Sequence[str], catalogue: Catalogue, notes: list[str]) -> list[list[Term]]:
    places = defaultdict(list)
    for k, name in enumerate(names):
        places[name].append(k)
    matched: list[list[Term]] = [[] for _ in names]
    options = {name: catalogue.find(name, len(found)) for name, found in places.items()}
    certain = {id(terms[0]) for terms in options.values() if len(terms) == 1}
    for name, terms in options.items():
        count = len(places[name])
        if len(terms) > count:  # what is left out can only be a base level
            open_terms = [term for term in terms if id(term) not in certain]
            numbers = [term for term in open_terms if term.kind == "number"]
            firsts = {f"{v.name}={v.levels[0]}" for v in catalogue.variables if v.levels}
            later = [term for term in open_terms if term.name not in firsts]
            is_one_variable = len({term.variable for term in open_terms}) == 1
            guesses = (
                numbers,
                open_terms,
                later * is_one_variable,
            )  # the usual base is the first level
            terms = next((some for some in guesses if len(some) == count), terms)
        shown = " and ".join(repr(term.name) for term in terms)
        if len(terms) > count:
            raise InputError(
                f"{name!r} is ambiguous: it could be {shown.replace(' and ', ' or ')}; rename a column"
            )
        if 0 < len(terms) < count:
            raise InputError(f"{name!r} appears {count} times")
        if len(terms) > 1:
            notes.append(
                f"{count} coefficients are named {name!r}, and were taken as {shown}, in that order"
            )
        for k, term in zip(places[name], terms, strict=False):
            matched[k] = [term]
        parts = [] if terms else [catalogue.find(part) for part in name.split(":")]
        if parts and all(len(part) == 1 for part in parts):
            matched[places[name][0]] = [term for (term,) in parts]
    return matched


def check_complete(
    matched: list[list[Term]], variables: list[Variable], X: Floats | None, notes: list[str]
) -> None:
    """Only a base level or a column of row names may lack a coefficient."""
    terms: dict[int, dict[str, Term]] = defaultdict(dict)
    for term in (term for product in matched for term in product):
        terms[term.variable][term.name] = term
    for v, (name, _, places, levels) in enumerate(variables):
        kinds = {term.kind for term in terms[v].values()}
        if not levels and kinds == {"level"} and X is not None:
            levels = [f"{value:.15g}" for value in np.unique(X[:, places[0]])]
        missing = [level for level in levels if f"{name}={level}" not in terms[v]]
        if not kinds and (
            len(levels) == 1 or _counts_rows(name, None if X is None else X[:, places[0]])
        ):
            notes.append(
                f"{name!r} has no coefficient, and was left out as {'a constant' if levels else 'row names'}"
            )
        elif not kinds:
            raise InputError(
                f"no row or column is named {name!r}; if the fit left it out, give --ignore"
            )
        elif kinds == {"level"} and len(missing) > 1:
            raise InputError(
                f"{name!r} may lack a coefficient for one base level, but lacks {len(missing)}: "
                f"{', '.join(map(repr, missing[:6]))}"
            )
        elif kinds == {"level"} and missing:
            notes.append(f"{missing[0]!r} is the base level of {name!r}")


def _counts_rows(name: str, values: Floats | None) -> bool:
    if values is None or not ROW_NAMES.fullmatch(name):
        return False
    return bool((values % 1 == 0).all() and len(np.unique(values)) == len(values))
