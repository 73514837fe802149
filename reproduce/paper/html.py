"""The report as one HTML file that loads nothing else, with each claim beside the rows that decide it."""

import base64
import re
from html import escape
from importlib.resources import files
from pathlib import Path, PurePosixPath
from string import Template
from typing import Any, NamedTuple

from markdown_it import MarkdownIt

from reproduce.paper.judging.verdicts import VERDICTS

# For each of `VERDICTS`: its class in the style sheet, and a sign for those who see no colour.
STYLES = dict(
    zip(
        VERDICTS,
        (("yes", "✓"), ("partly", "◐"), ("no", "✗"), ("depends", "±"), ("untested", "?")),
        strict=True,
    )
)
PICTURES = {"table1": "figure1"}  # where a table's picture has another name


class Entry(NamedTuple):
    """One claim, as the report shows it."""

    number: int
    source: str
    statement: str
    verdict: str
    cause: str
    facts: dict[str, str]


class Texts(NamedTuple):
    """In Markdown."""

    answer: str
    remarks: str
    appendix: str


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
        if token.type == "heading_open" and depth == 0:  # the tables' own headings repeat
            token.attrs["id"] = _slug(tokens[place + 1].content)
        for link in (child for child in token.children or () if child.type == "link_open"):
            file, _, anchor = link.attrs.pop("href").partition("#")
            if (name := PurePosixPath(file).stem or "README") in names:
                link.attrs["href"] = f"#{anchor or name}"
    html = parser.renderer.render(tokens, parser.options, {})
    # An interval goes under its figure, which halves the width of a table of them.
    html = re.sub(r" (\([\d.e%+-]+, [\w.%+-]+\))</td>", r"<small>\1</small></td>", html)
    return html.replace("<table>", '<div class="wide"><table>').replace(
        "</table>", "</table></div>"
    )


def _badge(verdict: str, text: str) -> str:
    style, sign = STYLES[verdict]
    return f'<span class="badge {style}">{sign} {escape(text)}</span>'


def _at_a_glance(entries: list[Entry]) -> str:
    groups = {
        verdict: [each for each in entries if each.verdict == verdict] for verdict in VERDICTS
    }
    bar = "".join(
        f'<span class="{STYLES[verdict][0]}" style="flex: {len(own)}">{STYLES[verdict][1]} {len(own)}</span>'
        for verdict, own in groups.items()
        if own
    )
    lists = "".join(
        f"<div>{_badge(verdict, verdict)}<ul>"
        + "".join(
            f'<li><a href="#claim-{each.number}">{escape(each.statement)}</a></li>' for each in own
        )
        + "</ul></div>"
        for verdict, own in groups.items()
        if own
    )
    return f'<div class="bar">{bar}</div>\n<div class="glance">{lists}</div>'


def _claim(entry: Entry) -> str:
    facts = "".join(
        f"<dt>{escape(name)}</dt><dd>{escape(text)}</dd>" for name, text in entry.facts.items()
    )
    return (
        f'<div class="claim {STYLES[entry.verdict][0]}" id="claim-{entry.number}">'
        f"{_badge(entry.verdict, entry.verdict)} <b>{escape(entry.statement)}</b>"
        f"<p>{escape(entry.cause)}</p><details><summary>The rule and the figures</summary><dl>{facts}</dl></details></div>"
    )


class _Results:
    def __init__(self, out: Path, titles: dict[str, str]) -> None:
        self._out = out
        self.names = {*titles, "README", "evidence"}

    def picture(self, name: str, title: str) -> str:
        if not (file := self._out / "figures" / f"{name}.png").exists():
            return ""
        encoded = base64.b64encode(file.read_bytes()).decode()
        return f'<img alt="{escape(title)}" src="data:image/png;base64,{encoded}">'

    def tables(self, name: str) -> str:
        file = self._out / "results" / f"{name}.md"
        return _to_html(file.read_text("utf-8"), self.names, 2) if file.exists() else ""


def _folded(tables: str) -> str:
    """Show the first table, and the others on request."""
    first, end, others = tables.partition("</table></div>")
    if "<table>" not in others:
        return tables
    return f"{first}{end}<details><summary>More tables</summary>{others}</details>"


def as_one_page(out: Path, titles: dict[str, str], entries: list[Entry], texts: Texts) -> str:
    """`titles` has one for each source of a claim, and for each other table in `out`, by its name."""
    results = _Results(out, titles)
    parts = [
        '<h1 id="README">Does Yi and Huang (2017) hold?</h1>',
        _to_html(texts.answer, results.names),
        _at_a_glance(entries),
        _to_html(texts.remarks, results.names),
    ]
    sources = list(dict.fromkeys(entry.source for entry in entries))
    for name in sources:
        claims = "".join(_claim(entry) for entry in entries if entry.source == name)
        picture = results.picture(PICTURES.get(name, name), titles[name])
        parts += [
            f'<h2 id="{name}">{escape(titles[name])}</h2>',
            f'<div class="beside"><div>{claims}</div>{picture}</div>',
            _folded(results.tables(name)),
        ]
    parts += [_to_html(texts.appendix, results.names), "<h2>Other results</h2>"]
    for name, title in titles.items():
        if name not in sources:
            picture = "" if name in PICTURES.values() else results.picture(name, title)
            parts.append(
                f'<details id="{name}"><summary>{escape(title)}</summary>{picture}{results.tables(name)}</details>'
            )
    page = files("reproduce").joinpath("data/report.html").read_text("utf-8")
    return Template(page).substitute(
        title="Does Yi and Huang (2017) hold? A report by sncd", body="\n".join(parts)
    )
