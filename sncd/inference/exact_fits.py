"""Rows that lie exactly on a fit: how to tell them, and why there are many."""

import numpy as np

from sncd.compiled.arrays import Flags, Floats
from sncd.inference.design import Design
from sncd.inputs.robust import quantiles

ZERO = 1.5e-8  # a residual counts as 0 below this share of the typical one,
ROUNDING = 1e-13  # or below this share of its row's terms


def zero_sizes(design: Design, beta: Floats, u: Floats) -> Floats:
    """Return, by row, the size below which a weighted residual is rounding."""
    sizes = np.maximum(np.abs(design.y + design.y_origin), np.abs(design.observed))
    terms = (
        sizes
        + abs(design.X) @ np.abs(beta)
        + np.median(sizes)
        + np.abs(design.origin) @ np.abs(beta)
    )
    share = 0.5 + 0.5 * len(design.names) / design.n_rows  # any fit may pass through p rows
    typical = float(quantiles(np.abs(u), design.counts, share))
    return ZERO * typical + ROUNDING * design.row_scale * terms


def is_discrete(design: Design, is_on_fit: Flags) -> bool:
    """Say whether those rows are there because they share values of y."""
    return bool(2 * len(np.unique(design.y[is_on_fit])) <= design.count(is_on_fit))


def explain(design: Design, is_on_fit: Flags) -> str:
    """Say why the residuals show no spread."""
    n = design.n_rows
    p = len(design.names)
    n_zero = design.count(is_on_fit)
    if n_zero == n:
        return "the fit is perfect"
    if n_zero <= p:
        return f"{n:,} rows are too few for {p:,} coefficients"
    on_fit = f"{n_zero:,} of {n:,} rows lie exactly on the fit"
    if not is_discrete(design, is_on_fit):
        return f"{on_fit}, so in those rows the response is an exact function of the terms"
    return (
        f"the response is discrete, with {len(np.unique(design.y)):,} distinct values, and {on_fit}"
    )
