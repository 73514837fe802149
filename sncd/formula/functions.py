"""The functions and constants that every formula knows: formulaic's, and some of R's."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from formulaic.transforms import TRANSFORMS

from sncd.inputs.memory import require_memory
from sncd.output.messages import counted, warn_caller

_BASIS_COPIES = 4  # of a spline's or a polynomial's columns, while they are made


class Factor(NamedTuple):
    """What `C` returns: values to be taken as levels."""

    values: Any
    contrasts: Any = None
    levels: list[Any] | None = None
    spans_intercept: bool = True


def factor(
    data: Any,
    contrasts: Any = None,
    *,
    levels: Iterable[Any] | None = None,
    spans_intercept: bool = True,
) -> Factor:
    values = data.values if isinstance(data, Factor) else data
    return Factor(values, contrasts, None if levels is None else list(levels), spans_intercept)


def hashed(
    data: Any, levels: int, contrasts: Any = None, *, spans_intercept: bool = False, **options: Any
) -> Factor:
    is_present = pd.notna(data)
    buckets = np.full(len(data), np.nan)
    if is_present.any():
        buckets[is_present] = TRANSFORMS["hashed"](data[is_present], levels, **options).__wrapped__
    return Factor(buckets, contrasts, list(range(levels)), spans_intercept)


def interaction(*columns: Any) -> pd.Series:
    """Give each combination of values one level, such as "a:2020"."""
    labels = []
    for column in map(pd.Series, columns):
        codes, levels = pd.factorize(column)
        names = np.array([*map(_level_name, levels), None], object)
        labels.append(pd.Series(names[codes], column.index, object))
    return labels[0].str.cat([each.to_numpy() for each in labels[1:]], sep=":")


def _level_name(level: Any) -> str:
    is_whole = isinstance(level, float) and level.is_integer()
    return re.sub(r"[:\\]", r"\\\g<0>", str(int(level) if is_whole else level))


def log(x: Any, base: float | None = None) -> Any:
    """NumPy's would take a second argument as the place for its result."""
    return np.log(x) if base is None else np.log(x) / np.log(base)


def _stateful(function: Callable[..., Any]) -> Callable[..., Any]:
    """By formulaic's convention it gets `_state`, a dict that the fit fills and `predict` reads."""
    function.__is_stateful_transform__ = True  # type: ignore[attr-defined]
    return function


def _check_basis(x: Any, n_columns: int, n_values: int) -> None:
    if n_columns >= n_values:
        raise ValueError(f"{n_columns:,} columns need more than {counted(n_values, 'value')}")
    require_memory(8 * _BASIS_COPIES * len(x) * n_columns, f"a basis of {n_columns:,} columns")


@_stateful
def poly(x: Any, degree: int = 1, raw: bool = False, *, _state: Any = None) -> Any:
    state = {} if _state is None else _state
    if not state:
        n_distinct = len(np.unique(x))
        if degree >= n_distinct and not raw:
            raise ValueError(
                f"the degree must be less than the number of distinct values, {n_distinct:,}"
            )
        _check_basis(x, degree, len(x))
        state["raw"] = raw
    return TRANSFORMS["poly"](x, degree, raw, _state=state)


def _spline(
    name: str, x: Any, df: Any = None, *more: Any, _state: Any = None, **options: Any
) -> Any:
    state = {} if _state is None else _state
    if df and not state:
        _check_basis(x, df, len(x))
    if name != "bs" or "extrapolation" in options:
        return TRANSFORMS[name](x, df, *more, _state=state, **options)
    basis = TRANSFORMS[name](x, df, *more, _state=state, extrapolation="extend", **options)
    low, high = state["lower_bound"], state["upper_bound"]
    if n_beyond := int(np.count_nonzero((x < low) | (x > high))):
        warn_caller(
            f"bs() was fitted from {low:g} to {high:g}. For {counted(n_beyond, 'row')} beyond "
            "that, its last polynomial is extended, which can be far off."
        )
    return basis


FUNCTIONS: dict[str, Any] = {
    **TRANSFORMS,
    **{name: _stateful(partial(_spline, name)) for name in ("bs", "cr", "cs", "cc")},
    "C": factor,
    "factor": factor,
    "hashed": hashed,
    "interaction": interaction,
    "poly": poly,
    "log": log,
    "exp10": lambda x: np.power(10.0, x),
    "log1p": np.log1p,
    "sqrt": np.sqrt,
    "ifelse": np.where,
    "isna": pd.isna,
    "pmin": np.minimum,
    "pmax": np.maximum,
    "c": lambda *values: list(values),
    "TRUE": True,
    "FALSE": False,
    "pd": pd,
}
