"""The value of one expression on a table: columns of numbers, or a categorical variable."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.formula.functions import Factor
from sncd.formula.table import Table


class Numbers(NamedTuple):
    values: Floats  # (n, k), with NaN where it is missing
    fields: list[Any] | None  # the columns' own names, if it is a matrix
    spans_intercept: bool = False  # its columns sum to 1, so beside an intercept the first must go

    def is_missing(self) -> Flags:
        return np.asarray(np.isnan(self.values).any(axis=1))

    def take(self, rows: Ints) -> "Numbers":
        return self._replace(values=self.values[rows])


class Categories(NamedTuple):
    codes: Ints  # (n,) places in `levels`, with -1 where it is missing, and len(levels) for one that has no column
    levels: list[Any]
    contrasts: Any = None  # formulaic's, or None for a dummy for each level but the first
    spans_intercept: bool = True
    are_levels_given: bool = False

    def is_missing(self) -> Flags:
        return self.codes < 0

    def take(self, rows: Ints) -> "Categories":
        return self._replace(codes=self.codes[rows])

    def with_levels(self, levels: list[Any], others: int = -1) -> "Categories":
        """A level that is not among them gets the code `others`, by default that of a missing value."""
        places = {level: place for place, level in enumerate(levels)}
        moved = np.array([*(places.get(level, others) for level in self.levels), -1])
        return self._replace(codes=moved[self.codes], levels=levels)

    def used_levels(self) -> list[Any]:
        counts = np.bincount(self.codes + 1, minlength=len(self.levels) + 1)[1:]
        return [level for level, count in zip(self.levels, counts, strict=True) if count]


Variable = Numbers | Categories


def read_variable(value: Any, name: str, table: Table) -> Variable:
    """`value` is whatever the expression called `name` gave."""
    fields = None
    spans_intercept = False
    if isinstance(value, FactorValues):
        about, value = value.__formulaic_metadata__, value.__wrapped__
        fields, spans_intercept = about.column_names, about.spans_intercept
        if about.kind.value == "categorical":
            value = Factor(value, spans_intercept=spans_intercept)
    if isinstance(value, Factor):
        return _categories(value._replace(values=_column(value.values, name, table)), name)
    if sparse.issparse(value):
        value = value.toarray()
    if isinstance(value, pd.DataFrame):
        value = dict(table.aligned(value, name).items())
    elif isinstance(value, np.ndarray) and value.ndim == 2:
        value = dict(zip(fields or range(value.shape[1]), value.T, strict=True))
    if isinstance(value, dict):
        columns = [_floats(_column(each, name, table), name) for each in value.values()]
        return Numbers(np.column_stack(columns), list(value), spans_intercept)
    column = _column(value, name, table)
    if column.dtype.kind in "OUS":
        return _categories(Factor(column), name)
    return Numbers(_floats(column, name)[:, None], None)


def _column(value: Any, name: str, table: Table) -> pd.Series:
    if isinstance(value, pd.Series):
        value = table.aligned(value, name)
    shape = np.shape(value)
    if shape == () and name.isidentifier():  # some other variable of the caller's
        raise table.unknown(name)
    if shape != (len(table.index),):
        raise ValueError(
            f"{name} must have one value for each of the {len(table.index):,} rows, but has shape {shape}"
        )
    return table.as_column(value)


def _floats(column: pd.Series, name: str) -> Floats:
    if column.dtype.kind in "Mm":
        raise ValueError(
            f"{name!r} holds dates or durations: turn it into a number, or into categories with C()"
        )
    if column.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {column.dtype}")
    return np.asarray(column.to_numpy(np.float64, na_value=np.nan))


def _categories(factor: Factor, name: str) -> Categories:
    column = factor.values
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.array.codes
        levels = column.dtype.categories
    else:
        try:
            codes, levels = pd.factorize(column, sort=True)
        except TypeError as error:
            raise ValueError(f"{name} holds values that cannot be levels: {error}") from None
    found = Categories(
        np.asarray(codes, np.int64), levels.tolist(), factor.contrasts, factor.spans_intercept
    )
    if factor.levels is None:
        return found
    if others := [level for level in found.used_levels() if level not in set(factor.levels)]:
        raise ValueError(f"{name} has values that are not among its levels: {others[:5]}")
    return found.with_levels(factor.levels)._replace(are_levels_given=True)
