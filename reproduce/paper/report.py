"""`report`: write the report, its evidence, verdicts.csv and report.html from the stored rows."""

import re
from importlib.resources import files
from pathlib import Path

import pandas as pd

from reproduce.harness.files import write_atomically
from reproduce.harness.render import Table, escape_markdown, show
from reproduce.harness.results import FORMAT_VERSION, Result, read_result
from reproduce.paper.claims import CLAIMS
from reproduce.paper.html import Entry, Texts, as_one_page
from reproduce.paper.judging.claim import FAILS, HOLDS, INCONCLUSIVE, NOT_TESTED
from reproduce.paper.judging.verdicts import AS_PRINTED, HQREG, IMPLEMENTATIONS, OURS, find
from reproduce.paper.remarks import remarks

OUTPUTS = {
    "table1": "range of D on real data",
    "table2": "time against the LP",
    "table3": "Huber and least-squares times",
    "table4": "SNA against SNCD",
    "table5": "quantile times",
    "departures": "what each departure from the printed algorithms buys",
    "table6": "prediction on microarray data",
    "table6_simulated": "that protocol's cost at the paper's size",
    "table7": "selected genes",
    "figure1": "the objective along the path",
    "figure2": "D on simulated data",
    "figure2_sample": "D on a few data sets of every shape",
}
TERMS = (
    "SNCD is the paper's method, and hqreg is the authors' R package for it. SNA is the full Newton method that the paper compares it with. "
    "NVS and ASR are SNCD without and with its screening rule, and D is a fit's relative excess over the optimum."
)
TOO_SMALL = "A quick run is too small to test the paper's claims."


def _text(name: str) -> str:
    return files("reproduce").joinpath(f"data/{name}.md").read_text("utf-8")


def _results(out: Path) -> dict[str, Result]:
    paths = {name: out / "results" / f"{name}.csv" for name in OUTPUTS}
    return {name: read_result(path) for name, path in paths.items() if path.exists()}


def _entries(results: dict[str, Result]) -> list[Entry]:
    return [
        Entry(number, claim, find(claim, results.get(claim.source)))
        for number, claim in enumerate(CLAIMS, 1)
    ]


def verdict_lines(name: str, out: Path) -> list[str]:
    """Return a plain line for each claim that one stored table judges."""
    result = read_result(out / "results" / f"{name}.csv")
    entries = [entry for entry in _entries({name: result}) if entry.claim.source == name]
    if not entries:
        return []
    if result.settings["quick"]:
        return [TOO_SMALL]
    return [
        "The paper's claims on these rows (`python -m reproduce report` gives the evidence):",
        *(
            f"  {entry.answer.verdict.capitalize()} for {entry.subject}: {entry.claim.statement}. {entry.answer.cause}".rstrip()
            for entry in entries
        ),
    ]


def _answer(entries: list[Entry]) -> str:
    tested = [entry for entry in entries if entry.answer.verdict != NOT_TESTED]
    if not tested:
        return f"**This cannot be told yet.** None of its {len(entries)} claims has full-sized rows in this folder."
    verdicts = [entry.answer.verdict for entry in tested]
    n_held, n_failed, n_open = map(verdicts.count, (HOLDS, FAILS, INCONCLUSIVE))
    n_of_hqreg = sum(entry.subject == HQREG for entry in tested)
    subject = (
        f"{n_of_hqreg} on the authors' own hqreg, and the others on {OURS}"
        if n_of_hqreg
        else f"all on {OURS}, since hqreg did not run"
    )
    return (
        f"**{_in_a_word(n_held, n_failed, n_open)}.** Of {len(entries)} claims in Yi and Huang (2017), {len(tested)} could be tested: {subject}. "
        f"The paper is right in {n_held} and wrong in {n_failed}, and the rows leave {n_open} undecided."
    )


def _in_a_word(n_held: int, n_failed: int, n_open: int) -> str:
    if n_held > n_failed + n_open:
        return "Mostly" if n_failed + n_open else "Yes"
    if n_failed == 0:
        return "It is too soon to say"
    return "Only in part" if n_held else "No"


def _linked(entry: Entry, text: str) -> str:
    return f"[{escape_markdown(text)}](evidence.md#claim-{entry.number})"


def _dissent(entry: Entry) -> str:
    """Name the implementations that fail a claim which stands, or uphold one that fails."""
    opposite = HOLDS if entry.answer.verdict == FAILS else FAILS
    names = [
        name if name == AS_PRINTED else f"for {name}"
        for name, finding in entry.findings.items()
        if finding.verdict == opposite
    ]
    return f" (it {opposite} {' and '.join(names)})" if names else ""


def _topics(entries: list[Entry], verdict: str) -> str:
    """Claims on one topic stand as one, unless their verdicts differ."""
    divided = {entry.claim.topic for entry in entries if entry.answer.verdict != verdict}
    items: dict[tuple[str, str], str] = {}
    for entry in entries:
        if entry.answer.verdict == verdict:
            claim = entry.claim
            text = claim.statement if claim.topic in divided else claim.topic
            dissent = _dissent(entry)
            items.setdefault((text, dissent), _linked(entry, text) + dissent)
    return "; ".join(items.values())


def _first_screen(entries: list[Entry], results: dict[str, Result]) -> str:
    headings = {HOLDS: "What holds", FAILS: "What does not", INCONCLUSIVE: "What is inconclusive"}
    lists = {heading: _topics(entries, verdict) for verdict, heading in headings.items()}
    lines = [f"- **{heading}:** {text}." for heading, text in lists.items() if text]
    lessons = [f"- {escape_markdown(remark)}" for remark in remarks(results)]
    learned = ["## What we learned", "\n".join(lessons)] if lessons else []
    return "\n\n".join(filter(None, [_answer(entries), "\n".join(lines), *learned, TERMS]))


def _title(name: str) -> str:
    return re.sub(r"^(table|figure)(\d)", r"\1 \2", name).replace("_", ", ").capitalize()


def _grid(entries: list[Entry]) -> str:
    lines = [["Rows", "Claim", *IMPLEMENTATIONS], ["---"] * (2 + len(IMPLEMENTATIONS))]
    for entry in entries:
        cells = (
            f"**{finding.verdict}**" if finding.verdict == FAILS else finding.verdict
            for finding in entry.findings.values()
        )
        lines.append([_title(entry.claim.source), _linked(entry, entry.claim.statement), *cells])
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _evidence(entries: list[Entry]) -> str:
    sections = ["# Evidence", _text("judging").strip()]
    for entry in entries:
        lines = [f"- **{name}:** {escape_markdown(text)}" for name, text in entry.facts.items()]
        sections += [
            f"## Claim {entry.number}",
            f"{escape_markdown(entry.claim.statement)} ({_title(entry.claim.source)}).",
            "\n".join(lines),
        ]
    return "\n\n".join(sections) + "\n"


def _verdicts_csv(entries: list[Entry]) -> str:
    records = [
        {"number": entry.number, "source": entry.claim.source, "claim": entry.claim.statement}
        | {"implementation": name, **finding._asdict(), "format_version": FORMAT_VERSION}
        for entry in entries
        for name, finding in entry.findings.items()
    ]
    return pd.DataFrame(records).to_csv(index=False, lineterminator="\n")


def _links(out: Path, results: dict[str, Result]) -> str:
    lines = []
    for name in results:
        has_picture = (out / "figures" / f"{name}.png").exists()
        picture = f" ([picture](../figures/{name}.png))" * has_picture
        lines.append(f"- [{_title(name)}]({name}.md): {OUTPUTS[name]}{picture}")
    return "\n".join(lines) or "None yet."


def _page(out: Path, results: dict[str, Result], entries: list[Entry], opening: str) -> str:
    names = {*results, *(claim.source for claim in CLAIMS)}
    titles = {name: f"{_title(name)}: {text}" for name, text in OUTPUTS.items() if name in names}
    appendix = f"## How claims are judged\n\n{_text('judging')}\n\n{_text('paper_notes')}"
    return as_one_page(out, titles, entries, Texts(opening, appendix))


def _show(entries: list[Entry], folder: Path) -> None:
    lines = [
        [_title(entry.claim.source), entry.claim.statement]
        + [finding.verdict for finding in entry.findings.values()]
        for entry in entries
        if entry.answer.verdict != NOT_TESTED
    ]
    header = ["Rows", "Claim", *IMPLEMENTATIONS]
    tables = [Table("The claims that were tested.", header, lines, len(header))] if lines else []
    written = f"Wrote {folder / 'README.md'}, evidence.md, verdicts.csv and report.html"
    show(tables, [f"Does the paper hold? {_answer(entries).replace('**', '')}", written])


def write_report(out: Path) -> None:
    folder = out / "results"
    results = _results(out)
    entries = _entries(results)
    opening = _first_screen(entries, results)
    sections = [
        "# Does the paper hold?",
        opening,
        "## Each claim, by implementation",
        _grid(entries),
        "## Tables and figures",
        _links(out, results),
        _text("paper_notes"),
    ]
    write_atomically(folder / "README.md", "\n\n".join(sections))
    write_atomically(folder / "evidence.md", _evidence(entries))
    write_atomically(folder / "verdicts.csv", _verdicts_csv(entries))
    write_atomically(folder / "report.html", _page(out, results, entries, opening))
    _show(entries, folder)
