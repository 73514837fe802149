"""A table of estimates: its layout, and its forms as text, as HTML in a notebook, and as LaTeX."""

import math
import re
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from sncd.compiled.arrays import Floats
from sncd.output.messages import for_console
from sncd.output.tables import Layout, Table, html_table, latex_table

MISSING = "n/a"
SMALLEST_P = 1e-4
_NOTE_WIDTH = 100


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


class Cells(NamedTuple):
    header: list[str]
    rows: list[list[str]]
    notes: list[str]


def one_fit(names: list[str], columns: Columns, alpha: float, has_errors: bool) -> Cells:
    cells = {"Estimate": map(figure, columns.estimates[0])}
    if has_errors:
        cells["Std. error"] = map(figure, columns.errors[0])
        cells["t"] = map(statistic, columns.t[0])
        cells["p"] = map(probability, columns.p[0])
    cells[f"{50 * alpha:g}%"] = map(figure, columns.low[0])
    cells[f"{100 - 50 * alpha:g}%"] = map(figure, columns.high[0])
    return Cells(["", *cells], [list(row) for row in zip(names, *cells.values(), strict=True)], [])


def side_by_side(
    names: list[str], columns: Columns, taus: Iterable[float], alpha: float, has_errors: bool
) -> Cells:
    rows = []
    for j, name in enumerate(names):
        if has_errors:
            below = [f"({figure(error)})" for error in columns.errors[:, j]]
        else:
            ends = zip(columns.low[:, j], columns.high[:, j], strict=True)
            below = [f"({figure(low)}, {figure(high)})" for low, high in ends]
        rows += [[name, *map(figure, columns.estimates[:, j])], ["", *below]]
    subject = "Standard errors" if has_errors else f"{100 * (1 - alpha):g}% intervals"
    return Cells(["", *(f"τ = {tau:g}" for tau in taus)], rows, [f"{subject} are in parentheses."])


@dataclass(frozen=True, repr=False)
class Summary:
    """What `summary` returns. Every cell is text, and stays text in each form.

    Attributes
    ----------
    title : str
        The model and its formula.
    header : list of str
        The columns' names.
    rows : list of list of str
        The cells, with the term first.
    notes : list of str
        How the errors were estimated, and what was dropped.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]

    def as_text(self) -> str:
        """Return the table with aligned columns."""
        table = [[" ".join(cell.split()) for cell in row] for row in (self.header, *self.rows)]
        first, *others = (max(map(len, column)) for column in zip(*table, strict=True))
        header, *rows = (
            "  ".join([row[0].ljust(first), *map(str.rjust, row[1:], others)]).rstrip()
            for row in table
        )
        rule = "-" * len(header)
        notes = [textwrap.fill(note, _NOTE_WIDTH) for note in self.notes]
        return "\n".join([self.title, rule, header, rule, *rows, rule, *notes])

    def as_html(self) -> str:
        """Return an HTML table."""
        return html_table(Table(self.title, self.header, self.rows), self.notes)

    def as_latex(self) -> str:
        """Return a LaTeX table that needs no package."""
        rows = [[term, *(re.sub("^-", "−", cell) for cell in cells)] for term, *cells in self.rows]
        return latex_table(Table(self.title, self.header, rows), Layout(), [" ".join(self.notes)])

    def __repr__(self) -> str:
        return for_console(self.as_text())

    def _repr_html_(self) -> str:
        return self.as_html()
