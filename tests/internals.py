"""Helpers that need private modules. tests/problems.py must also import under an earlier release."""

from sncd._problem.anchors import anchor
from sncd._problem.scaling import scale_problem
from sncd.fit import check_inputs


def scaled_problem(X, y, loss):
    data, loss, options = check_inputs(X, y, loss, None)
    return scale_problem(anchor(data, options), loss, 0.0)
