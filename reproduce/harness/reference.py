"""The optimum that a fit is compared with: another solver's, or a bound that plain NumPy has checked."""

import warnings
from dataclasses import replace

import numpy as np

import sncd
from baselines import Model, SolverError, column_scales, objective
from baselines.duals import InvalidDualError, column_sizes, lower_bound
from baselines.model import Floats
from baselines.reference import reference_name, solve_reference
from reproduce.errors import InputError
from reproduce.harness.methods import loss_of
from reproduce.harness.progress import progress_meter

MAX_ROWS, MAX_ENTRIES = 5000, 500_000  # for HiGHS or cvxpy
BATCH = 10  # λ per call, between which progress is shown


def checked_bounds(
    X: Floats,
    y: Floats,
    model: Model,
    lambdas: Floats,
    preprocess: str,
    *,
    tol: float | None = None,
) -> Floats:
    """`model.scales` must be those of `preprocess`."""
    zeros = np.zeros(len(lambdas)), np.zeros((len(lambdas), X.shape[1]))
    names = "l1_ratio", "penalty_factor", "fit_intercept", "lower_bounds", "upper_bounds"
    options = {name: getattr(model, name) for name in names}
    options["penalty"] = None if model.groups is None else sncd.GroupLasso(model.groups)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The excess at")  # of the zeros, which may break a bound
        found = sncd.certify(
            X,
            y,
            loss_of(model),
            lambdas,
            *zeros,
            sample_weight=model.weights,
            preprocess=preprocess,
            y_scale=1.0,
            tol=tol,
            **options,
        )
    sizes = column_sizes(X, model)
    pairs = zip(lambdas, found.duals, strict=True)
    return np.array([lower_bound(X, y, model, lam, u, sizes=sizes) for lam, u in pairs])


def optimal_values(
    X: Floats, y: Floats, model: Model, lambdas: Floats, preprocess: str
) -> tuple[Floats, str]:
    """Return the reference's objective at each λ, and its name."""
    # On a cone Clarabel often stops short of the accuracy that is to be verified.
    takes_bound = len(y) > MAX_ROWS or X.size > MAX_ENTRIES or model.groups is not None
    name = "a checked dual bound" if takes_bound else reference_name(model)
    batches = np.array_split(lambdas, range(BATCH, len(lambdas), BATCH))
    values = []
    with progress_meter(name, 0, [1.0] * len(batches)) as advance:
        for batch in batches:
            try:
                values.append(
                    checked_bounds(X, y, model, batch, preprocess)
                    if takes_bound
                    else _solve(X, y, model, batch)
                )
            except (SolverError, InvalidDualError) as error:
                raise InputError(
                    f"the reference failed on this problem, so nothing was verified: {error}"
                ) from error
            advance(1.0)
    return np.concatenate(values), name


def _solve(X: Floats, y: Floats, model: Model, lambdas: Floats) -> Floats:
    """Give the solver columns of unit deviation, since its tolerances are absolute."""
    deviations = column_scales(X)
    X, model = in_units(X, model, np.where(deviations > 0, deviations, 1.0))
    return objective(X, y, model, lambdas, solve_reference(X, y, model, lambdas))


def in_units(X: Floats, model: Model, units: Floats) -> tuple[Floats, Model]:
    """State the same problem on the columns over `units`."""
    scales = np.ones(len(units)) if model.scales is None else model.scales
    floor, ceiling = (
        end * units if model.is_bounded() else None for end in model.bounds(len(units))
    )
    return X / units, replace(
        model, scales=scales / units, lower_bounds=floor, upper_bounds=ceiling
    )
