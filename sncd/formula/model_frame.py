"""A formula's variables on the rows that have them all, before any column is built."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.formula.checks import check_finite
from sncd.formula.coding import Block, Variables
from sncd.formula.encoder import NUMBERS, Encoder, column_type, sum_of_offsets
from sncd.formula.expressions import compiled
from sncd.formula.names import Bindings, Reference, is_column
from sncd.formula.recipes import Recipe, plain_numbers, reads_own_row
from sncd.formula.spelling import readable
from sncd.formula.table import Table
from sncd.formula.terms import Term, is_number, parse
from sncd.formula.variables import Categories, Numbers, Variable


@dataclass(frozen=True)
class ModelFrame:
    response: str
    y: Floats
    offset: Floats  # the sum of the formula's offsets, which y still holds
    terms: list[Term]
    effects: list[Term]  # those of the terms that came after a bar
    variables: Variables
    rows: Ints  # their places in the table
    most_missing: str  # the variable with the most missing values
    _recipes: list[Recipe]
    _bindings: Bindings
    _types: dict[str, Any]
    _offsets: list[str]

    def encoder(self, blocks: list[Block], is_sparse: bool) -> Encoder:
        return Encoder(
            self._recipes,
            self._bindings,
            self._types,
            blocks,
            is_sparse,
            offsets=tuple(self._offsets),
        )


def model_frame(
    formula: str,
    table: Table,
    namespace: Mapping[str, Any],
    is_wanted: Flags,
    spared: Collection[str] = (),
    counts: Floats | None = None,
) -> ModelFrame:
    """Evaluate a formula's variables. Knots and centres take each row as often as `counts` says.

    A lone dot stands for every column but the `spared` and those that the response, an effect or an offset uses.
    """

    def dot(others: list[str]) -> list[str]:
        references = (each for text in others for each in compiled(text).references)
        used = {each.name for each in references if is_column(each, table, namespace)}
        return [name for name in table.names if name not in used and name not in spared]

    def bind(expressions: list[str]) -> Bindings:
        references = (each for text in expressions for each in compiled(text).references)
        return Bindings.of(references, table, namespace)

    parsed = parse(formula, table.names, dot)
    if not parsed.terms:
        raise ValueError("the formula has no terms")
    if not len(table.index):
        raise ValueError("the data has no rows")
    expressions = [name for term in parsed.terms for name in term if not is_number(name)]
    expressions += parsed.offsets
    recipes = [Recipe(expression) for expression in dict.fromkeys(expressions)]
    _check_removed(parsed.removed, table, bind(parsed.removed))
    response = Recipe(parsed.response)
    of_response = bind([parsed.response])
    plain = plain_numbers(recipes, table.numeric_names() - set(response.columns(of_response)))
    others = [recipe for recipe in recipes if recipe.expression not in plain]
    bindings = bind([recipe.expression for recipe in others])
    y = response.fit(table, of_response, counts)
    _check_one_column("the response", response.name, y)
    whole = [recipe.fit(table, bindings, counts) for recipe in others]
    _refuse_leaks(response, of_response, others, bindings, table)
    used = (name for recipe in others for name in recipe.columns(bindings))
    types = dict.fromkeys(plain.values(), NUMBERS)
    types |= {name: column_type(table.column(name)) for name in used}
    bindings.columns.update(map(Reference, plain.values()))

    numbers = table.numbers(list(plain.values())) if plain else np.empty((len(table.index), 0))
    named = zip((response, *others), (y, *whole), strict=True)
    missing = {recipe.name: variable.is_missing() for recipe, variable in named}
    is_nan = np.isnan(numbers)
    missing |= {
        name: is_nan[:, j]
        for j, name in compress(enumerate(plain.values()), np.ravel(is_nan.any(axis=0)))
    }
    rows, most_missing = _complete_rows(missing, is_wanted)
    numbers = numbers if len(rows) == len(numbers) else numbers[rows]
    variables: dict[str, Variable] = {
        expression: Numbers(column, None)
        for expression, column in zip(plain, numbers.T[:, :, None], strict=True)
    }
    variables |= {
        recipe.expression: _on_rows(variable, rows, recipe)
        for recipe, variable in zip(others, whole, strict=True)
    }
    assert isinstance(y, Numbers)
    for expression in parsed.offsets:
        _check_one_column("an offset", readable(expression), variables[expression])
    offset = sum_of_offsets(parsed.offsets, variables, len(rows))
    check_finite(offset[:, None], ["the offset"], table.index[rows])
    return ModelFrame(
        response=response.name,
        y=y.values[rows, 0],
        offset=offset,
        terms=parsed.terms,
        effects=parsed.effects,
        variables=variables,
        rows=rows,
        most_missing=most_missing,
        _recipes=recipes,
        _bindings=bindings,
        _types=types,
        _offsets=parsed.offsets,
    )


def _refuse_leaks(
    response: Recipe, of_response: Bindings, recipes: list[Recipe], bindings: Bindings, table: Table
) -> None:
    """A response of several columns, such as a rate, may be explained by one of them."""
    name, *others = response.columns(of_response) or [""]
    for recipe in recipes:
        if others or name not in recipe.columns(bindings):
            continue
        is_own = reads_own_row(response, of_response, table, name)
        if is_own and reads_own_row(recipe, bindings, table, name):
            raise ValueError(
                f"{recipe.name} is made from the response in its own row, so it would predict {name} "
                f"from itself. A term may use the other rows, as lag({name}) does"
            )


def _check_removed(expressions: list[str], table: Table, bindings: Bindings) -> None:
    """With a slip of the pen in `. - name`, the column would stay."""
    for code, references in map(compiled, expressions):
        if code is None and references[0] not in bindings.columns:
            is_vector = np.ndim(bindings.value(references[0], table)) > 0
            if not is_vector:
                raise table.unknown(references[0].name)


def _check_one_column(role: str, name: str, y: Variable) -> None:
    if isinstance(y, Categories):
        raise ValueError(
            f"{role} must be one column of numbers, but {name} has the levels {y.levels[:4]}"
        )
    if y.values.shape[1] != 1:
        raise ValueError(
            f"{role} must be one column of numbers, but {name} has {y.values.shape[1]} columns"
        )


def _complete_rows(missing: dict[str, Flags], is_wanted: Flags) -> tuple[Ints, str]:
    rows = np.flatnonzero(is_wanted & ~np.logical_or.reduce(list(missing.values())))
    worst = max(missing, key=lambda name: np.count_nonzero(missing[name]))
    if not len(rows):
        cause = f"{worst} is missing in {missing[worst].sum():,} of {len(is_wanted):,} rows"
        if not is_wanted.any():
            cause = "every weight is 0 or missing, or every cluster is missing"
        raise ValueError(f"no row has a value for everything that the fit uses: {cause}")
    return rows, worst


def _on_rows(variable: Variable, rows: Ints, recipe: Recipe) -> Variable:
    """Levels that no row has would be columns of zeros."""
    kept = variable.take(rows)
    if not isinstance(kept, Categories):
        return kept
    recipe.levels = kept.levels if kept.are_levels_given else kept.used_levels()
    fitted = set(recipe.levels)
    recipe.unfitted_levels = [level for level in kept.levels if level not in fitted]
    return kept.with_levels(recipe.levels) if recipe.unfitted_levels else kept
