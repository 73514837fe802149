"""Conjugate gradients for Ax = b, with a diagonal preconditioner whose inverse is `scale`.

A kernel runs the loop itself, with `first_direction` and `advance`, so that it can multiply by A in its
own way. Python calls `solve`.
"""

import math
from collections.abc import Callable

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import entry
from sncd.compiled.vectors import add_scaled, dot

NOT_POSITIVE = -1.0


@entry
def first_direction(residual: Floats, scale: Floats, direction: Floats) -> float:
    """Fill `direction`, and return the residual's squared norm in the preconditioner's metric."""
    for t in range(len(residual)):
        direction[t] = scale[t] * residual[t]
    return dot(residual, direction)


@entry
def advance(
    x: Floats, residual: Floats, scale: Floats, direction: Floats, product: Floats, squares: float
) -> float:
    """Given `product` = A · `direction`, update x, the residual and the direction. Return the new norm.

    If A has no positive curvature along the direction, change nothing and return NOT_POSITIVE.
    """
    curvature = dot(direction, product)
    if not 0.0 < curvature < math.inf:
        return NOT_POSITIVE
    add_scaled(x, squares / curvature, direction)
    add_scaled(residual, -squares / curvature, product)
    new_squares = 0.0
    for t in range(len(residual)):
        new_squares += scale[t] * residual[t] ** 2
    for t in range(len(residual)):
        direction[t] = scale[t] * residual[t] + new_squares / squares * direction[t]
    return new_squares


def solve(
    multiply: Callable[[Floats], Floats], b: Floats, scale: Floats, error: float, max_steps: int
) -> Floats:
    """Go from x = 0 until the residual's norm, in the preconditioner's metric, is within `error`."""
    x, direction = np.zeros((2, len(b)))
    residual = b.copy()
    squares = first_direction(residual, scale, direction)
    for _ in range(max_steps):
        if not squares > error**2:
            break
        squares = advance(x, residual, scale, direction, multiply(direction), squares)
    return x
