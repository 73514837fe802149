"""A table whose every cell is text, and stays text in HTML and LaTeX."""

from collections.abc import Sequence
from html import escape
from itertools import groupby
from typing import NamedTuple

LATEX = {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "<": r"\textless{}",
    ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}", "–": "--",
    "×": r"$\times$", "≤": r"$\le$", "≥": r"$\ge$", "−": "$-$", "λ": r"$\lambda$", "γ": r"$\gamma$",
    "τ": r"$\tau$", "θ": r"$\theta$", "ᵀ": r"$^\top$", "÷": r"$\div$", "≈": r"$\approx$",
    "β": r"$\beta$", "Ψ": r"$\Psi$", "²": r"$^2$", "±": r"$\pm$",
} | {character: "\\" + character for character in "&%$#_{}"}  # fmt: skip


def escape_latex(text: str) -> str:
    return "".join(LATEX.get(character, character) for character in " ".join(text.split()))


class Table(NamedTuple):
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    n_labels: int = 1  # leading columns that are aligned left
    title: str = ""  # a heading, where one file holds several tables


def html_table(table: Table, notes: Sequence[str] = ()) -> str:
    """It carries its own alignment, so that it looks right in a notebook too."""

    def safe(text: str) -> str:
        return escape(text).replace("$", "<span>$</span>")  # or a notebook reads mathematics

    def line(row: Sequence[str], tag: str) -> str:
        sides = ("left" if j < table.n_labels else "right" for j in range(len(row)))
        cells = (
            f'<{tag} style="text-align:{side}">{safe(cell)}</{tag}>'
            for side, cell in zip(sides, row, strict=True)
        )
        return f"<tr>{''.join(cells)}</tr>"

    lines = ['<table class="tex2jax_ignore mathjax_ignore">']
    if table.caption:
        lines.append(f"<caption>{safe(table.caption)}</caption>")
    lines.append(f"<thead>{line(table.header, 'th')}</thead>")
    lines += ["<tbody>", *(line(row, "td") for row in table.rows), "</tbody>"]
    if notes:
        cell = f'<td colspan="{len(table.header)}" style="text-align:left">'
        lines.append(f"<tfoot><tr>{cell}{'<br>'.join(map(safe, notes))}</td></tr></tfoot>")
    return "\n".join([*lines, "</table>"])


class Layout(NamedTuple):
    """How a table is set in LaTeX."""

    is_long: bool = False  # a longtable, in place of a float
    has_booktabs: bool = False
    is_grouped: bool = False  # the first column heads its rows, in place of standing beside them
    size: str = ""  # commands that apply to the whole table
    spans: Sequence[tuple[str, int]] = ()  # headings above the header, with the columns of each


def latex_table(table: Table, layout: Layout, notes: Sequence[str] = (), label: str = "") -> str:
    booktabs = r"\toprule", r"\midrule", r"\bottomrule"
    top, middle, bottom = booktabs if layout.has_booktabs else (r"\hline",) * 3
    first = int(layout.is_grouped)
    alignment = ("l" * table.n_labels).ljust(len(table.header), "r")[first:]
    if alignment.endswith("l"):  # a last column of prose must wrap
        alignment = alignment[:-1] + r"p{0.5\linewidth}"

    def line(row: Sequence[str]) -> str:
        return " & ".join(map(escape_latex, row[first:])) + r" \\"

    head = [top, *_spanning_lines(layout.spans), line(table.header)]
    body = []
    for group, rows in groupby(table.rows, key=lambda row: row[:first]):
        width = len(table.header) - first
        titles = (rf"\multicolumn{{{width}}}{{l}}{{\itshape {escape_latex(t)}}} \\*" for t in group)
        body += [middle, *titles, *map(line, rows)]
    caption = rf"\caption{{{escape_latex(table.caption)}}}" + (
        rf"\label{{{label}}}" if label else ""
    )
    footnotes = [rf"\par\smallskip{{\footnotesize {escape_latex(note)}\par}}" for note in notes]
    if layout.is_long:
        start = rf"{{{layout.size}\begin{{longtable}}{{{alignment}}}", caption + r" \\"
        heads = *head, r"\endfirsthead", *head, middle, r"\endhead"
        return "\n".join([*start, *heads, *body, bottom, r"\end{longtable}}", *footnotes])
    start = rf"\begin{{table}}\centering{layout.size}", caption
    tabular = rf"\begin{{tabular}}{{{alignment}}}", *head, *body, bottom, r"\end{tabular}"
    return "\n".join([*start, *tabular, r"\par\raggedright", *footnotes, r"\end{table}"])


def _spanning_lines(spans: Sequence[tuple[str, int]]) -> list[str]:
    cells = []
    rules = []
    end = 0
    for text, width in spans:
        cells.append(rf"\multicolumn{{{width}}}{{c}}{{{escape_latex(text)}}}")
        rules += [rf"\cmidrule(lr){{{end + 1}-{end + width}}}"] * bool(text)
        end += width
    return [" & ".join(cells) + r" \\", " ".join(rules)] if spans else []
