"""Every price of work, and every method's estimate of its work for one λ.

An estimate is a vector of counts, one for each kind in `work.KINDS`. Methods count what they really
do with the same `Task`s. `python -m reproduce routes` fits the prices and checks the estimates.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats
from sncd.compiled.columns import is_dense
from sncd.compiled.work import Block
from sncd.exact.coordinate_descent import on_gram, on_rows
from sncd.exact.facts import Facts
from sncd.exact.forecast import Forecast
from sncd.exact.simplex import near_rows
from sncd.exact.simplex.pivots import dense_reading
from sncd.problem.model import is_bounded, is_quantile, is_squared, skew
from sncd.problem.structure import Structure

PRICES = {  # in nanoseconds on one machine; only the ratios matter
    "call": 4300,
    "column": 5.9,
    "dense value": 0.082,
    "sparse value": 0.72,
    "uncached value": 0.13,
    "lookup": 3.7,
    "gradient column": 16,
    "row": 0.83,
    "pivot row": 3.8,
    "newton row": 4.5,
    "barrier row": 7,
    "sweep value": 9.3,
    "square entry": 0.08,
    "factor product": 0.07,
    "blas product": 0.05,
    "scattered product": 0.45,
}
USUAL_ZONE_SHARE = 0.15  # of the rows of tall dense data, at the default γ
_PRICE_BY_KIND = np.array([PRICES[kind] for kind in work.KINDS], np.float64)


def no_counts() -> Floats:
    return np.zeros(len(work.KINDS))


def new_meter() -> work.Meter:
    return work.Meter(no_counts(), _PRICE_BY_KIND)


def price(counts: Floats) -> float:
    return float(counts @ _PRICE_BY_KIND)


class Task(NamedTuple):
    """A fixed piece of a method's work on n rows and a block of columns."""

    calls: float = 0  # from Python
    row_loops: float = 0
    column_loops: float = 0
    passes: float = 0  # products of the block with a vector
    copies: float = 0  # of the block

    def counts(self, n: float, block: Block) -> Floats:
        counts = no_counts()
        counts[work.CALL] = self.calls
        counts[work.ROW] = self.row_loops * n + self.column_loops * block.columns
        counts[work.ROW] += self.copies * (block.dense + block.sparse)
        work.count_passes(counts, self.passes, block)
        return counts


# The active sets: simplex, Newton, and Newton on groups
DRIVER_CALLS = 25
SIMPLEX_MARGIN, NEWTON_MARGIN = 1.1, 1.2  # measured work over the formulas'
ZERO_SETUP = Task(calls=DRIVER_CALLS, row_loops=3)
WARM_SETUP = Task(calls=4 * DRIVER_CALLS, row_loops=10, passes=2)
MOST_COLUMNS_WITHOUT_LAPACK = 40  # in the first basis
BASIS_SQUARES_PER_COLUMN = 3
BASIS_PRODUCTS_PER_CUBE = 1.6
BASIS_LOOPS_PER_SQUARE = 15
WORKING_PER_ACTIVE = 1.2
WORKING_PER_ENTERING = 2
PIVOTS_PER_ENTERING = 3
PIVOTS_PER_ACTIVE = 0.7
PIVOTS_PER_CROWDING = 3
PIVOT_LOG_SCALE = 6  # crossings for each active column; long steps pass many rows at once
NEAR_ROWS_PER_CROSSING = 4
WATCHED_SHARE = 0.3
LEAST_NEWTON_STEPS = 1.5
STEPS_PER_ENTERING = 0.1
STEPS_PER_LOG_CROSSING = 0.4
STEPS_PER_CROWDED_CROSSING = 0.8
FACTOR_LOG_SCALE = 4
UPDATES_PER_CROSSING = 3
LEAST_GROUP_STEPS = 8
GROUP_FACTORS = 0.5
GROUP_SCANS = 1.0


def crossings(n: int, k: work.Amount, moves: work.Amount) -> work.Amount:
    """Return the rows that change side as k coefficients move."""
    return 0.5 * np.minimum(np.sqrt(n * k) * moves, n)


def active_set_setup(facts: Facts, k: float) -> Floats:
    """Estimate the work of putting an active set at a point with k nonzeros."""
    if k == 0:
        return ZERO_SETUP.counts(facts.n, facts.everything)
    counts = WARM_SETUP.counts(facts.n, facts.everything)
    if not is_quantile(facts.problem):
        counts[work.BLAS] += k * facts.block(k).dense
        counts[work.FACTOR] += k**3 / 6
    elif facts.has_ridge or k <= MOST_COLUMNS_WITHOUT_LAPACK:
        work.count_squares(counts, BASIS_SQUARES_PER_COLUMN * k, k)
    else:
        counts[work.BLAS] += BASIS_PRODUCTS_PER_CUBE * k**3
        counts[work.ROW] += BASIS_LOOPS_PER_SQUARE * k * k
    return counts


def active_set(facts: Facts, forecast: Forecast, of_rows: float = 1.0) -> Floats:
    """It may read only a share of the rows, which holds all that cross."""
    k = np.maximum(forecast.sizes[1:], 1.0)
    entering = np.abs(np.diff(forecast.sizes))
    working_set = np.minimum(facts.p, WORKING_PER_ACTIVE * k + WORKING_PER_ENTERING * entering)
    counts = np.zeros((len(work.KINDS), len(k)))
    count = _count_simplex if is_quantile(facts.problem) else _count_newton
    read = facts.on_rows(of_rows)
    count(counts, read, k, entering, crossings(facts.n, k, forecast.moves), working_set)
    work.count_scans(counts, 1.0, read.n, read.p, 0, read.block(0.5 * (working_set + read.p)))
    return counts.sum(axis=1) * (SIMPLEX_MARGIN if is_quantile(facts.problem) else NEWTON_MARGIN)


def _pivots_for(crossing: Floats, k: Floats) -> Floats:
    return PIVOTS_PER_ACTIVE * k * np.log1p(PIVOT_LOG_SCALE * crossing / k)


def _count_simplex(
    counts: Floats, facts: Facts, k: Floats, entering: Floats, crossing: Floats, working_set: Floats
) -> None:
    n = facts.n
    X = facts.problem.X
    pivots = 1 + PIVOTS_PER_ENTERING * entering
    pivots += _pivots_for(crossing, k) * (1 + PIVOTS_PER_CROWDING * k / n)
    rows = np.minimum(n, near_rows.least_rows(n, k) + NEAR_ROWS_PER_CROSSING * crossing)
    room = near_rows.copy_capacity(X, n, facts.p)
    is_copied = rows <= near_rows.most_rows(X, n, k, working_set, room)
    rows = np.where(is_copied, rows, n)
    if is_dense(X):
        moving = np.where(is_copied, np.maximum(0, rows - k) + WATCHED_SHARE * k, n)
        read = dense_reading(rows, moving, k, np.maximum(k, working_set))
    else:
        read = facts.block(working_set, rows / n)
    work.count_pivots(counts, pivots, rows, k, read)
    work.count_simplex_rounds(counts, 1.0 + is_copied, n, facts.block(working_set))


def _count_newton(
    counts: Floats, facts: Facts, k: Floats, entering: Floats, crossing: Floats, working_set: Floats
) -> None:
    n = facts.n
    active = facts.block(k)
    if is_squared(facts.problem):
        crossing = np.zeros(len(k))
    crossing = np.minimum(crossing, USUAL_ZONE_SHARE * n + k)  # the rest cross it in one step
    steps = LEAST_NEWTON_STEPS + STEPS_PER_ENTERING * entering
    steps += STEPS_PER_LOG_CROSSING * np.log1p(crossing)
    steps += STEPS_PER_CROWDED_CROSSING * crossing * np.minimum(1, k / n)
    factors = facts.has_ridge + np.log1p(FACTOR_LOG_SCALE * crossing / k)
    work.count_newton_steps(counts, steps, n, active, facts.block(working_set))
    work.count_newton_changes(counts, n, active, entering, UPDATES_PER_CROSSING * crossing, factors)


def group_newton_setup(facts: Facts, k: float) -> Floats:
    counts = no_counts()
    counts[work.CALL] = WARM_SETUP.calls
    work.count_newton_changes(counts, facts.n, facts.block(k), 0.5 * k, 0, 1)
    return counts


def group_newton(facts: Facts, forecast: Forecast) -> Floats:
    n = facts.n
    k = np.maximum(forecast.sizes[1:], 1.0)
    crossing = crossings(n, np.minimum(k, n), forecast.moves)
    if is_squared(facts.problem):
        crossing = np.zeros(len(k))
    steps = LEAST_GROUP_STEPS + np.log1p(crossing)
    if is_quantile(facts.problem):  # a step brings one row onto the fit, and takes one off
        steps += _pivots_for(crossing, k) * np.minimum(1, n / k)
        crossing = 2 * steps
    counts = np.zeros((len(work.KINDS), len(k)))
    active = facts.block(k)
    entering = np.abs(np.diff(forecast.sizes))
    updates = UPDATES_PER_CROSSING * crossing
    work.count_newton_steps(counts, steps, n, active, active)
    work.count_newton_changes(counts, n, active, entering, updates, GROUP_FACTORS)
    work.count_group_scans(counts, GROUP_SCANS, n, facts.everything)
    return counts.sum(axis=1)


GROUP_SWEEPS_PER_SQUARED_DIGIT = 0.9
EASY_DIGITS = 2.0


def group_sweeps(facts: Facts, forecast: Forecast) -> Floats:
    hard_digits = max(0.0, forecast.digits - EASY_DIGITS)
    steps = len(forecast.moves)
    counts = no_counts()
    sweeps = steps * (1 + GROUP_SWEEPS_PER_SQUARED_DIGIT * hard_digits**2)
    work.count_group_sweeps(counts, sweeps, facts.n, facts.block(forecast.size))
    work.count_group_scans(
        counts, steps * (1 + hard_digits / EASY_DIGITS), facts.n, facts.everything
    )
    return counts


# Row screening
SCREENING_SETUP = Task(calls=600, row_loops=35, passes=5)
SCREENING_STRETCH = Task(calls=550, row_loops=5, passes=1)
SPARSE_SCREENING_STRETCH = Task(calls=1200, row_loops=5, passes=1)
SCREENED_ROWS = Task(calls=100, row_loops=40, passes=5, copies=15)
LEAST_SCREENED_ROWS = 1000
LEAST_SCREENED_ROWS_PER_COLUMN = 10
SCREENED_PER_CROSSING = 3.0
USUAL_STRETCH_LENGTH = 1.5  # λ for each pass
PREDICTION_MISS = 0.2  # as a share of the move
RISKY_SCREENED_SHARE = 0.08  # with so many, retries double the cost
SAMPLED_ROWS_PER_COLUMN = 2000
MOST_SAMPLED_SHARE = 0.125
EIGEN_PRODUCTS_PER_CUBE = 12
PREDICTION_PRODUCTS_PER_CUBE = 2


def least_screened_share(facts: Facts) -> float:
    return (LEAST_SCREENED_ROWS + LEAST_SCREENED_ROWS_PER_COLUMN * facts.p) / facts.n


def screening_sample_size(facts: Facts) -> int:
    return math.ceil(min(SAMPLED_ROWS_PER_COLUMN * facts.p, MOST_SAMPLED_SHARE * facts.n))


def _zone_gram(facts: Facts, of_rows: float) -> Floats:
    counts = no_counts()
    if not is_quantile(facts.problem):
        facts.structure.part(of_rows, facts.p).count_factors(counts, 1.0)
    return counts


def row_screening_setup(facts: Facts) -> Floats:
    return SCREENING_SETUP.counts(facts.n, facts.everything) + _zone_gram(facts, ZONE_SHARE)


def screening_stretch(facts: Facts) -> Floats:
    """Count what does not depend on the share of rows that are kept."""
    stretch = SCREENING_STRETCH if is_dense(facts.problem.X) else SPARSE_SCREENING_STRETCH
    counts = stretch.counts(facts.n, facts.everything)
    counts[work.BLAS] += PREDICTION_PRODUCTS_PER_CUBE * facts.p**3
    if not is_quantile(facts.problem):
        counts[work.BLAS] += EIGEN_PRODUCTS_PER_CUBE * facts.p**3
    return counts


def screened_rows(facts: Facts, share: float) -> Floats:
    """Count making and checking the problem on a share of the rows."""
    counts = SCREENED_ROWS.counts(share * facts.n, facts.block(facts.p, share))
    return counts + _zone_gram(facts, share)


def row_screening(facts: Facts, forecast: Forecast) -> Floats:
    share = least_screened_share(facts)
    forecast = forecast._replace(moves=PREDICTION_MISS * forecast.moves)
    crossing = crossings(facts.n, forecast.size, forecast.distance)
    share = min(1.0, share + SCREENED_PER_CROSSING * crossing / facts.n)
    per_stretch = screening_stretch(facts) / min(USUAL_STRETCH_LENGTH, forecast.n_left)
    per_stretch += screened_rows(facts, share)
    per_stretch += active_set_setup(facts.on_rows(share), forecast.size)
    counts = per_stretch + active_set(facts, forecast, share)
    return counts * (1 + (share / RISKY_SCREENED_SHARE) ** 2)


def row_screening_from_sample(facts: Facts, forecast: Forecast) -> Floats:
    share = screening_sample_size(facts) / facts.n
    on_sample = forecast._replace(moves=forecast.moves * math.sqrt(share))
    move = PREDICTION_MISS / math.sqrt(share)  # what is left after one more pass
    rest = forecast._replace(n_left=1, sizes=forecast.sizes[[-1, -1]], moves=np.full(1, move))
    counts = active_set(facts.on_rows(share), on_sample) + screening_stretch(facts)
    return counts + row_screening(facts, rest)


# The interior point, on all rows or on a band of them
INTERIOR_STEP = Task(calls=60, passes=5)
INTERIOR_SETUP_STEPS = 3
STEPS_PER_LOG_ROWS = 2.5
INTERIOR_STEPS_PER_DIGIT = 0.6
REPEATS_PER_DISTANCE = 0.3  # for columns that it missed
SOLVES_PER_SKEW = 0.5
BAND_ROUND = Task(calls=240, row_loops=30, passes=9)
SMOOTHING_STEP = Task(calls=50, row_loops=25, passes=3)
USUAL_SMOOTHING_STEPS = 5
SAMPLE_DIGITS = 2
RISKY_ROWS_PER_COLUMN = 5  # with so few, a band needs further rounds that double its cost


def interior_step(structure: Structure) -> Floats:
    """Count all but the factorization, which counts itself."""
    counts = INTERIOR_STEP.counts(structure.rows, structure.block)
    if structure.sparse_values:
        counts[work.CALL] *= 2
    counts[work.BARRIER_ROW] = structure.rows + structure.block.columns
    return counts


def _interior_solve(structure: Structure, digits: float) -> Floats:
    steps = STEPS_PER_LOG_ROWS * math.log10(structure.rows + 1) + INTERIOR_STEPS_PER_DIGIT * digits
    counts = (steps + INTERIOR_SETUP_STEPS) * interior_step(structure)
    structure.count_factors(counts, steps)
    return counts


def interior(facts: Facts, forecast: Forecast, structure: Structure, has_all: bool) -> Floats:
    """`structure` is that of the columns that it starts with, which may be all."""
    solves = 1.0 if has_all else 1 + min(1.0, REPEATS_PER_DISTANCE * forecast.distance)
    solves *= 1 + SOLVES_PER_SKEW * abs(skew(facts.problem))
    counts = solves * _interior_solve(structure, forecast.digits)
    work.count_passes(counts, 1, facts.everything)
    return counts


def band(facts: Facts, forecast: Forecast, n_rows: int, smooths_start: bool) -> Floats:
    p, whole = facts.p, facts.structure
    part = whole.part(n_rows / facts.n, p)
    if smooths_start:
        counts = USUAL_SMOOTHING_STEPS * SMOOTHING_STEP.counts(facts.n, whole.block)
        whole.count_factors(counts, USUAL_SMOOTHING_STEPS)
    else:
        counts = _interior_solve(part, SAMPLE_DIGITS)
    if part.sparse_values:  # the two rows that stand for the others are dense
        part = part._replace(thin=p - part.full, eliminated=0, scattered=part.scattered + p * p)
    counts += _interior_solve(part, forecast.digits) + BAND_ROUND.counts(facts.n, facts.everything)
    return counts * (1 + (RISKY_ROWS_PER_COLUMN * p / part.rows) ** 2)


# Sweeps, on the Gram matrix or on the rows
SWEEP_CALLS = 80
GRAM_CERTIFICATE = Task(calls=SWEEP_CALLS, row_loops=6, column_loops=6, passes=2)
FULL_CROWDING = 1.05  # active columns for each row, at which the system would be singular
CROWDING_EXPONENT = 0.62
DIGITS_EXPONENT = 0.64
SIZE_EXPONENT = 0.29
DENSE_COLUMNS_EXPONENT = 0.63  # since they tend to be correlated
LEAST_SWEEPS = 0.3
SWEEPS_PER_LOG_DISTANCE = 0.092
UNPENALIZED_DIGITS = 13  # at λ = 0 no gap is small before the gradient is
GRAM_SWEEP_SHARE = 0.3
ZONE_SHARE = 0.3
ROW_STEP_FACTOR = 0.66
HUBER_STEP_FACTOR = 3.4
STEPS_PER_ROUND = 10


def _slack(facts: Facts, forecast: Forecast) -> float:
    """The system is the worse conditioned, the more of the rows its columns could fit exactly."""
    return FULL_CROWDING - min(1.0, forecast.size / facts.n)


def _sweep_steps(facts: Facts, forecast: Forecast) -> float:
    digits = forecast.digits if forecast.strength else UNPENALIZED_DIGITS
    steps = LEAST_SWEEPS + SWEEPS_PER_LOG_DISTANCE * math.log1p(forecast.distance)
    steps *= digits**DIGITS_EXPONENT * (1 + forecast.size) ** SIZE_EXPONENT
    steps *= (1 + facts.everything.dense / facts.n) ** DENSE_COLUMNS_EXPONENT
    return steps / _slack(facts, forecast) ** CROWDING_EXPONENT


def gram_setup(n_products: float, n_entries: float) -> Floats:
    counts = no_counts()
    counts[work.CALL] = 4 * SWEEP_CALLS
    counts[work.SCATTERED] = 2 * (n_products + 2 * n_entries)
    return counts


def gram_certificate(facts: Facts, n_entries: float) -> Floats:
    counts = GRAM_CERTIFICATE.counts(facts.n, facts.everything)
    counts[work.SPARSE] += n_entries
    return counts


def gram_sweeps(facts: Facts, forecast: Forecast, n_entries: float) -> Floats:
    counts = gram_certificate(facts, n_entries)
    steps = _sweep_steps(facts, forecast)
    active_entries = n_entries * forecast.size / facts.p
    on_gram.count_products(counts, steps, facts.p, active_entries, GRAM_SWEEP_SHARE * steps)
    return counts


def row_sweeps(facts: Facts, forecast: Forecast) -> Floats:
    counts = no_counts()
    steps = ROW_STEP_FACTOR * _sweep_steps(facts, forecast)
    active = zone = facts.block(forecast.size)
    if not is_squared(facts.problem):
        steps *= HUBER_STEP_FACTOR
        zone = facts.block(forecast.size, ZONE_SHARE)
    counts[work.CALL] = SWEEP_CALLS
    rounds = 1 + steps / STEPS_PER_ROUND
    on_rows.count_rounds(counts, rounds, facts.n, facts.everything, active)
    on_rows.count_gradient_steps(counts, steps, zone)
    return counts


# The primal-dual method
PACKING = Task(calls=150, passes=8, copies=3)
COLUMN_CHOICE = Task(column_loops=20, passes=1)
GAP_CHECK = Task(calls=25, passes=3)
STEPS_PER_CHECK = 30
SINGLE_PRECISION_PASSES, DOUBLE_PRECISION_PASSES = 0.7, 1.3  # in a step
KINKED_STEPS_AT_UNIT_GAP = 13.5
LEAST_SLOW_GAP = 1e-7
SMOOTH_STEPS_PER_DIGIT = 30
DENSE_KINKED_FACTOR, DENSE_SMOOTH_FACTOR = 3, 4.5  # since dense columns tend to be correlated
USED_PER_ACTIVE = 1.5
USED_PER_DISTANCE = 3
LAST_PIVOTS_PER_ACTIVE = 0.02


def primal_dual_round(facts: Facts, block: Block) -> Floats:
    return PACKING.counts(facts.n, block) + COLUMN_CHOICE.counts(facts.n, facts.everything)


def primal_dual_step(facts: Facts, block: Block, is_single: bool) -> Floats:
    passes = SINGLE_PRECISION_PASSES if is_single else DOUBLE_PRECISION_PASSES
    step = Task(row_loops=2 + facts.n_free, column_loops=1, passes=passes)
    return step.counts(facts.n, block) + GAP_CHECK.counts(facts.n, block) / STEPS_PER_CHECK


def primal_dual(facts: Facts, forecast: Forecast, gap: float, is_single: bool) -> Floats:
    """Its steps go to `gap`. If that is above `tol`, the simplex method finishes."""
    k = forecast.size
    if is_quantile(facts.problem):
        steps = KINKED_STEPS_AT_UNIT_GAP / math.sqrt(max(gap, LEAST_SLOW_GAP))
    else:
        steps = SMOOTH_STEPS_PER_DIGIT * forecast.digits / math.sqrt(_slack(facts, forecast))
    steps *= 1 + math.log1p(forecast.distance)
    if is_dense(facts.problem.X):
        steps *= DENSE_KINKED_FACTOR if is_quantile(facts.problem) else DENSE_SMOOTH_FACTOR
    used = k * (USED_PER_ACTIVE + USED_PER_DISTANCE * min(1.0, forecast.distance))
    block = facts.block(min(facts.p, used))
    counts = primal_dual_round(facts, block) + steps * primal_dual_step(facts, block, is_single)
    if gap > forecast.tol:
        counts += active_set_setup(facts, k)
        work.count_pivots(counts, LAST_PIVOTS_PER_ACTIVE * k, facts.n, k, block)
    return counts


# Newton's method with conjugate gradients, for ridge. A pass in single precision counts as half.
RIDGE_SETUP = Task(calls=30, copies=1.5)
RIDGE_CERTIFICATE = Task(calls=40, row_loops=30, passes=3)
RIDGE_STEP = Task(calls=60, row_loops=40, passes=0.5)
ZONE_COPY = Task(passes=3)
RIDGE_GRADIENT_STEP = Task(calls=7, column_loops=10, passes=1)
SMOOTH_RIDGE_STEPS = 8
KINKED_RIDGE_STEPS_PER_DIGIT = 6
USUAL_RIDGE_CERTIFICATES = 2
LEAST_CG_STEPS = 3
CG_STEPS_PER_ROOT_CONDITION = 1.0
EASY_RIDGE_DIGITS = 4
BOUNDED_KINKED_STEP_FACTOR = 4


def ridge_setup(facts: Facts) -> Floats:
    return RIDGE_SETUP.counts(facts.n, facts.everything)


def ridge_step(n: int, p: int, n_zone: float) -> Floats:
    return RIDGE_STEP.counts(n, Block(p, n * p, 0)) + ZONE_COPY.counts(0, Block(p, n_zone * p, 0))


def ridge_gradient_step(n_zone: float, p: int) -> Floats:
    return RIDGE_GRADIENT_STEP.counts(n_zone, Block(p, n_zone * p, 0))


def ridge_newton(facts: Facts, forecast: Forecast) -> Floats:
    """A weak ridge leaves the system ill-conditioned, and more so where the zone has about p rows."""
    problem, n, p = facts.problem, facts.n, facts.p
    ridge = forecast.strength * float(problem.l2.sum()) / (p - facts.n_free)
    condition = facts.loss_curvature / ridge
    crowding = math.sqrt(condition) * min(1.0, p / n)
    steps = SMOOTH_RIDGE_STEPS * (1 + crowding)
    if is_quantile(problem):  # the zone narrows with each digit
        crowding *= (forecast.digits / EASY_RIDGE_DIGITS) ** 2
        steps = KINKED_RIDGE_STEPS_PER_DIGIT * forecast.digits * (1 + crowding)
        steps *= BOUNDED_KINKED_STEP_FACTOR if is_bounded(problem) else 1
    gradient_steps = LEAST_CG_STEPS + CG_STEPS_PER_ROOT_CONDITION * math.sqrt(condition)
    n_zone = max(USUAL_ZONE_SHARE * n, min(n, p) * min(1.0, condition))
    counts = steps * (ridge_step(n, p, n_zone) + gradient_steps * ridge_gradient_step(n_zone, p))
    return counts + USUAL_RIDGE_CERTIFICATES * RIDGE_CERTIFICATE.counts(n, facts.everything)


# The proximal method, and those that hand a changed problem to the others
PROXIMAL_STEP = Task(calls=100, row_loops=100, column_loops=100, passes=6, copies=3)
SPARSE_CALL_FACTOR = 3
SQUARES_PER_FACTOR = 6
GRADIENT_STEP = Task(calls=15, passes=2)
PROXIMAL_STEPS_PER_DIGIT = 10
KINKED_STEP_FACTOR = 2
USUAL_GRADIENT_STEPS = 300
MOST_SPARSE_COLUMNS_FACTORED = 1000
SEQUENTIAL_ROUND = Task(calls=400, passes=100)
SEQUENTIAL_PASSES_PER_ACTIVE = 10
USUAL_SEQUENTIAL_ROUNDS = 5
USUAL_REWEIGHTINGS = 6  # of a concave penalty


def proximal_step(n: int, block: Block) -> Floats:
    counts = PROXIMAL_STEP.counts(n, block)
    if block.sparse:
        counts[work.CALL] *= SPARSE_CALL_FACTOR
    return counts


def gram_factor(size: float, length: float, n_values: float, is_sparse: bool) -> Floats:
    """Count forming and factoring AAᵀ, where A is `size` × `length`."""
    counts = no_counts()
    products = n_values**2 / length
    if is_sparse:
        counts[work.SCATTERED] = 2 * products
    else:
        counts[work.BLAS] = 0.5 * products
    counts[work.BLAS] += size**3 / 6
    work.count_squares(counts, SQUARES_PER_FACTOR, size)
    return counts


def proximal(facts: Facts, forecast: Forecast) -> Floats:
    steps = PROXIMAL_STEPS_PER_DIGIT * (forecast.digits + math.log1p(forecast.distance))
    if is_quantile(facts.problem):
        steps *= KINKED_STEP_FACTOR
    block = facts.block(forecast.size)
    size, length = sorted((facts.n, forecast.size))
    if block.sparse and size > MOST_SPARSE_COLUMNS_FACTORED:
        system = USUAL_GRADIENT_STEPS * GRADIENT_STEP.counts(facts.n, block)
    else:
        system = gram_factor(size, length, block.dense + block.sparse, block.sparse > 0)
    return steps * (proximal_step(facts.n, block) + system)


def sequential_lasso(facts: Facts, forecast: Forecast) -> Floats:
    k = forecast.size
    block = Block(k, facts.n * k, 0)
    counts = SEQUENTIAL_ROUND.counts(facts.n, block)
    work.count_passes(counts, SEQUENTIAL_PASSES_PER_ACTIVE * k, block)
    return USUAL_SEQUENTIAL_ROUNDS * counts
