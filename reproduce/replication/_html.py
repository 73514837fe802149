"""The report, its evidence, tables and figures as one HTML file that loads nothing else."""

import base64
from html import escape
from importlib.resources import files
from pathlib import Path, PurePosixPath
from string import Template
from typing import Any

from markdown_it import MarkdownIt


def _slug(heading: str) -> str:
    return "".join(
        letter for letter in heading.lower().replace(" ", "-") if letter.isalnum() or letter == "-"
    )


def _to_html(text: str, names: set[str], depth: int = 0) -> str:
    """Links lead within the page, or become plain text. Headings move `depth` levels down."""
    parser = MarkdownIt("commonmark", {"html": False}).enable("table")
    tokens: list[Any] = parser.parse(text)
    for place, token in enumerate(tokens):
        if token.type.startswith("heading"):
            token.tag = f"h{int(token.tag[1]) + depth}"
        if token.type == "heading_open" and depth < 2:  # the tables' own headings repeat
            token.attrs["id"] = _slug(tokens[place + 1].content)
        for link in (child for child in token.children or () if child.type == "link_open"):
            file, _, anchor = link.attrs.pop("href").partition("#")
            if (name := PurePosixPath(file).stem or "README") in names:
                link.attrs["href"] = f"#{anchor or name}"
    html = parser.renderer.render(tokens, parser.options, {})
    return html.replace("<table>", '<div class="wide"><table>').replace(
        "</table>", "</table></div>"
    )


def as_one_page(out: Path, titles: dict[str, str]) -> str:
    """`titles` has one for each table in `out`, by its name."""
    folder, names = out / "results", {*titles, "README", "evidence"}
    parts = [_to_html((folder / "README.md").read_text("utf-8"), names)]
    parts += [
        _to_html((folder / "evidence.md").read_text("utf-8"), names, 1),
        "<h2>The results</h2>",
    ]
    for name, title in titles.items():
        parts.append(f'<h3 id="{name}">{escape(title)}</h3>')
        if (picture := out / "figures" / f"{name}.png").exists():
            encoded = base64.b64encode(picture.read_bytes()).decode()
            parts.append(f'<img alt="{escape(title)}" src="data:image/png;base64,{encoded}">')
        if (tables := folder / f"{name}.md").exists():
            parts.append(_to_html(tables.read_text("utf-8"), names, 2))
    page = files("reproduce").joinpath("data/report.html").read_text("utf-8")
    return Template(page).substitute(body="\n".join(parts))
