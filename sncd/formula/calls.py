"""Call a function on columns, so that missing values stay missing and integers do not overflow."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.materializers.types import FactorValues

from sncd.compiled.arrays import Flags
from sncd.formula.table import NULLABLE, plain

_ARRAYS = (pd.Series, pd.DataFrame, np.ndarray, pd.api.extensions.ExtensionArray)
COMPARISON = "a comparison"
LOOKUPS = {"map", "apply", "replace", "isin"}
_MAKE_LEVELS = {"C", "factor", "hashed", "interaction", "I", "astype", "groupby", "Categorical"}
_KEEP_INTEGERS = {COMPARISON, *LOOKUPS, *_MAKE_LEVELS}
_TEST_FOR_MISSING = {"isna", "isnull", "notna", "notnull", "isnan", "isfinite", "isin"}
_BASES = {"bs", "cr", "cs", "cc", "poly", "scale", "center", "standardize"}
_CHOOSE_BY_CONDITION = {"where", "ifelse", "mask", "select", "case_when"}


def is_by_row(value: Any, n_rows: int) -> bool:
    return isinstance(value, _ARRAYS) and value.shape[:1] == (n_rows,)


def missing_rows(values: list[Any], n_rows: int) -> Flags:
    is_missing = np.zeros(n_rows, np.bool_)
    for value in values:
        if is_by_row(value, n_rows):
            flags = np.asarray(pd.isna(value))
            is_missing |= flags if flags.ndim == 1 else flags.any(axis=tuple(range(1, flags.ndim)))
    return is_missing


def can_be_missing(result: Any) -> bool:
    """NumPy's booleans, integers and strings cannot, so `nan > 2` is False."""
    kinds = result.dtypes if isinstance(result, pd.DataFrame) else [result.dtype]
    return not any(isinstance(kind, np.dtype) and kind.kind in "biuUS" for kind in kinds)


def with_missing(result: Any, is_present: Flags, index: pd.Index) -> Any:
    """Spread a result for the present rows over all of `index`."""
    if isinstance(result, FactorValues):
        spread = with_missing(result.__wrapped__, is_present, index)
        return FactorValues(spread, metadata=result.__formulaic_metadata__)
    if isinstance(result, dict):
        return {key: with_missing(value, is_present, index) for key, value in result.items()}
    if not is_by_row(result, int(is_present.sum())):
        return result
    if isinstance(result, np.ndarray) and result.dtype.kind == "f":
        spread = np.full((len(index), *result.shape[1:]), np.nan)
        spread[is_present] = result
        return spread
    if result.ndim > 1:
        return pd.DataFrame(with_missing(dict(pd.DataFrame(result).items()), is_present, index))
    values = pd.Series(result)
    values = values.astype(NULLABLE.get(values.dtype.kind, values.dtype))
    places = np.where(is_present, np.cumsum(is_present) - 1, -1)
    return pd.Series(values.array.take(places, allow_fill=True), index)


class Arguments(NamedTuple):
    positional: tuple[Any, ...]
    named: dict[str, Any]

    def changed(self, change: Callable[[Any], Any]) -> "Arguments":
        def apply(value: Any) -> Any:
            is_list = type(value) in (list, tuple)
            return type(value)(map(apply, value)) if is_list else change(value)

        named = {name: apply(value) for name, value in self.named.items()}
        return Arguments(apply(self.positional), named)

    def values(self) -> list[Any]:
        found: list[Any] = []
        self.changed(found.append)
        return found

    def given_to(self, function: Callable[..., Any]) -> Any:
        return function(*self.positional, **self.named)


def as_floats(value: Any, kinds: str = "iu") -> Any:
    if isinstance(value, pd.Series) and value.dtype.kind in kinds:
        return pd.Series(value.to_numpy(np.float64, na_value=np.nan), value.index, name=value.name)
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in kinds:
        return value.astype(np.float64)
    return value


def uncategorized(value: Any) -> Any:
    is_category = isinstance(value, pd.Series) and isinstance(value.dtype, pd.CategoricalDtype)
    return plain(pd.Series(np.asarray(value, object), value.index)) if is_category else value


def is_logical(value: Any) -> bool:
    return isinstance(value, pd.Series) and value.dtype.kind == "b"


def call_on_columns(name: str, function: Any, arguments: Arguments, index: pd.Index) -> Any:
    """Try each way to call it that may suit the function. If none does, raise the first error."""
    errors = []
    for attempt in _attempts(name, function, arguments, index):
        try:
            result = attempt()
        except (MemoryError, Warning):
            raise
        except Exception as error:
            errors.append(error)
        else:
            return plain(result) if isinstance(result, pd.Series) else result
    raise errors[0]


def _attempts(
    name: str, function: Any, given: Arguments, index: pd.Index
) -> Iterator[Callable[[], Any]]:
    def forms() -> Iterator[Arguments]:
        yield given if name in _KEEP_INTEGERS else given.changed(as_floats)
        yield given.changed(uncategorized)  # integers may be places, as in prices[k]

    values = given.values()
    is_missing = missing_rows(values, len(index))
    if name in _BASES:
        yield partial(_basis, function, next(forms()), ~is_missing, index)
        return
    if name in _TEST_FOR_MISSING or not is_missing.any():
        yield from (partial(form.given_to, function) for form in forms())
        return
    is_undecided = missing_rows(list(filter(is_logical, values)), len(index))
    if name in _CHOOSE_BY_CONDITION and is_undecided.any():
        is_missing = is_undecided
    elif name != "astype":  # which may make NaN the text "nan"
        yield from (partial(_on_all_rows, function, form, ~is_missing, index) for form in forms())
    yield from (partial(_on_present_rows, function, form, ~is_missing, index) for form in forms())


def _on_all_rows(function: Any, arguments: Arguments, is_present: Flags, index: pd.Index) -> Any:
    """A function such as `shift` or `fillna` must see the missing values."""
    result = arguments.given_to(function)
    if not is_by_row(result, len(index)):
        is_spoiled = isinstance(result, float) and np.isnan(result)
    elif can_be_missing(result):
        is_spoiled = missing_rows([result], len(index)).all()
    else:
        return with_missing(result[is_present], is_present, index)
    if is_spoiled and is_present.any():
        return _on_present_rows(function, arguments, is_present, index)  # one NaN spoiled them all
    return result


def _on_present_rows(
    function: Any, arguments: Arguments, is_present: Flags, index: pd.Index
) -> Any:
    def present(value: Any) -> Any:
        if not is_by_row(value, len(index)):
            return value
        return plain(value[is_present]) if isinstance(value, pd.Series) else value[is_present]

    return with_missing(arguments.changed(present).given_to(function), is_present, index)


def _basis(function: Any, arguments: Arguments, is_present: Flags, index: pd.Index) -> Any:
    """Knots and centres come from the values that are there, as in R."""
    if not arguments.positional or not is_by_row(arguments.positional[0], len(index)):
        return arguments.given_to(function)
    column, *rest = arguments.positional
    column = as_floats(column, "biu")
    if len(infinite := np.argwhere(np.isinf(np.asarray(column, np.float64)))):
        raise ValueError(f"its argument is infinite in row {index[infinite[0, 0]]}")
    if is_present.all():
        return function(column, *rest, **arguments.named)
    return with_missing(function(column[is_present], *rest, **arguments.named), is_present, index)
