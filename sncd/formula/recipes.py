"""One expression as the fit evaluated it, with all that is needed to do so for other rows."""

import copy
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from sncd.compiled.arrays import Floats, Ints
from sncd.formula.calls import is_by_row
from sncd.formula.expressions import compiled, evaluate
from sncd.formula.names import Bindings
from sncd.formula.operations import States
from sncd.formula.spelling import readable
from sncd.formula.table import Table
from sncd.formula.variables import Categories, Variable, read_variable
from sncd.output.messages import warn_caller

MOST_COMPARED = 200  # rows
_MOST_REPEATED = 2 * 10**6  # rows
_ROUNDING = 1e-9  # of the values' size


@dataclass
class Recipe:
    expression: str
    states: States = field(default_factory=dict)
    levels: list[Any] | None = None  # those that were fitted, if it is categorical
    unfitted_levels: list[Any] = field(default_factory=list)  # which only dropped rows had
    samples: list[tuple[dict[str, Any], Any]] = field(default_factory=list)  # a row, and its value

    @property
    def name(self) -> str:
        return readable(self.expression)

    def columns(self, bindings: Bindings) -> list[str]:
        references = compiled(self.expression).references
        return list(dict.fromkeys(each.name for each in references if each in bindings.columns))

    def uses_callers_names(self, bindings: Bindings) -> bool:
        return any(each in bindings.callers for each in compiled(self.expression).references)

    def evaluate(self, table: Table, bindings: Bindings) -> Variable:
        value, _ = evaluate(self.expression, table, bindings, self.states)
        return read_variable(value, self.name, table)

    def fit(self, table: Table, bindings: Bindings, counts: Floats | None = None) -> Variable:
        """Evaluate it for the first time, which fills `states`."""
        value, has_filled_missing = evaluate(self.expression, table, bindings, self.states, True)
        if counts is not None and counts.any() and any(self.states.values()):
            value = self._refitted_to_repeats(table, bindings, counts)
        variable = read_variable(value, self.name, table)
        if has_filled_missing:
            warn_caller(
                f"{self.name} has a value even where its argument is missing, so those rows are "
                "kept. If that is not meant, let your function return NaN there."
            )
        columns = {name: table.column(name) for name in self.columns(bindings)}
        if compiled(self.expression).code is None and columns:
            return variable
        if isinstance(variable, Categories):
            variable = _with_whole_levels(variable, list(columns.values()))
        self.samples = [
            ({name: values.array[row] for name, values in columns.items()}, value_in(variable, row))
            for row in telling_rows(list(columns.values()), len(table.index))
        ]
        return variable

    def _refitted_to_repeats(self, table: Table, bindings: Bindings, counts: Floats) -> Any:
        """Past a limit, the counts are scaled down. A variable of the caller's cannot be repeated."""
        n = len(counts)
        references = compiled(self.expression).references
        outside = (
            bindings.value(each, table) for each in references if each not in bindings.columns
        )
        if not any(is_by_row(value, n) for value in outside):
            scaled = counts * min(1.0, max(_MOST_REPEATED, n) / counts.sum())
            rows = np.repeat(np.arange(n), np.ceil(scaled).astype(np.int64))
            columns = {name: table.column(name).array[rows] for name in self.columns(bindings)}
            self.states = {}
            evaluate(self.expression, Table(columns), bindings, self.states, True)
        return evaluate(self.expression, table, bindings, self.states)[0]


def plain_numbers(recipes: list[Recipe], numeric: set[str]) -> dict[str, str]:
    """Return the column of each expression that is just one of the `numeric` columns."""
    names = ((each.expression, each.name) for each in recipes if each.expression.isidentifier())
    return {expression: name for expression, name in names if name in numeric}


def _with_whole_levels(variable: Categories, columns: list[pd.Series]) -> Categories:
    """Arithmetic made floats of integers, but the levels of C(year - 2000) are still named 20 and 21."""
    kinds = {column.dtype.kind for column in columns}
    are_whole = all(isinstance(level, float) and level.is_integer() for level in variable.levels)
    if are_whole and kinds & set("iu") and "f" not in kinds:
        return variable._replace(levels=list(map(int, variable.levels)))
    return variable


def telling_rows(columns: list[pd.Series], n_rows: int) -> list[int]:
    """If a term reads other rows, that shows at the extremes of a column, or where it is missing."""
    rows = {n_rows // 2, n_rows - 1}
    for column in columns:
        is_missing = column.isna().to_numpy()
        rows.add(int(np.argmax(is_missing)))
        if column.dtype.kind in "biufmM" and not is_missing.all():
            rows |= {int(column.argmin()), int(column.argmax())}
    return sorted(rows)


def value_in(variable: Variable, row: int) -> Any:
    """Return the row's level or its numbers, or None where it is missing."""
    if isinstance(variable, Categories):
        return None if variable.codes[row] < 0 else variable.levels[variable.codes[row]]
    return None if np.isnan(variable.values[row]).any() else variable.values[row].copy()


def is_same_value(first: Any, second: Any) -> bool:
    if not (isinstance(first, np.ndarray) and isinstance(second, np.ndarray)):
        return type(first) is not np.ndarray and type(second) is not np.ndarray and first == second
    size = np.abs(first[np.isfinite(first)]).max(initial=0.0)
    return first.shape == second.shape and np.allclose(first, second, 0.0, _ROUNDING * size)


def reads_own_row(recipe: Recipe, bindings: Bindings, table: Table, name: str) -> bool:
    """Say whether a row's term depends on that row's value of a column."""
    n = len(table.index)
    rows = telling_rows([table.column(each) for each in recipe.columns(bindings)], n)
    before = _evaluated(recipe, bindings, table, name, np.arange(n))
    for row in rows:
        for source in telling_rows([table.column(name)], n):
            sources = np.arange(n)
            sources[row] = source
            if _differ(before, _evaluated(recipe, bindings, table, name, sources), [row]):
                return True
    return False


def reads_other_rows(recipe: Recipe, bindings: Bindings, table: Table, name: str) -> bool:
    """Say whether a row's term depends on other rows' values of a column."""
    n = len(table.index)
    rng = np.random.default_rng(0)
    is_kept = rng.random(n) < 0.5
    sources = np.where(is_kept, np.arange(n), rng.integers(n, size=n))
    before, after = (_evaluated(recipe, bindings, table, name, s) for s in (np.arange(n), sources))
    return _differ(before, after, rng.permutation(np.flatnonzero(is_kept))[:MOST_COMPARED].tolist())


def _evaluated(
    recipe: Recipe, bindings: Bindings, table: Table, name: str, sources: Ints
) -> Variable | None:
    """Row i gets the column's value in row sources[i]."""
    changed = copy.copy(table)
    changed.replace(name, table.column(name).iloc[sources].set_axis(table.index))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # these rows are not the user's
        try:
            return recipe.evaluate(changed, bindings)
        except ValueError:
            return None


def _differ(before: Variable | None, after: Variable | None, rows: list[int]) -> bool:
    if before is None or after is None:
        return False
    pairs = ((value_in(before, row), value_in(after, row)) for row in rows)
    return any(a is not None and b is not None and not is_same_value(a, b) for a, b in pairs)
