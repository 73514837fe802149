"""The loops of the interior-point method over its m boxed dual variables.

Each of the n rows has one, and so has each L1 term or bound, which is a row of the penalty. The
method follows the points where, with μ falling to zero,

    r − γu = high − low,      high · slack_above = (1 + tilt) μ,      low · slack_below = (1 − tilt) μ.

A tilt of 2τ − 1 on the rows makes u = 0 the centre of the box, which saves steps at extreme τ.
"""

import math
from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import entry, inlined


class Boxes(NamedTuple):
    """Each array has shape (m,)."""

    r: Floats
    u: Floats
    slack_above: Floats  # upper bound − u, kept apart from u for its digits
    slack_below: Floats
    high: Floats  # the multipliers of the two bounds
    low: Floats
    weight: Floats  # in the normal equations
    du: Floats
    d_high: Floats  # the aimed-for `high` before `find_step`, and its change after
    d_low: Floats
    exchange: Floats  # to the normal equations, their right side; from them, the change in the fit
    n: int
    gamma: float  # of the first n, like the next
    tilt: float


def new_boxes(n: int, n_kinked: int, gamma: float, tilt: float) -> Boxes:
    return Boxes._make([*np.empty((len(Boxes._fields) - 3, n + n_kinked)), n, gamma, tilt])


@inlined
def _ordered(value: float) -> int:
    """Return bits that sort as positive floats do. A maximum of integers vectorizes."""
    return np.float64(value).view(np.int64)  # type: ignore[return-value]


@inlined
def _residual(boxes: Boxes, i: int) -> float:
    gamma = boxes.gamma if i < boxes.n else 0.0
    return boxes.r[i] - gamma * boxes.u[i] - boxes.d_high[i] + boxes.d_low[i]


@entry
def centre(boxes: Boxes, mu: float) -> None:
    """Put u and the multipliers near the central path for `r`. The slacks come in as at u = 0."""
    for i in range(len(boxes.r)):
        gamma, tilt = (boxes.gamma, boxes.tilt) if i < boxes.n else (0.0, 0.0)
        upper = boxes.slack_above[i]
        lower = -boxes.slack_below[i]
        r = boxes.r[i]
        bound, share = (upper, 1.0 + tilt) if r > 0.0 else (-lower, 1.0 - tilt)
        aim = share * mu
        beyond = abs(r) - gamma * bound
        root = math.sqrt(beyond * beyond + 4.0 * gamma * aim)
        least_slack = (
            2.0 * aim / (beyond + root) if beyond >= 0.0 else (root - beyond) / (2.0 * gamma)
        )
        near = min(least_slack, 0.5 * share * (upper - lower))
        far = upper - lower - near
        above, below = (near, far) if r > 0.0 else (far, near)
        u = boxes.u[i] = bound - near if r > 0.0 else near - bound
        high, low = (1.0 + tilt) * mu / above, (1.0 - tilt) * mu / below
        unmet = r - gamma * u - high + low
        boxes.slack_above[i] = above
        boxes.slack_below[i] = below
        boxes.high[i], boxes.low[i] = high + max(unmet, 0.0), low + max(-unmet, 0.0)
        boxes.du[i] = boxes.d_high[i] = boxes.d_low[i] = 0.0


@entry
def predict(boxes: Boxes) -> None:
    """Fill `weight`, and `exchange` for the step that aims at μ = 0."""
    r, u, weight, exchange = boxes.r, boxes.u, boxes.weight, boxes.exchange
    for i in range(len(r)):
        above, below = boxes.slack_above[i], boxes.slack_below[i]
        curvature = boxes.high[i] / above + boxes.low[i] / below
        weight[i] = 1.0 / (curvature + (boxes.gamma if i < boxes.n else 0.0))
    for i in range(len(r)):
        boxes.d_high[i] = boxes.d_low[i] = 0.0
    for i in range(len(r)):
        exchange[i] = u[i] + weight[i] * _residual(boxes, i)


@entry
def correct(boxes: Boxes, mu: float) -> None:
    """Fill `exchange` for the step that aims at μ, less the predicted step's second-order term."""
    du, d_high, d_low = boxes.du, boxes.d_high, boxes.d_low
    for i in range(len(du)):
        lean = mu * boxes.tilt if i < boxes.n else 0.0
        d_high[i] = (mu + lean + d_high[i] * du[i]) / boxes.slack_above[i]
        d_low[i] = (mu - lean - d_low[i] * du[i]) / boxes.slack_below[i]
    for i in range(len(du)):
        boxes.exchange[i] = boxes.u[i] + boxes.weight[i] * _residual(boxes, i)


@entry
def find_step(boxes: Boxes) -> tuple[float, float]:
    """Fill the three changes. Return the inverses of the longest steps for u and for the rest."""
    du, d_high, d_low, high, low = boxes.du, boxes.d_high, boxes.d_low, boxes.high, boxes.low
    for i in range(len(du)):
        du[i] = boxes.weight[i] * (_residual(boxes, i) - boxes.exchange[i])
    for_u = for_rest = 0
    for i in range(len(du)):
        up = du[i] / boxes.slack_above[i]
        down = -du[i] / boxes.slack_below[i]
        d_high[i] += high[i] * (up - 1.0)
        d_low[i] += low[i] * (down - 1.0)
        for_u = max(for_u, _ordered(up), _ordered(down))
        for_rest = max(for_rest, _ordered(-d_high[i] / high[i]), _ordered(-d_low[i] / low[i]))
    return np.int64(for_u).view(np.float64), np.int64(for_rest).view(np.float64)


@entry
def complementarity(boxes: Boxes, u_step: float, step: float) -> float:
    """Return what the sum of both products would be after those steps."""
    total = 0.0
    for i in range(len(boxes.u)):
        move = u_step * boxes.du[i]
        total += (boxes.high[i] + step * boxes.d_high[i]) * (boxes.slack_above[i] - move)
        total += (boxes.low[i] + step * boxes.d_low[i]) * (boxes.slack_below[i] + move)
    return total


@entry
def advance(boxes: Boxes, u_step: float, step: float) -> float:
    """Take the steps, and return uᵀr, which estimates the objective."""
    for i in range(len(boxes.u)):
        move = u_step * boxes.du[i]
        boxes.u[i] += move
        boxes.slack_above[i] -= move
        boxes.slack_below[i] += move
    for i in range(len(boxes.u)):
        boxes.high[i] += step * boxes.d_high[i]
        boxes.low[i] += step * boxes.d_low[i]
    total = 0.0
    for i in range(len(boxes.u)):
        boxes.r[i] -= step * boxes.exchange[i]
        total += boxes.u[i] * boxes.r[i]
    return total
