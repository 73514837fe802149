"""Information criteria. `Path.criterion` gives the formulas and their sources."""

import math
from collections.abc import Callable

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.exceptions import GridWarning
from sncd.losses import Loss, Squared
from sncd.output.messages import warn_caller

CRITERIA = ("bic", "aic", "hbic")
SAME = 1e-9  # rounding must not choose between equal fits
PERFECT_FIT = 1e-12  # of the largest loss, or its square for least squares
# Shares of n past which a fit is saturated. Choosing the columns uses up the data sooner.
MOST_SELECTED = 0.5
MOST_SHRUNK = 0.6
NOTABLE_FALL = 1.0  # in units of 1/n, about what AIC charges for one feature
END_RANGE = 3.0  # the factor in λ over which the end of a curve is judged
SPARE_REFITS = 10  # columns past twice the best size, after which no more are refitted


def criterion_values(
    name: str, loss: Loss, losses: Floats, sizes: Floats, n: float, p: int, is_refit: bool = False
) -> Floats:
    degree = 2 if isinstance(loss, Squared) else 1  # of the loss in the residuals
    per_feature = degree * (1.0 if name == "aic" else math.log(n) / 2)
    if name == "hbic":  # with few columns its own formula would be laxer than BIC's
        # Unshrunk, the best of p noise columns gains 2 log p in least squares.
        factor = degree if is_refit else 1
        per_feature = max(per_feature, factor * math.log(max(1.0, math.log(n))) * math.log(p))
    largest = losses.max(initial=0.0, where=np.isfinite(losses))
    least = max(PERFECT_FIT**degree * largest, np.finfo(float).tiny)
    return np.log(np.maximum(losses, least)) + per_feature * sizes / n


def refitted_losses(
    refit: Callable[[Floats], float], loss: Loss, losses: Floats, coefs: Floats, n: float
) -> Floats:
    """Refit each set of columns that HBIC may choose, at the least λ that selects it.

    The other λ get infinity, and the first its own loss.
    """
    found = np.append(losses[0], np.full(len(losses) - 1, np.inf))
    is_selected = coefs != 0
    sizes = is_selected.sum(axis=1, dtype=float)
    is_last = np.append((is_selected[1:] != is_selected[:-1]).any(axis=1), True)
    for k in np.flatnonzero(is_last[1:]) + 1:
        values = criterion_values("hbic", loss, found, sizes, n, coefs.shape[1], is_refit=True)
        if sizes[k] > min(MOST_SELECTED * n, 2 * sizes[values.argmin()] + SPARE_REFITS):
            break
        found[k] = refit(coefs[k])
    return found


def largest_size(
    values: Floats, sizes: Floats, counts: Ints, n: float, p: int, is_ridge: bool
) -> float:
    """Return the most degrees of freedom that a fit may have and not count as saturated."""
    most = max((MOST_SHRUNK if is_ridge else MOST_SELECTED) * n, sizes.min())
    if is_ridge:
        return most
    # The best d of p columns fit noise far better than any d do (Chen and Chen's extended BIC).
    log_choices = [math.lgamma(p + 1) - math.lgamma(d + 1) - math.lgamma(p - d + 1) for d in counts]
    extended = np.where(sizes <= most, values + 2 * np.array(log_choices) / n, np.inf)
    return min(most, max(n / math.log(max(n, 2)), sizes[np.argmin(extended)]))


def choose(name: str, values: Floats, lambdas: Floats, n: float, is_cut_short: bool) -> int:
    """Return the first place of the least value, and warn if the search ended there."""
    best = int(np.argmax(values <= values.min() + SAME))
    last = len(values) - 1
    earlier = max(0, int(np.sum(lambdas >= END_RANGE * lambdas[last])) - 1)
    if 0 < best == last and lambdas[last] > 0 and values[earlier] - values[last] > NOTABLE_FALL / n:
        remedy = f"Refit with a lambda_min_ratio below {lambdas[last] / lambdas[0]:.1g}."
        if is_cut_short:
            remedy = "max_features ended the path, so raise that."
        warn_caller(
            f"{name.upper()} is still falling at the smallest λ, {lambdas[last]:.3g}, so a smaller one may "
            f"select or fit better. {remedy}",
            GridWarning,
        )
    elif 0 < best < last and values[best + 1] == np.inf:
        warn_caller(
            f"{name.upper()} is still falling at λ = {lambdas[best]:.3g}, past which the fits have too "
            "many parameters for it to judge. Use cross_validate, or a stricter criterion."
        )
    return best
