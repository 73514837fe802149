"""Count work by kind, so that methods can be compared and stopped without a clock.

Kernels count what they do with these formulas. Predictions call the same ones with expected sizes,
as arrays if they cover several λ. `counts` has one entry, or one row, for each kind.
"""

from typing import Any, NamedTuple

from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns, is_dense
from sncd.compiled.jit import formula, kernel

KINDS = (
    "call",  # from Python, of NumPy or of a kernel
    "column",  # begun, however short
    "dense value",
    "sparse value",
    "uncached value",  # the surcharge on a value that comes from main memory
    "lookup",  # of one value, by its row and column
    "row",  # in a plain loop over a vector
    "pivot row",
    "newton row",
    "barrier row",
    "sweep value",
    "gradient column",  # in a step of conjugate gradients or of the primal-dual method
    "square entry",  # of a basis or a factor
    "factor product",  # in the kernels' own factorizations
    "blas product",
    "scattered product",  # into a Gram matrix, from sparse rows
)
(
    CALL,
    COLUMN,
    DENSE,
    SPARSE,
    UNCACHED,
    LOOKUP,
    ROW,
    PIVOT_ROW,
    NEWTON_ROW,
    BARRIER_ROW,
    SWEEP,
    GRADIENT,
    SQUARE,
    FACTOR,
    BLAS,
    SCATTERED,
) = range(len(KINDS))
CACHE = 250_000  # values; half of a block this large is taken to stay in cache

Amount = Any  # a number, or in a prediction an array with one for each λ


class Meter(NamedTuple):
    counts: Floats  # by kind
    prices: Floats


class Block(NamedTuple):
    """The size of some columns of X."""

    columns: Amount
    dense: Amount  # values in columns that are stored whole
    sparse: Amount


@formula
def spent(meter: Meter) -> float:
    total = 0.0
    for kind in range(len(meter.counts)):
        total += meter.counts[kind] * meter.prices[kind]
    return total


@kernel
def block_of(X: Columns, columns: Ints, n: int) -> Block:
    if is_dense(X):
        return Block(len(columns), len(columns) * n, 0)
    dense = total = 0
    for j in columns:
        total += X.stop[j] - X.start[j]
        dense += n * (X.stop[j] - X.start[j] == n)
    return Block(len(columns), dense, total - dense)


@formula
def count_passes(counts: Floats, times: Amount, block: Block) -> None:
    """A pass multiplies the block by a vector, from either side."""
    values = 1.0 * block.dense + block.sparse
    counts[COLUMN] += times * block.columns
    counts[DENSE] += times * block.dense
    counts[SPARSE] += times * block.sparse
    counts[UNCACHED] += times * values * values / (values + CACHE)


@formula
def count_squares(counts: Floats, times: Amount, k: Amount) -> None:
    entries = 1.0 * k * k
    counts[COLUMN] += times * k
    counts[SQUARE] += times * entries
    counts[UNCACHED] += times * entries * entries / (entries + CACHE)


@formula
def count_pivots(counts: Floats, times: Amount, rows: Amount, k: Amount, read: Block) -> None:
    count_passes(counts, times, read)
    count_squares(counts, 2.5 * times, k)
    counts[PIVOT_ROW] += times * (rows + 50.0)
    counts[LOOKUP] += 3.0 * times * k


@formula
def count_simplex_rounds(counts: Floats, times: Amount, n: int, working_set: Block) -> None:
    """A round chooses the rows in view and copies them, and afterwards checks all the others."""
    count_passes(counts, 3.0 * times, working_set)
    counts[ROW] += 8.0 * times * n


@formula
def count_newton_steps(
    counts: Floats, times: Amount, n: int, active: Block, working_set: Block
) -> None:
    count_passes(counts, times, active)
    count_passes(counts, times, working_set)
    count_squares(counts, 1.0 * times, active.columns)
    counts[NEWTON_ROW] += times * (n + 4.0 * active.columns + 50.0)


@formula
def count_newton_changes(
    counts: Floats, n: int, active: Block, entered: Amount, crossed: Amount, factorizations: Amount
) -> None:
    """Count the upkeep of the Hessian, as columns enter and rows cross into or out of its zone."""
    k = 1.0 * active.columns
    count_passes(counts, 1.0 * entered, active)
    count_squares(counts, 0.5 * (entered + crossed), k)
    counts[ROW] += 1.0 * entered * n
    counts[LOOKUP] += crossed * k
    counts[FACTOR] += factorizations * k * k * k / 6.0


@formula
def count_scans(counts: Floats, times: Amount, n: int, p: int, depth: int, read: Block) -> None:
    """Count the KKT check with `depth` earlier dual vectors, and the certificate."""
    count_passes(counts, times, read)
    counts[ROW] += times * (p + 4.0 * n)
    counts[DENSE] += 2.0 * times * depth * n


@formula
def count_group_sweeps(counts: Floats, times: Amount, n: int, chosen: Block) -> None:
    count_passes(counts, 2.0 * times, chosen)
    counts[GRADIENT] += 2.0 * times * chosen.columns
    counts[ROW] += times * n


@formula
def count_group_scans(counts: Floats, times: Amount, n: int, everything: Block) -> None:
    """Count the check of every group, and the certificate."""
    count_passes(counts, 1.5 * times, everything)
    counts[ROW] += times * (8.0 * everything.columns + 4.0 * n)
