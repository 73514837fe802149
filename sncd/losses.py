"""The three losses, scaled as in the paper."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sncd.compiled.arrays import Floats
from sncd.inputs.checks import check_number


class _DualBox:
    """A loss ℓ(r) = max of (u·r − γu²/2) over lower ≤ u ≤ upper."""

    def _box(self) -> tuple[float, float, float]:
        """Return lower, upper and γ."""
        raise NotImplementedError

    def __call__(self, residuals: ArrayLike) -> Floats:
        """Evaluate the loss.

        Parameters
        ----------
        residuals : array-like
            Values of y minus its prediction.

        Returns
        -------
        ndarray
            The loss of each.
        """
        r = np.asarray(residuals, dtype=np.float64)
        lower, upper, gamma = self._box()
        u = np.clip(r / gamma, lower, upper) if gamma > 0 else np.where(r > 0, upper, lower)
        return u * (r - 0.5 * gamma * u)


@dataclass(frozen=True)
class Quantile(_DualBox):
    """The check loss t · (τ − [t < 0]), whose fit is a conditional quantile.

    Parameters
    ----------
    tau : float, default=0.5
        The quantile τ, between 0 and 1.

    Examples
    --------
    >>> from sncd import Quantile
    >>> Quantile(0.75)([-4, 4])
    array([1., 3.])
    """

    tau: float = 0.5

    def __post_init__(self) -> None:
        object.__setattr__(self, "tau", check_number("tau", self.tau, above=0, below=1))

    def _box(self) -> tuple[float, float, float]:
        return self.tau - 1.0, self.tau, 0.0


@dataclass(frozen=True)
class Huber(_DualBox):
    """Huber's loss on the paper's scale: ``t²/2γ`` for ``|t| ≤ γ``, and ``|t| − γ/2`` beyond.

    Parameters
    ----------
    gamma : float, optional
        The half-width γ of the quadratic zone, in y's unit. By default a fit takes IQR(y)/10, as the
        paper does, or 1.345 times the scale of a pilot fit's residuals if that is less. Where the IQR
        is 0, the share of rows off the median times their median distance from it stands in for it,
        and 1 if y is constant.

    Examples
    --------
    >>> from sncd import Huber
    >>> Huber(2.0)([1, -10])
    array([0.25, 9.  ])
    """

    gamma: float | None = None

    def __post_init__(self) -> None:
        if self.gamma is not None:
            object.__setattr__(self, "gamma", check_number("gamma", self.gamma, above=0))

    def _box(self) -> tuple[float, float, float]:
        if self.gamma is None:
            raise ValueError("gamma=None is settled by a fit: use path.loss, or give gamma")
        return -1.0, 1.0, self.gamma


@dataclass(frozen=True)
class Squared(_DualBox):
    """The loss t²/2, whose fit is the conditional mean.

    Examples
    --------
    >>> from sncd import Squared
    >>> Squared()([1, -4])
    array([0.5, 8. ])
    """

    def _box(self) -> tuple[float, float, float]:
        return -math.inf, math.inf, 1.0


Loss = Quantile | Huber | Squared


def _check_loss(loss: object) -> None:
    if not isinstance(loss, _DualBox):
        raise ValueError(
            f"loss must be sncd.Quantile(), sncd.Huber() or sncd.Squared(), not {loss!r}"
        )


def check_losses(loss: Any) -> list[Loss]:
    """Return one loss, or some quantiles, as a list.

    Parameters
    ----------
    loss : Loss or list of Quantile
        What the caller was given.
    """
    if not isinstance(loss, list | tuple):
        _check_loss(loss)
        return [loss]
    if not loss or not all(isinstance(own, Quantile) for own in loss):
        raise ValueError(f"a list of losses must hold one sncd.Quantile or more, not {loss!r}")
    return list(loss)
