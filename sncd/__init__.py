"""Exact, certified elastic-net paths for Huber, quantile and least-squares regression."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from sncd.certificates import Certificate, certify
from sncd.exceptions import ConvergenceWarning, GridWarning
from sncd.losses import Huber, Quantile, Squared
from sncd.many import ManyFits, fit_many
from sncd.output.pickles import find_moved_modules
from sncd.path.fit import fit_path
from sncd.path.result import Path
from sncd.penalties import MCP, SCAD, Adaptive, GroupLasso
from sncd.precompiling import precompile

if TYPE_CHECKING:
    from sncd.cv import CrossValidation, QuantileCrossValidation, cross_validate
    from sncd.cv.stability import StabilitySelection, stability_selection
    from sncd.estimators import HuberNet, HuberNetCV, QuantileNet, QuantileNetCV, QuantileRegressor
    from sncd.inference.predictions import Prediction
    from sncd.inference.regression import quantreg, rlm
    from sncd.inference.results import HuberFit, QuantileFit, WaldTest
    from sncd.inference.summaries import Summary

__version__ = "0.5.0"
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
    "QuantileCrossValidation",
    "QuantileFit",
    "QuantileNet",
    "QuantileNetCV",
    "QuantileRegressor",
    "Squared",
    "StabilitySelection",
    "Summary",
    "WaldTest",
    "certify",
    "cross_validate",
    "fit_many",
    "fit_path",
    "precompile",
    "quantreg",
    "rlm",
    "stability_selection",
]
# These load joblib, pandas or scikit-learn, which would double the start-up time of a plain fit.
_LAZY = {
    "cv": ("CrossValidation", "QuantileCrossValidation", "cross_validate"),
    "cv.stability": ("StabilitySelection", "stability_selection"),
    "estimators": ("HuberNet", "HuberNetCV", "QuantileNet", "QuantileNetCV", "QuantileRegressor"),
    "inference.predictions": ("Prediction",),
    "inference.regression": ("quantreg", "rlm"),
    "inference.results": ("HuberFit", "QuantileFit", "WaldTest"),
    "inference.summaries": ("Summary",),
}
find_moved_modules()


def __getattr__(name: str) -> Any:
    for module, names in _LAZY.items():
        if name in names:
            return getattr(import_module(f"sncd.{module}"), name)
    raise AttributeError(f"module 'sncd' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
