"""The options of `fit_path`: each one's default and its check."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np

from sncd.compiled.arrays import LARGEST, SMALLEST, Floats, Ints
from sncd.inputs.checks import check_choice, check_count, check_flag, check_number
from sncd.inputs.data import check_not_negative, check_vector
from sncd.inputs.frames import Names, by_column, check_same_columns
from sncd.losses import Huber, Loss
from sncd.output.messages import column_label, counted
from sncd.penalties import Penalty
from sncd.problem.model import UNLIMITED
from sncd.problem.screening import RULES

PREPROCESSING = ("standardize", "rescale", "none")
LARGEST_LAMBDA = 1e200
AUTO = "auto"
# What users of scikit-learn, glmnet and hqreg are likely to type.
FOREIGN_NAMES = {
    "alpha": "l1_ratio for glmnet's alpha, or lambdas for scikit-learn's",
    "alphas": "lambdas",
    "lam": "lambdas",
    "n_alphas": "n_lambdas",
    "nlambda": "n_lambdas",
    "alpha_min_ratio": "lambda_min_ratio",
    "eps": "lambda_min_ratio for scikit-learn's eps, or tol for hqreg's",
    "standardize": "preprocess",
    "weights": "sample_weight",
    "nfolds": "cv",
    "foldid": "cv",
    "positive": "lower_bounds=0",
    "lower_limits": "lower_bounds",
    "upper_limits": "upper_bounds",
    "dfmax": "max_features",
    "quantile": "the loss sncd.Quantile(tau)",
    "tau": "the loss sncd.Quantile(tau)",
    "gamma": "the loss sncd.Huber(gamma)",
}


class SolverTraits(NamedTuple):
    tol: float
    max_iter: int
    algorithm: str | None = None  # "sncd" or "sna", if it is one of the paper's
    is_printed: bool = False  # so it makes none of our departures
    screens: bool = True
    may_diverge: bool = False
    only_loss: type[Loss] | None = None
    holds_square: bool = False  # a p × p matrix

    @property
    def is_exact(self) -> bool:
        return self.algorithm is None


EXACT = SolverTraits(1e-9, UNLIMITED)
_SNCD = SolverTraits(3e-8, 10_000, "sncd")
_SNA = SolverTraits(1e-9, 100, "sna", screens=False, may_diverge=True, only_loss=Huber)
SOLVERS = {
    "auto": EXACT,
    "sncd": _SNCD,
    "sna": _SNA,
    "sncd-printed": _SNCD._replace(is_printed=True, may_diverge=True),
    "sna-printed": _SNA._replace(is_printed=True, holds_square=True),
}


def check_number_or_auto(name: str, value: Any, **limits: Any) -> Any:
    if not isinstance(value, str):
        return check_number(name, value, **limits)
    if value != AUTO:
        raise ValueError(f"{name} must be a number or {AUTO!r}, not {value!r}")
    return AUTO


check_ratio = partial(check_number_or_auto, above=0, at_most=1)


def check_lambdas(name: str, lambdas: Any) -> Floats:
    """Return the values sorted downward."""
    values = check_vector(name, [lambdas] if np.isscalar(lambdas) else lambdas, None)
    if len(values) == 0:
        raise ValueError(f"{name} is empty")
    falling = np.sort(values)[::-1].copy()
    if falling[-1] < 0 or falling[0] > LARGEST_LAMBDA:
        check_not_negative(name, values)
        check_number(name, float(falling[0]), at_most=LARGEST_LAMBDA)
    return falling


def _check_factors(name: str, factors: Any, names: Names | None, p: int) -> Floats:
    values = check_vector(name, by_column(name, factors, names, p, 1.0), p, "column", finite=False)
    check_not_negative(name, values)
    return values


def _check_bounds(name: str, bounds: Any, names: Names | None, p: int, side: float) -> Floats:
    """`side` is −1 for floors and 1 for ceilings. None, for a column, is no bound."""
    given = by_column(name, bounds, names, p, None)
    if isinstance(given, list | tuple):
        given = [side * np.inf if bound is None else bound for bound in given]
    values = check_vector(name, [given] * p if np.ndim(given) == 0 else given, p, "column", False)
    if (is_wrong := side * values < -LARGEST).any():
        j = int(np.argmax(is_wrong))
        raise ValueError(
            f"{name} is {values[j]:g} for column {column_label(names, j)}, which no coefficient can meet"
        )
    return values + 0.0


def _check_intervals(options: "Options", names: Names | None, p: int) -> None:
    floor, ceiling = options.given_bounds(p)
    is_off_zero = (floor > 0) | (ceiling < 0)
    factors = options.penalty_factor
    conflicts = {
        "lower_bounds is above upper_bounds": floor > ceiling,
        "an infinite penalty_factor asks for 0, which the bounds exclude": is_off_zero
        & (factors is not None and np.isinf(factors)),
        f"penalty={options.penalty} needs each interval to hold 0 or be one point": is_off_zero
        & (floor < ceiling)
        & (options.penalty is not None and (factors is None or factors > 0)),
    }
    for trouble, is_wrong in conflicts.items():
        if is_wrong.any():
            j = int(np.argmax(is_wrong))
            raise ValueError(
                f"{trouble}: column {column_label(names, j)} has [{floor[j]:g}, {ceiling[j]:g}]"
            )


def _check_groups(options: "Options", groups: Ints, names: Names | None) -> None:
    if options.has_bounds:
        raise ValueError("GroupLasso takes no lower_bounds, upper_bounds or positive=True")
    if (factors := options.penalty_factor) is not None:
        leaders = np.unique(groups, return_index=True)[1][groups]
        if (is_odd := factors != factors[leaders]).any():
            j = int(np.argmax(is_odd))
            first, second = (
                f"{factors[k]:g} for column {column_label(names, k)}" for k in (leaders[j], j)
            )
            raise ValueError(
                f"a group must have one penalty_factor, but it is {first} and {second}"
            )


def _check_penalty(name: str, penalty: Any, names: Names | None, p: int) -> Penalty:
    if not isinstance(penalty, Penalty):
        raise ValueError(
            f"{name} must be None, sncd.SCAD(), sncd.MCP(), sncd.Adaptive() or "
            f"sncd.GroupLasso(labels), not {penalty!r}"
        )
    return penalty._for_columns(names, p)


def _check_start(name: str, start: Any, names: Names | None, p: int) -> Any:
    if not all(hasattr(start, field) for field in ("lambdas", "coefs", "feature_names")):
        raise ValueError(f"{name} must be a Path from an earlier fit, not {type(start).__name__}")
    if start.coefs.shape[1] != p:
        raise ValueError(
            f"X has {counted(p, 'column')}, but {name} was fitted on {start.coefs.shape[1]}"
        )
    check_same_columns(names, start.feature_names, name)
    return start


def _option(
    default: Any, check: Callable[..., Any], per_column: bool = False, **limits: Any
) -> Any:
    """`check` gets the name and the value, and for one value per column also X's names and width."""
    return field(
        default=default, metadata={"check": partial(check, **limits), "per_column": per_column}
    )


@dataclass(frozen=True)
class Options:
    l1_ratio: float = _option(1.0, check_number, at_least=0, at_most=1)
    lambdas: Floats | None = _option(None, check_lambdas)
    n_lambdas: int = _option(100, check_count, at_least=1)
    lambda_min_ratio: float | str = _option(AUTO, check_ratio)
    penalty_factor: Floats | None = _option(None, _check_factors, per_column=True)
    fit_intercept: bool = _option(True, check_flag)
    preprocess: str = _option("standardize", check_choice, choices=PREPROCESSING)
    solver: str = _option("auto", check_choice, choices=SOLVERS)
    screening: str = _option("adaptive", check_choice, choices=RULES)
    tol: float = _option(None, check_number, above=0)  # None becomes the solver's own
    max_iter: int | None = _option(None, check_count, at_least=1)
    max_features: int | None = _option(None, check_count, at_least=0)
    time_limit: float | None = _option(None, check_number, above=0)
    start: Any = _option(None, _check_start, per_column=True)
    progress: bool = _option(False, check_flag)
    lower_bounds: Floats | None = _option(None, _check_bounds, per_column=True, side=-1.0)
    upper_bounds: Floats | None = _option(None, _check_bounds, per_column=True, side=1.0)
    penalty: Penalty | None = _option(None, _check_penalty, per_column=True)
    y_scale: Any = _option(AUTO, check_number_or_auto, at_least=SMALLEST, at_most=LARGEST)

    @property
    def is_convex(self) -> bool:
        return self.penalty is None or self.penalty._is_convex or self.l1_ratio == 0

    @property
    def ridge_weight(self) -> float:
        """What multiplies λβ²/2, once `y_scale` is a number."""
        return (1.0 - self.l1_ratio) / self.y_scale

    @cached_property
    def has_bounds(self) -> bool:
        ends = self.lower_bounds, self.upper_bounds
        return any(end is not None and np.isfinite(end).any() for end in ends)

    def given_bounds(self, p: int) -> tuple[Floats, Floats]:
        given = (self.lower_bounds, -np.inf), (self.upper_bounds, np.inf)
        floor, ceiling = (np.broadcast_to(end if ends is None else ends, p) for ends, end in given)
        return floor, ceiling


_FIELDS = {option.name: option for option in fields(Options)}


def check_options(p: int, names: Names | None = None, /, **given: Any) -> Options:
    checked = {}
    for name, value in given.items():
        if name not in _FIELDS:
            remedy = FOREIGN_NAMES.get(name) or " or ".join(
                get_close_matches(name, [*_FIELDS, "offset"], 1)
            )
            raise TypeError(
                f"unexpected keyword argument {name!r}: use {remedy or 'an option of fit_path'}"
            )
        option = _FIELDS[name]
        if value is not option.default:
            columns = (names, p) if option.metadata["per_column"] else ()
            checked[name] = option.metadata["check"](name, value, *columns)
    if "lambdas" in checked:
        checked["n_lambdas"] = len(checked["lambdas"])
    checked.setdefault("tol", SOLVERS[checked.get("solver", Options.solver)].tol)
    options = Options(**checked)
    if options.penalty is not None and (groups := options.penalty._groups()) is not None:
        _check_groups(options, groups, names)
    if options.has_bounds:
        _check_intervals(options, names, p)
    return options
