"""Lay out a summary's table, with numbers as it shows them."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from sncd.compiled.arrays import Floats

MISSING = "n/a"
SMALLEST_P = 1e-4


def figure(value: float) -> str:
    """Show four significant digits, or a whole number's all."""
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else f"{value}"
    if value == 0 or not 1e-4 <= abs(value) < 1e9:
        return f"{value:.3e}" if value else "0"
    return f"{value:.{max(0, 3 - math.floor(math.log10(abs(value))))}f}"


def statistic(value: float) -> str:
    return f"{value:.2f}" if abs(value) < 1e6 else figure(value)


def probability(value: float) -> str:
    if math.isnan(value):
        return MISSING
    return f"<{SMALLEST_P:.4f}" if value < SMALLEST_P else f"{value:.4f}"


class Columns(NamedTuple):
    """Each is by quantile and term."""

    estimates: Floats
    errors: Floats
    t: Floats
    p: Floats
    low: Floats
    high: Floats


class Layout(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def one_fit(names: list[str], columns: Columns, alpha: float, has_errors: bool) -> Layout:
    cells = {"Estimate": map(figure, columns.estimates[0])}
    if has_errors:
        cells["Std. error"] = map(figure, columns.errors[0])
        cells["t"] = map(statistic, columns.t[0])
        cells["p"] = map(probability, columns.p[0])
    cells[f"{50 * alpha:g}%"] = map(figure, columns.low[0])
    cells[f"{100 - 50 * alpha:g}%"] = map(figure, columns.high[0])
    return Layout(["", *cells], [list(row) for row in zip(names, *cells.values(), strict=True)], [])


def side_by_side(
    names: list[str], columns: Columns, taus: Iterable[float], alpha: float, has_errors: bool
) -> Layout:
    rows = []
    for j, name in enumerate(names):
        if has_errors:
            below = [f"({figure(error)})" for error in columns.errors[:, j]]
        else:
            ends = zip(columns.low[:, j], columns.high[:, j], strict=True)
            below = [f"({figure(low)}, {figure(high)})" for low, high in ends]
        rows += [[name, *map(figure, columns.estimates[:, j])], ["", *below]]
    subject = "Standard errors" if has_errors else f"{100 * (1 - alpha):g}% intervals"
    return Layout(["", *(f"τ = {tau:g}" for tau in taus)], rows, [f"{subject} are in parentheses."])
