"""The sums over the rows that SNCD needs: of h′, of ψ in (2.6), and of the loss itself."""

from typing import NamedTuple

from sncd.compiled.arrays import Floats
from sncd.compiled.columns import Columns, stored, stored_rows
from sncd.compiled.jit import inlined, kernel
from sncd.compiled.vectors import clip


class HuberRows(NamedTuple):
    """A Huber loss at the current fit: h′(rᵢ) = clip(slope · rᵢ, lower · weightᵢ, upper · weightᵢ)."""

    r: Floats
    root_weight: Floats
    secant: Floats  # curvature given to rows outside the quadratic zone
    slope: float
    lower: float
    upper: float
    is_plain: bool  # every weight is 1 and every secant 0, so the loops need read neither


@inlined
def _slope_at(rows: HuberRows, i: int, r: float) -> float:
    root_weight = 1.0 if rows.is_plain else rows.root_weight[i]
    return clip(rows.slope * r, rows.lower * root_weight, rows.upper * root_weight)


@inlined
def loss_slope(rows: HuberRows, i: int) -> float:
    return _slope_at(rows, i, rows.r[i])


@inlined
def _row_derivatives(rows: HuberRows, i: int, x: float) -> tuple[float, float]:
    u = loss_slope(rows, i)
    secant = 0.0 if rows.is_plain else rows.secant[i]
    return x * u, x * x * (rows.slope if u == rows.slope * rows.r[i] else secant)


@inlined
def derivatives(X: Columns, j: int, rows: HuberRows) -> tuple[float, float]:
    """Return Σ h′(rᵢ) xᵢⱼ and Σ ψ(rᵢ) xᵢⱼ²."""
    x = stored(X, j)
    first = 0.0
    second = 0.0
    if len(x) == len(rows.r):
        for i in range(len(x)):
            gradient, curvature = _row_derivatives(rows, i, x[i])
            first, second = first + gradient, second + curvature
    else:
        index = stored_rows(X, j)
        for t in range(len(x)):
            gradient, curvature = _row_derivatives(rows, index[t], x[t])
            first, second = first + gradient, second + curvature
    return first, second


@inlined
def shift(X: Columns, j: int, rows: HuberRows, step: float) -> float:
    """Subtract step · xⱼ from the residuals, and return the new Σ h′(rᵢ) xᵢⱼ."""
    x = stored(X, j)
    first = 0.0
    if len(x) == len(rows.r):
        for i in range(len(x)):
            rows.r[i] -= step * x[i]
            first += x[i] * loss_slope(rows, i)
    else:
        index = stored_rows(X, j)
        for t in range(len(x)):
            rows.r[index[t]] -= step * x[t]
            first += x[t] * loss_slope(rows, index[t])
    return first


@inlined
def _row_loss(rows: HuberRows, i: int, r: float) -> float:
    u = _slope_at(rows, i, r)
    return u * (r - 0.5 * u / rows.slope)


@kernel
def loss_added(X: Columns, j: int, rows: HuberRows, step: float) -> float:
    """Return what the last `shift` by `step` did to the loss."""
    x = stored(X, j)
    added = 0.0
    if len(x) == len(rows.r):
        for i in range(len(x)):
            added += _row_loss(rows, i, rows.r[i]) - _row_loss(rows, i, rows.r[i] + step * x[i])
    else:
        for t, i in enumerate(stored_rows(X, j)):
            added += _row_loss(rows, i, rows.r[i]) - _row_loss(rows, i, rows.r[i] + step * x[t])
    return added
