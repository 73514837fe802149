"""Solve each λ for its dual vector, and state objectives and bounds in the user's terms."""

from collections.abc import Iterator

import numpy as np

from sncd._input.data import Data
from sncd._input.options import Options
from sncd._kernels import penalty
from sncd._kernels.arrays import EPSILON, Floats, Ints
from sncd._kernels.certificate import FEASIBILITY
from sncd._kernels.driver import Solutions
from sncd._kernels.model import UNLIMITED, Control, Point
from sncd._kernels.screening import ADAPTIVE_RULE
from sncd._output.messages import column_label
from sncd._problem.anchors import anchor
from sncd._problem.blocks import certify_point
from sncd._problem.far_rows import largest_approached
from sncd._problem.penalties import penalty_of
from sncd._problem.robust import typical_size
from sncd._problem.scaling import INTERCEPT, scale_problem, user_bounds
from sncd._solve.path.pipeline import nearest_start
from sncd._solve.route.prices import new_meter
from sncd._solve.route.route import Route
from sncd._solve.route.task import skip_null_fit, use_start
from sncd._solve.runtime.workspace import Workspace, new_solutions
from sncd.losses import Loss

PERFECT_FIT = 64 * EPSILON  # share of y that a residual may be by rounding
OUT_OF_BOUNDS = 1e-9  # share of the fit's size by which another solver may miss a bound


class Bounds:
    """It skips the reductions of `fit_path`, since each row needs its own dual."""

    def __init__(self, data: Data, loss: Loss, options: Options, stop: Ints) -> None:
        self._anchored, self._loss, self._asked = anchor(data, options), loss, options
        self._data, self._options, self._anchors = self._anchored
        self._control = Control(options.max_iter or UNLIMITED, options.tol, stop, new_meter())
        weights = (
            np.ones(len(data.y)) if data.weights is None else data.weights / data.weights.max()
        )
        self._rows, self._shares = np.flatnonzero(weights), weights / weights.sum()
        self._scaled = scale_problem(self._anchored, loss, 0.0)
        self._size = typical_size(self._scaled.problem.y)
        self.rounding = float(self._shares @ loss(PERFECT_FIT * np.abs(data.y)))

    def prove(self, lambdas: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """Return, for each λ, the dual vector, its bound, and our own solution's objective and gap."""
        while True:
            scaled, p = self._scaled, self._data.X.shape[1]
            out = new_solutions(len(lambdas), p, scaled.target, scaled.unit, scaled.offset)
            duals, lower = np.zeros((len(lambdas), len(self._shares))), np.zeros(len(lambdas))
            for slot, point in self._solve(scaled.problem.total_weight * lambdas, out):
                duals[slot], lower[slot] = self._best_bound(point, lambdas[slot])
            origin, reach = scaled.y_origin, scaled.problem.reach
            least = largest_approached(
                self._data, origin, reach, out.intercepts + origin, out.coefs
            )
            if not least:
                optima = self._objectives(lambdas, out.intercepts + origin, out.coefs)
                return duals, lower + lambdas * self._penalty_at_anchors(), optima, out.gaps
            self._scaled = scale_problem(self._anchored, self._loss, least)

    def _solve(self, levels: Floats, out: Solutions) -> Iterator[tuple[int, Point]]:
        problem, order = self._scaled.problem, np.argsort(-levels, kind="stable").tolist()
        start = nearest_start(
            self._scaled, self._options.start, levels.max() / problem.total_weight
        )
        control = self._control
        route = Route(Workspace(problem, ADAPTIVE_RULE), control.meter)
        if not skip_null_fit(route, levels[order], start, control.tol):
            route.fit_null(control)
            use_start(route, start, levels.max(), route.position.level)
        for slot in order:
            route.follow(levels[slot : slot + 1], slot, control, out)
            yield slot, route.position.point

    def _best_bound(self, point: Point, lam: float) -> tuple[Floats, float]:
        """Shrink u until it is feasible, or until it is so without the ridge term, or to zero."""
        problem, level = self._scaled.problem, self._scaled.problem.total_weight * lam
        c = certify_point(problem, point.beta, point.u, np.arange(len(point.beta)), level)[0].c
        allowance = FEASIBILITY * float(np.sqrt(problem.total_weight * (point.u @ point.u)))
        c, l1, l2 = penalty_of(problem).as_elastic_net(c, allowance)
        l1, l2 = level * l1, level * l2
        floor, ceiling = penalty.intervals(problem.bounds)
        room, is_over = (
            np.where(c > 0, ceiling, -floor),
            penalty.violations(problem.bounds, c, l1) > allowance,
        )
        is_open = (l2 == 0) & np.isinf(room)  # there the conjugate is 0 or infinite
        limits = np.where(is_over, l1 / np.where(is_over, np.abs(c), 1.0), 1.0)
        lower, upper, gamma = self._loss._box()
        u = np.zeros(len(self._shares))
        u[self._rows] = np.clip(point.u / problem.root_weight, lower, upper)
        y = self._data.y - self._scaled.y_origin

        def bound(shrink: float) -> float:
            beyond = shrink * np.abs(c) - l1
            counted = (beyond > allowance) & ~is_open
            with np.errstate(divide="ignore"):
                best = np.minimum(beyond[counted] / l2[counted], room[counted])
            conjugates = best @ (beyond[counted] - 0.5 * l2[counted] * best) / problem.total_weight
            return float(self._shares @ (shrink * u * (y - 0.5 * gamma * shrink * u)) - conjugates)

        best = max((limits[is_open].min(initial=1.0), limits.min(initial=1.0), 0.0), key=bound)
        return best * u, bound(best) + 0.0

    def _penalty_at_anchors(self) -> float:
        if self._anchors is None:
            return 0.0
        moved, factors, ratio = (
            np.flatnonzero(self._anchors),
            self._asked.penalty_factor,
            self._asked.l1_ratio,
        )
        values = penalty.value(
            self._anchors[moved] * self._scaled.moments.spread[moved], ratio, 1 - ratio
        )
        return float(values.sum() if factors is None else values @ factors[moved])

    def _objectives(self, lambdas: Floats, intercepts: Floats, moves: Floats) -> Floats:
        """`moves` are the coefficients less their anchors."""
        scaled, data, values, fixed = self._scaled, self._data, [], self._penalty_at_anchors()
        for lam, intercept, move in zip(lambdas, intercepts, moves, strict=True):
            beta = np.where(scaled.target != INTERCEPT, move[scaled.target] / scaled.unit, 0.0)
            penalties = fixed + penalty_of(scaled.problem).value(beta)
            losses = self._loss((data.y - intercept - data.X @ move)[self._rows])
            values.append(self._shares[self._rows] @ losses + lam * penalties)
        return np.array(values)

    def judge(
        self, lambdas: Floats, intercepts: Floats, coefs: Floats
    ) -> tuple[Floats, tuple[str | None, ...]]:
        """Return each fit's objective, and why it is infinite if so. Rounding may break a bound."""
        within = np.clip(coefs, *user_bounds(self._asked, coefs.shape[1]))
        faults = tuple(map(self._fault, intercepts, coefs, within))
        moves = within if self._anchors is None else within - self._anchors
        values = self._objectives(lambdas, intercepts, moves)
        return np.where([fault is None for fault in faults], values, np.inf), faults

    def _fault(self, intercept: float, given: Floats, within: Floats) -> str | None:
        if intercept and not self._asked.fit_intercept:
            return f"the intercept is {intercept:g}, but fit_intercept is False"
        floor, ceiling = user_bounds(self._asked, len(given))
        sizes, beyond = self._scaled.moments.size, np.abs(given - within)
        rounding = OUT_OF_BOUNDS * max(self._size, float(np.abs(within) @ sizes))
        is_barred = (beyond * sizes > rounding) | ((floor == 0) & (ceiling == 0) & (beyond > 0))
        is_barred |= (sizes == 0) & (beyond > OUT_OF_BOUNDS * np.abs(within))
        if not is_barred.any():
            return None
        j = int(np.argmax(np.where(is_barred, beyond * sizes, -1.0)))
        subject, factors = f"column {column_label(self._data.names, j)}", self._asked.penalty_factor
        if factors is not None and np.isinf(factors[j]):
            return f"{subject} is left out, but has the coefficient {given[j]:g}"
        side = "below its lower" if given[j] < within[j] else "above its upper"
        return f"{subject} lies {beyond[j]:.3g} {side} bound of {within[j]:g}"
