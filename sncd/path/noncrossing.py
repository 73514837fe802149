"""Fit several quantiles jointly, so that at every row of the data the fit rises with τ.

ρ_τ(r) is |r|/2 plus a linear term, and so is a steep penalty on a broken constraint. So the whole
is one weighted median regression on the stacked rows, in which one more row, lying above every fit,
carries the linear terms. A row far from its fit has a linear loss, so it joins those terms until it
changes side. Constraints are added as they break. All that, and a finite penalty, only relax the
problem, so a fit that breaks none and leaves every far row on its side has the stacked problem's certificate.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.exact.router import cheapest, forced
from sncd.exceptions import ConvergenceWarning
from sncd.inputs.data import Data, check_data, is_sparse
from sncd.inputs.memory import require_memory
from sncd.losses import Quantile
from sncd.output.messages import rounded_up, warn_caller
from sncd.path.fitter import Fits, Variant
from sncd.path.running import run
from sncd.problem.objective import penalty_values
from sncd.problem.options import Options

MAX_ROUNDS = 60
CROSSING = 1e-10  # of the mean residual, beyond which a constraint is broken
ROUNDING = 1e-14  # of a fitted value's terms
FIRST_PENALTY = 4.0  # times √n rows
GROWTH = 8.0  # of that penalty, or of the clearance
ADDED_PER_COEFFICIENT = 4  # constraints between two quantiles, in one round
TOLERANCE_MARGIN = 0.3
LEAST_TOLERANCE = 1e-15
BYTES_PER_VALUE = 60
NEAR_ROWS = 1.0  # times √(n p), for each quantile at first


class Joint(NamedTuple):
    intercepts: Floats
    coefs: Floats
    gap: float  # of the sum of the objectives; infinite if the fits still cross


def fit_without_crossing(
    data: Data,
    options: Options,
    taus: Sequence[float],
    separate: Fits,
    spread: Floats | None = None,
) -> Joint | None:
    """Return None if the separate fits, each at its own λ, are in order already.

    The penalty sees each coefficient times `spread`.
    """
    order = np.argsort(taus)
    spread = np.ones(data.X.shape[1]) if spread is None else np.where(spread > 0, spread, 1.0)
    stack = _Stack(data, options, np.asarray(taus)[order], separate.lambdas[order], spread)
    start = stack.encoded(separate.intercepts[order], separate.coefs[order])
    theta, gap = stack.solve(start)
    return None if theta is start else Joint(*stack.decoded(theta[np.argsort(order)]), gap)


def warn_unless_certified(
    joint: Joint, options: Options, category: type[Warning] = ConvergenceWarning
) -> None:
    if math.isinf(joint.gap):
        warn_caller(
            "The joint fit of the quantiles did not converge, and they may cross.", category
        )
    elif joint.gap > options.tol:
        warn_caller(
            f"The joint fit of the quantiles has a relative gap of {rounded_up(joint.gap, 3)} (tol {options.tol:g}).",
            category,
        )


class _Stack:
    """θ has a row for each quantile, on centred columns over their spread, after any intercept."""

    def __init__(
        self, data: Data, options: Options, taus: Floats, lambdas: Floats, spread: Floats
    ) -> None:
        n_values = data.X.nnz if is_sparse(data.X) else data.X.size
        require_memory(
            BYTES_PER_VALUE * len(taus) * (n_values + len(data.y)),
            f"a joint fit of {len(taus):,} quantiles to {len(data.y):,} rows",
        )
        weights = np.ones(len(data.y)) if data.weights is None else data.weights
        rows = np.flatnonzero(weights)
        X = (sparse.csr_array(data.X) if is_sparse(data.X) else data.X)[rows].astype(np.float64)
        self._options = options
        self._taus = taus
        self._lambdas = lambdas
        self._spread = spread
        self._weights = weights[rows] / weights[rows].mean()
        self._first = int(options.fit_intercept)
        self._origin = _origin(X) if options.fit_intercept else np.zeros(X.shape[1])
        self._y_origin = float(np.median(data.y[rows])) if options.fit_intercept else 0.0
        self._y = data.y[rows] - self._y_origin
        ones = np.ones((len(rows), 1))
        if is_sparse(X):
            columns = (X - sparse.csr_array(ones) @ sparse.csr_array(self._origin[None])) / spread
            self._X = sparse.csr_array(
                sparse.hstack([ones] * self._first + [columns], format="csr")
            )
        else:
            self._X = np.hstack([ones] * self._first + [(X - self._origin) / spread])
        self._sizes = abs(self._X)

    def encoded(self, intercepts: Floats, coefs: Floats) -> Floats:
        centred = intercepts + coefs @ self._origin - self._y_origin
        return np.column_stack([centred, coefs * self._spread])[:, 1 - self._first :]

    def decoded(self, theta: Floats) -> tuple[Floats, Floats]:
        coefs = theta[:, self._first :] / self._spread
        coefs = np.clip(coefs, *self._options.given_bounds(len(self._spread)))
        if not self._first:
            return np.zeros(len(theta)), coefs
        return theta[:, 0] - coefs @ self._origin + self._y_origin, coefs

    def solve(self, theta: Floats) -> tuple[Floats, float]:
        n = len(self._y)
        r = self._residuals(theta)
        size = float(np.abs(r).mean())
        is_held = np.zeros((len(theta) - 1, n), np.bool_)
        steepness = FIRST_PENALTY * math.sqrt(n)
        clearance = size or 1.0
        n_near = NEAR_ROWS * math.sqrt(n * (1 + np.count_nonzero(theta.any(axis=0))))
        is_near = np.zeros(r.shape, np.bool_)
        is_valid = True  # the last relaxed fit, as a fit to all the rows
        gap = 0.0
        for _ in range(MAX_ROUNDS):
            rises = r[:-1] - r[1:]
            terms = self._sizes @ np.abs(theta).max(axis=0) + abs(self._y_origin) + np.abs(self._y)
            is_broken = rises < -(CROSSING * size + ROUNDING * terms)
            if not is_broken.any() and is_valid:
                return theta, gap
            if (is_broken & is_held).any():
                steepness *= GROWTH
            is_held |= self._worth_holding(rises, is_broken, is_held, theta)
            is_near |= _nearest(np.abs(r), n_near)
            found, gap = self._solve_relaxed(theta, r, is_near, is_held, steepness, clearance)
            found_r = self._residuals(found)
            has_turned = ~is_near & (r * found_r < 0)
            is_valid = gap < math.inf and not has_turned.any()
            if math.isinf(gap) and is_near.all():
                clearance *= GROWTH
            if np.count_nonzero(has_turned, axis=1).max() > n_near or (
                math.isinf(gap) and not is_near.all()
            ):
                n_near *= 4  # the relaxed fit ran away, so the last one stays
            else:
                theta, r = found, found_r
                is_near |= has_turned
        return theta, math.inf

    def _residuals(self, theta: Floats) -> Floats:
        return np.ascontiguousarray(self._y - theta @ self._X.T)

    def _placed(self, quantiles: Ints, rows: Ints) -> Any:
        """Return these rows of X, each under the coefficients of its own quantile."""
        part = sparse.csr_array(self._X[rows])
        q = part.shape[1]
        columns = part.indices + np.repeat(quantiles * q, np.diff(part.indptr))
        return sparse.csr_array((part.data, columns, part.indptr), (len(rows), len(self._taus) * q))

    def _worth_holding(
        self, rises: Floats, is_broken: Flags, is_held: Flags, theta: Floats
    ) -> Flags:
        """Between each two quantiles, take the rows that cross most, and those that nearly do."""
        is_taken = np.zeros(is_held.shape, np.bool_)
        most = ADDED_PER_COEFFICIENT * (1 + np.count_nonzero(theta.any(axis=0)))
        for pair in np.flatnonzero((is_broken & ~is_held).any(axis=1)):
            near = np.flatnonzero(~is_held[pair] & (rises[pair] < -rises[pair].min()))
            distinct = near[
                np.unique(rises[pair, near], return_index=True)[1]
            ]  # equal rows rise alike
            is_taken[pair, distinct[:: 1 + len(distinct) // most]] = True
        return is_taken

    def _solve_relaxed(
        self,
        theta: Floats,
        r: Floats,
        is_near: Flags,
        is_held: Flags,
        steepness: float,
        clearance: float,
    ) -> tuple[Floats, float]:
        """The gap is infinite if the fit came near the row that carries the linear terms."""
        quantiles, near = np.nonzero(is_near)
        pairs, rows = np.nonzero(is_held)
        held = self._placed(pairs + 1, rows) - self._placed(pairs, rows)
        X = sparse.vstack([self._placed(quantiles, near), held], format="csr")
        weights = np.append(self._weights[near], np.full(len(rows), steepness))
        tilts = self._taus[:, None] - np.where(is_near, 0.5, r < 0)
        tilts *= self._weights
        mass = float(np.abs(tilts).sum()) + 0.5 * steepness * len(rows) or 1.0
        mean_row = ((tilts @ self._X).ravel() + 0.5 * steepness * held.sum(axis=0)) / mass
        height = mean_row @ theta.ravel() + clearance

        X = sparse.vstack([X, sparse.csr_array(mean_row[None])], format="csc")
        y = np.concatenate([self._y[near], np.zeros(len(rows)), [height]])
        weights = np.append(weights, 2 * mass)

        start_loss = sum(
            self._weights @ Quantile(tau)(own) for tau, own in zip(self._taus, r, strict=True)
        )

        def stacked_loss(theta: Floats) -> float:
            return float(0.5 * weights @ np.abs(y - X @ theta.ravel()))

        broken = steepness * np.maximum(-(held @ theta.ravel()), 0.0).sum()
        constant = start_loss + broken - stacked_loss(theta)

        def inflation(theta: Floats) -> float:
            """Return the stacked objective over the true one. Their gaps are equal in absolute terms."""
            stacked = stacked_loss(theta) + self._penalty(theta)
            return float(stacked / (stacked + constant) if stacked + constant > 0 else 1.0)

        tol = max(
            TOLERANCE_MARGIN * self._options.tol / max(1.0, inflation(theta)), LEAST_TOLERANCE
        )
        options = replace(self._stacked_options(len(self._y) / weights.sum()), tol=tol)
        data = check_data(X, None, y, weights, None, may_convert=True)
        assert options.lambdas is not None
        start = Fits(options.lambdas, np.zeros(1), theta.reshape(1, -1))
        # The start is a few constraints from the optimum, and the heavy rows slow an interior point.
        # With bounds, the simplex method could not use that start.
        variant = Variant(choose=cheapest if options.has_bounds else forced("simplex"))
        path = run(data, options, lambda fitter: fitter.path(Quantile(0.5), start), variant)
        found = path.coefs[0].reshape(theta.shape)
        if height - mean_row @ path.coefs[0] < 0.5 * clearance:
            return found, math.inf
        return found, float(path.gaps[0]) * inflation(found)

    def _stacked_options(self, share: float) -> Options:
        """`share` is that of one quantile's rows in the whole weight."""
        options = self._options
        p = len(self._spread)
        largest = self._lambdas.max()
        given = np.ones(p) if options.penalty_factor is None else options.penalty_factor
        factors = np.outer(self._lambdas / (largest or 1.0), np.where(np.isinf(given), 0.0, given))
        factors[:, np.isinf(given)] = np.inf

        def stacked(values: Any, of_intercept: float) -> Floats:
            table = np.broadcast_to(values, (len(self._taus), p))
            return np.insert(table, [0] * self._first, of_intercept, axis=1).ravel()

        floor, ceiling = options.given_bounds(p)
        return replace(
            options,
            lambdas=np.array([share * largest]),
            penalty_factor=stacked(factors, 0.0)
            if largest
            else stacked(np.where(np.isinf(given), np.inf, 1.0), 1.0),
            lower_bounds=stacked(floor * self._spread, -np.inf) if options.has_bounds else None,
            upper_bounds=stacked(ceiling * self._spread, np.inf) if options.has_bounds else None,
            fit_intercept=False,
            preprocess="none",
            start=None,
        )

    def _penalty(self, theta: Floats) -> float:
        """Return n times the sum of the penalties."""
        values = penalty_values(self._options, np.ones(len(self._spread)), theta[:, self._first :])
        return len(self._y) * float(self._lambdas @ values)


def _nearest(distances: Floats, count: float) -> Flags:
    """Flag about so many in each row, with their ties."""
    step = 1 + int(count) // 50
    sample = distances[:, ::step]
    if 2 * count >= distances.shape[1]:
        return np.ones(distances.shape, np.bool_)
    place = int(count / step)
    return distances <= np.partition(sample, place, axis=1)[:, place, None]


def _origin(X: Any) -> Floats:
    """Return the means of the columns that have no zero. The others stay sparse."""
    n_nonzero = np.ravel((X != 0).sum(axis=0))
    return np.where(n_nonzero == X.shape[0], np.ravel(X.mean(axis=0)), 0.0)
