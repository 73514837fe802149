"""Tables as Markdown, as LaTeX and on the terminal. Every cell is text and stays text."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text

from sncd.output.tables import Layout, Table, escape_latex, latex_table

MISSING = "–"
COLUMN_GAP = 3
ADDED_COLOURS = ("#D7191C", "#7B3294", "#8C510A", "#1A9850")  # for the solvers that a user names


def digits(value: float) -> str:
    """Show three significant digits, without an exponent."""
    if math.isnan(value):
        return MISSING
    if value == 0 or math.isinf(value):
        return f"{value:g}"
    return f"{value:,.{max(0, 2 - math.floor(math.log10(abs(value))))}f}"


def scientific(value: float) -> str:
    if math.isnan(value):
        return MISSING
    return "0" if value == 0 else re.sub(r"e([+-])0", r"e\1", f"{value:.1e}")


def escape_markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&$~])", r"\\\1", " ".join(text.split()))


def markdown_table(table: Table) -> str:
    rule = ["---" if index < table.n_labels else "---:" for index in range(len(table.header))]
    header, *rows = ([escape_markdown(cell) for cell in row] for row in (table.header, *table.rows))
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, rule, *rows))


def to_markdown(tables: Sequence[Table], notes: Sequence[str]) -> str:
    blocks = [
        block
        for table in tables
        for block in (
            table.title and f"## {escape_markdown(table.title)}",
            escape_markdown(table.caption),
            markdown_table(table),
        )
        if block
    ]
    return "\n\n".join([*blocks, *map(escape_markdown, notes)]) + "\n"


def to_latex(tables: Sequence[Table], notes: Sequence[str], *, label: str = "") -> str:
    """Return longtables, which need that package and no other. Their labels are tab:`label`-1 and so on."""
    layout = Layout(is_long=True, size=r"\scriptsize")
    lines = []
    for number, table in enumerate(tables, 1):
        # LaTeX numbers the table itself, so the paper's number moves to the end.
        caption = re.sub(
            r"((?:Table|Figure) \d)\. (.*)", r"\2 (After the paper's \1.)", table.caption
        )
        tag = f"tab:{label}-{number}" if label else ""
        lines.append(latex_table(table._replace(caption=caption), layout, label=tag))
    lines += [rf"{{\footnotesize {escape_latex(note)}\par}}" for note in notes]
    return "\n".join(lines) + "\n"


def _panels(table: Table, width: int) -> Iterator[list[int]]:
    """Split the columns so that no cell need wrap. Each panel repeats the labels."""
    sizes = [
        max(map(cell_len, [name, *(row[j] for row in table.rows)])) + COLUMN_GAP
        for j, name in enumerate(table.header)
    ]
    labels = list(range(table.n_labels))
    panel = list(labels)
    for j in range(table.n_labels, len(sizes)):
        if len(panel) > len(labels) and sum(sizes[k] for k in (*panel, j)) > width:
            yield panel
            panel = list(labels)
        panel.append(j)
    yield panel


def _grid(table: Table, columns: list[int]) -> RichTable:
    grid = RichTable(box=box.SIMPLE_HEAD, pad_edge=False)
    for j in columns:
        justify: Any = "left" if j < table.n_labels else "right"
        grid.add_column(Text(table.header[j]), justify=justify, overflow="fold")
    for row in table.rows:
        grid.add_row(*(Text(row[j]) for j in columns))
    return grid


def show(tables: Sequence[Table], notes: Sequence[str]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    for table in tables:
        if table.title:
            console.print(Text(table.title, "bold"))
        console.print(
            table.caption, *(_grid(table, each) for each in _panels(table, console.width))
        )
    for note in notes:
        console.print(note, soft_wrap=True)  # a path that is broken in two cannot be copied


def as_plain_text(name: str) -> str:
    """Keep matplotlib from reading a name as mathematics, or from hiding one that starts with _."""
    return ("\u200b" if name.startswith("_") else "") + name.replace("$", r"\$")
