"""Our times against the paper's, cell by cell."""

import pandas as pd
from matplotlib.figure import Figure

from reproduce.harness.results import Result
from reproduce.paper.timing import CELL

# Our method: its label, the paper's row that it is set against, its colour and its marker.
SERIES = {
    "NVS": ("SNCD without screening", "NVS", "#E69F00", "s"),
    "ASR": ("SNCD with screening", "ASR", "#0072B2", "o"),
    "hqreg": ("The authors' hqreg, run here", "ASR", "#777777", "x"),
    "exact": ("The exact solver, against the paper's screened time", "ASR", "#009E73", "*"),
}


def against_the_paper(result: Result, printed: pd.DataFrame) -> Figure:
    figure = Figure(figsize=(6.4, 5.0))
    ax = figure.add_subplot(xscale="log", yscale="log")
    theirs = printed.set_index(["method", *CELL])["seconds"].sort_index()
    rows = result.measured
    for method, (label, row, colour, marker) in SERIES.items():
        ours = rows[rows["method"] == method].join(theirs[row].rename("paper"), on=CELL)
        if len(ours := ours.dropna(subset="paper")):
            ax.scatter(ours["paper"], ours["seconds"], 22, colour, marker=marker, label=label)
    if not ax.collections:
        ax.text(
            0.5, 0.5, "No cell is at one of the paper's sizes", ha="center", transform=ax.transAxes
        )
        return figure
    low, high = ax.get_xlim()
    for factor, text in ((1, "the paper's time"), (10, "10× faster"), (100, "100× faster")):
        ax.plot([low, high], [low / factor, high / factor], color="0.7", linewidth=0.7, zorder=0)
        ax.annotate(f" {text}", (high, high / factor), va="center", fontsize=8, color="0.35")
    ax.set(xlim=(low, high), xlabel="seconds in the paper, on its machine", ylabel="seconds here")
    ax.legend(loc="upper left", fontsize=8)
    return figure
