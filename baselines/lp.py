"""The lasso quantile problem as a linear program on HiGHS, standing in for quantreg.

It is posed in the dual, as quantreg does: maximize yᵀu over a box, with |xⱼᵀu| ≤ nλ and Σu = 0.
The coefficients are the multipliers of those rows.
"""

import time
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from baselines.model import Fit, Floats, Model, SolverError, UnavailableError

TOLERANCE = 1e-10  # the tightest that HiGHS accepts


def solve_lp(X: Any, y: Floats, model: Model, lambdas: Floats, warm_start: bool = True) -> Fit:
    """Solve each λ from the previous basis, or from scratch as the paper does."""
    if not model.is_linear_program():
        raise UnavailableError("only the lasso quantile problem is a linear program")
    started = time.perf_counter()
    n, p = X.shape
    l1, _, allowed = model.penalties(p)
    first = int(model.fit_intercept)
    constraints = sparse.vstack(
        [sparse.csr_array(np.ones((first, n))), sparse.csr_array(X.T)[allowed]], format="csr"
    )
    limits = n * np.concatenate([np.zeros(first), l1[allowed]])
    y_origin = float(np.median(y)) * first
    y_unit = float(np.abs(y - y_origin).mean()) or 1.0  # HiGHS's tolerances are absolute

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 1)
    highs.setOptionValue("presolve", "off")  # it finds nothing in a dense design, slowly
    highs.setOptionValue("primal_feasibility_tolerance", TOLERANCE)
    highs.setOptionValue("dual_feasibility_tolerance", TOLERANCE)
    mass, rows = n * model.row_shares(n), np.arange(len(limits), dtype=np.int32)
    highs.addVars(n, (model.parameter - 1) * mass, model.parameter * mass)
    highs.changeColsCost(n, np.arange(n, dtype=np.int32), (y_origin - y) / y_unit)
    highs.addRows(
        len(limits),
        -limits,
        limits,
        constraints.nnz,
        constraints.indptr,
        constraints.indices,
        constraints.data,
    )

    fit = Fit(np.zeros(len(lambdas)), np.zeros((len(lambdas), p)), np.zeros(len(lambdas)))
    for k, lam in enumerate(lambdas):
        highs.changeRowsBounds(len(limits), rows, -lam * limits, lam * limits)
        if not warm_start:
            highs.clearSolver()
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise SolverError(
                f"HiGHS ended with {highs.modelStatusToString(highs.getModelStatus())!r} at λ = {lam:g}"
            )
        multipliers = -y_unit * np.array(highs.getSolution().row_dual)
        fit.intercepts[k] = y_origin + multipliers[:first].sum()
        fit.coefs[k, allowed] = multipliers[first:]
        now = time.perf_counter()
        fit.seconds[k], started = now - started, now
    return fit
