"""Which rows a term reads, found by changing a column in some rows and evaluating it again."""

import copy
import warnings

import numpy as np

from sncd.compiled.arrays import Ints
from sncd.formula.names import Bindings
from sncd.formula.recipes import Recipe, is_same_value, telling_rows, value_in
from sncd.formula.table import Table
from sncd.formula.variables import Variable

MOST_COMPARED = 200  # rows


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
