"""Python's way into kernels that the driver uses too. Apart, they add nothing to a first fit's wait."""

from sncd.compiled import columns as by_columns
from sncd.compiled.arrays import Floats, Ints
from sncd.compiled.columns import Columns
from sncd.compiled.jit import entry
from sncd.compiled.vectors import fill
from sncd.problem import duality_gap
from sncd.problem.model import Point, Problem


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
    return duality_gap.relative_gap(problem, point, columns, strength, r, support, values)


@entry
def project_dual(problem: Problem, u: Floats, basis: Floats) -> None:
    duality_gap.project_dual(problem, u, basis)
