"""Draw figures/pivots.png by running the simplex method one pivot at a time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sncd
from sncd.compiled.interrupt import new_stop_flag
from sncd.exact.costs import new_meter
from sncd.exact.solver import ExactSolver
from sncd.path.fit import check_inputs
from sncd.problem.anchors import anchor
from sncd.problem.model import Control
from sncd.problem.scaling import scale_problem
from sncd.problem.screening import NO_RULE

x, y = np.arange(1.0, 8.0), np.array([1.0, 2.5, 5.5, 3.2, 6.0, 5.0, 8.5])


def vertices():
    """Return (intercept, slope) at the null fit and after each pivot at λ = 0."""
    data, loss, options = check_inputs(x[:, None], y, sncd.Quantile(), None)
    scaled = scale_problem(anchor(data, options), loss, 0.0)
    control = Control(1, 1e-9, new_stop_flag(), new_meter())
    solver = ExactSolver(scaled.problem, NO_RULE)
    solver.fit_null(control)
    solver.active_set.strength = 0.0  # so that it takes no continuation step
    found, gap = [(np.median(y), 0.0)], 1.0
    while gap > control.tol:
        (beta, _, _), gap, *_ = solver.solve_one(0.0, control)
        found.append((beta @ scaled.offset + scaled.y_origin, beta[1] * scaled.unit[1]))
    return np.array(found)


def draw(path):
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    data, plane = figure.subplots(1, 2)
    a, b = np.meshgrid(np.linspace(-2, 6, 300), np.linspace(-0.3, 1.7, 300))
    plane.contour(a, b, np.abs(y - a[..., None] - b[..., None] * x).sum(axis=2), 25, colors="0.85")
    plane.plot(a[0], (y - a[0][:, None]) / x, color="0.45", linewidth=0.7)
    plane.plot(*path.T, color="black")
    for number, (intercept, slope) in enumerate(path):
        label = f"after pivot {number}" if number else "start"
        data.plot(x, intercept + slope * x, color=f"C{number}", label=label)
        plane.scatter(intercept, slope, color=f"C{number}", zorder=3)
    data.scatter(x, y, color="black", zorder=3)
    data.set(xlabel="x", ylabel="y", title="The fitted line")
    data.legend(frameon=False)
    plane.set(xlabel="intercept", ylabel="slope", ylim=(-0.3, 1.7), title="The objective")
    return figure


if __name__ == "__main__":
    path = vertices()
    print(path, [np.abs(y - a - b * x).sum() / 2 for a, b in path])
    draw(path).savefig(Path(__file__).parents[1] / "figures" / "pivots.png", dpi=130)
