"""Sum the losses of many fits to the same rows, in one pass over their predictions."""

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import entry, inlined
from sncd.compiled.vectors import clip

KINK_CURVATURE = 1e300  # infinity times a zero residual would be NaN


@inlined
def _loss(r: float, box: Floats, curvature: float) -> float:
    slope = clip(curvature * r, box[0], box[1])
    return slope * (r - 0.5 * box[2] * slope)


@entry
def add_losses(
    products: Floats, intercepts: Floats, y: Floats, shares: Floats, box: Floats, totals: Floats
) -> None:
    """Add each fit's losses, times the rows' shares, to `totals` (k,).

    `products` (k, rows) is Xβ, and `box` holds a loss's least and largest slope and its γ.
    """
    curvature = 1.0 / box[2] if box[2] > 0.0 else KINK_CURVATURE
    for k in range(len(totals)):
        total = 0.0
        for i in range(len(y)):
            total += shares[i] * _loss((y[i] - intercepts[k]) - products[k, i], box, curvature)
        totals[k] += total
