"""Make the design matrix of new rows, as the fit made its own."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, groupby
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from sncd.compiled.arrays import Floats, Ints
from sncd.formula.calls import uncategorized
from sncd.formula.coding import Block, Variables
from sncd.formula.matrices import design_matrix
from sncd.formula.names import Bindings
from sncd.formula.recipes import Recipe, is_same_value, plain_numbers, value_in
from sncd.formula.table import Table
from sncd.formula.variables import Categories, Numbers, Variable, read_variable
from sncd.output.messages import warn_caller

_KINDS = {
    "b": "numbers",
    "i": "numbers",
    "u": "numbers",
    "f": "numbers",
    "M": "dates",
    "m": "durations",
}
_NO_LABEL = "a row alone"  # no Series of the caller's has it


class ColumnType(NamedTuple):
    kind: str
    categories: list[Any] | None = None
    is_ordered: bool = False


NUMBERS = ColumnType("numbers")


def column_type(column: pd.Series) -> ColumnType:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return ColumnType(
            "categories", categories=dtype.categories.tolist(), is_ordered=dtype.ordered
        )
    return ColumnType(_KINDS.get(dtype.kind, "text"))


def _as_fitted(column: pd.Series, name: str, fitted: ColumnType, is_open: bool) -> pd.Series:
    """Give a new column the type that the fit saw, since an expression's value may depend on it."""
    column = uncategorized(column)
    is_present = column.notna().to_numpy()
    if fitted.categories is not None:
        unseen = column[is_present & ~column.isin(fitted.categories)].unique().tolist()
        _refuse_unseen(name, [] if is_open else unseen)
        levels = pd.Index([*fitted.categories, *unseen])
        values = pd.Categorical.from_codes(levels.get_indexer(column), levels, fitted.is_ordered)
        return pd.Series(values, column.index)
    if not is_present.any():
        return pd.Series(np.nan, column.index, object if fitted.kind == "text" else np.float64)
    if (kind := column_type(column).kind) != fitted.kind:
        raise ValueError(f"column {name!r} held {fitted.kind} in the fit, and now holds {kind}")
    return column


def _refuse_unseen(name: str, levels: list[Any]) -> None:
    if levels:
        raise ValueError(f"{name!r} has levels that the fit has not seen: {levels[:5]}")


def sum_of_offsets(expressions: Iterable[str], variables: Variables, n_rows: int) -> Floats:
    total = np.zeros(n_rows)
    for variable in (variables[expression] for expression in expressions):
        assert isinstance(variable, Numbers)
        total += variable.values[:, 0]
    return total


class Encoded(NamedTuple):
    """The rows that can be predicted."""

    X: Any
    offset: Floats
    rows: Ints  # their places in the table


class _Plan(NamedTuple):
    """An encoder's work, with each run of terms that are just numeric columns read as one matrix."""

    runs: dict[str, list[str]]  # under a name that no expression has, the columns
    columns: set[str]  # of all runs
    recipes: list[Recipe]  # the others
    blocks: list[Block]


@dataclass
class Encoder:
    recipes: list[Recipe]
    bindings: Bindings
    types: dict[str, ColumnType]  # of the columns that the terms use
    blocks: list[Block]
    is_sparse: bool
    _repeatable: set[str] = field(default_factory=set)  # expressions known to read one row only
    offsets: tuple[str, ...] = ()
    offset_column: str | None = None  # that a penalized fit's `offset` named

    def __call__(
        self, table: Table, namespace: Mapping[str, Any], skips_unseen: bool = False
    ) -> Encoded:
        """With `skips_unseen`, a level that was not fitted has 0 in all its variable's columns."""
        bindings = self.bindings.opened(namespace)
        for recipe in self._plan.recipes:
            self._warn_unless_repeatable(recipe, bindings)
        return self.encode(table, bindings, skips_unseen)

    def encode(self, table: Table, bindings: Bindings, skips_unseen: bool = False) -> Encoded:
        plan = self._plan
        variables = self._read_runs(table)
        variables |= self.variables(table, bindings, plan.recipes, skips_unseen)
        is_missing = np.zeros(len(table.index), np.bool_)
        for variable in variables.values():
            is_missing |= variable.is_missing()
        rows = np.flatnonzero(~is_missing)
        if is_missing.any():
            variables = {name: variable.take(rows) for name, variable in variables.items()}
        X = design_matrix(plan.blocks, variables, len(rows), self.is_sparse)
        return Encoded(X, sum_of_offsets(self.offsets, variables, len(rows)), rows)

    def variables(
        self, table: Table, bindings: Bindings, recipes: list[Recipe], skips_unseen: bool = False
    ) -> dict[str, Variable]:
        used = dict.fromkeys(name for recipe in recipes for name in recipe.columns(bindings))
        self._conform(table, filter(self.types.__contains__, used), skips_unseen)
        return {
            each.expression: self._with_fitted_levels(
                each.evaluate(table, bindings), each, skips_unseen
            )
            for each in recipes
        }

    def part_with(self, name: str) -> "Encoder":
        """Return the encoder of the terms and offsets that use a column."""
        users = {each.expression for each in self.recipes if name in each.columns(self.bindings)}
        blocks = [block for block in self.blocks if users.intersection(block.factors)]
        offsets = tuple(filter(users.__contains__, self.offsets))
        needed = {*offsets, *(factor for block in blocks for factor in block.factors)}
        recipes = [recipe for recipe in self.recipes if recipe.expression in needed]
        types = {name: self.types[name] for each in recipes for name in each.columns(self.bindings)}
        return replace(self, recipes=recipes, types=types, blocks=blocks, offsets=offsets)

    @cached_property
    def _plan(self) -> _Plan:
        numeric = {name for name, fitted in self.types.items() if fitted.kind == NUMBERS.kind}
        plain = plain_numbers([each for each in self.recipes if each.levels is None], numeric)
        runs: dict[str, list[str]] = {}
        blocks = []
        for is_plain, run in groupby(
            self.blocks, lambda b: len(b.term) == 1 and b.term[0] in plain
        ):
            if is_plain:
                runs[name := f"<run {len(runs)}>"] = [plain[block.term[0]] for block in run]
                blocks.append(Block((name,), (name,), frozenset()))
            else:
                blocks += run
        needed = {*self.offsets, *(name for block in blocks for name in block.factors)}
        columns = set(chain(*runs.values()))
        recipes = [
            each for each in self.recipes if each.expression in needed or each.name not in columns
        ]
        return _Plan(runs, columns, recipes, blocks)

    def _read_runs(self, table: Table) -> dict[str, Variable]:
        def one_by_one(names: list[str]) -> Floats:
            self._conform(table, names)
            found = (read_variable(table.column(name), name, table) for name in names)
            return np.hstack([cast(Numbers, variable).values for variable in found])

        plan = self._plan
        read = table.numbers if plan.runs and plan.columns <= table.numeric_names() else one_by_one
        return {key: Numbers(read(names), names) for key, names in plan.runs.items()}

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_plan"}

    def _conform(self, table: Table, names: Iterable[str], skips_unseen: bool = False) -> None:
        for name in names:
            fitted = self.types[name]
            is_open = skips_unseen and fitted.categories is not None and self._gives_levels(name)
            table.replace(name, _as_fitted(table.column(name), name, fitted, is_open))

    def _gives_levels(self, name: str) -> bool:
        """A number that is made from a category, as by a comparison, may depend on the levels' order."""
        users = (recipe for recipe in self.recipes if name in recipe.columns(self.bindings))
        return all(recipe.levels is not None for recipe in users)

    def _with_fitted_levels(
        self, variable: Variable, recipe: Recipe, skips_unseen: bool
    ) -> Variable:
        if recipe.levels is None:
            if isinstance(variable, Numbers):
                return variable
            if not variable.is_missing().all():
                raise ValueError(f"{recipe.name!r} held numbers in the fit, and now holds text")
            return Numbers(np.full((len(variable.codes), 1), np.nan), None)
        if isinstance(variable, Numbers):
            if not variable.is_missing().all():
                raise ValueError(f"{recipe.name!r} held text in the fit, and now holds numbers")
            return Categories(np.full(len(variable.values), -1), recipe.levels)
        if skips_unseen:
            return variable.with_levels(recipe.levels, others=len(recipe.levels))
        known = {*recipe.levels, *recipe.unfitted_levels}
        name = ", ".join(recipe.columns(self.bindings)) or recipe.name
        _refuse_unseen(name, [level for level in variable.used_levels() if level not in known])
        return variable.with_levels(recipe.levels)

    def _warn_unless_repeatable(self, recipe: Recipe, bindings: Bindings) -> None:
        """Evaluate a few of the fit's rows again, each one alone."""
        if recipe.expression in self._repeatable:
            return
        uses_callers_names = recipe.uses_callers_names(bindings)
        if all(self._repeats(recipe, bindings, *sample) for sample in recipe.samples):
            if not uses_callers_names:  # which may change
                self._repeatable.add(recipe.expression)
            return
        cause = "depends on other rows"
        if uses_callers_names:
            cause += ", or on something outside the table that has changed or is matched by row"
        warn_caller(
            f"{recipe.name} {cause}. It is computed afresh from new_data, so it may not mean what "
            "it did in the fit. Give all the rows that it reads, or make the term a column beforehand."
        )

    def _repeats(self, recipe: Recipe, bindings: Bindings, row: dict[str, Any], value: Any) -> bool:
        table = Table(pd.DataFrame({name: [cell] for name, cell in row.items()}, [_NO_LABEL]))
        try:
            self._conform(table, row)
            return is_same_value(value, value_in(recipe.evaluate(table, bindings), 0))
        except ValueError:
            return value is None
