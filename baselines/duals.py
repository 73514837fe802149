"""Check a dual vector in plain NumPy: one pass over X proves a bound that no LP need find."""

from dataclasses import replace
from typing import Any

import numpy as np

from baselines.model import Floats, Model

ROUNDING = 1e-11  # share of the sum of absolute terms by which a constraint may be missed


class InvalidDualError(ValueError):
    """The vector proves nothing. The message names the constraint that it breaks."""


def column_sizes(X: Any, model: Model) -> Floats:
    """Return each column's root mean square, against which rounding is judged."""
    return np.sqrt(model.row_shares(X.shape[0]) @ (X * X))


def lower_bound(
    X: Any, y: Floats, model: Model, lam: float, u: Floats, *, sizes: Floats | None = None
) -> float:
    """Return the value below which no objective lies, by weak duality.

    Each loss is the largest u·r − γu²/2 over a box, so for any coefficients the objective is at least
    Σ wᵢ(uᵢyᵢ − γuᵢ²/2) − β₀ Σ wᵢuᵢ − Σⱼ (cⱼβⱼ − penaltyⱼ), with c = Xᵀ(wu) and weights that sum to 1.
    For many λ, pass `column_sizes` as `sizes`, which spares a copy of X at each.
    """
    tau = gamma = model.parameter
    boxes = {
        "quantile": (tau - 1, tau, 0),
        "huber": (-1, 1, gamma),
        "squared": (-np.inf, np.inf, 1),
    }
    low, high, gamma = boxes[model.loss]
    if np.shape(u) != y.shape or not np.isfinite(u).all():
        raise InvalidDualError(f"u must hold {len(y)} finite numbers")
    if ((u < low) | (u > high)).any():
        raise InvalidDualError(
            f"u is outside [{low:g}, {high:g}] at row {np.argmax((u < low) | (u > high))}"
        )
    shares = model.row_shares(len(y))
    pulls = shares * u
    size = np.sqrt(shares @ u**2)
    if model.fit_intercept and abs(pulls.sum()) > ROUNDING * size:
        raise InvalidDualError(f"u must have a weighted mean of 0, not {pulls.sum():g}")

    sizes = column_sizes(X, model) if sizes is None else sizes
    conjugate = _conjugate if model.groups is None else _conjugate_of_groups
    conjugates = conjugate(model, lam, pulls @ X, ROUNDING * size * sizes)
    origin = np.median(y) * model.fit_intercept  # it changes nothing but the rounding
    return float(pulls @ (y - origin - gamma * u / 2) - conjugates)


def _conjugate(model: Model, lam: float, c: Floats, rounding: Floats) -> float:
    """Return the most that cᵀβ − penalty reaches."""
    (l1, l2, allowed), (lower, upper) = model.penalties(len(c)), model.bounds(len(c))
    anchor = np.clip(0.0, lower, upper)  # the point nearest 0, from which βⱼ moves with cⱼ
    gains = c * anchor - lam * np.abs(anchor) * (l1 + l2 * np.abs(anchor) / 2)
    to_bound = np.where(allowed, np.where(c > 0, upper - anchor, anchor - lower), 0.0)
    beyond = np.abs(c) - lam * (l1 + l2 * np.abs(anchor))
    is_over = beyond > rounding
    if (is_endless := is_over & (lam * l2 == 0) & np.isinf(to_bound)).any():
        column = int(np.argmax(is_endless))
        raise InvalidDualError(f"column {column} passes its bound by {beyond[column]:g}")
    beyond = beyond[is_over]
    ridge = lam * l2[is_over]
    with np.errstate(divide="ignore"):
        # This is the move at which cⱼβⱼ − penaltyⱼ peaks.
        best = np.minimum(beyond / ridge, to_bound[is_over])
    return float(gains.sum() + best @ (beyond - ridge * best / 2))


def _conjugate_of_groups(model: Model, lam: float, c: Floats, rounding: Floats) -> float:
    """In z = l1 ∘ β, a group gains ‖c/l1‖‖z‖ at most, and pays λ‖z‖ + ridge · ‖z‖²/2."""
    assert model.groups is not None
    l1, l2, _ = model.penalties(len(c))
    is_grouped = l1 > 0
    l1 = np.where(l1 > 0, l1, np.inf)
    alone = _conjugate(replace(model, groups=None), lam, c * ~is_grouped, rounding)
    beyond = model.norms(np.maximum(np.abs(c) - rounding, 0.0) / l1) - lam
    ridge = np.zeros(len(beyond))
    ridge[model.groups[is_grouped]] = lam * (l2 / l1**2)[is_grouped]
    if (is_endless := (beyond > 0) & (ridge == 0)).any():
        group = int(np.argmax(is_endless))
        raise InvalidDualError(f"group {group} passes its bound by {beyond[group]:g}")
    beyond = np.where(beyond > 0, model.norms(c / l1) - lam, 0.0)
    return alone + float(np.sum(beyond[beyond > 0] ** 2 / (2 * ridge[beyond > 0])))
