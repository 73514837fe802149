"""Find the columns that others explain, to the precision in which they were stored.

A total in float32 differs from the sum of its parts by rounding alone. Without a penalty, a solver
would fit that rounding with huge coefficients.
"""

from typing import Any, NamedTuple

import numpy as np

from sncd.compiled.arrays import EPSILON, Flags, Floats, Ints
from sncd.inputs.data import is_sparse
from sncd.inputs.robust import typical_size
from sncd.problem.blocks import as_dense

MOST_COLUMNS = 500  # of more, only runs of columns with a constant sum are found
SAMPLED_ROWS_PER_COLUMN = 10
BLOCK_ROWS = 4096
SUSPECT = 1e-8  # a combination's variance, against its terms'
EXACT = 1e-10  # its deviation, against theirs, that the Gram matrix's rounding may leave
SINGLE = 2.0**-23  # the spacing of float32, as a share of the value
PRINTED = 1e-14  # the share by which 15 decimal digits may miss a float32
MOST_SHARED = 100.0  # times a typical row's error
NEGLIGIBLE = 1e-13  # of a column's range; the solvers take so little for no difference
SAME_SUM = 1e-9  # of a typical term
DEPENDENT = 1e-7  # of a column's norm that the earlier ones must leave, as in R
DEPENDENT_SQUARE = 1e-10  # of its square, where only a Gram matrix is at hand
LEAST_PART = 1e-4  # of a vanishing combination, for a column to be in it


class Dependence(NamedTuple):
    is_redundant: Flags  # (p,) the other columns span what these do
    is_unidentified: Flags  # (p + 1,) the intercept first


def find_dependence(X: Any, weights: Floats | None, has_intercept: bool) -> Dependence:
    if weights is not None and not weights.all():
        X = _by_row(X)[np.flatnonzero(weights)]
    n, p = X.shape
    none = Dependence(np.zeros(p, bool), np.zeros(p + 1, bool))
    if p > MOST_COLUMNS:
        is_in = np.ones(p, bool) if p + has_intercept > n else _in_constant_runs(X, has_intercept)
        return none._replace(is_unidentified=np.append(has_intercept and is_in.any(), is_in))
    sample = _sample(X)
    if len(sample) < n and len(_suspects(sample, has_intercept)[0]) == 0:
        return none
    suspects, norms = _suspects(X, has_intercept)
    null = _confirmed(suspects, sample / norms, _roundings(sample), has_intercept)
    if len(null) == 0:
        return none
    from scipy.linalg import qr

    is_in = np.linalg.norm(null, axis=0) > LEAST_PART
    terms = null[:, is_in] * (sample[0] / norms)[is_in]  # whose sum the intercept must cancel
    moves_intercept = np.linalg.norm(terms.sum(axis=1)) > LEAST_PART * np.linalg.norm(terms)
    is_redundant = np.isin(np.arange(p), qr(null, mode="r", pivoting=True)[1][: len(null)])
    return Dependence(is_redundant, np.append(has_intercept and moves_intercept, is_in))


def redundant_by_rounding(X: Any, weights: Floats | None, has_intercept: bool) -> Flags:
    """Look only where some column is coarse for its range, since the solvers cope with exact dependence."""
    p = X.shape[1]
    if 2 <= p <= MOST_COLUMNS:
        sample = _sample(X)
        low, high = sample.min(axis=0), sample.max(axis=0)
        is_coarse = _roundings(sample) * np.maximum(high, -low) > NEGLIGIBLE * (high - low)
        if (is_coarse & (low < high)).any():
            return find_dependence(X, weights, has_intercept).is_redundant
    return np.zeros(p, bool)


def _by_row(X: Any) -> Any:
    return X.tocsr() if is_sparse(X) and X.format not in ("csr", "csc") else X


def _sample(X: Any) -> Floats:
    n, p = X.shape
    rows = _by_row(X)[:: max(1, n // (SAMPLED_ROWS_PER_COLUMN * (p + 10)))]
    return as_dense(rows).astype(np.float64, copy=False)


def _roundings(sample: Floats) -> Floats:
    """Return each column's relative precision. Its values tell that, whatever type holds them."""
    sizes = np.abs(sample)
    with np.errstate(over="ignore"):
        is_single = (np.abs(sample - sample.astype(np.float32)) <= PRINTED * sizes).all(axis=0)
    if is_single.any():  # small whole numbers are exact
        is_single &= ((sizes != np.floor(sizes)) | (sizes > 2 / SINGLE)).any(axis=0)
    return np.where(is_single, SINGLE, 4 * EPSILON)


def _suspects(X: Any, has_intercept: bool) -> tuple[Floats, Floats]:
    """Return the combinations of the columns over their norms that seem to vanish, and those norms."""
    n, p = X.shape
    if is_sparse(X):
        X = X.astype(np.float64)
        gram = (X.T @ X).toarray()
        sums = np.ravel(X.sum(axis=0))
    else:
        gram = np.zeros((p, p))
        sums = np.zeros(p)
        origin = has_intercept * X[0].astype(np.float64)
        for top in range(0, n, BLOCK_ROWS):
            block = X[top : top + BLOCK_ROWS] - origin
            gram = gram + block.T @ block
            sums = sums + block.sum(axis=0)
    norms = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    gram -= has_intercept * np.outer(sums, sums) / n
    variances, directions = np.linalg.eigh(gram / norms / norms[:, None])
    return directions.T[variances <= SUSPECT], norms


def _confirmed(suspects: Floats, rows: Floats, roundings: Floats, has_intercept: bool) -> Floats:
    """The Gram matrix has half the digits, and one far row can swamp it. So judge each row."""
    if len(suspects) == 0:
        return suspects
    centred = rows - has_intercept * np.median(rows, axis=0)
    values = centred @ suspects.T
    values -= has_intercept * values.mean(axis=0)
    rotation = np.linalg.eigh(values.T @ values)[1]  # which parts the null from the nearly null
    combinations = rotation.T @ suspects
    errors = np.abs(rows) * roundings + EXACT * np.abs(centred)
    # Each row also gets a share of the others' errors, through the fitted combination.
    typical = np.array([typical_size(column) for column in errors.T])
    errors += np.minimum(np.sqrt(np.mean(errors**2, axis=0)), MOST_SHARED * typical)
    allowed = errors @ np.abs(combinations.T) + EXACT * np.median(np.abs(centred).max(axis=1))
    is_rounding = np.abs(values @ rotation) <= 2 * allowed
    return combinations[is_rounding.all(axis=0)]


def _in_constant_runs(X: Any, has_intercept: bool) -> Flags:
    """Find neighbours with a constant sum, as a categorical variable's dummies have: a random contrast ignores them."""
    contrast = np.random.default_rng(0).standard_normal(X.shape[0])
    terms = (contrast - contrast.mean()) @ X
    totals = np.concatenate([[0.0], np.cumsum(terms)])
    is_dependent = np.zeros(X.shape[1], bool)
    order = np.argsort(totals, kind="stable")
    pairs = np.flatnonzero(np.diff(totals[order]) <= SAME_SUM * np.abs(terms).mean())
    runs = [slice(*sorted(order[pair : pair + 2])) for pair in pairs]
    runs = [run for run in runs if np.ptp(np.asarray(X[:, run].sum(axis=1))) == 0]
    for run in runs * (len(runs) + has_intercept > 1):
        is_dependent[run] = True
    return is_dependent


def independent_in_order(R: Floats) -> Flags:
    """Given their QR factor, keep each column that the ones kept before it do not explain. None has a norm above 1."""
    is_kept = np.abs(R.diagonal()) > DEPENDENT
    if is_kept.all():
        return is_kept
    basis = np.empty_like(R)
    rank = 0
    for j, column in enumerate(R.T):
        for _ in range(2):
            column = column - (basis[:rank] @ column) @ basis[:rank]
        is_kept[j] = (norm := np.linalg.norm(column)) > DEPENDENT
        if is_kept[j]:
            basis[rank] = column / norm
            rank += 1
    return is_kept


def independent_by_pivoting(gram: Floats, keeps_first: bool) -> Ints:
    """Choose among thousands of columns, in any order. Overwrites their Gram matrix."""
    from scipy.linalg import lapack

    if keeps_first:  # the largest diagonal entry is the first pivot
        stretch = np.sqrt(2 / max(gram[0, 0], DEPENDENT_SQUARE))
        gram[0] *= stretch
        gram[:, 0] *= stretch
    _, order, rank, _ = lapack.dpstrf(gram, DEPENDENT_SQUARE)
    is_all_explained = gram.diagonal().max() <= DEPENDENT_SQUARE  # LAPACK keeps one even so
    return np.sort(order[: 0 if is_all_explained else rank] - 1)
