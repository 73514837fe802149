"""What work costs, in nanoseconds on one machine. Only the ratios matter.

`python -m reproduce routes` fits both tables, and prints them beside these.
"""

import numpy as np

from sncd._kernels.work import KINDS, Meter

PRICES = {
    "call": 4500,
    "column": 8,
    "dense value": 0.15,
    "sparse value": 1.15,
    "uncached value": 0.1,
    "lookup": 5,
    "gradient column": 20,
    "row": 1.25,
    "pivot row": 4,
    "newton row": 2.2,
    "barrier row": 18,
    "sweep value": 14,
    "square entry": 0.35,
    "factor product": 0.09,
    "blas product": 0.07,
    "scattered product": 1,
}
BIASES = {  # each method's counted work over its prediction
    "simplex": 1.0,
    "newton": 1.0,
    "interior": 1.0,
    "band": 1.0,
    "gram sweeps": 1.0,
    "row sweeps": 1.0,
    "primal-dual": 1.0,
    "proximal": 1.0,
    "orthogonal": 1.0,
}
_BY_KIND = np.array([PRICES[kind] for kind in KINDS], np.float64)


def new_meter() -> Meter:
    return Meter(np.zeros(len(KINDS)), _BY_KIND)
