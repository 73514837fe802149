"""Exact, certified elastic-net paths for Huber, quantile and least-squares regression."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sncd.fit import ConvergenceWarning, fit_path
from sncd.losses import Huber, Quantile, Squared
from sncd.path import Path

if TYPE_CHECKING:
    from sncd.cv import CrossValidation, cross_validate
    from sncd.estimators import HuberNet, HuberNetCV, QuantileNet, QuantileNetCV

__version__ = "0.1.0"
__all__ = [
    "ConvergenceWarning",
    "CrossValidation",
    "Huber",
    "HuberNet",
    "HuberNetCV",
    "Path",
    "Quantile",
    "QuantileNet",
    "QuantileNetCV",
    "Squared",
    "cross_validate",
    "fit_path",
]


def __getattr__(name: str) -> Any:
    # These load joblib or scikit-learn, which would double the start-up time of a plain fit.
    if name in __all__:
        return getattr(import_module("sncd.estimators" if "Net" in name else "sncd.cv"), name)
    raise AttributeError(f"module 'sncd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
