"""Draw figures/pivots.png by running the simplex method one pivot at a time."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sncd
from sncd._kernels.model import Control
from sncd._kernels.screening import NO_RULE
from sncd._problem.anchors import anchor
from sncd._problem.scaling import scale_problem
from sncd._solve.route.prices import new_meter
from sncd._solve.route.route import Route
from sncd._solve.runtime.interrupt import new_stop_flag
from sncd._solve.runtime.workspace import Workspace, new_solutions
from sncd.fit import check_inputs

x, y = np.arange(1.0, 8.0), np.array([1.0, 2.5, 5.5, 3.2, 6.0, 5.0, 8.5])


def vertices():
    """Return (intercept, slope) at the null fit and after each pivot at λ = 0."""
    data, loss, options = check_inputs(x[:, None], y, sncd.Quantile(), None)
    scaled = scale_problem(anchor(data, options), loss, 0.0)
    control = Control(1, 1e-9, new_stop_flag(), new_meter())
    route = Route(Workspace(scaled.problem, NO_RULE), control.meter)
    route.fit_null(control)
    route.position = route.active_set.position = route.position._replace(level=0.0)  # no hidden λ
    found, is_solved = [(np.median(y), 0.0)], False
    while not is_solved:
        out = new_solutions(1, 1, scaled.target, scaled.unit, scaled.offset)
        route.follow(np.zeros(1), 0, control, out)
        found.append((out.intercepts[0] + scaled.y_origin, out.coefs[0, 0]))
        is_solved = out.converged[0]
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
