"""Fit several losses to one set of data, each from its neighbours' solutions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from sncd.compiled.arrays import Floats
from sncd.losses import Loss, Quantile
from sncd.path.fitter import Fits, Fitter
from sncd.path.result import Path

LONGEST_EXTRAPOLATION = 3.0  # times the distance between the two fits
FitOne = Callable[[Fitter, Loss, Fits | None, bool], Path]


def fit_in_turn(
    losses: Sequence[Loss], starts: Sequence[Fits | None], fitter: Fitter, fit: FitOne = Fitter.path
) -> list[Path]:
    """Go up from the quantile nearest the median, then down. A given start is used in place of a neighbour."""
    taus = np.array([getattr(loss, "tau", 0.5) for loss in losses])
    paths: dict[int, Path] = {}
    order = np.argsort(taus, kind="stable").tolist()
    middle = int(np.argmin(np.abs(taus[order] - 0.5)))
    last = None
    for index in order[middle:] + order[:middle][::-1]:
        start = starts[index]
        is_neighbour = False
        # With a concave penalty, a start would change the answer.
        if start is None and paths and fitter.options.is_convex:
            nearest = sorted(paths, key=lambda other: abs(taus[other] - taus[index]))[:2]
            start = _extrapolate([paths[other] for other in nearest], taus[nearest], taus[index])
            is_neighbour = last in nearest and isinstance(losses[index], Quantile)
        paths[index] = fit(fitter, losses[index], start, is_neighbour)
        last = index
    return [paths[index] for index in range(len(losses))]


def _extrapolate(paths: list[Path], taus: Floats, tau: float) -> Fits:
    """Quantiles are nearly linear in the logit of τ, so continue the line through two fits."""
    near = paths[0]
    far = paths[-1]
    first, second, wanted = (np.log(t / (1 - t)) for t in (taus[0], taus[-1], tau))
    is_close = abs(wanted - first) < LONGEST_EXTRAPOLATION * abs(first - second)
    share = (wanted - first) / (first - second) if is_close else 0.0
    intercepts = near.intercepts + share * (near.intercepts - far.intercepts)
    return Fits(near.lambdas, intercepts, near.coefs + share * (near.coefs - far.coefs))


def uncrossed(predictions: Floats, taus: Any) -> Floats:
    """Sort each row so that it rises with τ, in place. That never raises the sum of the quantile losses."""
    predictions[:, np.argsort(taus, kind="stable")] = np.sort(predictions, axis=1)
    return predictions
