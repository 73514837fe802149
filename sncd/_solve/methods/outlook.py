"""What a prediction may know: facts about the problem, and the way from a point to the next λ."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sncd._kernels.arrays import Flags, Floats
from sncd._kernels.linalg.columns import is_dense
from sncd._kernels.model import Point, Problem, is_quantile
from sncd._kernels.work import Amount, Block
from sncd._problem.blocks import free_columns
from sncd._problem.penalties import penalty_of
from sncd._problem.structure import Structure, split_columns, structure_of

HIDDEN_RATIO = 0.75  # an active set solves no λ from a start further away than this
SMALLEST_HIDDEN = 1e-4  # as a share of the level that the path began at
NEAR = 0.5  # a column this close to its threshold is likely to be needed
STRONGEST = 0.3  # a guess at the largest correlation of a column with the null fit's dual
GROWTH = 0.6  # signals in the fit grow about as this power of 1/λ
FAR_TAIL = 40.0  # standard deviations, beyond which the normal tail is 0
FEW = 10  # columns, whose spread says no more than the noise does
LEAST_NOISE = 1e-100  # below which a fit is perfect, and the square of its noise could underflow
SAMPLED_ROWS = 500
FOREIGN = 3.0  # how far another fit usually is from the optimum, as a `doubt`


class Position(NamedTuple):
    """Where a solver stands. Before any solve, level and c are infinite and u is empty."""

    point: Point
    level: float  # at which the point is optimal, or near it
    doubt: float = 0.0  # how far from that optimum it may be, in the units of `Outlook.moves`


def cold_position(problem: Problem) -> Position:
    return position_at(problem, np.zeros(len(problem.l1)), math.inf)


def position_at(problem: Problem, beta: Floats, level: float) -> Position:
    """Stand at coefficients from another fit, or at zero, which may be any distance away."""
    unknown = np.full(len(beta), np.inf)
    return Position(
        Point(beta, np.zeros(0), unknown),
        level,
        FOREIGN if beta.any() else math.sqrt(len(problem.y)),
    )


def hidden_levels(above: float, below: float, top: float) -> Floats:
    """Return the levels that an active set passes between two others."""
    below = max(below, SMALLEST_HIDDEN * top)
    if not 0 < below < HIDDEN_RATIO * above:
        return np.empty(0)
    count = math.ceil(math.log(below / above, HIDDEN_RATIO))
    return above * (below / above) ** (np.arange(1, count) / count)


class Facts:
    """Each is worked out when first asked for, since most fits never ask."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.n, self.p = problem, len(problem.y), len(problem.l1)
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

    def block(self, k: Amount, of_rows: Amount = 1.0) -> Block:
        """Guess at the size of k columns, the dense ones first, on a share of the rows."""
        n_dense = self.everything.dense / self.n
        dense = np.minimum(k, n_dense)
        sparse = (k - dense) * (self.everything.sparse / max(1, self.p - n_dense))
        return Block(k, dense * (self.n * of_rows), sparse * of_rows)

    def noise(self, u: Floats) -> float:
        """Return the size of xⱼᵀu for a column that explains nothing. An empty u is guessed at."""
        problem, rows = self.problem, slice(None, None, 1 + self.n // SAMPLED_ROWS)
        if is_quantile(problem):
            return math.sqrt(-problem.lower * problem.upper * problem.total_weight)
        rows = rows if self.n > self.p + 1 else slice(None)  # compressed rows are not alike
        u = (
            u[rows]
            if len(u)
            else np.clip(problem.y[rows] / problem.gamma, problem.lower, problem.upper)
        )
        size = math.sqrt(self.n * float(u @ u) / len(u))
        return size if size > LEAST_NOISE else 1.0


class Outlook(NamedTuple):
    """The way to a λ, in steps that an active set would take. Other methods go straight there."""

    start: Position
    level: float  # at the end
    sizes: Floats  # active columns at the start, and after each step
    moves: Floats  # how far each step moves a typical threshold, in units of `Facts.noise`
    tol: float
    n_lambdas: int = 1  # on the way; more than one only in hindsight

    @property
    def size(self) -> float:
        return float(self.sizes[1:].mean() if self.n_lambdas > 1 else self.sizes[-1])

    @property
    def distance(self) -> float:
        """How far a method that goes straight has to go for each λ."""
        return float(self.moves.sum()) / self.n_lambdas

    @property
    def digits(self) -> float:
        return min(14.0, max(1.0, -math.log10(self.tol)))


def likely_columns(problem: Problem, start: Point, level: float) -> Flags:
    """Flag the columns that are in use at `start`, near their threshold there, or unknown."""
    return penalty_of(problem).likely(start.beta, start.c, NEAR * level) | np.isinf(start.c)


def look_ahead(facts: Facts, start: Position, level: float, top: float, tol: float) -> Outlook:
    """Expect the columns outside the fit to enter as if they were noise, or as signals usually do."""
    noise = facts.noise(start.point.u)
    if level == math.inf:
        return Outlook(
            start, level, np.array([0.0, facts.n_free]), np.array([math.sqrt(facts.n)]), tol
        )
    levels = _way(facts, start, level, top, noise)
    outside = start.point.c[start.point.beta == 0]  # what they share with the fit is no longer in c
    spread = math.sqrt((outside @ outside + FEW * noise**2) / (len(outside) + FEW))
    z = np.minimum(levels * (facts.l1 / min(noise, spread)), FAR_TAIL)
    tail = np.exp(-0.5 * z * z) / (1 + 0.8 * z)  # close to the chance that |N(0, 1)| > z
    k = int(np.count_nonzero(start.point.beta))
    entering = (facts.p - k) * np.maximum(0.0, tail - tail[0]) / max(1e-9, 1 - tail[0])
    growth = (levels[0] / np.maximum(levels, SMALLEST_HIDDEN * levels[0] + 1e-300)) ** GROWTH
    entering = np.maximum(
        entering, np.minimum(facts.p - k, max(1, k - facts.n_free) * (growth - 1))
    )
    room = max(1, facts.n * (1 + facts.has_ridge) - k)
    sizes = np.maximum(k - room * np.expm1(-entering / room), facts.n_free if facts.l1 else facts.p)
    sizes[0], sizes[-1] = k, sizes[-1] if level else min(facts.n, facts.p)
    return Outlook(start, level, sizes, _moves(facts, start, levels, sizes, noise), tol)


def look_back(
    facts: Facts, start: Position, end: Position, passed: Floats, top: float, tol: float
) -> Outlook:
    """Describe the way that was taken, through the λ in `passed`, now that its end is known."""
    ahead = look_ahead(facts, start, passed[-1], top, tol)
    if passed[-1] == math.inf:
        return ahead
    levels = _way(facts, start, passed[-1], top, facts.noise(start.point.u))
    if len(passed) >= len(levels):
        levels = np.concatenate([levels[:1], passed])
    first, last = ahead.sizes[0], np.count_nonzero(end.point.beta)
    shares = np.arange(len(levels)) / (len(levels) - 1)
    if len(shares) == len(ahead.sizes) and ahead.sizes[-1] > first:
        shares = (ahead.sizes - first) / (ahead.sizes[-1] - first)
    sizes = first + (last - first) * shares
    moves = _moves(facts, start, levels, sizes, facts.noise(end.point.u))
    return ahead._replace(sizes=sizes, moves=moves, n_lambdas=len(passed))


def _way(facts: Facts, start: Position, level: float, top: float, noise: float) -> Floats:
    """Return the start's level, the hidden ones and `level`. Before the null fit, the first is a guess."""
    above = start.level
    if above == math.inf:
        above = max(level, STRONGEST * noise * math.sqrt(facts.n) / (facts.l1 or math.inf))
    return np.concatenate(
        [[above], hidden_levels(above, level, top if top < math.inf else above), [level]]
    )


def _moves(facts: Facts, start: Position, levels: Floats, sizes: Floats, noise: float) -> Floats:
    steps = np.abs(levels[1:] - levels[:-1])
    moves = steps * (facts.l1 / noise)
    # Columns still outside the fit show that the thresholds matter, however small beside the noise.
    waiting = np.maximum(0.5 * facts.has_ridge, 1 - sizes[1:] / facts.p)
    moves = np.maximum(moves, 2 * waiting * steps / (levels[1:] + levels[:-1] + 1e-300))
    moves[0] += start.doubt
    return moves
