"""`report`: write results/README.md from the stored rows."""

from collections import Counter
from importlib.resources import files
from pathlib import Path

from reproduce.claims import CLAIMS, Claim
from reproduce.experiments.figure2_outputs import scope
from reproduce.experiments.microarray_outputs import is_paper_data
from reproduce.files import write_atomically
from reproduce.render import MISSING, Table, markdown_table, show
from reproduce.results import Result, read_result

REPRODUCED, NOT_REPRODUCED, NOT_RUN = "reproduced", "not reproduced", "not run"
OUTPUTS = {
    "table1": "range of D on real data",
    "table2": "time against the LP",
    "table3": "Huber and least-squares times",
    "table4": "SNA against SNCD",
    "table5": "quantile times",
    "table6": "prediction on microarray data",
    "table6_simulated": "that protocol's cost at the paper's size",
    "table7": "selected genes",
    "figure1": "the objective along the path",
    "figure2": "D on simulated data",
    "figure2_sample": "D on all 49 shapes, and the cost of the full design",
    "peers": "time and accuracy beside the rivals",
    "scaling": "growth, memory, threads and start-up",
}
INTRODUCTION = """\
# Report

Written by `python -m reproduce report` from the CSV files in this folder. Each claim of Yi and Huang
(2017) is judged on our `solver="sncd"` by the rule beside it. Times come from different machines, so
only ratios are compared. A claim is "not run" if its rows are missing, come from a quick run, or come
from other data than the paper's."""


def judge(claim: Claim, result: Result | None) -> tuple[str, str]:
    """Return our figure and the verdict."""
    if result is None or not claim.needs(result.measured):
        return MISSING, NOT_RUN
    ours, holds = claim.judge(result.measured)
    if result.settings["quick"]:
        return f"{ours} (quick run)", NOT_RUN
    if claim.source in ("table6", "table7") and not is_paper_data(result.settings):
        return f"{ours} (on other data, where the rule {'holds' if holds else 'fails'})", NOT_RUN
    if claim.source == "figure2":
        ours = f"{ours}. {scope(result)}"
    return ours, REPRODUCED if holds else NOT_REPRODUCED


def write_report(out: Path) -> None:
    folder = out / "results"
    results = {
        name: read_result(folder / f"{name}.csv")
        for name in OUTPUTS
        if (folder / f"{name}.csv").exists()
    }
    lines = [
        [
            claim.source,
            claim.statement,
            claim.rule,
            claim.printed(),
            *judge(claim, results.get(claim.source)),
        ]
        for claim in CLAIMS
    ]
    counts = Counter(line[-1] for line in lines)
    summary = ", ".join(
        f"{counts[verdict]} {verdict}" for verdict in (REPRODUCED, NOT_REPRODUCED, NOT_RUN)
    )
    table = Table(
        f"Claims: {summary}.",
        ["Rows", "Claim", "Rule", "The paper's figure", "Ours", "Verdict"],
        lines,
        6,
    )
    links = [
        f"- [{name}]({name}.md): {OUTPUTS[name]}"
        + f" ([picture](../figures/{name}.png))" * (out / "figures" / f"{name}.png").exists()
        for name in results
    ]
    notes = files("reproduce").joinpath("data/paper_notes.md").read_text("utf-8")
    sections = [
        INTRODUCTION,
        "## Claims",
        table.caption,
        markdown_table(table),
        "## Tables and figures",
        "\n".join(links) or "None yet.",
        notes,
    ]
    write_atomically(folder / "README.md", "\n\n".join(sections))
    show(
        [
            table._replace(
                header=["Rows", "Claim", "Verdict"], rows=[[*line[:2], line[-1]] for line in lines]
            )
        ],
        [f"Wrote {folder / 'README.md'}"],
    )
