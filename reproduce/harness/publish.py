"""Turn a stored result into its Markdown, LaTeX and pictures."""

import io
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl

from baselines.r_rivals import SLOW_BLAS
from reproduce.harness.experiment import Output
from reproduce.harness.files import write_atomically
from reproduce.harness.render import show, to_latex, to_markdown
from reproduce.harness.results import Result, read_result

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


def publish(output: Output, name: str, out: Path, *, closing: Sequence[str] = ()) -> None:
    """`closing` lines go to the terminal alone, before the names of the files."""
    result = read_result(out / "results" / f"{name}.csv")
    warning = " ".join(
        [QUICK] * result.settings["quick"] + [PARTIAL] * bool(result.reasons_skipped)
    )
    tables = output.tables(result)
    tables = [table._replace(caption=f"{warning} {table.caption}".strip()) for table in tables]
    notes = [*(f"Not run: {reason}." for reason in result.reasons_skipped), describe(result)]
    notes[:0] = [UNFAIR] * (SLOW_BLAS in result.facts["versions"])
    write_atomically(out / "results" / f"{name}.md", to_markdown(tables, notes))
    write_atomically(out / "results" / f"{name}.tex", to_latex(tables, notes, label=name))
    if output.draw:
        with mpl.rc_context(STYLE):
            figure = output.draw(result)
            if warning:
                figure.suptitle(warning, fontsize=9, color="firebrick")
            for kind, metadata in (("png", None), ("pdf", {"CreationDate": None})):
                picture = io.BytesIO()
                figure.savefig(picture, format=kind, dpi=170, metadata=metadata)
                write_atomically(out / "figures" / f"{name}.{kind}", picture.getvalue())
    show(tables, [*notes, *closing, f"Wrote {out / 'results' / name}.csv, .md and .tex"])


def describe(result: Result) -> str:
    commits = ", ".join(result.rows["commit"].unique())
    facts = result.facts
    workers = "; ".join(result.rows["worker"].dropna().unique()) if "worker" in result.rows else ""
    hardware = f"Workers: {workers}" if workers else facts["hardware"]
    return f"Run of {facts['date']}, seed {result.settings['seed']}, commit {commits}. {hardware}. {facts['versions']}."
