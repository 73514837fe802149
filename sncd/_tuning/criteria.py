"""Information criteria. `Path.criterion` gives the formulas and their sources."""

import math

import numpy as np

from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.model import QUADRATIC
from sncd._output.messages import warn_caller
from sncd.exceptions import GridWarning
from sncd.losses import Loss

CRITERIA = ("bic", "aic", "hbic")
SAME = 1e-9  # rounding must not choose between equal fits
PERFECT_FIT = 1e-12  # of the largest loss, or its square for least squares
# Shares of n past which a fit is saturated. Choosing the columns uses up the data sooner.
MOST_SELECTED = 0.5
MOST_SHRUNK = 0.6
SURVEY_WEIGHT = 5.0  # from this mean up, whole weights may well be no counts


def criterion_values(
    name: str, loss: Loss, losses: Floats, sizes: Floats, n: float, p: int
) -> Floats:
    degree = 2 if loss._kind == QUADRATIC else 1  # of the loss in the residuals
    per_feature = degree * (1.0 if name == "aic" else math.log(n) / 2)
    if name == "hbic":  # with few columns its own formula would be laxer than BIC's
        per_feature = max(per_feature, math.log(max(1.0, math.log(n))) * math.log(p))
    least = max(PERFECT_FIT**degree * losses.max(), np.finfo(float).tiny)
    return np.log(np.maximum(losses, least)) + per_feature * sizes / n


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


def warn_of_survey_weights(total: float, n_weighted: int) -> None:
    if total >= SURVEY_WEIGHT * n_weighted:
        warn_caller(
            f"The weights are whole numbers, so n was taken as their sum, {total:,.0f}, as if they "
            f"counted repeated rows. For survey weights pass n={n_weighted}, the number of rows; "
            f"for counts, n={total:.0f}."
        )


def choose(name: str, values: Floats, lambdas: Floats, is_cut_short: bool) -> int:
    """Return the first place of the least value, and warn if the search ended there."""
    best = int(np.argmax(values <= values.min() + SAME))
    last = len(values) - 1
    if 0 < best == last and lambdas[last] > 0:
        remedy = f'Refit with lambda_min_ratio="auto", or with one below {lambdas[last] / lambdas[0]:.1g}.'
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
