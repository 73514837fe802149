"""How the rows were sampled: what their weights mean, and which of them depend on each other."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.formula.checks import read_weights
from sncd.formula.table import Table
from sncd.inputs.checks import check_choice, check_count
from sncd.inputs.memory import require_memory

WEIGHT_TYPES = ("analytic", "frequency", "sampling")
MOST_COUNTED = 2**53
MOST_LISTED = 5  # ways of clustering; a longer list is one key for each row
BYTES_PER_ENTRY = 48  # of a sparse matrix, while it is made


class Sampling(NamedTuple):
    """The arguments of `quantreg` and `rlm`, as they were given."""

    weights: Any
    weight_type: str
    cluster: Any
    hac: int | None

    def check(self) -> None:
        check_choice("weight_type", self.weight_type, WEIGHT_TYPES)
        if self.weight_type != "analytic" and self.weights is None:
            raise ValueError(f"weight_type={self.weight_type!r} needs weights")
        if self.hac is None:
            return
        check_count("hac", self.hac, 0)
        if self.cluster is not None:
            raise ValueError(
                "give cluster or hac, not both. For a panel, cluster by unit and period"
            )
        if self.weight_type == "frequency":
            raise ValueError(
                "hac takes each row as one period, so it cannot go with weight_type='frequency'"
            )

    def check_method(self, se: str) -> None:
        """Refuse the standard errors that do not go with how the rows were sampled."""
        if se == "rank" and self.cluster is not None:
            raise ValueError('se="rank" is for independent rows, so it takes no cluster')
        if se in ("rank", "boot") and self.hac is not None:
            raise ValueError(f'se="{se}" does not allow for a time series, so it takes no hac')
        is_independent = self.cluster is None and self.hac is None
        if se in ("rank", "iid") and self.weight_type == "sampling" and is_independent:
            raise ValueError(
                f"se=\"{se}\" does not hold under weight_type='sampling': leave out se"
            )

    def check_order(self, index: pd.Index) -> None:
        is_sorted = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if self.hac and isinstance(index, pd.DatetimeIndex | pd.PeriodIndex) and not is_sorted:
            raise ValueError(
                "hac needs the rows in the order of time, but the dates of their index are out of "
                "order: use data.sort_index(). For a panel, use cluster"
            )

    def named_columns(self) -> set[str]:
        return {name for name in (self.weights, *_ways(self.cluster)) if isinstance(name, str)}

    def read_weights(self, table: Table) -> Floats:
        """A missing one is NaN."""
        if self.weights is None:
            return np.ones(len(table.index))
        weights = read_weights(table, self.weights, "weights")
        if self.weight_type == "frequency":
            if (is_bad := weights % 1 > 0).any():
                place = int(np.argmax(is_bad))
                raise ValueError(
                    f"frequency weights must be whole numbers, but row {table.index[place]} has {weights[place]:g}"
                )
            if np.nansum(weights) > MOST_COUNTED:
                raise ValueError(f"frequency weights must sum to at most {MOST_COUNTED:.1e}")
        return weights

    def read_clusters(self, table: Table) -> list[pd.Series]:
        """Return each row's key, for each way of clustering."""
        is_keys = isinstance(self.cluster, list | tuple) and len(self.cluster) == len(table.index)
        ways = [self.cluster] if is_keys else _ways(self.cluster)
        return [table.by_row(way, "cluster") for way in ways]


def _ways(cluster: Any) -> list[Any]:
    """Two ways of clustering come as a list of names or of columns, or as a table."""
    if cluster is None:
        return []
    if isinstance(cluster, pd.DataFrame):
        return [column for _, column in cluster.items()]
    if isinstance(cluster, np.ndarray) and cluster.ndim == 2:
        return list(cluster.T)
    is_list = isinstance(cluster, list | tuple) and 0 < len(cluster) <= MOST_LISTED
    return (
        list(cluster)
        if is_list and all(isinstance(way, str) or np.ndim(way) for way in cluster)
        else [cluster]
    )


def has_keys(keys: list[pd.Series], n_rows: int) -> Flags:
    return np.logical_and.reduce([np.ones(n_rows, np.bool_), *(each.notna() for each in keys)])


class Sum(NamedTuple):
    """One part of a sandwich's middle: Σ ssᵀ, where each s is a row of `matrix` times the rows of X."""

    matrix: Any  # or its diagonal, for independent rows
    sign: float
    n_clusters: int | None


class Dependence(NamedTuple):
    clusters: tuple[Ints, ...] = ()  # each row's, for each way
    lag: int | None = None

    @classmethod
    def of(cls, keys: list[pd.Series], lag: int | None, rows: Ints) -> "Dependence":
        if len(keys) > 2:
            raise ValueError(f"cluster takes one column or two, not {len(keys)}")
        clusters = tuple(np.asarray(pd.factorize(each.iloc[rows])[0], np.int64) for each in keys)
        if any(codes.max() == 0 for codes in clusters):
            raise ValueError(
                "clustered errors need at least 2 clusters, but every row is in the same one"
            )
        if lag is not None:
            if lag >= len(rows):
                raise ValueError(f"hac must be less than the {len(rows):,} rows, not {lag:,}")
            subject = f"hac={lag:,} on {len(rows):,} rows"
            require_memory(BYTES_PER_ENTRY * len(rows) * (lag + 1), subject)
        return cls(clusters, lag)

    @property
    def is_independent(self) -> bool:
        return not self.clusters and self.lag is None

    @property
    def n_clusters(self) -> list[int]:
        return [int(codes.max()) + 1 for codes in self.clusters]

    def sums(self, scores: Floats) -> list[Sum]:
        """With no dependence, each row is its own cluster."""
        n = len(scores)
        if not self.clusters:
            return [Sum(_moving_sums(scores, self.lag) if self.lag else scores, 1.0, None)]
        signed = [(codes, 1.0) for codes in self.clusters]
        if len(self.clusters) == 2:  # Cameron, Gelbach and Miller (2011)
            first, second = self.clusters
            signed.append((pd.factorize(first * n + second)[0], -1.0))
        return [
            Sum(_cluster_sums(scores, codes), sign, int(codes.max()) + 1) for codes, sign in signed
        ]


def summed(matrix: Any, rows: Any) -> Any:
    """Apply a `Sum`'s matrix."""
    return rows * matrix[:, None] if matrix.ndim == 1 else matrix @ rows


def _cluster_sums(scores: Floats, clusters: Ints) -> Any:
    return sparse.csr_array((scores, (clusters, np.arange(len(scores)))))


def _moving_sums(scores: Floats, lag: int) -> Any:
    """Rows l apart share lag + 1 − l windows, which gives Newey and West's weights."""
    n = len(scores)
    width = lag + 1
    windows = (np.arange(n)[:, None] + np.arange(width)).ravel()
    values = np.repeat(scores / math.sqrt(width), width)
    return sparse.csc_array((values, windows, width * np.arange(n + 1)), (n + lag, n)).tocsr()
