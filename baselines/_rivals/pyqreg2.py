# /// solver
# needs = ["pyqreg"]
# losses = ["quantile"]
# penalties = ["none"]
# full_rank = true
# tolerances = [1e-2, 1e-4, 1e-9]
# shortfall = "It is exact, but makes X dense"
# variants = { "" = {}, preprocessing = { preprocesses = true, tasks = ["one fit"] } }
# ///
"""pyqreg2's interior-point method, alone or after Portnoy and Koenker's preprocessing."""

import time
from typing import Any

import numpy as np

from baselines.model import Floats, Model

LEAST_ROWS_TO_PREPROCESS = 2000


def fit(
    X: Floats,
    y: Floats,
    model: Model,
    lambdas: Floats,
    tol: float = 1e-6,
    preprocesses: bool = False,
) -> Any:
    from pyqreg import QuantReg

    if preprocesses and len(y) < LEAST_ROWS_TO_PREPROCESS:
        raise NotImplementedError("its preprocessing is for tall tables")
    design = np.asfortranarray(np.column_stack([np.ones(len(y)), X]))
    rng = np.random.default_rng(0)
    started = time.process_time()
    regression = QuantReg(y, design)
    if preprocesses:
        coefs = regression.fit_preproc_ipm(model.parameter, rng, tol)
    else:
        coefs = regression.fit_ipm(model.parameter, tol)
    return coefs[:1], coefs[None, 1:], time.process_time() - started
