"""Merge equal rows into one of their total weight. Surveys of categorical variables have few distinct rows."""

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.problem.blocks import is_large, residuals, take_rows
from sncd.problem.model import Problem

LEAST_ROWS = 10_000
SAMPLED_ROWS = 10_000
MOST_DISTINCT_Y, MOST_DISTINCT_SAMPLED, MOST_DISTINCT = 0.5, 0.9, 0.7  # shares of the rows


def merge_equal_rows(problem: Problem) -> Problem:
    n = len(problem.y)
    if n < LEAST_ROWS or not is_large(problem):
        return problem
    rng = np.random.default_rng(0)  # a fixed seed keeps fits repeatable
    sample = np.zeros(n, np.bool_)
    sample[rng.integers(n, size=SAMPLED_ROWS)] = True
    if _distinct_share(problem.y[sample]) > MOST_DISTINCT_Y:
        return problem
    keys = _fingerprint(problem, rng)
    if _distinct_share(keys[sample]) > MOST_DISTINCT_SAMPLED:
        return problem
    order = np.argsort(keys)
    is_first = np.zeros(n, bool)
    is_first[0] = True
    # Two rows might share one fingerprint by chance, but not two.
    for values in (keys, _fingerprint(problem, rng), problem.y):
        is_first[1:] |= np.diff(values[order]) != 0
    if is_first.mean() > MOST_DISTINCT:
        return problem
    firsts = np.flatnonzero(is_first)
    totals = np.add.reduceat(problem.root_weight[order] ** 2, firsts)
    kept = order[firsts]
    in_order = np.argsort(kept)
    kept = kept[in_order]
    return take_rows(problem, kept, np.sqrt(totals[in_order]) / problem.root_weight[kept])


def _distinct_share(values: Floats) -> float:
    return (1 + np.count_nonzero(np.diff(np.sort(values)))) / len(values)


def _fingerprint(problem: Problem, rng: np.random.Generator) -> Floats:
    """Return a random combination of each row's entries, which only equal rows of equal weight share."""
    unit = float(np.abs(problem.y).max()) or 1.0
    return (
        residuals(problem, unit * rng.uniform(1, 2, len(problem.l1))) + unit * problem.root_weight
    )
