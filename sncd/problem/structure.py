"""The structure of XᵀWX that `NormalEquations` exploits, and the work of one factorization."""

from typing import NamedTuple

import numpy as np

from sncd.compiled import gram, work
from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.problem.blocks import take_columns
from sncd.problem.model import Problem

FEW_COLUMNS = 64  # below this BLAS is slower than plain loops
ELIMINATION_COST = 3000  # per row, in the units in which a factor of k columns costs k³


def is_mostly_stored(problem: Problem, columns: Ints) -> Flags:
    return 2 * (problem.X.stop[columns] - problem.X.start[columns]) > len(problem.y)


def split_columns(problem: Problem, columns: Ints) -> tuple[Ints, Ints, Ints]:
    """Return the places in `columns` of the eliminated, the other sparse and the full ones."""
    X = problem.X
    n = len(problem.y)
    places = np.arange(len(columns))
    is_full = is_mostly_stored(problem, columns)
    thin = places[~is_full]
    if len(thin) == 0 or len(columns) ** 3 < ELIMINATION_COST * n:
        return thin[:0], thin, places[is_full]
    # Neither order suffices: a common dummy may come before a variable's levels, and levels of two may be equally rare.
    orders = np.arange(len(thin)), np.argsort((X.stop - X.start)[columns[thin]], kind="stable")
    is_disjoint = max(
        (_largest_disjoint(problem, columns[thin], each) for each in orders), key=np.sum
    )
    saving = len(columns) ** 3 - (len(columns) - int(is_disjoint.sum())) ** 3
    is_eliminated = is_disjoint & (saving >= ELIMINATION_COST * n)
    return thin[is_eliminated], thin[~is_eliminated], places[is_full]


def _largest_disjoint(problem: Problem, columns: Ints, order: Ints) -> Flags:
    """Flag the largest set of columns that share no row, of those that a greedy pass in this order finds."""
    group = np.empty(len(columns), np.int64)
    gram.group_disjoint(problem.X, columns[order], np.zeros(len(problem.y), np.int64), group)
    sizes = np.bincount(group, minlength=1)[: gram.MAX_GROUPS]
    return np.asarray(group[np.argsort(order)] == sizes.argmax())


class Structure(NamedTuple):
    rows: float
    full: float  # columns that are mostly stored
    thin: float  # the other columns that are factored
    eliminated: float
    sparse_values: float
    scattered: float  # products that form the thin columns' block, and eliminate

    @property
    def factored(self) -> float:
        return self.full + self.thin

    @property
    def block(self) -> work.Block:
        return work.Block(
            self.factored + self.eliminated, self.rows * self.full, self.sparse_values
        )

    def part(self, of_rows: float, columns: float) -> "Structure":
        """Guess at that of a share of the rows and some of the columns, the full ones first."""
        full = min(self.full, columns)
        share = min(1.0, (columns - full) / max(1.0, self.thin + self.eliminated))
        sizes = share * self.thin, share * self.eliminated, of_rows * share * self.sparse_values
        return Structure(of_rows * self.rows, full, *sizes, of_rows * share**2 * self.scattered)

    def count_factors(self, counts: Floats, times: float) -> None:
        products = 0.5 * self.rows * self.full**2
        if self.full <= FEW_COLUMNS:
            counts[work.DENSE] += times * products
        else:
            counts[work.BLAS] += times * products
            counts[work.ROW] += times * self.rows * self.full
        counts[work.BLAS] += times * self.factored**3 / 6
        counts[work.SCATTERED] += times * (self.scattered + self.sparse_values * self.full)
        work.count_squares(counts, 4 * times, self.factored)


def structure_of(problem: Problem, columns: Ints, parts: tuple[Ints, Ints, Ints]) -> Structure:
    """`parts` is what `split_columns` gives."""
    eliminated, thin, full = (columns[part] for part in parts)
    n = len(problem.y)
    lengths = problem.X.stop - problem.X.start
    scattered = 0.0
    thin_values = float(lengths[thin].sum())
    if len(thin):
        by_row = np.bincount(take_columns(problem, thin).indices)
        scattered = 0.5 * float(by_row @ (by_row + 1))
    met = lengths[eliminated] * thin_values / n  # entries of thin columns in each one's rows
    coupled = len(full) + met * len(thin) / (met + len(thin) + 1)
    scattered += float(met.sum() + 0.5 * coupled @ coupled)
    values = thin_values + float(lengths[eliminated].sum())
    return Structure(n, len(full), len(thin), len(eliminated), values, scattered)
