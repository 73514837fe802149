"""Compile ahead of time."""

import warnings

import numpy as np

from sncd._kernels.model import Control
from sncd._kernels.screening import NO_RULE
from sncd._problem.anchors import anchor
from sncd._problem.scaling import scale_problem
from sncd._solve.path.solvers import SOLVERS
from sncd._solve.route.exact import solve_by_proximal
from sncd._solve.runtime.interrupt import new_stop_flag
from sncd._solve.runtime.workspace import Workspace
from sncd.fit import check_inputs, fit_path
from sncd.losses import Huber, Quantile, Squared
from sncd.penalties import MCP


def precompile() -> None:
    """Compile every solver and fill the cache, so that no later fit waits for that.

    Call it while building an image, or once before starting a cluster's workers. It takes about three
    minutes, and a second if the cache is full. The cache suits only processors of this one's kind.
    """
    from scipy import sparse

    rng = np.random.default_rng(0)
    n = 40_000
    X = rng.standard_normal((n, 3))
    y = X[:, 0] + rng.standard_normal(n)
    labels = rng.integers([0, 600], [600, 1200], (n, 2))
    dummies = sparse.csr_array((np.ones(2 * n), labels.ravel(), np.arange(0, 2 * n + 1, 2)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for loss in (Quantile(), Huber()):
            small = fit_path(X[:50], y[:50], loss, n_lambdas=3)
            fit_path(X[:50], y[:50], loss, lambdas=small.lambdas[-1:], start=small)
            fit_path(X[:50], y[:50], loss, n_lambdas=3, penalty=MCP())
        for solver in SOLVERS:
            fit_path(X[:50], y[:50], Huber(10.0), n_lambdas=3, solver=solver)
        for design in (X, dummies):  # shapes that reach the methods for large data
            fit_path(design, y, Quantile(), lambdas=[0.0], tol=1e-3)
        fit_path(X, y, Quantile(), lambdas=[0.1], tol=1e-3, penalty=MCP())
        fit_path(dummies, y, Squared(), n_lambdas=2, lambda_min_ratio=0.5)
        fit_path(dummies, y, Huber(), lambdas=[0.002], tol=1e-3, penalty=MCP())
    data, huber, options = check_inputs(X[:50], y[:50], Huber(), None)
    problem = scale_problem(anchor(data, options), huber, 0.0).problem
    solve_by_proximal(
        problem, Workspace(problem, NO_RULE).point, 1.0, Control(1, 1.0, new_stop_flag())
    )
