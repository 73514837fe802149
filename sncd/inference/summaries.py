"""A table of estimates that prints as text, shows as HTML in a notebook, and gives LaTeX."""

import textwrap
from dataclasses import dataclass
from html import escape

from sncd.output.latex import escape_latex
from sncd.output.messages import for_console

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

        def safe(text: str) -> str:
            return escape(text).replace(
                "$", "<span>$</span>"
            )  # or a notebook reads it as mathematics

        def line(row: list[str], tag: str) -> str:
            cells = "".join(f"<{tag}>{safe(cell)}</{tag}>" for cell in row[1:])
            return f'<tr><th style="text-align: left">{safe(row[0])}</th>{cells}</tr>'

        notes = f'<tr><td colspan="{len(self.header)}" style="text-align: left">{"<br>".join(map(safe, self.notes))}</td></tr>'
        return "\n".join(
            [
                '<table class="tex2jax_ignore mathjax_ignore" style="text-align: right">',
                f"<caption>{safe(self.title)}</caption>",
                f"<thead>{line(self.header, 'th')}</thead><tbody>",
                *(line(row, "td") for row in self.rows),
                f"</tbody><tfoot>{notes}</tfoot></table>",
            ]
        )

    def as_latex(self) -> str:
        """Return a LaTeX table that needs no package."""

        def line(row: list[str]) -> str:
            numbers = (
                escape_latex("−" + cell[1:] if cell.startswith("-") else cell) for cell in row[1:]
            )
            return " & ".join([escape_latex(row[0]), *numbers]) + r" \\"

        return "\n".join(
            [
                r"\begin{table}",
                r"\centering",
                rf"\caption{{{escape_latex(self.title)}}}",
                rf"\begin{{tabular}}{{l{'r' * (len(self.header) - 1)}}}",
                r"\hline",
                line(self.header),
                r"\hline",
                *map(line, self.rows),
                r"\hline",
                r"\end{tabular}",
                rf"\par\smallskip{{\footnotesize {escape_latex(' '.join(self.notes))}\par}}",
                r"\end{table}",
            ]
        )

    def __repr__(self) -> str:
        return for_console(self.as_text())

    def _repr_html_(self) -> str:
        return self.as_html()
