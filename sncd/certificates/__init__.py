"""Judge anyone's coefficients against the optimum."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sncd.certificates.dual_bound import prove
from sncd.compiled.arrays import Floats
from sncd.exceptions import ConvergenceWarning
from sncd.inputs.data import check_finite, check_numbers, check_vector
from sncd.inputs.frames import Names, is_pandas
from sncd.losses import Loss
from sncd.output.messages import for_console, rounded_up, spelled_out, warn_caller
from sncd.output.pickles import Versioned
from sncd.path.fit import check_inputs

PROBLEM_OPTIONS = (
    "l1_ratio",
    "penalty_factor",
    "sample_weight",
    "offset",
    "fit_intercept",
    "preprocess",
    "lower_bounds",
    "upper_bounds",
    "penalty",
    "y_scale",
    "context",
)
SEARCH_OPTIONS = ("tol", "max_iter", "time_limit", "start")


@dataclass(frozen=True, eq=False, repr=False)
class Certificate(Versioned):
    """How far k fits lie above the optimum, in the order that they were given.

    Attributes
    ----------
    lambdas : ndarray of shape (k,)
        The values of λ.
    objectives : ndarray of shape (k,)
        Each fit's objective, as `fit_path` states it. It is infinite if the fit breaks a bound,
        uses a column that is left out, or has an intercept where there is none.
    lower_bounds : ndarray of shape (k,)
        No coefficients have a lower objective, and the best have at most `tol` more.
    excess : ndarray of shape (k,)
        objective / lower bound − 1. Where a perfect fit exists, rounding is 0 and more is infinite.
    duals : ndarray of shape (k, n)
        The vector u that proves each bound, within the loss's own box: τ − 1 ≤ u ≤ τ for quantiles
        and −1 ≤ u ≤ 1 for Huber. For the unweighted quantile lasso, Σu = 0 and the bound is uᵀy/n.
    optima : ndarray of shape (k,)
        The exact solver's own objective, which lies within `tol` of the bound.
    faults : tuple of str or None
        For each fit whose objective is infinite, the column and how far it breaks its bound.
    """

    lambdas: Floats
    objectives: Floats
    lower_bounds: Floats
    excess: Floats
    duals: Floats
    optima: Floats
    faults: tuple[str | None, ...] = ()

    def _summary(self) -> str:
        worst = int(np.argmax(self.excess))
        size = rounded_up(max(0.0, self.excess[worst]), 2)
        fault = self.faults and self.faults[worst]
        place = f"at λ = {self.lambdas[worst]:.3g}" + (f", where {fault}" if fault else "")
        return f"Certificate({len(self.lambdas)} λ; excess ≤ {size}, {place})"

    def __repr__(self) -> str:
        return for_console(self._summary())

    def __str__(self) -> str:
        return spelled_out(self._summary())


def certify(
    X: Any,
    y: Any,
    loss: Loss,
    lambdas: ArrayLike,
    intercepts: ArrayLike,
    coefs: ArrayLike,
    **options: Any,
) -> Certificate:
    """Find the true excess of given coefficients over the optimum, with a proof.

    It solves each λ exactly and keeps the dual vector, so it costs a few times as much as `fit_path`.

    Parameters
    ----------
    X, y, loss
        As for `fit_path`.
    lambdas : array-like of shape (k,)
        The λ of each fit, on the scale of `fit_path`, in any order.
    intercepts : array-like of shape (k,)
        Each fit's intercept.
    coefs : array-like of shape (k, p)
        Each fit's coefficients, on the scale of X. One fit may be given as numbers and a vector.
        A Series or a DataFrame with the names of X's columns is matched by name.
    **options
        The options of `fit_path` that state the problem: `l1_ratio`, `y_scale`, `penalty_factor`,
        `sample_weight`, `offset`, `fit_intercept`, `preprocess`, `lower_bounds` and `upper_bounds`.
        Also `tol`, `max_iter`, `time_limit` and `start`. `penalty` may be a `GroupLasso`; the others
        are not convex, so they have no such proof.

    Returns
    -------
    Certificate
        The objectives, the bounds and their proofs.

    Warns
    -----
    ConvergenceWarning
        If a bound is further than `tol` below the optimum, so that an excess may be overstated.
    UserWarning
        If a fit breaks a bound, naming the column and the distance.

    Examples
    --------
    >>> import sncd
    >>> X, y = [[0], [1], [2], [3], [4]], [1, 3, 5, 15, 9]
    >>> found = sncd.certify(X, y, sncd.Quantile(), [0, 0], [1, 0], [[2], [2]])
    >>> found.objectives.round(6), found.excess.round(6) + 0
    (array([0.8, 1.3]), array([0.   , 0.625]))
    """
    for name in options.keys() - {*PROBLEM_OPTIONS, *SEARCH_OPTIONS}:
        known = ", ".join((*PROBLEM_OPTIONS, *SEARCH_OPTIONS))
        raise TypeError(f"unexpected keyword argument {name!r}: certify takes {known}")
    if not getattr(options.get("penalty"), "_is_convex", True):
        raise TypeError(
            f"certify has no proof for penalty={options['penalty']}, which is not convex"
        )
    weights = options.pop("sample_weight", None)
    data, loss, checked = check_inputs(X, y, loss, weights, lambdas=lambdas, **options)
    given = check_vector("lambdas", np.atleast_1d(lambdas), None).copy()
    fits = _check_fits(intercepts, _in_order(coefs, data.names), len(given), data.X.shape[1])

    duals, lower, optima, gaps, judge = prove(data, loss, checked, given)
    if not gaps.max() <= checked.tol:
        message = (
            f"the bound at λ = {given[np.argmax(gaps)]:.6g} may be {rounded_up(gaps.max(), 3)} of the "
            "optimum below it, so the excess there may be overstated"
        )
        warn_caller(message, ConvergenceWarning)
    objectives, faults = judge(given, *fits)
    for lam, fault in zip(given, faults, strict=True):
        if fault:
            warn_caller(f"The excess at λ = {lam:.6g} is infinite, since {fault}.")
            break
    with np.errstate(divide="ignore", invalid="ignore"):
        excess = np.where(objectives <= judge.rounding, 0.0, objectives / lower - 1)
    return Certificate(given, objectives, lower, excess, duals, optima, faults)


def _in_order(coefs: Any, names: Names | None) -> Any:
    """Coefficients that carry the names of X's columns are matched by name."""
    if is_pandas(coefs, "Series"):
        coefs = coefs.to_frame().T
    is_named = names and is_pandas(coefs, "DataFrame") and len(set(names)) == len(names)
    return coefs[list(names)] if names and is_named and set(coefs.columns) == set(names) else coefs


def _check_fits(intercepts: Any, coefs: Any, k: int, p: int) -> tuple[Floats, Floats]:
    offsets = check_vector(
        "intercepts", [intercepts] if np.isscalar(intercepts) else intercepts, None
    )
    if len(offsets) != k:
        raise ValueError(f"intercepts has {len(offsets)} values, but lambdas has {k}")
    table = np.atleast_2d(check_numbers("coefs", coefs, None)).astype(np.float64)
    if table.shape != (k, p):
        hint = ": transpose it" if table.shape == (p, k) else ""
        raise ValueError(
            f"coefs has shape {table.shape}, but {k} λ and {p} columns need {(k, p)}{hint}"
        )
    check_finite("coefs", table, None)
    return offsets, table
