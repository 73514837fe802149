"""Penalties that take the place of the L1 part: the group lasso, and three that are concave.

A concave one shrinks large coefficients less. It is a weight on λ that falls as its coefficient grows. A fit solves the weighted elastic net
exactly, sets the weights from the answer, and repeats until they settle. The result is a stationary
point: the optimum of the problem with its own weights. Others may have a lower objective.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from sncd.compiled.arrays import Floats, Ints
from sncd.inputs.checks import check_number
from sncd.inputs.frames import Names
from sncd.inputs.labels import labels_by_column, number_groups, stored_labels
from sncd.inputs.robust import paper_gamma
from sncd.output.messages import counted

FLOOR_PER_GAMMA = 0.2


class _Penalty:
    _is_convex: ClassVar[bool] = False

    def _shape(self, unit: float) -> tuple[bool, float, float]:
        """Return whether it is a power law, and the knee and the parameter of `Concave`. `unit` turns λ into y's unit."""
        raise NotImplementedError

    def _l1_weights(self, p: int, y_scale: float) -> Floats:
        """Return what multiplies each column's L1 weight, at β = 0."""
        return np.ones(p)

    def _groups(self) -> Ints | None:
        return None

    def _for_columns(self, names: Names | None, p: int) -> "Penalty":
        return self  # type: ignore[return-value]

    def _settled(self, y: Floats, weights: Floats | None) -> "Penalty":
        return self  # type: ignore[return-value]


@dataclass(frozen=True)
class SCAD(_Penalty):
    """Fan and Li's penalty. Its slope is λ up to ``|β| = λ``, and falls in a line to 0 at aλ.

    Parameters
    ----------
    a : float, default=3.7
        Where the penalty levels off, in units of λ. It must be above 2.

    Notes
    -----
    β is the coefficient of the column as `preprocess` leaves it, and λ here is λ · `l1_ratio` · the
    column's factor. For the quantile and Huber losses λ has no unit, so β is divided by `y_scale`.
    With ``y_scale=1`` the penalty is rqPen's.

    Examples
    --------
    >>> import sncd
    >>> X, y = [[-1], [1]], [-5, 5]
    >>> sncd.fit_path(X, y, sncd.Squared(), lambdas=[4, 1], penalty=sncd.SCAD()).coefs.round(6)
    array([[1.],
           [5.]])
    """

    a: float = 3.7

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", check_number("a", self.a, above=2))

    def _shape(self, unit: float) -> tuple[bool, float, float]:
        return False, unit, self.a * unit


@dataclass(frozen=True)
class MCP(_Penalty):
    """Zhang's minimax concave penalty. Its slope falls in a line from λ at zero to 0 at aλ.

    Parameters
    ----------
    a : float, default=3.0
        Where the penalty levels off, in units of λ. It must be above 1.

    Notes
    -----
    β and λ are as for `SCAD`.

    Examples
    --------
    >>> import sncd
    >>> X, y = [[-1], [1]], [-5, 5]
    >>> sncd.fit_path(X, y, sncd.Squared(), lambdas=[4, 1], penalty=sncd.MCP()).coefs.round(6)
    array([[1.5],
           [5. ]])
    """

    a: float = 3.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "a", check_number("a", self.a, above=1))

    def _shape(self, unit: float) -> tuple[bool, float, float]:
        return False, 0.0, self.a * unit


@dataclass(frozen=True)
class Adaptive(_Penalty):
    """The adaptive lasso, as its own pilot: the slope is ``λ (y_scale / max(|β|, floor)) ** power``.

    Parameters
    ----------
    power : float, default=1.0
        How fast the weight falls. It must be above 0, and at most 10.
    floor : float, optional
        The size below which all coefficients weigh the same, so that a zero can come back. It is in
        y's unit, and by default a fit takes IQR(y)/50.

    Notes
    -----
    β is the coefficient of the column as `preprocess` leaves it.

    For Zou's one-step form, fit a pilot and pass its inverse sizes as `penalty_factor`. The penalty
    sees standardized columns, so those sizes must be standardized too, as in the second example.

    Examples
    --------
    >>> import sncd
    >>> X, y = [[-1], [1]], [-5, 5]
    >>> adaptive = sncd.Adaptive(floor=2)
    >>> sncd.fit_path(X, y, sncd.Squared(), lambdas=[4], penalty=adaptive, y_scale=1).coefs.round(6)
    array([[4.]])

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.standard_normal((300, 10))
    >>> y = X[:, :3] @ [2, -1, 1] + rng.standard_normal(300)
    >>> X *= [1e4, 0.01] * 5  # other units change nothing
    >>> pilot = sncd.fit_path(X, y, sncd.Squared(), lambdas=[0]).coefs[0] * X.std(axis=0)
    >>> lambdas = np.geomspace(10, 1e-4, 100)
    >>> path = sncd.fit_path(X, y, sncd.Squared(), penalty_factor=1 / abs(pilot), lambdas=lambdas)
    >>> np.flatnonzero(path.coefs[path.index(path.select("bic"))])
    array([0, 1, 2])
    """

    power: float = 1.0
    floor: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "power", check_number("power", self.power, above=0, at_most=10))
        if self.floor is not None:
            object.__setattr__(self, "floor", check_number("floor", self.floor, above=0))

    def _settled(self, y: Floats, weights: Floats | None) -> "Adaptive":
        if self.floor is not None:
            return self
        return replace(self, floor=FLOOR_PER_GAMMA * paper_gamma(y, weights))

    def _shape(self, unit: float) -> tuple[bool, float, float]:
        assert self.floor is not None
        return True, self.floor, self.power

    def _l1_weights(self, p: int, y_scale: float) -> Floats:
        assert self.floor is not None
        return np.full(p, (self.floor / y_scale) ** -self.power)


@dataclass(frozen=True, repr=False)
class GroupLasso(_Penalty):
    """Yuan and Lin's penalty, which keeps or drops each group of columns whole.

    With p the size of a group, f its columns' penalty factor and a the `l1_ratio`, the penalty is
    ``λ Σ f (a √p ‖β‖ + (1 − a) ‖β‖² / (2 y_scale))`` over the groups. It is convex, so each fit is a certified
    optimum.

    Parameters
    ----------
    labels : array-like of shape (p,), dict or Series, optional
        Each column's group: numbers, text or any other labels. A dict or a Series is matched by
        column name. A column that a dict omits, or whose label is None or NaN, is a group of its own.
        With a formula, each term is a group unless the labels say otherwise.

    Notes
    -----
    β is the group's coefficients on the columns as `preprocess` leaves them. Give a categorical
    variable a dummy for every level: then no base level has to be chosen, and none affects the fit.

    The columns of a group need not be neighbours, and must share one penalty factor. Bounds and the
    paper's solvers do not combine with groups.

    Examples
    --------
    >>> import numpy as np, sncd
    >>> rng = np.random.default_rng(0)
    >>> codes = rng.integers(3, size=(200, 2))
    >>> X = np.eye(3)[codes].reshape(200, 6)
    >>> y = np.array([2, 0, -1])[codes[:, 1]] + rng.standard_t(3, 200)
    >>> groups = sncd.GroupLasso(["colour"] * 3 + ["size"] * 3)
    >>> path = sncd.fit_path(X, y, sncd.Quantile(), penalty=groups)
    >>> np.flatnonzero(path.coefs[path.index(path.select("bic"))])
    array([3, 4, 5])
    """

    labels: Any = None
    _is_convex: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.labels is not None:
            object.__setattr__(self, "labels", stored_labels(self.labels))

    def __repr__(self) -> str:
        if self.labels is None:
            return "GroupLasso()"
        labels = self.labels.values() if isinstance(self.labels, Mapping) else self.labels
        n_groups = number_groups(tuple(labels)).max(initial=-1) + 1
        return f"GroupLasso({counted(len(labels), 'column')} in {counted(n_groups, 'group')})"

    def _for_columns(self, names: Names | None, p: int) -> "GroupLasso":
        if self.labels is None:
            raise ValueError(
                "GroupLasso needs labels for the columns, unless the fit is from a formula"
            )
        return GroupLasso(labels_by_column(self.labels, names, p))

    def _group_labels(self, names: tuple[Any, ...]) -> tuple[Any, ...]:
        """A column that stands alone gives its own name."""
        firsts = np.unique(self._groups(), return_index=True)[1]
        return tuple(names[j] if self.labels[j] is None else self.labels[j] for j in firsts)

    def _groups(self) -> Ints:
        return number_groups(self.labels)

    def _l1_weights(self, p: int, y_scale: float) -> Floats:
        groups = self._groups()
        return np.sqrt(np.bincount(groups))[groups]


Penalty = SCAD | MCP | Adaptive | GroupLasso
