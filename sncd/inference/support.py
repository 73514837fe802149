"""How many rows or clusters each standard error rests on, and so its degrees of freedom.

Unit g adds a share s_g of a coefficient's variance, and 1/Σs² units of equal share would be as
uneven (Satterthwaite, 1946). A dummy with k rows among many rests on about k.
"""

from typing import Any

import numpy as np
from scipy import sparse

from sncd.compiled.arrays import Flags, Floats
from sncd.inference.covariance import LEAST_DEGREES, Covariance, Degrees
from sncd.inference.design import Design
from sncd.inference.geometry import Influence
from sncd.inference.notes import Notes, listed
from sncd.inference.sampling import Dependence, summed

NO_ERROR_BELOW = 2.5  # rows or clusters
BLOCK_VALUES = 2**22


def effective_counts(
    design: Design, dependence: Dependence, influence: Influence, weights: Floats
) -> Floats:
    """Count for each reported coefficient, and last for the fit at the mean row.

    A row's share is its weight times its squared influence. Of two ways of clusters, the lesser counts.
    """
    # k repeats of a row have a k-th of its squared share in all.
    own = weights / design.root_counts if dependence.is_independent else weights
    sums = [part.matrix for part in dependence.sums(own) if part.sign > 0]
    return np.asarray(np.min([_counts(design, influence, weights, each) for each in sums], axis=0))


def _counts(design: Design, influence: Influence, weights: Floats, summing: Any) -> Floats:
    def count(squares: Floats) -> Floats:
        with np.errstate(invalid="ignore", divide="ignore"):
            shares = summed(summing, squares) / (weights @ squares)
            return np.asarray(1 / np.einsum("ij,ij->j", shares, shares))

    geometry = design.geometry
    is_dense = design.is_reported.copy()
    is_dense[geometry.absorbed_places] = False
    counts = np.zeros(len(is_dense))
    dense = np.flatnonzero(is_dense)
    width = max(1, BLOCK_VALUES // len(weights))
    for columns in (dense[start : start + width] for start in range(0, len(dense), width)):
        counts[columns] = count(np.square(influence.rows @ influence.inverse[:, columns]))
    if len(geometry.absorbed_among(design.is_reported)):
        counts[geometry.absorbed_places] = _absorbed_counts(design, weights, summing)
    at_mean = count(np.square(design.row_scale * design.root_counts)[:, None])
    return np.nan_to_num(np.append(counts[design.is_reported], at_mean))


def _absorbed_counts(design: Design, weights: Floats, summing: Any) -> Floats:
    """Take each as a level's mean less the base level's, which leaves out only the covariates."""
    absorbed, inverse = design.geometry.absorbed, design.geometry.unweighted
    assert absorbed is not None
    assert inverse is not None
    squares = absorbed.X.power(2)
    squares = squares * (1 / squares.sum(axis=0)) ** 2
    base = np.zeros(len(design.y))
    if design.has_intercept:
        is_intercept = absorbed.kept == 0
        base = np.square(absorbed.X @ inverse.times(1.0 * is_intercept[:, None]))[:, 0]
        squares = squares * ~is_intercept
    totals = weights @ squares + weights @ base
    squares = summed(summing, squares)
    base = summed(summing, base[:, None])[:, 0]
    unevenness = squares.power(2).sum(axis=0) + 2 * (squares.T @ base) + base @ base
    return np.divide(totals**2, unevenness, np.zeros(len(totals)), where=unevenness > 0)


def unit_counts(design: Design, dependence: Dependence, weights: Floats | None = None) -> Floats:
    """Do as `effective_counts` under least squares, which the design alone decides."""
    if weights is None:
        # No row's share is above its leverage, and here the counts only tell a few rows from more.
        if dependence.is_independent and design.geometry.hat_diagonal.max() < 1 / NO_ERROR_BELOW:
            return np.full(np.count_nonzero(design.is_reported) + 1, np.inf)
        weights = np.ones(len(design.y))
    return effective_counts(design, dependence, design.geometry.least_squares, weights)


def without_support(design: Design, dependence: Dependence, counts: Floats, notes: Notes) -> Flags:
    """Return which reported coefficients get no error, since one or two units cannot show a spread."""
    is_unknown = counts[:-1] < NO_ERROR_BELOW
    if not design.dependence.clusters:  # a skewed number rests on few rows too, but its t holds up
        places = np.flatnonzero(design.is_reported)[is_unknown]
        is_unknown[is_unknown] = [_is_mostly_one_value(design, j) for j in places]
        if design.has_intercept and design.is_reported[0]:
            is_unknown[0] &= is_unknown[1:].any()  # it is weak only through a rare base level
    if is_unknown.any():
        units = "rows" if not dependence.lag else f"runs of {dependence.lag + 1:,} rows"
        if dependence.clusters:
            units = "clusters" if design.dependence.clusters else "levels"
        notes.warn(
            f"There are no standard errors for {listed(design.reported_names(is_unknown))}: each "
            f"rests on one or two {units}."
        )
    return is_unknown


def _is_mostly_one_value(design: Design, j: int) -> bool:
    if sparse.issparse(design.X) and 2 * np.diff(design.X.indptr[j : j + 2])[0] <= len(design.y):
        return True
    column = design.X[:, [j]]
    values = np.sort((column.toarray() if sparse.issparse(column) else column).ravel())
    half = (len(values) + 1) // 2
    return bool((values[: len(values) - half + 1] == values[half - 1 :]).any())


def with_degrees(
    covariance: Covariance,
    design: Design,
    dependence: Dependence,
    of_units: Floats,
    of_bread: Floats,
) -> Covariance:
    """Give a sandwich the degrees of freedom that the noise of its two parts leaves.

    Those of the clusters' sums and of H are by quantile, and laid out as `effective_counts` gives them.
    """
    if not design.is_reported.any():
        return covariance
    with np.errstate(divide="ignore"):
        inverse = 1 / of_bread
        if not dependence.is_independent:
            inverse = inverse + 1 / np.maximum(of_units, 0.0)
        values = np.minimum(np.maximum(1 / inverse, LEAST_DEGREES), design.degrees_of_freedom)
    means, deviations = _moments(design)
    if design.has_intercept and design.is_reported[0]:
        values[:, 0] = values[:, -1]
        means[0] = 0.0
        deviations[0] = 1.0
    else:
        deviations = np.where(deviations > 0, deviations, np.abs(means))
        means[:] = 0.0
    degrees = Degrees(values[:, :-1], means, deviations)
    return covariance._replace(degrees=degrees, n_clusters=min(dependence.n_clusters, default=None))


def _moments(design: Design) -> tuple[Floats, Floats]:
    X = design.X if design.is_reported.all() else design.X[:, np.flatnonzero(design.is_reported)]
    shares = design.root_counts**2 / design.n_rows
    means = shares @ X
    variances = shares @ (X * X) - means**2
    deviations = np.sqrt(np.where(variances > 1e-12 * means**2, variances, 0.0))
    return means + design.origin[design.is_reported], deviations
