"""Pictures of a path and of its cross-validation."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes

from sncd._checks import check_count
from sncd._kernels.jit import Floats

if TYPE_CHECKING:
    from sncd.cv import CrossValidation
    from sncd.path import Path

SCORE_LABELS = {"loss": "held-out loss", "mae": "mean absolute error", "mse": "mean squared error"}
COLOURS = [colormaps["tab10"](index) for index in range(10) if index != 7]  # grey is for the rest


def plot_path(path: "Path", ax: Axes | None, n_labels: int) -> Axes:
    check_count("n_labels", n_labels, 0)
    ax = _lambda_axes(ax, path.lambdas)
    used = np.flatnonzero(path.coefs.any(axis=0))
    ranked = used[np.argsort(-np.abs(path.coefs[:, used]).max(axis=0, initial=0.0), kind="stable")]
    marker = "o" if len(path.lambdas) == 1 else ""
    ax.axhline(0.0, color="0.3", linewidth=0.6)
    if len(ranked) > n_labels:
        ax.plot(
            path.lambdas,
            path.coefs[:, ranked[n_labels:]],
            color="0.75",
            linewidth=0.7,
            marker=marker,
        )
    lines = [
        ax.plot(path.lambdas, path.coefs[:, j], color=COLOURS[rank % len(COLOURS)], marker=marker)[
            0
        ]
        for rank, j in enumerate(ranked[:n_labels])
    ]
    if lines:
        # Names are set afterwards, or "_x" would vanish and "$x$" be read as mathematics.
        legend, names = (
            ax.legend(lines, ["name"] * len(lines), fontsize="small", loc="upper left", ncols=2),
            path._names(),
        )
        for text, j in zip(legend.get_texts(), ranked, strict=False):
            text.set(text=str(names[j]), parse_math=False, usetex=False)
    ax.set_ylabel("coefficient")
    return ax


def plot_cross_validation(cv: "CrossValidation", ax: Axes | None) -> Axes:
    lambdas = cv.path.lambdas
    ax = _lambda_axes(ax, lambdas)
    ax.fill_between(
        lambdas,
        cv.mean - cv.se,
        cv.mean + cv.se,
        alpha=0.2,
        linewidth=0,
        label="± 1 standard error",
    )
    ax.plot(lambdas, cv.mean, marker=".", markersize=3, label="mean over folds")
    for name, lam, style in (("λ min", cv.lambda_min, "--"), ("λ 1se", cv.lambda_1se, ":")):
        count = cv.path.n_nonzero[cv.path.index(lam)]
        ax.axvline(
            lam,
            color="0.2",
            linestyle=style,
            linewidth=1,
            label=f"{name} = {lam:.3g} ({count} features)",
        )
    ax.set_ylabel(SCORE_LABELS[cv.scoring])
    ax.legend(fontsize="small")
    return ax


def _lambda_axes(ax: Axes | None, lambdas: Floats) -> Axes:
    """Put λ on a log scale that falls to the right, with room for λ = 0 if it is on the grid."""
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(layout="constrained")[1]
    positive = lambdas[lambdas > 0]
    if len(positive) == len(lambdas):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.xaxis.set_inverted(True)
    ax.set_xlabel("λ")
    return ax
