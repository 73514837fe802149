"""Python's way into kernels that the driver uses too. Apart, they add nothing to a first fit's wait."""

from sncd._kernels import certificate
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.jit import entry
from sncd._kernels.linalg import columns as by_columns
from sncd._kernels.linalg.columns import Columns
from sncd._kernels.linalg.vectors import fill
from sncd._kernels.model import Point, Problem


@entry
def correlate(X: Columns, columns: Ints, u: Floats, out: Floats) -> None:
    by_columns.correlate(X, columns, u, out)


@entry
def combine(X: Columns, columns: Ints, scales: Floats, out: Floats) -> None:
    """Set `out` (n,) to the sum of scales[t] · xⱼ for j = columns[t]."""
    fill(out, 0.0)
    by_columns.add_columns(out, X, columns, scales)


@entry
def relative_gap(
    problem: Problem,
    point: Point,
    columns: Ints,
    strength: float,
    scratch: tuple[Floats, Ints, Floats],
) -> tuple[float, float]:
    r, support, values = scratch
    return certificate.relative_gap(problem, point, columns, strength, r, support, values)


@entry
def project_dual(problem: Problem, u: Floats, basis: Floats) -> None:
    certificate.project_dual(problem, u, basis)
