"""The real tables that `peers` times: rows with a missing value are dropped, every level is a dummy."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from baselines.model import Floats
from reproduce.sources.tables import is_number, load, sparse_design


class Workload(NamedTuple):
    table: str
    response: str
    numbers: tuple[str, ...] | None = None  # None takes every column by its type
    factors: tuple[str, ...] = ()


WORKLOADS = {
    "ames": Workload("modeldata/ames", "Sale_Price"),
    "diamonds": Workload("ggplot2/diamonds", "price"),
    "wages": Workload(
        "stevedata/gss_wages",
        "realrinc",
        ("year", "age", "childs"),
        ("occ10", "wrkstat", "gender", "educcat", "maritalcat"),
    ),
    "flights": Workload(
        "nycflights13/flights",
        "arr_delay",
        ("dep_delay", "distance", "air_time", "hour"),
        ("carrier", "origin", "dest", "month"),
    ),
    "ratings": Workload(
        "lme4/InstEval", "y", (), ("s", "d", "studage", "lectage", "service", "dept")
    ),
}


def _table(name: str) -> tuple[pd.DataFrame, tuple[str, ...], tuple[str, ...]]:
    """Return the rows, and the names of the numbers and of the factors."""
    table_name, response, numbers, factors = WORKLOADS[name]
    table = load(table_name)
    if numbers is None:
        others = [column for column in table if column != response]
        numbers = tuple(column for column in others if is_number(table[column]))
        factors = tuple(column for column in others if column not in numbers)
        table = table.fillna(dict.fromkeys(factors, "None"))  # a level that was read as missing
    return table[[response, *numbers, *factors]].dropna(), numbers, factors


@lru_cache(maxsize=1)
def load_workload(name: str) -> tuple[Any, Floats]:
    """Return X, as a sparse matrix in its own units, and y."""
    table, numbers, factors = _table(name)
    return sparse_design(table, numbers, factors), table[WORKLOADS[name].response].to_numpy(
        np.float64
    )


def workload_groups(name: str) -> Any:
    """Return the number of the variable that each column of X comes from."""
    table, numbers, factors = _table(name)
    widths = [1] * len(numbers) + [table[factor].nunique() for factor in factors]
    return np.repeat(np.arange(len(widths)), widths)


def load_cps() -> tuple[Floats, Floats]:
    """Return the ten regressors of the usual wage equation for CPS1988, and log wages."""
    table = load("AER/CPS1988")
    years, schooling = table["experience"], table["education"]
    dummies = pd.get_dummies(table[["ethnicity", "smsa", "region", "parttime"]], drop_first=True)
    columns = [years, years**2, schooling, schooling * dummies.iloc[:, 0], dummies]
    return np.column_stack(columns).astype(float), np.log(table["wage"].to_numpy())
