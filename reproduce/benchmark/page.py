"""The benchmark as one HTML file that loads nothing else."""

import base64
import io
from collections.abc import Sequence
from html import escape
from importlib.resources import files
from string import Template

from matplotlib.figure import Figure

from reproduce.benchmark import figures
from reproduce.benchmark.earlier_rows import current_rows
from reproduce.benchmark.tables import by_case
from reproduce.harness.render import Table
from reproduce.harness.results import Result

DPI = 110


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=DPI)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _table(table: Table) -> str:
    def line(cells: Sequence[str], tag: str) -> str:
        labels = [f"<{tag}>{escape(cell)}</{tag}>" for cell in cells[: table.n_labels]]
        numbers = [f"<{tag} class=number>{escape(cell)}</{tag}>" for cell in cells[len(labels) :]]
        return f"<tr>{''.join(labels + numbers)}</tr>"

    body = "".join(line(row, "td") for row in table.rows)
    return f'<div class="wide"><table>{line(table.header, "th")}{body}</table></div>'


def page(result: Result, tables: list[Table], notes: list[str]) -> str:
    main, *others = tables
    parts = ["<h1>Benchmark</h1>", f"<p>{escape(main.caption)}</p>"]
    if len(current_rows(result).groupby(["case", "repetition"])) > 1:
        profile = _image(figures.profile(result), "Performance profile")
        parts += ["<h2>All cases</h2>", f'<div class="wide chart">{profile}</div>']
    cases = by_case(result)
    is_few = len(cases) <= figures.MOST_PANELS
    if not is_few:
        overview = _image(figures.curves(result), "Excess against time")
        parts.append(f'<div class="wide chart">{overview}</div>')
    for case in cases:
        parts += [f"<h2>{escape(case.title)}</h2>", _table(case)]
        if is_few:
            parts += ["<p>", _image(figures.curves(result, [case.title]), "Excess against time")]
    for table in others:
        parts += [
            f"<h2>{escape(table.title)}</h2>",
            f"<p>{escape(table.caption)}</p>",
            _table(table),
        ]
    parts += [f"<p><small>{escape(note)}</small></p>" for note in notes]
    template = files("reproduce").joinpath("data/report.html").read_text("utf-8")
    return Template(template).substitute(title="Benchmark", body="\n".join(parts))
