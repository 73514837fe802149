"""What work costs, in nanoseconds on one machine. Only the ratios matter.

`python -m reproduce routes` fits both tables, and prints them beside these.
"""

import numpy as np

from sncd._kernels.work import KINDS, Meter

PRICES = {
    "call": 4300,
    "column": 5.9,
    "dense value": 0.082,
    "sparse value": 0.72,
    "uncached value": 0.13,
    "lookup": 3.7,
    "gradient column": 16,
    "row": 0.83,
    "pivot row": 3.8,
    "newton row": 4.5,
    "barrier row": 7,
    "sweep value": 9.3,
    "square entry": 0.08,
    "factor product": 0.07,
    "blas product": 0.05,
    "scattered product": 0.45,
}
BIASES = {  # each method's counted work over its prediction, for those that the study measures
    "simplex": 1.1,
    "newton": 1.2,
    "interior": 1.0,
    "band": 1.0,
    "gram sweeps": 1.0,
    "row sweeps": 0.8,
    "primal-dual": 0.9,
    "proximal": 1.0,
    "orthogonal": 1.0,
}
_BY_KIND = np.array([PRICES[kind] for kind in KINDS], np.float64)


def new_meter() -> Meter:
    return Meter(np.zeros(len(KINDS)), _BY_KIND)
