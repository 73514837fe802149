"""Unpenalized least squares for samples that share most of their rows, in closed form.

The shared rows are factored once. In the coordinates that make their Gram matrix the identity, every
sample's is at least that, so a fit's excess is at most its gradient's squared norm. Ill-conditioned
samples get no gap, and are left to the solver.
"""

import numpy as np

from sncd.compiled.arrays import EPSILON, Floats
from sncd.exact.batch.loop import Answers
from sncd.inputs.data import is_sparse
from sncd.many.samples import Samples
from sncd.problem.options import Options

LEAST_SHARED_WORK = 5000  # rows × columns² of a window, below which the batch is quicker
MOST_CONDITION = 1e6  # of the shared rows' Gram matrix, on scaled columns
MOST_VALUES = 2**20  # in the Gram matrices of one run of windows


def fit_from_shared_rows(samples: Samples, options: Options, out: Answers) -> None:
    m, length = len(samples.first), int(samples.end[0] - samples.first[0])
    q = samples.X.shape[1] + 2
    if is_sparse(samples.X) or length < 4 * q:
        return
    with np.errstate(all="ignore"):  # whatever overflows gets no gap
        if len(samples.Y) > 1:
            _fit_responses(samples, options, out)
        elif samples.overlap and length * q * q >= LEAST_SHARED_WORK:
            count = max(1, min(length // 2, MOST_VALUES // (q * q)))
            for first in range(0, m, count):
                _fit_windows(samples, range(first, min(m, first + count)), options, out)


class _Whitened:
    """Some rows, times the roots of their weights. `Q` is orthonormal on the `shared` ones."""

    def __init__(self, samples: Samples, rows: slice, shared: slice, has_intercept: bool) -> None:
        X, Y = samples.X[rows], samples.Y[:, rows]
        self._x_origin = X[shared].mean(axis=0, dtype=np.float64) * has_intercept
        self._y_origin = Y[:, shared].mean(axis=1) * has_intercept
        self._first = 1 - has_intercept
        A = np.ones((len(X), X.shape[1] + 1))
        np.subtract(X, self._x_origin, out=A[:, 1:])
        A, Y = A[:, self._first :], Y - self._y_origin[:, None]
        if samples.weights is not None:
            roots = np.sqrt(samples.weights[rows] / samples.weights.max())
            A, Y = A * roots[:, None], Y * roots
        gram = A[shared].T @ A[shared]
        norms = np.sqrt(gram.diagonal())
        scaled = np.nan_to_num(gram / norms / norms[:, None], posinf=0.0, neginf=0.0)
        sizes, axes = np.linalg.eigh(scaled)
        # A column that varies little beside its size may differ from the others only by rounding.
        precision = np.finfo(X.dtype if X.dtype.kind == "f" else float).eps
        shifts = np.abs(self._x_origin) * norms[0] / norms[1 - self._first :]
        rounding = (MOST_CONDITION * precision * (1 + shifts.max())) ** 2 / MOST_CONDITION
        self.is_sound = bool(sizes[0] > max(sizes[-1] / MOST_CONDITION, rounding))
        self._basis = axes / np.sqrt(sizes) / norms[:, None]
        self.Q = A @ self._basis
        self.start = Y[:, shared] @ self.Q[shared]  # the fit to the shared rows
        self.residuals = Y - self.start @ self.Q.T
        self.rounding = (EPSILON * len(gram)) ** 2 * np.einsum("ij,ij->i", Y, Y)

    def record(
        self, out: Answers, fits: slice, steps: Floats, excess: Floats, squares: Floats
    ) -> None:
        """`squares` are the sums of squared residuals after these steps from `start`."""
        coefs = np.zeros((len(steps), len(self._x_origin) + 1))
        coefs[:, self._first :] = (self.start + steps) @ self._basis.T
        coefs[:, 0] += self._y_origin - coefs[:, 1:] @ self._x_origin
        out.coefs[0, fits] = coefs
        out.gaps[0, fits] = np.where(squares > 0, (excess + self.rounding) / squares, np.inf)
        out.n_iter[0, fits] = 1


def _fit_responses(samples: Samples, options: Options, out: Answers) -> None:
    rows = _Whitened(samples, slice(None), slice(None), options.fit_intercept)
    if rows.is_sound:
        gradients = rows.residuals @ rows.Q
        squares = np.einsum("ij,ij->i", rows.residuals, rows.residuals)
        rows.record(out, slice(None), gradients, np.square(gradients).sum(axis=1), squares)


def _fit_windows(samples: Samples, fits: range, options: Options, out: Answers) -> None:
    """Each window adds some rows before the shared ones, and some after. Nothing is subtracted."""
    n_own, length = len(fits) - 1, int(samples.end[0])
    shared = slice(n_own, length)
    rows = _Whitened(
        samples, slice(fits.start, fits.start + n_own + length), shared, options.fit_intercept
    )
    if not rows.is_sound:
        return
    Z = np.column_stack([rows.Q, rows.residuals[0]])
    grams = np.zeros((len(fits), *Z.shape[1:] * 2))
    grams[:n_own] = _running_grams(Z[:n_own][::-1])[::-1]
    grams[1:] += _running_grams(Z[length:])
    grams += Z[shared].T @ Z[shared]
    H, gradients, before = grams[:, :-1, :-1], grams[:, :-1, -1:], grams[:, -1, -1]
    if (
        not np.isfinite(traces := np.trace(H, axis1=1, axis2=2)).all()
        or traces.max() > MOST_CONDITION
    ):
        return
    steps: Floats = np.asarray(np.linalg.solve(H, gradients), np.float64)
    left = np.linalg.norm((gradients - H @ steps)[..., 0], axis=1)
    steps = steps[..., 0]
    error = left + EPSILON * length * (
        traces * np.linalg.norm(steps, axis=1) + np.sqrt(traces * before)
    )
    squares = before * (1 - EPSILON * traces * length) - np.einsum(
        "ij,ij->i", steps, gradients[..., 0]
    )
    rows.record(out, slice(fits.start, fits.stop), steps, error**2, squares)


def _running_grams(Z: Floats) -> Floats:
    products = Z[:, :, None] * Z[:, None, :]
    return np.cumsum(products, axis=0, out=products)
