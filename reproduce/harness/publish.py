"""Turn a stored result into its Markdown, LaTeX and pictures."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl

from baselines.r_packages import SLOW_BLAS
from reproduce.harness.experiment import Output
from reproduce.harness.files import write_atomically
from reproduce.harness.render import Table, show, to_latex, to_markdown
from reproduce.harness.results import Result

STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "pdf.fonttype": 42,
}
QUICK = "Quick run at reduced sizes, not the paper's experiment."
PARTIAL = "Partial: some rows were not run."
UNFAIR = (
    f"Warning: R has {SLOW_BLAS} and we do not, so R's rivals may look twice as slow as they are. "
    "On Debian, install libopenblas0-pthread."
)


def publish(
    output: Output, name: str, out: Path, result: Result, closing: Sequence[str] = ()
) -> None:
    """`closing` lines go to the terminal alone, before the names of the files."""
    warning = QUICK if result.settings["quick"] else ""
    if result.reasons_skipped:
        warning = f"{warning} {PARTIAL}".strip()

    def labelled(tables: list[Table]) -> list[Table]:
        return [table._replace(caption=f"{warning} {table.caption}".strip()) for table in tables]

    tables = labelled(output.tables(result))
    notes = [*(f"Not run: {reason}." for reason in result.reasons_skipped), describe(result)]
    notes[:0] = busy_notes(result)
    if SLOW_BLAS in result.facts["versions"]:
        notes.insert(0, UNFAIR)
    write_atomically(out / "results" / f"{name}.md", to_markdown(tables, notes))
    latex = output.latex(result) if output.latex else to_latex(tables, notes, label=name)
    write_atomically(out / "results" / f"{name}.tex", latex)
    figures = ({name: output.draw} if output.draw else {}) | {
        key + name.removeprefix(output.name): draw for key, draw in output.more_figures.items()
    }
    with mpl.rc_context(STYLE):
        for key, draw in figures.items():
            figure = draw(result)
            if warning:
                figure.suptitle(warning, fontsize=9, color="firebrick")
            for kind in ("png", "pdf"):
                write_atomically(out / "figures" / f"{key}.{kind}", saved(figure, kind))
        if output.page:
            write_atomically(out / "results" / f"{name}.html", output.page(result, tables, notes))
    kinds = ".md, .tex and .html" if output.page else ".md and .tex"
    drawn = f", and the figures in {out / 'figures'}" if figures else ""
    files = f"Wrote {out / 'results' / name}.csv, {kinds}{drawn}"
    shown = tables
    if output.brief:
        brief = output.brief(result)
        shown = [*labelled(brief[:1]), *brief[1:]]
    show(shown, [*notes, *closing, files])


def busy_notes(result: Result) -> list[str]:
    rows = result.rows.reindex(columns=["busy", "load"])
    if not (n_busy := rows["busy"].eq(1).sum()):
        return []
    return [
        f"Warning: the machine was busy during {n_busy} of {len(rows)} rows, when other programs used up to "
        f"{rows['load'].max():.1f} cores. Processor time leaves out the waiting, but shared caches can still slow a solver."
    ]


def saved(figure: Any, kind: str, dpi: int = 170) -> bytes:
    picture = io.BytesIO()
    metadata = {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(picture, format=kind, dpi=dpi, metadata=metadata)
    return picture.getvalue()


def describe(result: Result) -> str:
    commits = ", ".join(result.rows["commit"].unique())
    facts = result.facts
    workers = "; ".join(result.rows["worker"].dropna().unique()) if "worker" in result.rows else ""
    hardware = f"Workers: {workers}" if workers else facts["hardware"]
    return f"Run of {facts['date']}, seed {result.settings['seed']}, commit {commits}. {hardware}. {facts['versions']}."
