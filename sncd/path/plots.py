"""Pictures of a path, of its cross-validation and of how stable its selection is, from plain arrays."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.legend import Legend

from sncd.compiled.arrays import Floats, Ints
from sncd.output.messages import counted

SCORE_LABELS = {"loss": "held-out loss", "mae": "mean absolute error", "mse": "mean squared error"}
ROOM_PER_LINE = 0.1  # of a legend, as a share of the curves' height
COLOURS = [colormaps["tab10"](index) for index in range(10) if index != 7]  # grey is for the rest


def plot_coefficients(
    ax: Axes | None,
    lambdas: Floats,
    coefs: Floats,
    groups: Ints,
    names: Sequence[Any],
    n_labels: int,
) -> Axes:
    """`names` are those of the groups."""
    ax = _lambda_axes(ax, lambdas)
    sizes = np.zeros(len(names))
    np.maximum.at(sizes, groups, np.abs(coefs).max(axis=0, initial=0.0))
    ranked = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    marker = "o" if len(lambdas) == 1 else ""
    ax.axhline(0.0, color="0.3", linewidth=0.6)
    if len(ranked) > n_labels:
        rest = coefs[:, np.isin(groups, ranked[n_labels:])]
        ax.plot(lambdas, rest, color="0.75", linewidth=0.7, marker=marker)
    lines = [
        ax.plot(lambdas, coefs[:, groups == g], color=COLOURS[rank % len(COLOURS)], marker=marker)[
            0
        ]
        for rank, g in enumerate(ranked[:n_labels])
    ]
    if lines:
        # Names are set afterwards, or "_x" would vanish and "$x$" be read as mathematics.
        legend = _legend_above(ax, lines, ["name"] * len(lines), 4)
        for text, j in zip(legend.get_texts(), ranked, strict=False):
            text.set(text=str(names[j]), parse_math=False, usetex=False)
    ax.set_ylabel("coefficient")
    return ax


def plot_errors(
    ax: Axes | None,
    lambdas: Floats,
    mean: Floats,
    se: Floats,
    marks: dict[str, tuple[float, int]],
    scoring: str,
    is_clipped: bool,
) -> Axes:
    """`marks` gives each of two choices its λ and its number of features."""
    ax = _lambda_axes(ax, lambdas)
    ax.fill_between(
        lambdas, mean - se, mean + se, alpha=0.2, linewidth=0, label="± 1 standard error"
    )
    ax.plot(lambdas, mean, marker=".", markersize=3, label="mean over folds")
    for (name, (lam, count)), style in zip(marks.items(), ("--", ":"), strict=True):
        label = f"λ {name} = {lam:.3g} ({counted(count, 'feature')})"
        ax.axvline(lam, color="0.2", linestyle=style, linewidth=1, label=label)
    ax.set_ylabel(SCORE_LABELS[scoring] + (", outliers clipped" if is_clipped else ""))
    _legend_above(ax, *ax.get_legend_handles_labels(), 2)
    return ax


def plot_error_curves(
    ax: Axes | None, taus: Floats, curves: Sequence[tuple[Floats, Floats, int]], scoring: str
) -> Axes:
    """Each curve is a quantile's λ, its errors, and the place of its choice."""
    ax = _lambda_axes(ax, np.concatenate([lambdas for lambdas, _, _ in curves]))
    for tau, (lambdas, errors, best) in zip(taus, curves, strict=True):
        colour = colormaps["viridis"](0.9 * tau)
        ax.plot(lambdas, errors, "o-", markevery=[best], color=colour, label=f"τ = {tau:g}")
    ax.set_ylabel(SCORE_LABELS[scoring])
    _legend_above(ax, *ax.get_legend_handles_labels(), 5)
    return ax


def plot_frequencies(
    ax: Axes | None, frequencies: Floats, names: Sequence[Any], threshold: float
) -> Axes:
    """Draw a bar for each, from the top down."""
    ax = _axes(ax)
    places = np.arange(len(names))
    ax.barh(places, frequencies, 0.7, color=np.where(frequencies >= threshold, "#0072B2", "0.75"))
    ax.axvline(
        threshold, color="0.2", linestyle="--", linewidth=1, label=f"threshold {threshold:g}"
    )
    ax.set_yticks(places, map(str, names), parse_math=False, usetex=False)
    ax.set(xlim=(0, 1), ylim=(len(names) - 0.4, -0.6), xlabel="share of the halves that select it")
    ax.legend(loc="lower right", fontsize="small")
    return ax


def _axes(ax: Axes | None) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(layout="constrained")[1]


def _legend_above(
    ax: Axes, handles: Sequence[Any], labels: Sequence[str], n_columns: int
) -> Legend:
    """Leave room for it over the curves, since no place among them is sure to be free."""
    low, high = ax.get_ylim()
    ax.set_ylim(low, high + ROOM_PER_LINE * math.ceil(len(handles) / n_columns) * (high - low))
    return ax.legend(
        handles,
        labels,
        fontsize="small",
        loc="upper center",
        ncols=n_columns,
        columnspacing=1.0,
        framealpha=1.0,
    )


def _lambda_axes(ax: Axes | None, lambdas: Floats) -> Axes:
    """Put λ on a log scale that falls to the right, with room for λ = 0 if it is on the grid."""
    ax = _axes(ax)
    positive = lambdas[lambdas > 0]
    if len(positive) == len(lambdas):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("λ")
    return ax
