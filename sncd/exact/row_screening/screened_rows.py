"""Tall data near a predicted β, and a problem on few of its rows that has the same optimum there."""

from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.compiled.columns import is_dense
from sncd.exact.row_screening.aggregates import Aggregates, aggregate, pieces_of
from sncd.exact.row_screening.margins import ZONE, Segment, Singles, screen_rows
from sncd.problem.blocks import residuals, row_norms, sparse_columns, take_columns, take_rows
from sncd.problem.model import Problem, is_quantile

SAMPLED_MARGINS = 20_000
TILE_ROWS = 2048
# A solution this many limits away, whose own rows moved up to this share of the limit, is not checked.
FAILING_DISTANCE = 2.5
FAILING_SHARE = 0.7
MOST_GATHERED_SHARE = 0.05  # of the rows; for more, a pass over all is quicker
MARGIN_ROUNDING = 1e-5  # they are kept in single precision


class Subproblem(NamedTuple):
    limit: float  # it holds the rows whose margin is at most this, as they are:
    rows: Ints
    others: Aggregates
    problem: Problem  # on those rows, and then on the aggregates


class ScreenedRows:
    """`aim` comes first, and the other methods refer to the segment that it was last given."""

    _totals: Aggregates  # of all rows, by `_pieces`
    _ends: Floats  # (1 or 2, p)

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        n = len(problem.y)
        self._per_move = np.minimum(1 / row_norms(problem), np.finfo(np.float32).max).astype(
            np.float32
        )
        self._pieces = np.empty(0, np.int8)
        self._margins = np.empty(n, np.float32)
        self._scratch = np.empty((2, TILE_ROWS if is_dense(problem.X) else n))
        self._by_row = (
            None
            if is_dense(problem.X)
            else take_columns(problem, np.arange(len(problem.l1))).T.tocsr()
        )

    def norms(self) -> Floats:
        return 1 / self._per_move.astype(np.float64)

    def _take(self, rows: Ints) -> Problem:
        """Sparse columns would be read whole for a few rows, so those come from a copy by row."""
        problem = self._problem
        if self._by_row is None:
            return take_rows(problem, rows)
        X = sparse_columns(self._by_row[rows].T.tocsr())
        return problem._replace(X=X, y=problem.y[rows], root_weight=problem.root_weight[rows])

    def aim(self, ends: Floats) -> None:
        """Expect the solutions near the segment between two β, or near one."""
        problem = self._problem
        columns = np.flatnonzero(ends.any(axis=0))
        old = self._pieces
        new = np.empty(len(problem.y), np.int8)
        segment = Segment(columns, np.ascontiguousarray(-ends[:, columns]))
        screen_rows(problem, segment, self._per_move, new, self._margins, self._scratch)
        if len(old) == 0:
            self._totals = aggregate(problem, new)
        elif len(moved := np.flatnonzero(old != new)):
            part = self._take(moved)
            change = aggregate(part, new[moved]).plus(aggregate(part, old[moved]), -1.0)
            self._totals = self._totals.plus(change)
        self._pieces = new
        self._ends = ends

    def correlations(self) -> Floats:
        """Return Xᵀu at the segment's start."""
        return self._totals.correlations(self._problem, self._ends[0])

    def distance(self, betas: Floats) -> float:
        """Return how far the furthest β is from the segment."""
        way = self._ends[-1] - self._ends[0]
        offsets = betas - self._ends[0]
        along = np.clip(offsets @ way / (way @ way or 1.0), 0.0, 1.0)
        return float(np.linalg.norm(offsets - along[:, None] * way, axis=1).max())

    def limit_for(self, share: float) -> float:
        """Return about the margin that takes in this share of the rows, beside those with none."""
        sample = np.sort(self._margins[:: 1 + len(self._margins) // SAMPLED_MARGINS])
        rank = int(np.searchsorted(sample, 0, "right")) + int(share * len(sample))
        return float(sample[min(rank, len(sample) - 1)]) * self._problem.cap

    def within(self, limit: float) -> Ints:
        return np.flatnonzero(self._margins <= self._as_stored(limit))

    def _as_stored(self, margin: float) -> np.float32:
        return np.float32(min(margin / self._problem.cap, float(np.finfo(np.float32).max)))

    def subproblem(self, limit: float, rows: Ints) -> Subproblem:
        """`rows` must be those `within` the limit."""
        kept = self._take(rows)
        others = self._totals.plus(aggregate(kept, self._pieces[rows]), -1.0)
        whole = take_rows(kept, np.arange(len(rows)), None, others.as_rows())
        return Subproblem(limit, rows, others, whole)

    def check(self, part: Subproblem, betas: Floats) -> Flags:
        """Say, for each β, whether `part` holds all the rows that have left their piece.

        A row's fit strays from the segment by at most its norm times β's distance, so few need a look.
        """
        distance = (1 + MARGIN_ROUNDING) * self.distance(betas)
        if distance <= part.limit:
            return np.ones(len(betas), np.bool_)
        limit = self._as_stored(part.limit)
        if distance > FAILING_DISTANCE * part.limit:
            nearly_needed = self._largest_margins(part.problem, part.rows, betas[:1])[0]
            if nearly_needed > FAILING_SHARE * limit:
                return np.zeros(len(betas), np.bool_)
        rows = self.within(distance)
        if len(rows) < MOST_GATHERED_SHARE * len(self._pieces):
            return self._largest_margins(self._take(rows), rows, betas) <= limit
        return self._largest_margins(self._problem, slice(None), betas) <= limit

    def _largest_margins(self, part: Problem, rows: Ints | slice, betas: Floats) -> Singles:
        """Return, for each β, that of the rows that have left their piece."""
        margins, pieces = self._margins[rows], self._pieces[rows]
        moved = (pieces_of(part, residuals(part, beta))[: len(pieces)] != pieces for beta in betas)
        return np.array([margins[has_moved].max(initial=0.0) for has_moved in moved])

    def dual(self, beta: Floats, part: Subproblem, own_u: Floats) -> Floats:
        """Return u on all rows, given that of the subproblem at its solution β."""
        problem = self._problem
        if is_quantile(problem):
            u = np.where(self._pieces < ZONE, problem.lower, problem.upper)
        else:  # in place, since this is the peak of memory
            u = residuals(problem, beta)
            u /= problem.gamma
            u /= problem.root_weight
            np.clip(u, problem.lower, problem.upper, out=u)
        u *= problem.root_weight
        u[part.rows] = own_u[: len(part.rows)]
        return u
