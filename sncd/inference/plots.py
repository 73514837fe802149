"""Pictures of unpenalized fits. Names are drawn as they are, never as mathematics."""

import math
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from sncd.compiled.arrays import Floats

AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
N_NAMED = 5
MANY_POINTS = 2000


def plot_by_quantile(
    taus: Floats,
    names: list[str],
    estimates: Floats,
    low: Floats,
    high: Floats,
    alpha: float,
    means: Floats | None,
) -> Figure:
    """The three arrays are by quantile and term. `means` are those of least squares."""
    order = np.argsort(taus)
    n_columns = len(names) if len(names) <= 3 else min(4, math.ceil(math.sqrt(len(names))))
    n_rows = math.ceil(len(names) / n_columns)
    figure = plt.figure(
        figsize=(max(4.5, 3.0 * n_columns), 2.3 * n_rows + 0.5), layout="constrained"
    )
    for j, name in enumerate(names):
        ax = figure.add_subplot(n_rows, n_columns, j + 1)
        if len(taus) > 1:
            ax.fill_between(taus[order], low[order, j], high[order, j], alpha=0.25, linewidth=0)
        else:
            ax.vlines(taus, low[:, j], high[:, j])
        ax.plot(
            taus[order], estimates[order, j], marker="o" if len(taus) < 30 else "", markersize=3
        )
        if means is not None:
            ax.plot([0, 1], [means[j]] * 2, "--", color="C3", linewidth=1)
        limits = ax.get_ylim()
        ax.axhline(0.0, color="0.4", linewidth=0.6)
        ax.set(xlim=(0, 1), ylim=limits)
        ax.set_title(name, fontsize="medium", **AS_TEXT)
    caption = f"Quantile τ, with pointwise {100 * (1 - alpha):g}% intervals"
    figure.supxlabel(
        caption if means is None else f"{caption}. Dashed: least squares", fontsize="medium"
    )
    return figure


def plot_downweighting(
    fitted: Floats, residuals: Floats, weights: Floats, labels: Any, response: str
) -> Figure:
    figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    style: dict[str, Any] = {
        "s": 14 if len(fitted) < MANY_POINTS else 3,
        "linewidths": 0,
        "rasterized": len(fitted) > MANY_POINTS,
    }
    for is_shown, label in ((weights == 1, "full weight"), (weights < 1, "downweighted")):
        left.scatter(fitted[is_shown], residuals[is_shown], label=label, **style)
        right.scatter(np.flatnonzero(is_shown), weights[is_shown], **style)
    for row in np.argsort(weights, kind="stable")[: min(N_NAMED, np.count_nonzero(weights < 1))]:
        right.annotate(
            str(labels[row]),
            (row, weights[row]),
            (3, 3),
            textcoords="offset points",
            fontsize=8,
            **AS_TEXT,
        )
    left.axhline(0.0, color="0.4", linewidth=0.6)
    left.set_xlabel(f"Fitted {response}", **AS_TEXT)
    left.set_ylabel("Residual")
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    right.set(xlabel="Row", ylabel="Weight", ylim=(0, 1.05))
    return figure
