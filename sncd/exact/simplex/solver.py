"""The simplex method at one λ: pivot on a perturbed response, then answer for the true one.

A small random jitter breaks ties, so every pivot descends and none can cycle. The dual constraints
do not involve y, so the final u stays feasible and the certificate judges the true problem.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import EPSILON, Floats, aligned
from sncd.compiled.columns import add_column, add_columns, correlate, is_dense
from sncd.compiled.jit import inlined, kernel, spliced
from sncd.compiled.vectors import add_rows, clip, copy_scaled, dot, fill, multiply
from sncd.exact.simplex import edges, near_rows
from sncd.exact.simplex.edges import Basis
from sncd.exact.simplex.near_rows import NearRows, Trend
from sncd.exact.simplex.pivots import (
    Coefficients,
    Rows,
    Steps,
    descend,
    new_steps,
    steps_size,
    sum_loose_rows,
)
from sncd.problem import penalty
from sncd.problem.dispatch import solves
from sncd.problem.model import Control, Point, Problem, Status, largest_correlation, with_steps
from sncd.problem.screening import WorkingSet, members, refresh_correlations

JITTER = 1e-8  # as a share of the typical |y|
JITTER_DECAY = 1e-2  # per failed certificate
LEAST_TRUE_SHARE = 1e-4  # a coefficient is zero if less than this share outlasts the jitter
ROUNDING_SLOPE = 8 * EPSILON  # share of ‖xⱼ‖‖u‖ below which a slope is rounding
ROUNDING = 16 * EPSILON  # of a residual, as a share of ‖β‖₁
ROUNDING_MARGIN = 16.0  # times the rounding
MAX_ROUNDS = 40
TRIMMED_ROUNDS = 4
SAFETY_FACTOR = 1.5  # in the first choice of near rows


class Vertex(NamedTuple):
    """What the method keeps from one λ to the next."""

    basis: Basis
    rows: Rows
    trend: Trend
    stride: Floats  # (1,) as in `Steps`
    jitter_size: Floats  # (1,) the pivots see y + this · jitter
    strength: Floats  # (1,) of the last solve
    typical: float  # the median nonzero |y|
    row_scale: Floats  # (n,) of the jitter


class Simplex(NamedTuple):
    """A vertex with its workspace. The steps on all rows share memory with the near rows and theirs."""

    vertex: Vertex
    whole_steps: Steps
    near_steps: Steps
    near: NearRows


def new_vertex(problem: Problem, point: Point, capacity: int) -> Vertex:
    """Start from β = 0 with every row above the fit. Overwrites `point.u`, and keeps it."""
    n = len(problem.y)
    p = len(point.beta)
    root_weight = problem.root_weight
    sizes = np.abs(problem.y / root_weight)
    middle = n - (int(np.count_nonzero(sizes)) + 1) // 2
    sizes.partition(min(middle, n - 1))
    typical = float(sizes[middle]) if middle < n else 1.0
    np.multiply(problem.upper, root_weight, out=point.u)
    side = np.ones(n, np.float32)
    box = (problem.lower, problem.upper)
    numbering = np.empty(0, np.int32), np.array([n])
    rows = Rows(problem.X, sizes, point.u, side, root_weight, *numbering, np.zeros(p), *box, False)
    previous, change = np.zeros((2, n if n >= near_rows.MIN_ROWS else 0), np.float32)
    scalars = np.full(1, typical), np.zeros(1), np.full(1, np.nan)
    return Vertex(
        edges.new_basis(capacity),
        rows,
        Trend(previous, change, typical),
        *scalars,
        typical,
        root_weight,
    )


def with_workspace(vertex: Vertex, may_copy: bool = True) -> tuple[Simplex, Floats]:
    """Also return a vector of length n that is free between solves."""
    whole = vertex.rows
    capacity = len(vertex.basis.active)
    n, p = len(whole.r), len(whole.outside)
    most_copied, n_values = near_rows.copy_capacity(whole.X, n, capacity) if may_copy else (0, 0)
    split = steps_size(most_copied, capacity)
    end = split + 3 * most_copied + n_values
    memory = aligned(1, max(steps_size(n, capacity), end))[0]
    whole_steps = new_steps(memory, n, p, capacity, vertex.stride)
    near_steps = (
        new_steps(memory, most_copied, p, capacity, vertex.stride) if most_copied else whole_steps
    )
    near = near_rows.new_near_rows(whole, memory[split:end], most_copied)
    return Simplex(vertex, whole_steps, near_steps, near), memory[:n]


def without_copies(vertex: Vertex) -> Simplex:
    """Return a workspace in which every pivot reads all rows, and so serves for fewer rows too."""
    no_trend = vertex.trend._replace(
        previous=vertex.trend.previous[:0], change=vertex.trend.change[:0]
    )
    return with_workspace(vertex._replace(trend=no_trend), may_copy=False)[0]


@inlined
def _jitter(vertex: Vertex, i: int) -> float:
    """Return a fixed number that looks random, from a hash of the row's index."""
    bits = np.uint32(np.uint32(i + 1) * np.uint32(0x9E3779B1))
    bits = np.uint32((bits ^ (bits >> np.uint32(15))) * np.uint32(0x85EBCA77))
    bits = np.uint32((bits ^ (bits >> np.uint32(13))) * np.uint32(0xC2B2AE3D))
    signed = np.int32(bits ^ (bits >> np.uint32(16)))
    return signed * 2.0**-31 * vertex.typical * vertex.row_scale[i]


@kernel
def _move_tight_rows(target: Floats, vertex: Vertex, of_jitter: float, of_r: float) -> None:
    """Move the coefficients in `target` (k,) so that each tight row's fit gains these shares."""
    basis = vertex.basis
    size = vertex.basis.size[0]
    for s in range(size):
        i = basis.owner[s]
        basis.overlap[s] = 0.0
        if i >= 0:
            basis.overlap[s] = of_jitter * _jitter(vertex, i) + of_r * vertex.rows.r[i]
    add_rows(target[:size], basis.edges, basis.overlap[:size], 0)


@kernel
def _realign(problem: Problem, vertex: Vertex, rest: Floats, working_set: WorkingSet) -> int:
    """Recompute `r` from X and put the tight rows back on the fit.

    Flip the sides and signs that this contradicts, with their u, and return their number.
    """
    basis = vertex.basis
    rows = vertex.rows
    size = vertex.basis.size[0]
    r = rows.r
    side = rows.side
    u = rows.u
    root_weight = rows.root_weight
    before = basis.scratch
    jitter_size = vertex.jitter_size[0]
    spacing = jitter_size * vertex.typical / len(r)
    for _ in range(2):
        for i in range(len(r)):
            r[i] = problem.y[i] + jitter_size * _jitter(vertex, i)
        copy_scaled(before[:size], -1.0, basis.coef)
        add_columns(r, problem.X, basis.active[:size], before)
        if len(problem.bounds):  # otherwise every inactive coefficient rests at zero
            for j in members(working_set):
                if rest[j] != 0.0 and not working_set.is_active[j]:
                    add_column(r, -rest[j], problem.X, j)
        _move_tight_rows(basis.coef, vertex, 0.0, 1.0)
        drift = rounding = 0.0
        for t in range(size):
            drift += abs(basis.coef[t] + before[t])
            rounding += ROUNDING * abs(basis.coef[t])
        # Residuals that lag by as much as the jitter sets them apart would feed the next drift.
        if drift <= max(ROUNDING_MARGIN * rounding, 0.01 * spacing):
            break
    tolerance = 4.0 * drift + rounding
    n_wrong = 0
    for i in range(len(r)):
        wrong = side[i] * r[i] < -tolerance * root_weight[i]
        side[i] = -side[i] if wrong else side[i]
        u[i] = root_weight[i] * (rows.upper if side[i] > 0.0 else rows.lower) if wrong else u[i]
        r[i] *= abs(side[i])
        n_wrong += wrong
    for t in range(size):
        if basis.sign[t] * basis.coef[t] < -tolerance:
            basis.sign[t] *= -1.0
            n_wrong += problem.l1[basis.active[t]] > 0.0
    return n_wrong


@spliced
def _sum_rows_left_out(rows: Rows, point: Point, working_set: WorkingSet) -> None:
    """Fill `rows.outside` from the current c."""
    columns = members(working_set)
    correlate(rows.X, columns, rows.u, working_set.scratch)
    for t in range(len(columns)):
        rows.outside[columns[t]] = point.c[columns[t]] - working_set.scratch[t]


@spliced
def _polish_dual(
    problem: Problem, point: Point, basis: Basis, strength: float, noise: float
) -> bool:
    """Refine u on the tight rows if c shows an error, and clip it. Return whether it changed."""
    size = basis.size[0]
    error = basis.scratch
    worst = 0.0
    for t in range(size):
        j = basis.active[t]
        slope = penalty.slope(basis.coef[t], basis.sign[t], problem.l1[j], basis.l2[t])
        error[t] = point.c[j] - strength * slope
        worst = max(worst, abs(error[t]))
    changed = worst > ROUNDING_MARGIN * noise
    fill(basis.overlap[:size], 0.0)
    if changed:
        multiply(basis.edges, error[:size], basis.overlap[:size])
    for s in range(size):
        i = basis.owner[s]
        if i >= 0:
            old, scale = point.u[i], problem.root_weight[i]
            point.u[i] = clip(old - basis.overlap[s], problem.lower * scale, problem.upper * scale)
            changed |= point.u[i] != old
    return changed


@spliced
def _publish(problem: Problem, point: Point, vertex: Vertex) -> None:
    """Write `point.beta` for the true response. Coefficients made of jitter alone become zero."""
    basis = vertex.basis
    true = vertex.basis.scratch
    largest = vertex.typical
    copy_scaled(true[: basis.size[0]], 1.0, basis.coef)
    _move_tight_rows(true, vertex, -vertex.jitter_size[0], 0.0)
    for t in range(basis.size[0]):
        largest = max(largest, abs(true[t]))
    for t in range(basis.size[0]):
        floor, ceiling = penalty.interval(problem.bounds, basis.active[t])
        is_real = abs(true[t]) > LEAST_TRUE_SHARE * abs(basis.coef[t]) + ROUNDING * largest
        point.beta[basis.active[t]] = clip(true[t], floor, ceiling) if is_real else 0.0


@solves(Simplex)
def solve_simplex(
    state: Simplex,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    strength: float,
    attempt: int,
    control: Control,
) -> tuple[Status, int]:
    """Pivot on the rows near the fit, and take in more until no other row has changed side."""
    vertex = state.vertex
    near = state.near
    columns = members(working_set)
    basis, whole = vertex.basis, vertex.rows
    terms = Coefficients(problem.l1, problem.l2, problem.bounds, point.beta)
    jitter_size = JITTER * JITTER_DECAY**attempt
    if jitter_size != vertex.jitter_size[0]:
        if attempt > 0 or math.isnan(basis.length[0]):
            edges.rebuild(basis, problem.X)
        _move_tight_rows(basis.coef, vertex, jitter_size - vertex.jitter_size[0], 0.0)
        vertex.jitter_size[0] = jitter_size
        _realign(problem, vertex, point.beta, working_set)
        refresh_correlations(problem, point, working_set)
    if strength != vertex.strength[0]:
        near_rows.note_trend(vertex.trend, whole.r)
        vertex.strength[0] = strength
    if len(near.position) and not is_dense(problem.X):
        near_rows.measure_mobility(near.mobility, problem.X, columns)

    status = Status.DIVERGED
    n_pivots = 0
    safety_factor = SAFETY_FACTOR
    noise = 0.0
    n = len(whole.r)
    size = basis.size[0]
    most_copied = (len(near.buffers.r), len(near.buffers.X.values))
    least = int(near_rows.least_rows(n, size))
    most = int(near_rows.most_rows(problem.X, n, size, len(columns), most_copied))
    block = work.block_of(problem.X, columns, len(whole.r))
    for attempts in range(MAX_ROUNDS):
        work.count_simplex_rounds(control.meter.counts, 1.0, len(whole.r), block)
        noise = ROUNDING_SLOPE * largest_correlation(problem.total_weight, point.u)
        may_trim = attempts < TRIMMED_ROUNDS and basis.size[0] > 0
        count = near_rows.choose(
            near, vertex.trend, whole, basis, least, most, safety_factor, may_trim
        )
        rows = whole
        steps = state.whole_steps
        if count:
            rows = near_rows.copy_out(near, whole, basis, columns, count)
            steps = state.near_steps
            _sum_rows_left_out(rows, point, working_set)
        sum_loose_rows(rows, basis)
        budget = with_steps(control, control.max_iter - n_pivots)
        status, taken = descend(rows, basis, steps, working_set, terms, strength, noise, budget)
        n_pivots += taken
        if count:
            near_rows.copy_back(near, whole, basis, count)
        n_wrong = _realign(problem, vertex, point.beta, working_set)
        refresh_correlations(problem, point, working_set)
        if not (count and (status == Status.UNBOUNDED or (status == Status.SOLVED and n_wrong))):
            break
        least = 2 * least - min(size, least // 2)
        safety_factor = SAFETY_FACTOR * safety_factor
    if _polish_dual(problem, point, basis, strength, noise):
        refresh_correlations(problem, point, working_set)
    _publish(problem, point, vertex)
    if not math.isfinite(dot(point.u, point.u)):
        return Status.DIVERGED, n_pivots
    # With every row in view the objective is bounded, so that slope was rounding.
    return (Status.SOLVED if status == Status.UNBOUNDED else status), n_pivots
