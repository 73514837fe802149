"""Figure 2: the paper's three boxes, then the same by λ index and by shape."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from reproduce.harness.render import ADDED_COLOURS, as_plain_text, scientific
from reproduce.paper.figure2.estimates import Sample
from reproduce.paper.figure2.summaries import PAPER
from reproduce.sources.paper import TAUS

LEAST_SHOWN = 1e-8
WHISKERS = (0.01, 0.99)
FEW = 10
DASH = "\nA dash marks a shape with too few finished fits for a median."


def draw(rows: pd.DataFrame, scope: str, *, added: Sequence[str] = ()) -> Figure:
    """The medians of the `added` solvers are drawn over SNCD's boxes."""
    figure = Figure(figsize=(8.2, 7.6))
    axes = figure.subplot_mosaic("abb;ccc", height_ratios=(1, 0.95))
    _boxes(axes["a"], {f"{tau:g}": rows[rows["tau"] == tau] for tau in TAUS}, added)
    _boxes(axes["b"], {f"{index}": part for index, part in rows.groupby("index")}, added)
    axes["b"].sharey(axes["a"])
    axes["b"].tick_params(labelleft=False)
    axes["a"].set(xlabel="τ", ylabel="D, SNCD's relative excess over the optimum")
    axes["b"].set(xlabel="index of λ on the grid, from λmax down")
    axes["b"].legend(loc="lower right", fontsize=8, frameon=True, edgecolor="none")
    has_dash = bool(np.isnan(_by_shape(axes["c"], rows)).any())
    titles = {"a": "By quantile", "b": "By λ", "c": "By shape: the median D, and the largest seen"}
    for letter, title in titles.items():
        axes[letter].set_title(f"({letter}) {title}", loc="left")
    if n_unfinished := rows["sncd_D"].isna().sum():
        n_standing = Sample(rows, resamples=0).n_finished_over
        scope += f".\n{n_unfinished:,} of the {len(rows):,} fits are unfinished, and {n_standing:,} slow fits that were finished stand for them"
    figure.supxlabel(
        f"{scope}.\nBoxes are weighted quartiles, whiskers the 1st and 99th percentiles, and dots the "
        f"fits beyond them. D below {scientific(LEAST_SHOWN)} is drawn there.\n† marks a shape whose median rests on fewer than {FEW} finished fits, counted by their weights.{DASH * has_dash}",
        fontsize=8,
    )
    return figure


def _boxes(ax: Axes, groups: dict[str, pd.DataFrame], added: Sequence[str]) -> None:
    boxes: list[Any] = []
    for label, part in groups.items():
        sample = Sample(part, resamples=0)
        shares = dict(zip(("whislo", "whishi"), WHISKERS, strict=True))
        shares |= {"q1": 0.25, "med": 0.5, "q3": 0.75}
        box = {
            name: np.maximum(sample.quantile(q).value, LEAST_SHOWN) for name, q in shares.items()
        }
        D = np.maximum(sample.D, LEAST_SHOWN)
        boxes.append(box | {"label": label, "fliers": D[(box["whislo"] > D) | (box["whishi"] < D)]})
    ax.axhspan(
        PAPER["lowest"], PAPER["highest"], color="0.93", label="Where the paper says that D lies"
    )
    mark: dict[str, Any] = {"color": "0.3", "linestyle": "--", "linewidth": 0.8}
    ax.axhline(PAPER["majority_below"], label="The paper says that most D are below this", **mark)
    ax.bxp(
        boxes,
        patch_artist=True,
        widths=0.55,
        boxprops={"facecolor": "#E69F00"},
        medianprops={"color": "black"},
        flierprops={"marker": ".", "markersize": 2, "alpha": 0.4, "rasterized": True},
    )
    for name, colour in zip(added, cycle(ADDED_COLOURS)):
        parts = [
            part.reindex(columns=part.columns.union([f"{name}_D"])) for part in groups.values()
        ]
        medians = np.array([Sample(part, name, 0).quantile(0.5).value for part in parts])
        label = f"{as_plain_text(name)}: {'median' if np.isfinite(medians).any() else 'failed'}"
        places = np.arange(len(parts)) + 1
        ax.plot(places, medians.clip(LEAST_SHOWN, 1), "D", color=colour, label=label, zorder=3)
    ax.set(yscale="log", ylim=(LEAST_SHOWN / 2, 2))


def _by_shape(ax: Axes, rows: pd.DataFrame) -> np.ndarray:
    """Return the medians drawn."""
    heights, widths = sorted(rows["n"].unique()), sorted(rows["p"].unique())
    medians = np.full((len(heights), len(widths)), np.nan)
    for (n, p), part in rows.groupby(["n", "p"]):
        sample = Sample(part, resamples=0)
        i = heights.index(n)
        j = widths.index(p)
        medians[i, j], largest = sample.quantile(0.5).value, sample.D.max(initial=0.0)
        style: dict[str, Any] = {"ha": "center", "va": "center", "fontsize": 7}
        weight = "bold" if largest > PAPER["highest"] else "normal"
        ax.text(
            j,
            i + 0.17,
            scientific(medians[i, j]) + (" †" if sample.effective_size < FEW else ""),
            **style,
        )
        ax.text(j, i - 0.2, f"max {scientific(largest)}", fontweight=weight, **style)
    norm = LogNorm(
        1e-5, 1, clip=True
    )  # the dark end of the colours stays unused, for the text's sake
    ax.imshow(medians.clip(1e-5), cmap="Oranges", norm=norm, origin="lower", aspect="auto")
    ax.set_xticks(range(len(widths)), map(str, widths))
    ax.set_yticks(range(len(heights)), map(str, heights))
    ax.set(xlabel="p (bold: above the paper's range)", ylabel="n")
    return medians
