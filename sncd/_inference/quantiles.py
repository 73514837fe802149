"""Fit quantile regressions, and estimate their joint covariance."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sncd._inference import advice, densities, exact_fits
from sncd._inference.bootstrap import Draws, Original, bootstrap
from sncd._inference.covariance import JointCovariance, Root, joint_covariance, sandwich_root
from sncd._inference.design import Design
from sncd._inference.doubts import Residuals, judge, note_flat_rows, warn_of_ties
from sncd._inference.notes import Notes
from sncd._inference.ranks import RankTests
from sncd._inference.sampling import Sum
from sncd._inference.solving import Solver
from sncd._kernels.arrays import Flags, Floats
from sncd._output.messages import counted
from sncd._problem.robust import typical_size
from sncd._solve.refits import Refits

METHODS = ("nid", "iid", "ker", "boot", "rank")
SAME_DRAWS = 1e-6  # of a coefficient's error under least squares with noise of y's size


class Uncertainty(NamedTuple):
    covariance: Floats | JointCovariance  # of the reported terms; NaN where it is not known
    draws: Floats | None = None  # by quantile, draw and reported term
    ranks: RankTests | None = None


class Estimates(NamedTuple):
    """By quantile, then by the design's columns."""

    betas: Floats
    residuals: Floats
    uncertainty: Uncertainty
    se: str
    notes: Notes
    gap: float


class Spread(NamedTuple):
    """One quantile's covariance is the sum of its roots' squares, with these signs."""

    roots: list[Root]
    signs: list[float]
    is_unknown: Flags


def _at_vertex(design: Design, beta: Floats) -> Floats:
    """Move each level of the widest term to its nearest row, as the simplex method would have.

    With many levels another method may solve, and end between two rows where the loss is flat.
    The densities would then depend on which method it was.
    """
    absorbed = design.geometry.absorbed
    if absorbed is None or not absorbed.first.shape[1]:
        return beta
    levels = absorbed.first
    u = design.row_scale * design.root_counts * (design.y - design.X @ beta)
    steps = u[levels.indices] / levels.data
    columns = np.repeat(np.arange(levels.shape[1]), np.diff(levels.indptr))
    nearest = np.lexsort((np.abs(steps), columns))[levels.indptr[:-1]]
    moved = beta.copy()
    moved[design.geometry.absorbed_places[: levels.shape[1]]] += steps[nearest]
    return moved


def _residuals(design: Design, tau: float, beta: Floats) -> Residuals:
    u = design.row_scale * (design.y - design.X @ beta)
    zero = exact_fits.zero_sizes(design, beta, u)
    return Residuals(tau, np.where(np.abs(u) <= zero, 0.0, u), zero)


def _dual_scores(design: Design, fit: Residuals) -> Floats:
    """Return τ above the fit and τ − 1 below. Rows on it get what makes Xᵀu = 0, as in the dual.

    Counting them as below, as is usual, would tell y from −y. With ties, take the least change from
    the middle of the interval.
    """
    scores = fit.tau - 0.5 + 0.5 * np.sign(fit.u)
    is_on_fit = (fit.u == 0).astype(np.float64)
    influence = design.geometry.influence(is_on_fit)
    change = design.geometry.fitted_moves(influence, design.root_counts * scores, is_on_fit)
    change /= design.root_counts
    return np.clip(scores - is_on_fit * change, fit.tau - 1, fit.tau)


def _densities(
    design: Design, fit: Residuals, se: str, betas: dict[float, Floats], sign: float
) -> Floats:
    if se == "nid":
        h = densities.bandwidth(fit.tau, design.n_rows)
        rises = design.row_scale * (design.X @ (betas[fit.tau + h] - betas[fit.tau - h]))
        return densities.by_differences(rises, h, fit.zero)
    if se == "iid":
        return densities.pooled(sign * fit.u, design.counts, fit.tau, len(design.names))
    estimator = densities.by_kernel if se == "ker" else densities.by_window
    return estimator(fit.u, design.counts, fit.tau)


def _sandwich(design: Design, fit: Residuals, f: Floats) -> Spread:
    geometry = design.geometry
    influence = geometry.influence(f)
    sums = [Sum(None, 1.0, None)]
    if not design.dependence.is_independent:
        sums = design.dependence.sums(design.root_counts * _dual_scores(design, fit))
    roots = [sandwich_root(geometry, influence, design.is_reported, each.matrix) for each in sums]
    is_singular = geometry.is_singular(influence, design.is_reported) | (not f.any())
    return Spread(roots, [each.sign for each in sums], is_singular)


def _fitted_errors(design: Design, fit: Residuals) -> Floats:
    """Guess at each fitted value's standard error, as if the noise were alike in all rows."""
    r = np.sort(fit.u / design.row_scale)
    tau = fit.tau
    h = densities.bandwidth(tau, len(r))
    rise = r[int((tau + h) * len(r))] - r[int((tau - h) * len(r))]
    sparsity = rise / (2 * h) or np.abs(r).mean() or 1.0
    Z = design.geometry.orthonormal
    leverage = np.einsum("ij,ij->i", Z, Z) + 1 / len(r) ** 2
    return np.asarray(
        math.sqrt(tau * (1 - tau))
        * sparsity
        * np.sqrt(leverage)
        / design.row_scale
        / design.root_counts
    )


def _from_draws(design: Design, drawn: Floats) -> list[Spread]:
    """`drawn` holds coefficients by quantile, draw and term."""
    geometry = design.geometry
    units = np.sqrt(sandwich_root(geometry, geometry.least_squares, design.is_reported).variances())
    least = SAME_DRAWS * units * typical_size(design.row_scale * design.y)
    spreads = []
    for betas in drawn:
        root = (betas - betas.mean(axis=0)) / math.sqrt(len(betas) - 1)
        rounding = exact_fits.ROUNDING * np.abs(betas).max(axis=0)
        spreads.append(
            Spread([Root(root)], [1.0], np.linalg.norm(root, axis=0) <= least + rounding)
        )
    return spreads


def _by_bootstrap(
    design: Design,
    solver: Solver,
    fits: list[Residuals],
    refits: list[Refits | None],
    draws: Draws,
    notes: Notes,
) -> Uncertainty:
    originals = [
        Original(fit.tau, vertex, _fitted_errors(design, fit))
        for fit, vertex in zip(fits, refits, strict=True)
    ]
    drawn = bootstrap(design, solver, originals, draws)
    factors = np.ones((len(fits), len(fits)))
    covariance = _covariance(design, fits, _from_draws(design, drawn), factors, "boot", notes)
    origin = design.coefficients(np.zeros(len(design.names)))[design.is_reported]
    return Uncertainty(covariance, draws=drawn + origin)


def _by_sandwich(
    design: Design,
    fits: list[Residuals],
    se: str,
    betas: dict[float, Floats],
    sign: float,
    notes: Notes,
) -> Uncertainty:
    taus = [fit.tau for fit in fits]
    spreads = []
    n_flat = []
    for fit in fits:
        f = _densities(design, fit, se, betas, sign)
        spreads.append(_sandwich(design, fit, f))
        n_flat.append(design.count(f == 0))
    if se == "nid":
        note_flat_rows(taus, n_flat, design.n_rows, notes)
    factors = np.ones((len(taus), len(taus)))
    if design.dependence.is_independent:
        factors = np.minimum.outer(taus, taus) - np.outer(taus, taus)
    return Uncertainty(_covariance(design, fits, spreads, factors, se, notes))


def _covariance(
    design: Design,
    fits: list[Residuals],
    spreads: list[Spread],
    factors: Floats,
    se: str,
    notes: Notes,
) -> Floats | JointCovariance:
    is_singular = np.array([spread.is_unknown for spread in spreads])
    is_unknown = judge(design, fits, is_singular, se, notes)
    roots = [spread.roots for spread in spreads]
    return joint_covariance(roots, spreads[0].signs, factors, is_unknown, notes)


def _by_ranks(design: Design, fits: list[Residuals], notes: Notes) -> Uncertainty:
    ranks = RankTests(design, [fit.tau for fit in fits], notes)
    warn_of_ties(design, fits, notes)
    size = len(fits) * int(design.is_reported.sum())
    return Uncertainty(np.broadcast_to(np.nan, (size, size)), ranks=ranks)


def estimate(
    design: Design, taus: list[float], se: str, draws: Draws, noncrossing: bool
) -> Estimates:
    """The errors are always those of the separate fits (Bondell, Reich and Wang, 2010)."""
    notes = Notes()
    wanted = list(taus)
    se = advice.choose_method(design, se, notes)
    if se == "nid":
        n = design.n_rows
        wanted += [tau + side * densities.bandwidth(tau, n) for tau in taus for side in (-1, 1)]
    solver = Solver(design.X, design.y, design.has_intercept, design.weights)
    found, refits = solver.quantiles(wanted, se == "boot" and not design.geometry.absorbed)
    betas = {tau: _at_vertex(design, beta) for tau, beta in zip(wanted, found, strict=True)}
    fits = [_residuals(design, tau, betas[tau]) for tau in taus]
    if se == "boot":
        uncertainty = _by_bootstrap(design, solver, fits, refits, draws, notes)
    elif se == "rank":
        uncertainty = _by_ranks(design, fits, notes)
    else:
        uncertainty = _by_sandwich(design, fits, se, betas, solver.sign, notes)

    coefficients = np.array([betas[tau] for tau in taus])
    n_crossed = _count_crossed(design, fits)
    if noncrossing and n_crossed:
        coefficients = solver.without_crossing(taus, coefficients)
        notes.append(
            f"The quantiles are fitted jointly, since apart they cross in {counted(n_crossed, 'row')}. "
            "The errors are those of the separate fits."
        )
    elif n_crossed:
        notes.append(
            f"The quantiles cross in {n_crossed:,} of {design.n_rows:,} rows. noncrossing=True keeps them in order."
        )
    residuals = design.y - (design.X @ coefficients.T).T
    if noncrossing:  # where two fits touch, rounding may swap them
        residuals[np.argsort(taus)[::-1]] = np.sort(residuals, axis=0)
    return Estimates(coefficients, residuals, uncertainty, se, notes, solver.gap)


def _count_crossed(design: Design, fits: list[Residuals]) -> int:
    is_crossed = np.zeros(len(design.y), np.bool_)
    for lower, upper in pairwise(sorted(fits, key=lambda fit: fit.tau)):
        is_crossed |= upper.u - lower.u > lower.zero + upper.zero
    return design.count(is_crossed)
