"""Where each term's columns lie, and what its levels mean for the analysis."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.formula.coding import Block, Variables, count_columns, term_name
from sncd.formula.terms import Term
from sncd.formula.variables import Categories
from sncd.inputs.robust import quantiles

MOST_DENSE_WORK = 2e7  # rows × columns² of a categorical term; this decides only how it is stored
MOST_DENSE_COLUMNS, LEAST_SPARSE_COLUMNS = 200, 4


class TermColumns(NamedTuple):
    term: Term
    blocks: list[range]
    categorical: list[Categories]
    is_effect: bool  # it came after a bar, or is the intercept beside such terms

    @property
    def name(self) -> str:
        return term_name(self.term)

    @property
    def places(self) -> range:
        return range(self.blocks[0].start, self.blocks[-1].stop)

    @property
    def n_columns(self) -> int:
        return self.places.stop - self.places.start  # which may be beyond what len() takes

    @property
    def is_dummies(self) -> bool:
        return len(self.categorical) == len(self.term)

    @property
    def is_sparse(self) -> bool:
        if not self.categorical or self.n_columns < LEAST_SPARSE_COLUMNS:
            return False
        work = len(self.categorical[0].codes) * self.n_columns**2
        return self.n_columns > MOST_DENSE_COLUMNS or (self.is_dummies and work > MOST_DENSE_WORK)


def lay_out(blocks: list[Block], variables: Variables, effects: list[Term]) -> list[TermColumns]:
    terms: dict[Term, TermColumns] = {}
    start = 0
    for block in blocks:
        found = (variables.get(name) for name in block.term)
        categorical = [variable for variable in found if isinstance(variable, Categories)]
        stop = start + count_columns(block, variables)
        is_effect = bool(effects) and block.term in (*effects, ())
        terms.setdefault(block.term, TermColumns(block.term, [], categorical, is_effect))
        terms[block.term].blocks.append(range(start, stop))
        start = stop
    return list(terms.values())


def order_of_keeping(terms: list[TermColumns], is_base: Flags) -> Ints:
    """Order the columns so that, of dependent ones, the last is the one that is not identified.

    A person's schooling is explained by the people's dummies, and not the other way round. So
    absorbed effects and then dummies come first, the finest before the others, but each term after its own margins.
    Within a term, the columns of a base level come last.
    """
    dummies = [each for each in terms if each.is_dummies and each.term]

    def rank(columns: TermColumns) -> tuple[bool, bool, bool, int]:
        containing = (each.n_columns for each in dummies if set(columns.term) <= set(each.term))
        finest = max(containing, default=0) if columns.is_dummies else 0
        return bool(columns.term), not columns.is_effect, not columns.is_dummies, -finest

    places = (np.array(each.places, np.int64) for each in sorted(terms, key=rank))
    return np.concatenate([own[np.argsort(is_base[own], kind="stable")] for own in places])


def cells_of(columns: TermColumns) -> Ints:
    """Return each row's level, or its cell of an interaction."""
    variables = columns.categorical
    cells = variables[0].codes
    for variable in variables[1:]:
        cells = pd.factorize(cells * len(variable.levels) + variable.codes)[0]
    return cells


def _typical(by_row: Ints, counts: Floats | None) -> float:
    return float(quantiles(by_row.astype(np.float64), counts, 0.5))


def rows_per_level(columns: TermColumns, counts: Floats | None) -> float:
    """Return the size of the typical row's level, which rare levels beside large ones do not change."""
    cells = cells_of(columns)
    return _typical(np.bincount(cells, counts)[cells], counts)


def clusters_per_level(columns: TermColumns, clusters: Ints, counts: Floats | None) -> float:
    cells = cells_of(columns)
    n_clusters = int(clusters.max()) + 1
    pairs = pd.unique(cells * n_clusters + clusters)
    return _typical(np.bincount(pairs // n_clusters)[cells], counts)


def is_nested(levels: Ints, clusters: Ints) -> bool:
    """Say whether each level lies in one cluster."""
    cluster_of = np.zeros(levels.max() + 1, np.int64)
    cluster_of[levels] = clusters
    return bool((cluster_of[levels] == clusters).all())


def first_in_level(levels: Ints, keys: Floats) -> Ints:
    """Return, by level, a row with the least key."""
    least = np.full(levels.max() + 1, np.inf)
    np.minimum.at(least, levels, keys)
    rows = np.flatnonzero(keys == least[levels])[::-1]
    first = np.zeros(len(least), np.int64)
    first[levels[rows]] = rows
    return first
