"""Make the design matrix of new rows, as the fit made its own."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sncd.compiled.arrays import Floats, Ints
from sncd.formula.calls import uncategorized
from sncd.formula.coding import Block, Variables
from sncd.formula.matrices import design_matrix
from sncd.formula.names import Bindings
from sncd.formula.recipes import Recipe, is_same_value, value_in
from sncd.formula.table import Table
from sncd.formula.variables import Categories, Numbers, Variable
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
        for recipe in self.recipes:
            self._warn_unless_repeatable(recipe, bindings)
        return self.encode(table, bindings, skips_unseen)

    def encode(self, table: Table, bindings: Bindings, skips_unseen: bool = False) -> Encoded:
        self._conform(table, self.types, skips_unseen)
        variables = {}
        is_missing = np.zeros(len(table.index), np.bool_)
        for recipe in self.recipes:
            variable = recipe.evaluate(table, bindings)
            variable = self._with_fitted_levels(variable, recipe, skips_unseen)
            variables[recipe.expression] = variable
            is_missing |= variable.is_missing()
        rows = np.flatnonzero(~is_missing)
        complete = {name: variable.take(rows) for name, variable in variables.items()}
        X = design_matrix(self.blocks, complete, len(rows), self.is_sparse)
        return Encoded(X, sum_of_offsets(self.offsets, complete, len(rows)), rows)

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
