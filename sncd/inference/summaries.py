"""A table of estimates that prints as text, shows as HTML in a notebook, and gives LaTeX."""

import re
import textwrap
from dataclasses import dataclass

from sncd.output.messages import for_console
from sncd.output.tables import Layout, Table, html_table, latex_table

_NOTE_WIDTH = 100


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
