"""Small dense fits at one λ, where one call of compiled code does all that `Fitter` would.

It takes the plain cases only. Whatever it leaves without a certificate goes to `Fitter`.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from sncd.compiled.arrays import Floats, Ints, aligned
from sncd.compiled.columns import Columns
from sncd.compiled.interrupt import new_stop_flag
from sncd.exact.active_set import BASE_STEPS
from sncd.exact.batch.loop import Answers, BatchWorkspace, Runs, fit_runs
from sncd.exact.batch.rank import new_basis
from sncd.exact.batch.restart import SPARE_CANDIDATES
from sncd.exact.costs import new_meter
from sncd.exact.semismooth_newton.steps import new_newton
from sncd.exact.simplex.solver import new_vertex, without_copies
from sncd.inputs.data import Data, effective_rows
from sncd.losses import Loss, Quantile
from sncd.path.result import Path
from sncd.problem.blocks import NO_ROWS
from sncd.problem.model import KINKED, Control, Point, Problem, kind_of
from sncd.problem.options import PREPROCESSING, Options
from sncd.problem.screening import full_working_set

SMALL_FIT_ROWS, SMALL_FIT_COLUMNS = 1000, 20  # beyond which `Fitter`'s own overhead hardly shows
_ANY_VALUE = {
    "lambdas",
    "n_lambdas",
    "lambda_min_ratio",
    "tol",
    "fit_intercept",
    "preprocess",
    "screening",
    "y_scale",
}
_DEFAULTS = [item for item in vars(Options()).items() if item[0] not in _ANY_VALUE]
_NO_WEIGHTS = np.empty(0)
_ONE = np.ones(1)
_ZERO = np.zeros(1, np.int64)


class Batch:
    """The workspace for runs of up to n rows and p columns. One thread may use it at a time."""

    def __init__(self, n: int, p: int, is_quantile: bool) -> None:
        self.n = n
        by_column = aligned(p + 1, n)
        start = by_column.shape[1] * np.arange(p + 1, dtype=np.int64)
        X = Columns(by_column.reshape(-1), NO_ROWS, start, start + n)
        l1, l2, beta, c, origin, size = np.zeros((6, p + 1))
        y, root_weight, u, r = np.ones((4, n))
        problem = Problem(X, y, root_weight, l1, l2, KINKED, -1.0, 1.0, 1.0, 1.0, np.inf)
        point = Point(beta, u, c)
        support = np.empty(p + 1 + SPARE_CANDIDATES, np.int64)
        self._workspace = BatchWorkspace(
            problem, point, full_working_set(p + 1), origin, size, r, support, new_basis(n, p)
        )
        self._state: Any
        if is_quantile:
            self._state = without_copies(new_vertex(problem, point, p + 1))
        else:
            self._state = new_newton(problem, point, p + 1)
        self._stop = new_stop_flag()
        self._meter = new_meter()

    def fit(self, runs: Runs, first: int, end: int, tol: float, out: Answers) -> None:
        control = Control(BASE_STEPS, tol, self._stop, self._meter)
        fit_runs(self._state, self._workspace, runs, first, end, control, out)


def new_runs(
    data: tuple[Any, Floats, Floats | None],
    ends: tuple[Ints, Ints],
    gammas: Floats,
    y_scales: Floats,
    losses: Sequence[Loss],
    options: Options,
    overlap: bool = False,
) -> Runs:
    """`data` is X, the responses as rows, and the weights. `options` has one λ."""
    X, Y, weights = data
    assert options.lambdas is not None
    return Runs(
        _plain(X),
        _plain(Y),
        _NO_WEIGHTS if weights is None else _plain(weights),
        *ends,
        gammas,
        y_scales,
        np.array([loss._box()[:2] for loss in losses]),
        kind_of(*losses[0]._box()),
        float(options.lambdas[0]),
        options.l1_ratio,
        PREPROCESSING.index(options.preprocess),
        options.fit_intercept,
        overlap,
    )


def new_answers(q: int, m: int, p: int) -> Answers:
    gaps, losses = np.full((2, q, m), np.inf)
    n_iter = np.zeros((q, m), np.int64)
    return Answers(np.zeros((q, m, p + 1)), gaps, losses, n_iter, np.zeros((m, p + 1), np.bool_))


def _plain(values: Any) -> Floats:
    """Kernels are compiled for one type and layout."""
    array = np.ascontiguousarray(values, np.float64)
    return array if array.flags.writeable and array.flags.aligned else array.copy()


_SPARE: dict[tuple[int, bool], Batch] = {}  # the last small fit's, since making one takes as long


def fit_if_small(data: Data, loss: Loss, options: Options) -> Path | None:
    """Return the path of a small, plain fit at λ = 0, and None for any other."""
    X = data.X
    lambdas = options.lambdas
    n, p = X.shape
    if lambdas is None or len(lambdas) > 1 or lambdas[0] or not isinstance(X, np.ndarray):
        return None
    if n > SMALL_FIT_ROWS or p > SMALL_FIT_COLUMNS:
        return None
    for name, default in _DEFAULTS:
        value = getattr(options, name)
        if value is not default and (default is None or value != default):
            return None
    key = p, isinstance(loss, Quantile)
    batch = _SPARE.pop(key, None) or Batch(SMALL_FIT_ROWS, *key)
    ends = (_ZERO, np.array([n], np.int64))
    gammas = np.array(loss._box()[2:])
    runs = new_runs((X, data.y[None], data.weights), ends, gammas, _ONE, [loss], options)
    out = new_answers(1, 1, p)
    batch.fit(runs, 0, 1, options.tol, out)
    _SPARE[key] = batch
    if not out.gaps[0, 0] <= options.tol:
        return None
    return Path(
        lambdas=lambdas,
        intercepts=out.coefs[0, :, 0],
        coefs=out.coefs[0, :, 1:],
        gaps=out.gaps[0],
        converged=np.array([True]),
        n_iter=out.n_iter[0],
        n_violations=_ZERO.copy(),
        n_scanned=_ZERO.copy(),
        loss=loss,
        l1_ratio=options.l1_ratio,
        solver=options.solver,
        feature_names=data.names,
        losses=out.losses[0],
        n_rows=effective_rows(data),
        has_offset=data.observed is not None,
        methods=np.array(["simplex" if isinstance(loss, Quantile) else "newton"]),
        _encoder=data.encoder,
        y_scale=options.y_scale,
    )
