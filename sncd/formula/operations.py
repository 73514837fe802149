"""The operators and calls of an expression, with R's meaning where Python's gives a wrong number.

- Integers and booleans become floats for arithmetic, so nothing overflows and True + True is 2.
- A Series from outside the table is matched by its index.
- A comparison with a missing value is missing, and so is what is made from it.
- A summary of a column, such as its mean, keeps the value that it had in the fit.
"""

import operator
from collections.abc import Callable, Iterable
from datetime import date, timedelta
from functools import partial
from numbers import Number
from types import FunctionType
from typing import Any

import numpy as np
import pandas as pd

from sncd.formula.calls import (
    COMPARISON,
    LOOKUPS,
    Arguments,
    as_floats,
    call_on_columns,
    is_by_row,
    is_logical,
    missing_rows,
    uncategorized,
)
from sncd.formula.table import Table

States = dict[int, dict[str, Any]]  # by the call's number in its expression

_ARITHMETIC = {
    "Add": operator.add,
    "Sub": operator.sub,
    "Mult": operator.mul,
    "Div": operator.truediv,
    "FloorDiv": operator.floordiv,
    "Mod": operator.mod,
    "Pow": operator.pow,
    "MatMult": operator.matmul,
}
_LOGIC = {"BitAnd": operator.and_, "BitOr": operator.or_}
_SHIFTS = {"LShift": operator.lshift, "RShift": operator.rshift}
_COMPARISONS = {
    "Eq": operator.eq,
    "NotEq": operator.ne,
    "Lt": operator.lt,
    "LtE": operator.le,
    "Gt": operator.gt,
    "GtE": operator.ge,
}
_SCALARS = (Number, str, np.generic, date, timedelta)
_SUMMARIES = {"quantile", "nanquantile", "percentile", "nanpercentile"}  # of more than one number
_LIBRARIES = ("numpy", "pandas", "scipy", "formulaic", "sncd")


def _is_users(function: Any) -> bool:
    if not isinstance(function, FunctionType):
        return False
    # A lambda in the formula belongs to no library.
    return function.__name__ == "<lambda>" or not str(function.__module__).startswith(_LIBRARIES)


class Operations:
    def __init__(self, table: Table, states: States, is_fit: bool, are_columns: list[bool]) -> None:
        """`are_columns` has a flag for each name in the expression."""
        self._is_fit = is_fit
        self._are_columns = are_columns
        self._table = table
        self._states = states
        self.has_filled_missing = False  # by a function of the user's

    def reduction(
        self, slot: int, name: str, first: int, end: int, value_of: Callable[[], Any]
    ) -> Any:
        """The part that `value_of` evaluates uses the names from `first` up to `end`."""
        if slot in self._states:
            return self._states[slot]["value"]
        value = value_of()
        is_summary = isinstance(value, _SCALARS) or name in _SUMMARIES
        is_summary = is_summary and not is_by_row(value, len(self._table.index))
        if self._is_fit and is_summary and any(self._are_columns[first:end]):
            self._states[slot] = {"value": value}
        return value

    def binary(self, symbol: str, left: Any, right: Any) -> Any:
        sides = self._aligned_pair(left, right)
        if symbol in _ARITHMETIC and any(map(np.ndim, sides)):
            return _ARITHMETIC[symbol](*(as_floats(side, "biu") for side in sides))
        if symbol in _LOGIC and all(map(np.ndim, sides)):
            return _LOGIC[symbol](*map(self._truth, sides))
        return (_ARITHMETIC | _LOGIC | _SHIFTS)[symbol](*sides)

    def _truth(self, value: Any) -> Any:
        return value if is_logical(value) else self.compare("NotEq", value, 0)

    def compare(self, symbol: str, left: Any, right: Any) -> Any:
        sides = self._aligned_pair(left, right)
        arguments = Arguments(sides, {})
        return call_on_columns(COMPARISON, _COMPARISONS[symbol], arguments, self._index_of(sides))

    def attribute(self, owner: Any, path: str) -> Any:
        read = operator.attrgetter(path)
        if "." not in path:
            return read(owner)
        return call_on_columns(path, read, Arguments((owner,), {}), self._index_of([owner]))

    def method(self, slot: int | None, owner: Any, path: str, /, *given: Any, **named: Any) -> Any:
        read = operator.attrgetter(path)
        name = path.rpartition(".")[2]
        if not isinstance(owner, pd.Series | np.ndarray):
            return self.call(slot, read(owner), name, *given, **named)

        def bound(values: Any, /, *others: Any, **more: Any) -> Any:
            return read(values)(*others, **more)

        index = self._index_of([owner])
        if name not in LOOKUPS:
            return call_on_columns(name, bound, Arguments((owner, *given), named), index)
        # The other arguments are tables to look in, whatever their length.
        result = call_on_columns(
            name, lambda values: bound(values, *given, **named), Arguments((owner,), {}), index
        )
        self._note_filled_missing(given, [owner], result)
        scores = uncategorized(result)  # pandas maps categories to categories, even to numbers
        return scores if isinstance(scores, pd.Series) and scores.dtype.kind in "biuf" else result

    def call(self, slot: int | None, function: Any, name: str, /, *given: Any, **named: Any) -> Any:
        if slot is not None and getattr(function, "__is_stateful_transform__", False):
            function = partial(function, _state=self._states.setdefault(slot, {}))
        arguments = Arguments(given, named).changed(self._in_table_order)
        result = call_on_columns(
            name, function, arguments, self._index_of(arguments.positional[:1])
        )
        self._note_filled_missing([function], arguments.values(), result)
        return result

    def _note_filled_missing(self, functions: Iterable[Any], given: list[Any], result: Any) -> None:
        """The user's function may mean to fill them, or may have compared a value with NaN."""
        n = len(self._table.index)
        if any(map(_is_users, functions)) and is_by_row(result, n):
            had_missing = missing_rows(given, n).any()
            self.has_filled_missing |= bool(had_missing and not missing_rows([result], n).any())

    def _index_of(self, values: Iterable[Any]) -> pd.Index:
        indexes = (value.index for value in values if isinstance(value, pd.Series))
        return next(indexes, self._table.index)

    def _aligned_pair(self, left: Any, right: Any) -> tuple[Any, Any]:
        sides = (left, right)
        own = self._table.index
        if all(isinstance(side, pd.Series) for side in sides):
            if left.index.equals(own) or right.index.equals(own):
                return self._table.aligned(left), self._table.aligned(right)
        elif all(is_by_row(side, len(own)) for side in sides):  # an array is in the table's order
            return self._in_table_order(left), self._in_table_order(right)
        return sides

    def _in_table_order(self, value: Any) -> Any:
        """A Series of another length is a grid, or a table to look in."""
        is_column = isinstance(value, pd.Series | pd.DataFrame) and len(value) == len(
            self._table.index
        )
        return self._table.aligned(value) if is_column else value
