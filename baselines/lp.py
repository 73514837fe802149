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
OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",  # it finds nothing in a dense design, slowly
    "primal_feasibility_tolerance": TOLERANCE,
    "dual_feasibility_tolerance": TOLERANCE,
    "small_matrix_value": 1e-12,  # the least that it accepts; what it drops then is rounding
}


def _check(status: Any, what: str) -> None:
    if status == highspy.HighsStatus.kError:
        raise SolverError(f"HiGHS refused {what}")


def solve_lp(
    X: Any,
    y: Floats,
    model: Model,
    lambdas: Floats,
    warm_start: bool = True,
    *,
    options: dict[str, Any] | None = None,
) -> Fit:
    """Solve each λ from the previous basis, or from scratch as the paper does. `options` are HiGHS's."""
    if not model.is_linear_program():
        raise UnavailableError(
            "only the lasso quantile problem, without bounds, is posed as a linear program"
        )
    started = time.process_time()
    n, p = X.shape
    l1, _, allowed = model.penalties(p)
    first = int(model.fit_intercept)
    constraints = sparse.vstack(
        [sparse.csr_array(np.ones((first, n))), sparse.csr_array(X.T)[allowed]], format="csr"
    )
    # HiGHS drops tiny entries and refuses huge ones, so each row is scaled to a largest entry of 1.
    sizes = np.ravel(abs(constraints).max(axis=1).toarray()) if constraints.shape[0] else np.ones(0)
    sizes[sizes == 0] = 1.0
    constraints.data /= np.repeat(sizes, np.diff(constraints.indptr))
    limits = n * np.concatenate([np.zeros(first), l1[allowed]]) / sizes
    y_origin = float(np.median(y)) * first
    y_unit = float(np.abs(y - y_origin).mean()) or 1.0  # HiGHS's tolerances are absolute

    highs = highspy.Highs()
    for name, value in (OPTIONS | (options or {})).items():
        _check(highs.setOptionValue(name, value), f"the option {name}")
    mass = n * model.row_shares(n)
    rows = np.arange(len(limits), dtype=np.int32)
    _check(highs.addVars(n, (model.parameter - 1) * mass, model.parameter * mass), "the weights")
    _check(highs.changeColsCost(n, np.arange(n, dtype=np.int32), (y_origin - y) / y_unit), "y")
    matrix = constraints.nnz, constraints.indptr, constraints.indices, constraints.data
    _check(highs.addRows(len(limits), -limits, limits, *matrix), "X")

    fit = Fit(np.zeros(len(lambdas)), np.zeros((len(lambdas), p)), np.zeros(len(lambdas)))
    for k, lam in enumerate(lambdas):
        _check(
            highs.changeRowsBounds(len(limits), rows, -lam * limits, lam * limits), f"λ = {lam:g}"
        )
        if not warm_start:
            highs.clearSolver()
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise SolverError(
                f"HiGHS ended with {highs.modelStatusToString(highs.getModelStatus())!r} at λ = {lam:g}"
            )
        multipliers = -y_unit * np.array(highs.getSolution().row_dual) / sizes
        fit.intercepts[k] = y_origin + multipliers[:first].sum()
        fit.coefs[k, allowed] = multipliers[first:]
        now = time.process_time()
        fit.seconds[k] = now - started
        started = now
    return fit
