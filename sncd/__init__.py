"""Exact, certified elastic-net paths for Huber, quantile and least-squares regression."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sncd.certificates import Certificate, certify
from sncd.compiling import precompile
from sncd.exceptions import ConvergenceWarning, GridWarning
from sncd.fit import fit_path
from sncd.losses import Huber, Quantile, Squared
from sncd.many import ManyFits, fit_many
from sncd.path import Path
from sncd.penalties import MCP, SCAD, Adaptive, GroupLasso

if TYPE_CHECKING:
    from sncd.cv import CrossValidation, cross_validate
    from sncd.estimators import HuberNet, HuberNetCV, QuantileNet, QuantileNetCV, QuantileRegressor
    from sncd.predictions import Prediction
    from sncd.regression import quantreg, rlm
    from sncd.results import HuberFit, QuantileFit, WaldTest
    from sncd.summaries import Summary

__version__ = "0.4.0"
__all__ = [
    "MCP",
    "SCAD",
    "Adaptive",
    "Certificate",
    "ConvergenceWarning",
    "CrossValidation",
    "GridWarning",
    "GroupLasso",
    "Huber",
    "HuberFit",
    "HuberNet",
    "HuberNetCV",
    "ManyFits",
    "Path",
    "Prediction",
    "Quantile",
    "QuantileFit",
    "QuantileNet",
    "QuantileNetCV",
    "QuantileRegressor",
    "Squared",
    "Summary",
    "WaldTest",
    "certify",
    "cross_validate",
    "fit_many",
    "fit_path",
    "precompile",
    "quantreg",
    "rlm",
]
# These load joblib, pandas or scikit-learn, which would double the start-up time of a plain fit.
_LAZY = {
    "cv": ("CrossValidation", "cross_validate"),
    "estimators": ("HuberNet", "HuberNetCV", "QuantileNet", "QuantileNetCV", "QuantileRegressor"),
    "predictions": ("Prediction",),
    "regression": ("quantreg", "rlm"),
    "results": ("HuberFit", "QuantileFit", "WaldTest"),
    "summaries": ("Summary",),
}


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name == module or name in names:
            loaded = import_module(f"sncd.{module}")
            return loaded if name == module else getattr(loaded, name)
    raise AttributeError(f"module 'sncd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__, *_LAZY})
