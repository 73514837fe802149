"""How many rows, or clusters, each standard error rests on, and what to say if they are too few.

Under least squares, unit g adds a share s_g of a coefficient's variance, and 1/Σs² units of equal
share would be as uneven (Satterthwaite). A dummy with k rows among many rests on about k.
"""

import numpy as np
from scipy import sparse

from sncd._inference.design import Design
from sncd._inference.notes import Notes, listed
from sncd._inference.sampling import cluster_summing
from sncd._kernels.arrays import Flags, Floats, Ints

# These come from `python -m reproduce coverage`.
NO_ERROR_BELOW = 2.5  # rows or clusters
FEW_CLUSTERS = 10
TWO_WAY_FACTOR = 1.5
FEW_RUNS = 25  # of lag + 1 rows
MANY_ROWS = 10_000  # which are never too few
BLOCK_VALUES = 2**22


def _effective_counts(squares: Floats, summing: sparse.csr_array) -> Floats:
    with np.errstate(invalid="ignore"):
        shares = summing @ squares / squares.sum(axis=0)
    return np.asarray(1 / np.einsum("ij,ij->j", shares, shares))


def support(design: Design, clusters: Ints | None = None) -> Floats:
    """Return the effective number of rows, or of these clusters, for each reported coefficient."""
    geometry = design.geometry
    n = len(design.y)
    influence = geometry.least_squares
    if clusters is None:  # k repeats of a row have a k-th of its squared share in all
        summing = cluster_summing(1 / design.root_counts, np.arange(n))
    else:
        summing = cluster_summing(np.ones(n), clusters)
    is_dense = design.is_reported.copy()
    is_dense[geometry.absorbed_places] = False
    counts = np.zeros(len(is_dense))
    dense = np.flatnonzero(is_dense)
    width = max(1, BLOCK_VALUES // n)
    for columns in (dense[start : start + width] for start in range(0, len(dense), width)):
        squares = np.square(influence.rows @ influence.inverse[:, columns])
        counts[columns] = _effective_counts(squares, summing)
    if len(geometry.absorbed_among(design.is_reported)):
        counts[geometry.absorbed_places] = _absorbed_support(design, summing)
    return counts[design.is_reported]


def cluster_support(design: Design) -> Floats:
    """Do as `support`, for the way of clustering that gives each coefficient the least."""
    return np.asarray(
        np.min([support(design, codes) for codes in design.dependence.clusters], axis=0)
    )


def _absorbed_support(design: Design, summing: sparse.csr_array) -> Floats:
    """Take each as a level's mean less the base level's, which leaves out only the covariates."""
    absorbed, inverse = design.geometry.absorbed, design.geometry.unweighted
    assert absorbed is not None
    assert inverse is not None
    variances = 1 / absorbed.X.power(2).sum(axis=0)
    squares = absorbed.X.power(2) * variances**2
    base = np.zeros(len(design.y))
    if design.has_intercept:
        is_intercept = absorbed.kept == 0
        base = np.square(absorbed.X @ inverse.times(1.0 * is_intercept[:, None]))[:, 0]
        squares, variances = squares * ~is_intercept, variances * ~is_intercept
    totals = variances + base.sum()
    squares = summing @ squares
    base = summing @ base
    unevenness = squares.power(2).sum(axis=0) + 2 * (squares.T @ base) + base @ base
    return np.asarray(totals**2 / unevenness)


def rows_behind_dummies(design: Design) -> Floats:
    """Do as `support`, for columns that are mostly one value. The others get infinity.

    A skewed column of numbers has few effective rows too, but its errors hold up in simulation.
    """
    counts = support(design)
    places = np.flatnonzero(design.is_reported)
    is_dense = ~np.isin(places, design.geometry.absorbed_places)
    is_dummy = ~is_dense
    for k in np.flatnonzero(is_dense & (counts < MANY_ROWS)):
        column = design.X[:, [places[k]]]
        values = np.sort((column.toarray() if sparse.issparse(column) else column).ravel())
        half = (len(values) + 1) // 2
        is_dummy[k] = (values[: len(values) - half + 1] == values[half - 1 :]).any()
    counts = np.where(is_dummy, counts, np.inf)
    if design.has_intercept and design.is_reported[0]:  # it is weak only through a rare base level
        counts[0] = max(counts[0], counts[1:].min(initial=np.inf))
    return counts


def without_support(design: Design, counts: Floats, notes: Notes) -> Flags:
    """Return which reported coefficients get no error, since one or two units cannot show a spread."""
    is_unknown = counts < NO_ERROR_BELOW
    if is_unknown.any():
        units = "clusters" if design.dependence.clusters else "rows"
        notes.warn(
            f"There are no standard errors for {listed(design.reported_names(is_unknown))}: each "
            f"rests on one or two {units}."
        )
    return is_unknown


def warn_of_few_clusters(design: Design, counts: Floats, notes: Notes, tail: float = 0.5) -> None:
    """A quantile with only the share `tail` of the rows beyond it needs up to twice as many."""
    factor = TWO_WAY_FACTOR if len(design.dependence.clusters) == 2 else 1.0
    needed = round(factor * FEW_CLUSTERS * (2 - 2 * tail))
    is_weak = (counts >= NO_ERROR_BELOW) & (counts < needed)
    if (n_clusters := min(design.dependence.n_clusters)) < FEW_CLUSTERS:
        notes.warn(
            f"With only {n_clusters} clusters the standard errors are unreliable, and usually too small."
        )
    elif is_weak.any():
        notes.warn(
            f"The errors of {listed(design.reported_names(is_weak))} rest on fewer than "
            f"{needed} of the {n_clusters:,} clusters in effect, so they are often too small."
        )


def warn_of_long_lag(design: Design, notes: Notes, tail: float = 0.5) -> None:
    """Runs of lag + 1 rows act as clusters."""
    lag = design.dependence.lag
    if lag and design.n_rows < FEW_RUNS * (2 - 2 * tail) * (lag + 1):
        notes.warn(
            f"With only {design.n_rows:,} rows for hac={lag:,} the standard errors are unreliable, and usually too small."
        )


def warn_of_rare_levels(design: Design, counts: Floats, notes: Notes) -> None:
    """A sandwich over rows needs as many of them as one over clusters does."""
    if names := design.reported_names((counts >= NO_ERROR_BELOW) & (counts < FEW_CLUSTERS)):
        notes.warn(
            f"The errors of {listed(names)} rest on few rows, as for a rare level, and are often too small."
        )
