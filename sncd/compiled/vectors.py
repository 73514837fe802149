"""Dense vector and matrix loops.

BLAS is avoided on purpose: at these sizes its call overhead and its threads cost more than they
gain. Taking four vectors at once shares the loads of the fifth. The first vector sets the length,
and the others may be longer. Only `target` and `out` are overwritten.
"""

from sncd.compiled.arrays import Floats
from sncd.compiled.jit import inlined, kernel


@inlined
def clip(value: float, low: float, high: float) -> float:
    value = value if value > low else low
    return value if value < high else high


@kernel
def fill(target: Floats, value: float) -> None:
    for i in range(len(target)):
        target[i] = value


@kernel
def copy_scaled(target: Floats, scale: float, source: Floats) -> None:
    for i in range(len(target)):
        target[i] = scale * source[i]


@kernel
def dot(x: Floats, v: Floats) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i] * v[i]
    return total


@kernel
def add_scaled(target: Floats, scale: float, x: Floats) -> None:
    for i in range(len(target)):
        target[i] += scale * x[i]


@inlined
def dot4(v: Floats, a: Floats, b: Floats, c: Floats, d: Floats, out: Floats) -> None:
    av = bv = cv = dv = 0.0
    for i in range(len(v)):
        av += a[i] * v[i]
        bv += b[i] * v[i]
        cv += c[i] * v[i]
        dv += d[i] * v[i]
    out[0] = av
    out[1] = bv
    out[2] = cv
    out[3] = dv


@inlined
def add4(target: Floats, a: Floats, b: Floats, c: Floats, d: Floats, scales: Floats) -> None:
    sa, sb, sc, sd = scales[0], scales[1], scales[2], scales[3]
    for i in range(len(target)):
        target[i] += sa * a[i] + sb * b[i] + sc * c[i] + sd * d[i]


@kernel
def multiply(matrix: Floats, v: Floats, out: Floats) -> None:
    """Set `out` to the leading len(out) × len(v) block of `matrix` times `v`."""
    blocked = len(out) - len(out) % 4
    for i in range(0, blocked, 4):
        dot4(v, matrix[i], matrix[i + 1], matrix[i + 2], matrix[i + 3], out[i:])
    for i in range(blocked, len(out)):
        out[i] = dot(v, matrix[i])


@kernel
def add_rows(target: Floats, matrix: Floats, scales: Floats, skip: int) -> None:
    """Add scales[i] · matrix[i, skip:] to `target` for each i."""
    blocked = len(scales) - len(scales) % 4
    for i in range(0, blocked, 4):
        a = matrix[i]
        b = matrix[i + 1]
        c = matrix[i + 2]
        d = matrix[i + 3]
        add4(target, a[skip:], b[skip:], c[skip:], d[skip:], scales[i:])
    for i in range(blocked, len(scales)):
        add_scaled(target, scales[i], matrix[i][skip:])
