"""Intervals that invert a test of regression rank scores (Koenker, 2005, section 3.5).

The test's statistic is the slope of the least loss as one coefficient is held away from its
estimate. So each end is found by pivots from the fit's own vertex, until that slope is too steep.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special

from sncd.compiled.arrays import Floats, Ints
from sncd.inference.design import Design
from sncd.inference.notes import Notes, at_quantiles, listed
from sncd.inference.solving import UnpenalizedFitter
from sncd.inputs.memory import require_memory
from sncd.inputs.robust import typical_size

USUAL_ALPHA = 0.05
MOST_WORK = 2e11  # products, for all the intervals of one quantile
COPIES = 5  # of the design
JITTER = 1e-10  # of the typical residual; it orders the rows that are tied on the fit
SMALLEST_PIVOT = 1e-9  # as a share of the largest
PIVOTS_BETWEEN_INVERSIONS = 50
LEAST_RISE = 1e-9  # of the slope, from one edge to the next


class _Vertex(NamedTuple):
    """Of the fit on orthonormal columns Z."""

    basis: Floats  # (p, p) the rows on the fit, and as many other directions as it lacks
    inside: Floats  # (p,) their dual values
    bounds: Floats  # (p, 2) of those; 0 for another direction, so that it leaves at once
    owners: Ints  # (p,) each one's row of Z, or −1
    sides: Floats  # (n,) the signs of the residuals, with 0 in the basis
    residuals: Floats


def _vertex(Z: Floats, y: Floats, tau: float) -> tuple[Floats, _Vertex | None]:
    """Return the coefficients on Z, and their vertex if the solver ended at one."""
    solver = UnpenalizedFitter(Z, y, has_intercept=False)
    (theta,), (refits,) = solver.quantiles([tau], keeps_vertices=True)
    if refits is None:
        return theta, None
    u, is_basic = refits.duals()
    u = solver.sign * u
    sides = np.where(is_basic, 0.0, np.sign(u))
    rows = np.flatnonzero(is_basic)
    others = linalg.null_space(Z[rows]).T if len(rows) else np.eye(len(theta))
    if len(rows) + len(others) != len(theta):
        return theta, None
    owners = np.append(rows, np.full(len(others), -1))
    residuals = y - Z @ theta
    jitter = (
        JITTER * (typical_size(residuals) or 1.0) * np.random.default_rng(0).uniform(1, 2, len(y))
    )
    return theta, _Vertex(
        basis=np.vstack([Z[rows], others]),
        inside=np.where(owners < 0, 0.0, u[owners]),
        bounds=np.outer(owners >= 0, [tau - 1, tau]),
        owners=owners,
        sides=sides,
        residuals=sides * (np.abs(residuals) + jitter),
    )


def _steps(Z: Floats, vertex: _Vertex, tau: float, target: Floats) -> Iterator[tuple[float, float]]:
    """Lower targetᵀθ from the vertex. At each vertex, yield the slope of the loss beyond it, and the fall so far."""
    basis, inside, bounds, owners, sides, residuals = (array.copy() for array in vertex)
    slope = fall = 0.0
    for count in range(len(Z) * len(basis) + PIVOTS_BETWEEN_INVERSIONS):
        if count % PIVOTS_BETWEEN_INVERSIONS == 0:
            inverse = np.linalg.inv(basis)
        # As the slope rises, the duals in the basis move until one reaches its bound and leaves.
        rates = target @ inverse
        is_moving = np.abs(rates) > SMALLEST_PIVOT * np.abs(rates).max()
        to_bound = np.where(rates > 0, bounds[:, 1], bounds[:, 0]) - inside
        rises = np.divide(to_bound, rates, np.full(len(rates), np.inf), where=is_moving)
        leaving = int(np.argmin(rises))
        rise = max(float(rises[leaving]), 0.0)
        inside += rise * rates
        slope += rise
        yield slope, fall

        # The fit then moves off that row until it meets another.
        side = math.copysign(1.0, rates[leaving])
        moves = Z @ (-side * inverse[:, leaving])
        speeds = moves * sides
        is_nearing = speeds > SMALLEST_PIVOT * np.abs(moves).max()
        times = np.divide(np.abs(residuals), speeds, np.full(len(Z), np.inf), where=is_nearing)
        entering = int(np.argmin(times))
        if not is_nearing[entering]:
            yield math.inf, math.inf
            return
        fall += times[entering] * abs(rates[leaving])
        residuals -= times[entering] * moves
        if owners[leaving] >= 0:
            sides[owners[leaving]] = side
        inside[leaving] = tau if sides[entering] > 0 else tau - 1
        bounds[leaving] = tau - 1, tau
        owners[leaving] = entering
        sides[entering] = 0.0
        basis[leaving] = Z[entering]
        weights = Z[entering] @ inverse
        column = inverse[:, leaving] / weights[leaving]
        inverse -= np.outer(column, weights)
        inverse[:, leaving] = column


def _distance(steps: Iterator[tuple[float, float]], critical: float) -> float:
    """Interpolate within the last edge that is not too steep, as R does.

    Among dummies one edge can take several steps, whose places depend on the order of the rows.
    """
    last_slope = last_fall = 0.0
    for slope, fall in steps:
        if math.isinf(fall):
            return math.inf
        if slope > critical:
            return last_fall + (fall - last_fall) * (critical - last_slope) / (slope - last_slope)
        if slope > last_slope + LEAST_RISE:
            last_slope = slope
            last_fall = fall
    return math.nan


def _check_size(design: Design) -> None:
    n = design.n_rows
    p = len(design.names)
    # Each end takes about √(np) pivots, and each of those reads the design.
    if 2 * np.count_nonzero(design.is_reported) * (n * p) ** 1.5 > MOST_WORK:
        raise ValueError(
            f'se="rank" is for small samples, and would take too long on {n:,} rows and {p:,} '
            'columns: use "nid", "ker" or "boot"'
        )
    require_memory(8 * COPIES * n * p, f'se="rank" on {n:,} rows and {p:,} columns')


class RankTests:
    """It keeps the design, so that it can give intervals at any level."""

    def __init__(self, design: Design, taus: list[float], notes: Notes) -> None:
        _check_size(design)
        X = design.X.toarray() if sparse.issparse(design.X) else design.X
        repeats = 1 if design.counts is None else design.counts.astype(np.int64)
        self._Z, R = np.linalg.qr(np.repeat(X * design.row_scale[:, None], repeats, axis=0))
        y = np.repeat(design.y * design.row_scale, repeats)
        to_coefficients = linalg.solve_triangular(R, np.eye(len(R))).T
        self._targets = design.moved_back(to_coefficients).T[design.is_reported]
        self._taus = taus
        self._df = design.degrees_of_freedom
        thetas, self._vertices = zip(*(_vertex(self._Z, y, tau) for tau in taus), strict=True)
        self._estimates = design.coefficients(np.array(thetas) @ to_coefficients)[
            :, design.is_reported
        ]
        self._found: dict[float, tuple[Floats, Floats]] = {}
        low, high = self.ends(USUAL_ALPHA)
        is_open = ~np.isfinite(high - low)
        if is_open.any():
            where = at_quantiles(
                [tau for tau, flags in zip(taus, is_open, strict=True) if flags.any()]
            )
            notes.warn(
                f"{where}, too few rows inform {listed(design.reported_names(is_open.any(axis=0)))} "
                "for the 95% interval to have two ends."
            )

    def ends(self, alpha: float) -> tuple[Floats, Floats]:
        """Return the lower and the upper ends, by quantile and reported term."""
        if alpha not in self._found:
            t = float(special.stdtrit(self._df, 1 - alpha / 2))
            below, above = (self._distances(sign, t) for sign in (1, -1))
            self._found[alpha] = self._estimates - below, self._estimates + above
        return self._found[alpha]

    def _distances(self, sign: int, t: float) -> Floats:
        distances = np.full(self._estimates.shape, np.nan)
        for q, (tau, vertex) in enumerate(zip(self._taus, self._vertices, strict=True)):
            for j, target in enumerate(self._targets if vertex else ()):
                norm = np.linalg.norm(target)
                steps = _steps(self._Z, vertex, tau, sign * target / norm)
                distances[q, j] = norm * _distance(steps, t * math.sqrt(tau * (1 - tau)))
        return distances
