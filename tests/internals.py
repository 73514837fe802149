"""Helpers that need private modules. tests/problems.py must also import under an earlier release."""

import functools

import numba

from sncd.compiled import jit
from sncd.path.fit import check_inputs
from sncd.problem.anchors import anchor
from sncd.problem.scaling import scale_problem


def scaled_problem(X, y, loss, **options):
    data, loss, options = check_inputs(X, y, loss, None, **options)
    return scale_problem(anchor(data, options), loss, 0.0)


@functools.cache
def callable_form(kernel):
    """Compile a kernel so that Python can call it."""
    kernel.dispatcher()  # tells numba of the formulas, which with prebuilt kernels nothing else may have
    return numba.njit(**jit.OPTIONS)(kernel.py_func)
