"""Huber regression with the scale estimated as MASS's rlm does it, and its covariance (Huber, 1981)."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from sncd._inference.design import Design
from sncd._inference.geometry import cluster_sums
from sncd._inference.solving import Solver
from sncd._kernels.arrays import Floats
from sncd._output.messages import warn_caller
from sncd._problem.robust import NORMAL_MAD
from sncd.losses import Huber, Squared

SETTLED, MAX_ROUNDS = 1e-11, 200
COLLAPSED = 1e-9  # of the typical |y|; a scale below this is heading for 0
LONGEST = 4.0  # the factor by which a secant step may change the scale


class HuberEstimates(NamedTuple):
    beta: Floats
    residuals: Floats
    covariance: Floats
    scale: float
    weights: Floats
    notes: list[str]


def _fixed_point(update: Callable[[float], float], scale: float, least: float) -> float:
    """Go where repeating the update would, by secant steps. It is piecewise linear, so they end exactly."""
    low, high, last = 0.0, math.inf, None
    for _ in range(MAX_ROUNDS):
        if not scale > least:
            break
        change = update(scale) - scale
        if abs(change) <= SETTLED * scale or high - low <= SETTLED * scale:
            return scale
        low, high = (scale, high) if change > 0 else (low, scale)
        guess = scale + change
        if last is not None and (slope := (change - last[1]) / (scale - last[0])) < 0:
            reach = min(guess, scale / LONGEST), max(guess, scale * LONGEST)
            guess = float(np.clip(scale - change / slope, *reach))
        elif last is not None:
            guess = min(guess, scale / 2) if change < 0 else max(guess, 2 * scale)
        last, scale = (
            (scale, change),
            guess if low < guess < high or guess <= least else 0.5 * (low + high),
        )
    raise ValueError(
        "the scale of the residuals is 0, because half of the rows or more can be fitted exactly. "
        "The response may be mostly one value, or the rows too few for the coefficients"
    )


def estimate(design: Design, k: float) -> HuberEstimates:
    (n, p), X, y, root = design.X.shape, design.X, design.y, design.row_scale
    if design.weights is not None:
        X, y = (sparse.csc_array(X) if sparse.issparse(X) else X) * root[:, None], y * root
    solver = Solver(X, y, design.has_intercept and design.weights is None)

    def spread(beta: Floats) -> float:
        return float(np.median(np.abs(y - X @ beta))) / NORMAL_MAD

    first = spread(solver([Squared()])[0][0])
    fit = cache(lambda scale: solver([Huber(k * scale)])[0][0])
    typical = float(np.median(np.abs(y[y != 0]))) if y.any() else 1.0
    scale = _fixed_point(lambda scale: spread(fit(scale)), first, COLLAPSED * typical)

    u, notes = y - X @ fit(scale), []
    psi, is_inside = np.clip(u, -k * scale, k * scale), np.abs(u) <= k * scale
    if design.clusters is None:
        share = is_inside.mean()
        kappa = 1 + p / n * is_inside.var(ddof=1) / share**2
        influence = design.geometry.influence(np.ones(n))
        moves = design.geometry.root(influence) * (kappa * math.sqrt(psi @ psi / (n - p)) / share)
    else:
        influence, count = (
            design.geometry.influence(is_inside.astype(float)),
            design.clusters.max() + 1,
        )
        correction = count / (count - 1) * (n - 1) / (n - p)
        moves = cluster_sums(influence, psi, design.clusters) * math.sqrt(correction)
    moves = design.moved_back(moves)
    moves[:, influence.is_unknown] = np.nan
    if influence.is_unknown.any():
        names = design.reported_names(influence.is_unknown)
        notes.append(
            f"There are no standard errors for {', '.join(names[:8])}: all their rows are downweighted, so H is singular."
        )
        warn_caller(notes[-1])
    weights = k * scale / np.maximum(np.abs(u), k * scale)
    return HuberEstimates(fit(scale), u / root, moves.T @ moves, scale, weights, notes)
