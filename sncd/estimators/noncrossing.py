"""`QuantileNet(noncrossing=True)`: go on from the separate fits to the joint one."""

from typing import Any

import numpy as np

from sncd.estimators.base import EstimatorConvergenceWarning
from sncd.inputs.data import Data
from sncd.losses import Quantile
from sncd.path.fitter import Fits
from sncd.path.noncrossing import fit_without_crossing, warn_unless_certified
from sncd.problem.anchors import anchor
from sncd.problem.options import SOLVERS, Options
from sncd.problem.scaling import scale_problem


def check_joint(options: Options, l1_ratios: list[float]) -> None:
    if options.penalty is not None:
        raise ValueError(
            f"noncrossing=True takes the elastic net only, not penalty={options.penalty}"
        )
    if not SOLVERS[options.solver].is_exact:
        raise ValueError(f"noncrossing=True needs solver='auto', not {options.solver!r}")
    if len(set(l1_ratios)) > 1:
        raise ValueError("noncrossing=True takes one l1_ratio for all the quantiles")


def refit_jointly(model: Any, data: Data, options: Options) -> None:
    spread = scale_problem(anchor(data, options), Quantile(0.5), 0.0).moments.spread
    separate = Fits(model.alpha_, model.intercept_, model.coef_)
    joint = fit_without_crossing(data, options, list(model.quantile), separate, spread)
    if joint is not None:
        warn_unless_certified(joint, options, EstimatorConvergenceWarning)
        model.intercept_ = joint.intercepts
        model.coef_ = joint.coefs
        model.dual_gap_ = np.full(len(joint.coefs), joint.gap)
