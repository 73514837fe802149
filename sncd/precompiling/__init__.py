"""Compile ahead of time."""

import warnings
from itertools import product

import numpy as np

from sncd.certificates import certify
from sncd.exact.listing import NAMES
from sncd.exact.router import forced
from sncd.exact.row_screening.aggregates import pieces_of
from sncd.inference.refits import fit_each
from sncd.losses import Huber, Loss, Quantile, Squared
from sncd.path.fit import check_inputs, fit_path
from sncd.path.variants import fit_exactly
from sncd.penalties import MCP, GroupLasso
from sncd.problem.options import SOLVERS


def precompile() -> None:
    """Compile every solver and fill the cache, so that no later fit waits for that.

    Call it while building an image, or once before starting a cluster's workers. It takes two or
    three minutes, and some seconds if the cache is full. The cache suits only processors of this one's
    kind. With the compiled wheel there is nothing to do.
    """
    from scipy import sparse

    rng = np.random.default_rng(0)
    n = 40_000
    X = rng.standard_normal((n, 3))
    y = X[:, 0] + rng.standard_normal(n)
    levels = rng.integers([0, 600], [600, 1200], (n, 2))
    dummies = sparse.csr_array((np.ones(2 * n), levels.ravel(), np.arange(0, 2 * n + 1, 2)))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for loss in (Quantile(), Huber()):
            fit_path(X[:50], y[:50], loss, lambdas=[0.0])
            small = fit_path(X[:50], y[:50], loss, n_lambdas=3)
            fit_path(X[:50], y[:50], loss, lambdas=small.lambdas[-1:], start=small)
            fit_path(X[:50], y[:50], loss, n_lambdas=3, penalty=MCP())
            certify(X[:50], y[:50], small.loss, small.lambdas, small.intercepts, small.coefs)
        grouped: dict[str, Loss] = {
            "group newton": Huber(),
            "proximal": Huber(),
            "group sweeps": Squared(),
        }
        for method, own in grouped.items():
            fit_exactly(
                X[:50], y[:50], own, forced(method), n_lambdas=3, penalty=GroupLasso([0, 0, 1])
            )
        data, median, options = check_inputs(X[:50], y[:50], Quantile(), None, lambdas=[0.0])
        (refit,) = fit_each(data, options, [median], keeps_vertices=True)[1]
        assert refit is not None
        refit(np.ones((1, 50)), np.ones(50))
        fit_exactly(X[:50], y[:50], Huber(), forced("ridge newton"), lambdas=[0.05], l1_ratio=0)
        for solver in SOLVERS:
            fit_path(X[:50], y[:50], Huber(10.0), n_lambdas=3, solver=solver)
        for design in (X, dummies):  # large enough for the kernels that spare memory
            for kind in (Quantile, Squared):
                fit_path(design, y, kind(), lambdas=[1e-3], tol=1e-3)
        screened = fit_exactly(X, y, Huber(), forced("row screening"), n_lambdas=3)[1].exact.problem
        pieces_of(screened, screened.y)  # a fit needs it only after a poor prediction
        for tol in (1e-3, 1e-9):  # in single precision, and in double
            fit_exactly(X[:50], y[:50], Huber(), forced("primal-dual"), lambdas=[0.05], tol=tol)
        few = dummies[:300][:, dummies[:300].sum(axis=0) > 0]
        for method, design, smooth in product(NAMES, (X[:300], few), (Huber(), Squared())):
            fit_exactly(
                design, y[:300], smooth, forced(method), lambdas=[0.05], tol=1e-3, penalty=MCP()
            )
