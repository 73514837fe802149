"""What is asked of one real regression: certified fits, and default tuning that predicts."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

import sncd
from baselines import Model, SolverError, column_scales, objective
from baselines.lp import solve_lp
from baselines.model import Floats
from reproduce.harness.experiment import Row
from sncd.losses import Loss

DEEP = {"lambda_min_ratio": 1e-3}
RAW = {"l1_ratio": 0.5, "preprocess": "none"}
FITS: dict[str, tuple[Loss, dict[str, Any]]] = {
    "quantile path": (sncd.Quantile(0.5), DEEP),
    "Huber path": (sncd.Huber(), DEEP),
    "quantile elastic net, raw columns": (sncd.Quantile(0.25), DEEP | RAW),
    "Huber elastic net, raw columns": (sncd.Huber(), DEEP | RAW),
    "quantile, λ = 0": (sncd.Quantile(0.9), {"lambdas": [0.0]}),
    "Huber, λ = 0": (sncd.Huber(), {"lambdas": [0.0]}),
    "least squares, λ = 0": (sncd.Squared(), {"lambdas": [0.0]}),
}
STALL_SECONDS = 300
LP_STRIDE = 33  # every this many λ of a path go to HiGHS
PERFECT_FIT = 1e-6  # share of the null loss below which an objective is compared absolutely
COLLINEAR = 1e-11  # share of the largest singular value below which the SVD drops one
SINGLE, PRINTED = float(np.finfo(np.float32).eps), 1e-10  # the precision of a stored value

TUNED_LOSSES: dict[str, Loss] = {
    "quantile": sncd.Quantile(),
    "Huber": sncd.Huber(),
    "squared": sncd.Squared(),
}
L1_RATIOS = (0.0, 0.5, 0.9)
REFERENCE_RATIO = 1e-4
TEST_SHARE = 0.3


def check_fits(X: Any, y: Floats, with_highs: bool) -> Iterator[Row]:
    for name, (loss, options) in FITS.items():
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", sncd.ConvergenceWarning)  # the gap is recorded
                path = sncd.fit_path(X, y, loss, time_limit=STALL_SECONDS, **options)
        except Exception as error:  # any failure is this check's finding
            yield {"check": name, "failure": f"{type(error).__name__}: {error}"}
            continue
        row = {"check": name, "gap": path.gaps.max()}
        if with_highs and isinstance(loss, sncd.Quantile) and path.l1_ratio == 1:
            row["over_highs"] = _excess_over_highs(X, y, path)
        if isinstance(loss, sncd.Squared) and not sparse.issparse(X):
            row["over_svd"] = _excess_over_svd(X, y, path)
        yield row


def _standardized(X: Floats) -> Floats:
    scales = column_scales(X)
    return (X - X.mean(axis=0)) / np.where(scales > 0, scales, np.inf)


def _columns_to_judge(X: Floats, path: Any) -> Floats:
    """Where only rounding sets columns apart, an unpenalized fit may choose which to leave out."""
    _, values, right = np.linalg.svd(_standardized(X), full_matrices=False)
    with np.errstate(over="ignore"):
        is_single = np.isclose(X, X.astype(np.float32), rtol=1e-14, atol=0).all(axis=0)
    is_whole = ((X % 1 == 0) & (np.abs(X) <= 2 / SINGLE)).all(axis=0)
    scales = column_scales(X)
    sizes = np.linalg.norm(X, axis=0) / np.where(scales > 0, scales, np.inf)
    rounding = np.abs(right) @ (sizes * np.where(is_single & ~is_whole, 2 * SINGLE, PRINTED))
    is_rounded = ((values > COLLINEAR * values[0]) & (values <= rounding)).any()
    has_enough = path.n_nonzero[0] >= np.count_nonzero(values > rounding)
    return X[:, path.coefs[0] != 0] if is_rounded and has_enough else X


def _squares_by_svd(X: Floats, y: Floats) -> float:
    standardized = _standardized(X)
    centred = y - y.mean()
    residuals = centred - standardized @ np.linalg.lstsq(standardized, centred, COLLINEAR)[0]
    return float(residuals @ residuals)


def _squares_of_fit(X: Floats, y: Floats, path: Any) -> float:
    residuals = y - path.intercepts[0] - X @ path.coefs[0]
    return float(residuals @ residuals)


def _excess_over_svd(X: Floats, y: Floats, path: Any) -> float:
    least = _squares_by_svd(_columns_to_judge(X, path), y)
    centred = y - y.mean()
    floor = PERFECT_FIT * float(centred @ centred or 1.0)
    return (_squares_of_fit(X, y, path) - least) / max(least, floor)


def _excess_over_highs(X: Floats, y: Floats, path: Any) -> float:
    """Return the largest relative excess over HiGHS's objective, or NaN if HiGHS fails."""
    model = Model("quantile", path.loss.tau, scales=column_scales(X))
    lambdas = path.lambdas[::LP_STRIDE]
    standardized = _standardized(X if lambdas[0] > 0 else _columns_to_judge(X, path))
    plain = Model("quantile", path.loss.tau)
    try:
        theirs = objective(
            standardized, y, plain, lambdas, solve_lp(standardized, y, plain, lambdas)
        )
    except SolverError:
        return np.nan
    ours = objective(X, y, model, path.lambdas, path)[::LP_STRIDE]
    floor = PERFECT_FIT * (np.abs(y - np.median(y)).mean() or 1.0)
    # Only our intercept is in the data's units, where one unit in its last place can exceed the floor.
    rounding = np.sqrt(X.shape[1]) * np.spacing(np.abs(path.intercepts[::LP_STRIDE]))
    return float(np.max((ours - rounding - theirs) / np.maximum(theirs, floor)))


def check_tuning(X: Any, y: Floats, rng: np.random.Generator) -> Iterator[Row]:
    """Score each default beside a deep, standardized lasso of the same loss, on held-out rows."""
    X = X.tocsr() if sparse.issparse(X) else X
    test, train = np.split(rng.permutation(len(y)), [int(TEST_SHARE * len(y))])

    def skill(loss: Loss, tune: Callable[..., Any]) -> float:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            predictions = tune(X[train], y[train]).predict(X[test])
        return float(1 - loss(y[test] - predictions).sum() / null_loss)

    for name, given in TUNED_LOSSES.items():
        null = sncd.fit_path(np.zeros((len(train), 1)), y[train], given, n_lambdas=1)
        null_loss = null.loss(y[test] - null.intercepts[0]).sum()
        if null_loss == 0:
            continue
        tune = partial(sncd.cross_validate, loss=given)
        reference = skill(null.loss, partial(tune, lambda_min_ratio=REFERENCE_RATIO))
        for label, default in _defaults(name, tune).items():
            try:
                yield {"check": label, "skill": skill(null.loss, default), "reference": reference}
            except Exception as error:  # as above
                yield {"check": label, "failure": f"{type(error).__name__}: {error}"}


def _defaults(name: str, tune: Callable[..., Any]) -> dict[str, Callable[..., Any]]:
    defaults: dict[str, Callable[..., Any]] = {
        f"cross_validate, {name}, l1_ratio={ratio:g}": partial(tune, l1_ratio=ratio)
        for ratio in L1_RATIOS
    }
    estimator = {"quantile": sncd.QuantileNetCV, "Huber": sncd.HuberNetCV}.get(name)
    if estimator is not None:
        defaults[f"{estimator.__name__}()"] = estimator().fit
        defaults[f"{estimator.__name__}(l1_ratio=0.5)"] = estimator(l1_ratio=0.5).fit
    return defaults
