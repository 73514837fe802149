"""What the cost estimates may know of a problem."""

import math
from copy import copy
from functools import cached_property

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.columns import is_dense
from sncd.compiled.work import Amount, Block
from sncd.inputs.robust import typical_size
from sncd.problem.blocks import free_columns
from sncd.problem.model import Problem, is_quantile
from sncd.problem.penalties import penalty_of
from sncd.problem.structure import Structure, split_columns, structure_of

LEAST_NOISE = 1e-100  # below which a fit is perfect, and the square of its noise could underflow
SAMPLED_ROWS = 500
TALL_ROWS_PER_COLUMN = 500


class Facts:
    """Each is worked out when first asked for, since most fits never ask."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.n, self.p = len(problem.y), len(problem.l1)
        self.is_tall = self.n > TALL_ROWS_PER_COLUMN * self.p
        self.penalty = penalty_of(problem)

    @cached_property
    def n_free(self) -> int:
        return len(free_columns(self.problem))

    @cached_property
    def l1(self) -> float:
        """The mean L1 weight of a penalized column."""
        return float(self.penalty.noise_thresholds().sum()) / max(1, self.p - self.n_free)

    @cached_property
    def has_ridge(self) -> bool:
        return bool(self.problem.l2.any())

    @cached_property
    def everything(self) -> Block:
        if is_dense(self.problem.X):
            return Block(self.p, self.n * self.p, 0)
        lengths = self.problem.X.stop - self.problem.X.start
        dense = self.n * int(np.count_nonzero(lengths == self.n))
        return Block(self.p, dense, int(lengths.sum()) - dense)

    @cached_property
    def structure(self) -> Structure:
        if is_dense(self.problem.X):
            return Structure(self.n, self.p, 0, 0, 0, 0)
        columns = np.arange(self.p)
        return structure_of(self.problem, columns, split_columns(self.problem, columns))

    @cached_property
    def loss_curvature(self) -> float:
        """The order of a robust loss's second derivative along a column."""
        problem = self.problem
        spread = max(problem.gamma, typical_size(problem.y[:: 1 + self.n // SAMPLED_ROWS])) or 1.0
        return 0.5 * problem.total_weight * (problem.upper - problem.lower) / spread

    def on_rows(self, share: float) -> "Facts":
        """Guess at the sizes of a share of the rows."""
        if share == 1:
            return self
        part = copy(self)
        part.n = math.ceil(share * self.n)
        part.everything = self.block(self.p, part.n / self.n)
        return part

    def block(self, k: Amount, of_rows: Amount = 1.0) -> Block:
        """Guess at the size of k columns, the dense ones first, on a share of the rows."""
        n_dense = self.everything.dense / self.n
        dense = np.minimum(k, n_dense)
        sparse = (k - dense) * (self.everything.sparse / max(1, self.p - n_dense))
        return Block(k, dense * (self.n * of_rows), sparse * of_rows)

    def noise(self, u: Floats) -> float:
        """Return the size of xⱼᵀu for a column that explains nothing. An empty u is guessed at."""
        problem = self.problem
        if is_quantile(problem):
            return math.sqrt(-problem.lower * problem.upper * problem.total_weight)
        is_compressed = self.n <= self.p + 1  # such rows are not alike
        rows = slice(None, None, 1 if is_compressed else 1 + self.n // SAMPLED_ROWS)
        if len(u):
            u = u[rows]
        else:
            u = np.clip(problem.y[rows] / problem.gamma, problem.lower, problem.upper)
        size = math.sqrt(self.n * float(u @ u) / len(u))
        return size if size > LEAST_NOISE else 1.0
