"""Helpers that need private modules. tests/problems.py must also import under an earlier release."""

import functools

import numba

from sncd._kernels import jit
from sncd._problem.anchors import anchor
from sncd._problem.scaling import scale_problem
from sncd.fit import check_inputs


def scaled_problem(X, y, loss, **options):
    data, loss, options = check_inputs(X, y, loss, None, **options)
    return scale_problem(anchor(data, options), loss, 0.0)


@functools.cache
def callable_form(kernel):
    """Compile a kernel so that Python can call it."""
    kernel.dispatcher()  # tells numba of the formulas, which with prebuilt kernels nothing else may have
    return numba.njit(**jit.OPTIONS)(kernel.py_func)
