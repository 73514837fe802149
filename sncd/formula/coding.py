"""Which columns each term gets, and their names. Nothing here grows with the number of rows.

A term must span all its cells, less what the earlier terms span. So it is split into blocks, in
each of which a categorical variable has either all its dummies or its contrasts. patsy's manual
describes the method, and the columns are those that formulaic gives.
"""

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

from sncd.compiled.arrays import Flags, Floats
from sncd.formula.spelling import readable
from sncd.formula.terms import Term, is_number
from sncd.formula.variables import Categories, Numbers, Variable

INTERCEPT = "Intercept"
Variables = Mapping[str, Variable]


class Block(NamedTuple):
    """The products of some variables' columns. The first variable's change fastest."""

    term: Term
    factors: Term
    reduced: frozenset[str]  # the factors that leave out what an intercept spans

    @property
    def multiplier(self) -> float:
        return math.prod(float(name) for name in self.term if is_number(name))


def term_name(term: Term) -> str:
    return readable(":".join(term)) or INTERCEPT


def split_into_blocks(terms: Iterable[Term], variables: Variables) -> list[Block]:
    spanned: set[frozenset[str]] = set()
    blocks = []
    for term in terms:
        factors = tuple(name for name in term if not is_number(name))
        optional = frozenset(name for name in factors if variables[name].spans_intercept)
        if not optional and frozenset(factors) not in spanned:
            spanned.add(frozenset(factors))
            blocks.append(Block(term, factors, optional))
            continue
        choices = [(name, None) if name in optional else (name,) for name in factors]
        parts = [tuple(filter(None, choice)) for choice in itertools.product(*choices)]
        new = [part for part in parts if frozenset(part) not in spanned]
        spanned.update(map(frozenset, new))
        blocks += _merged(Block(term, part, optional.intersection(part)) for part in new)
    return blocks


def _merged(blocks: Iterable[Block]) -> list[Block]:
    """A block, and that block times a variable's contrasts, are that block times all its dummies."""
    places: dict[Block, int] = {}
    for place, block in enumerate(sorted(blocks, key=lambda block: len(block.factors))):
        while partners := [
            (places[smaller], smaller)
            for name in block.reduced
            if (smaller := _without(block, name)) in places
        ]:
            _, smaller = min(partners)
            del places[smaller]
            block = block._replace(reduced=smaller.reduced)
        places[block] = place
    return list(places)


def _without(block: Block, name: str) -> Block:
    factors = tuple(factor for factor in block.factors if factor != name)
    return Block(block.term, factors, block.reduced - {name})


def contrasts_of(variable: Categories) -> Any:
    given = TreatmentContrasts if variable.contrasts is None else variable.contrasts
    if isinstance(given, type) and issubclass(given, Contrasts):
        return given()
    return given if isinstance(given, Contrasts) else CustomContrasts(given)


def _fields(variable: Variable, is_reduced: bool) -> list[Any] | None:
    if not isinstance(variable, Categories):
        return variable.fields and variable.fields[is_reduced:]
    if is_reduced and len(variable.levels) == 1:
        return []
    return list(contrasts_of(variable).get_coding_column_names(variable.levels, is_reduced))


def width(variable: Variable, is_reduced: bool) -> int:
    fields = _fields(variable, is_reduced)
    return 1 if fields is None else len(fields)


def plain_column(block: Block, variables: Variables) -> Floats | None:
    """Return the values (n, 1) of a block that is one column of numbers as it is, like most in a wide table."""
    variable = variables.get(block.term[0]) if len(block.term) == len(block.factors) == 1 else None
    return variable.values if isinstance(variable, Numbers) and variable.fields is None else None


def count_columns(block: Block, variables: Variables) -> int:
    if plain_column(block, variables) is not None:
        return 1
    return math.prod(width(variables[name], name in block.reduced) for name in block.factors)


def least_columns(terms: list[Term], variables: Variables) -> int:
    """Return a lower bound that is quick even where there are too many blocks to list."""
    widths = {name: width(variable, False) for name, variable in variables.items()}
    return max(math.prod(widths.get(name, 1) for name in term) for term in terms)


def _factor_names(name: str, variable: Variable, is_reduced: bool) -> list[str]:
    fields = _fields(variable, is_reduced)
    form = "{name}[{field}]"
    if isinstance(variable, Categories):
        form = contrasts_of(variable).get_factor_format(variable.levels, is_reduced)
    shown = readable(name)
    return [shown] if fields is None else [form.format(name=shown, field=each) for each in fields]


def column_names(block: Block, variables: Variables) -> list[str]:
    if plain_column(block, variables) is not None:
        return [readable(block.term[0])]
    parts = [_factor_names(name, variables[name], name in block.reduced) for name in block.factors]
    names = (":".join(reversed(product)) for product in itertools.product(*reversed(parts)))
    return [name if block.factors else INTERCEPT for name in names]


def base_columns(block: Block, variables: Variables) -> Flags:
    """Say for each column whether it is that of a base level, which a block has if it lacks a margin."""
    is_base = np.zeros(1, np.bool_)
    for name in block.factors:
        is_base = np.logical_or.outer(_is_base(variables[name], name in block.reduced), is_base)
    return is_base.ravel()


def _is_base(variable: Variable, is_reduced: bool) -> Flags:
    if is_reduced or not isinstance(variable, Categories):
        return np.zeros(width(variable, is_reduced), np.bool_)
    is_treatment = isinstance(contrasts_of(variable), TreatmentContrasts)
    others = set(_fields(variable, True) or ())
    return np.array(
        [is_treatment and k not in others for k in _fields(variable, False) or ()], bool
    )
