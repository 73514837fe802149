"""The price of each kind of work, by which the router compares methods without a clock.

An amount of work is a vector of counts, one for each kind in `work.KINDS`. A method estimates and
counts its own. `python -m reproduce routes` fits the prices and checks the estimates.
"""

from typing import NamedTuple

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats
from sncd.compiled.work import Block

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
