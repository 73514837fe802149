"""The report as one HTML file that loads nothing else, with each claim beside the rows that decide it."""

import re
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from markdown_it import MarkdownIt
from markupsafe import Markup

from reproduce.harness.pages import render_page
from reproduce.harness.render import MISSING
from reproduce.paper.judging.claim import VERDICTS, Claim
from reproduce.paper.judging.verdicts import IMPLEMENTATIONS, Finding, deciding

# For each of `VERDICTS`: its class in the style sheet, and a sign for those who see no colour.
STYLES = dict(
    zip(
        VERDICTS,
        (("yes", "✓"), ("no", "✗"), ("open", "?"), ("untested", "–")),
        strict=True,
    )
)
PICTURES = {"table1": "figure1"}  # where a table's picture has another name


class Entry(NamedTuple):
    """One claim, as the report shows it."""

    number: int
    claim: Claim
    findings: dict[str, Finding]  # by implementation

    @property
    def subject(self) -> str:
        return deciding(self.findings)

    @property
    def answer(self) -> Finding:
        return self.findings[self.subject]

    @property
    def facts(self) -> dict[str, str]:
        facts = {"Rule": self.claim.rule, "The paper's figure": self.claim.printed()}
        for name, (figures, verdict, cause) in self.findings.items():
            found = "" if figures == MISSING else f" Found: {figures}."
            facts[f"Verdict, {name}"] = f"{verdict}.{found} {cause}".strip()
        return facts


class Texts(NamedTuple):
    """In Markdown."""

    opening: str
    appendix: str


class Section(NamedTuple):
    name: str
    title: str
    entries: list[Entry]
    picture: bytes
    first_table: Markup
    more_tables: Markup  # which are shown on request


def _slug(heading: str) -> str:
    return "".join(
        letter for letter in heading.lower().replace(" ", "-") if letter.isalnum() or letter == "-"
    )


def _to_html(text: str, names: set[str], depth: int = 0) -> Markup:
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
    html = html.replace("<table>", '<div class="wide"><table>')
    return Markup(html.replace("</table>", "</table></div>"))


def _section(out: Path, name: str, title: str, entries: list[Entry], names: set[str]) -> Section:
    picture = out / "figures" / f"{PICTURES.get(name, name)}.png"
    is_drawn = picture.exists() and name not in PICTURES.values()
    file = out / "results" / f"{name}.md"
    tables = _to_html(file.read_text("utf-8"), names, 2) if file.exists() else Markup()
    first, end, others = tables.partition(Markup("</table></div>"))
    parts = (first + end, others) if "<table>" in others else (tables, Markup())
    own = [entry for entry in entries if entry.claim.source == name]
    return Section(name, title, own, picture.read_bytes() if is_drawn else b"", *parts)


def as_one_page(out: Path, titles: dict[str, str], entries: list[Entry], texts: Texts) -> str:
    """`titles` has one for each source of a claim, and for each other table in `out`, by its name."""
    names = {*titles, "README", "evidence"}
    order = dict.fromkeys([*(entry.claim.source for entry in entries), *titles])
    return render_page(
        "report.html",
        texts=Texts._make(_to_html(text, names) for text in texts),
        styles=STYLES,
        implementations=IMPLEMENTATIONS,
        entries=entries,
        sections=[_section(out, name, titles[name], entries, names) for name in order],
    )
