"""One fit from checked data, in stages: scale, fit the null model, find the grid, solve, unscale."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sncd._input.data import Data, count_rows
from sncd._input.options import Options
from sncd._input.solvers import EXACT, SOLVERS, Solver
from sncd._kernels.arrays import Floats, Ints
from sncd._kernels.concave import Concave
from sncd._kernels.driver import Solutions, record
from sncd._kernels.model import UNLIMITED, Control, Status
from sncd._kernels.screening import NO_RULE, RULES
from sncd._problem.anchors import anchor, restore_bounds
from sncd._problem.blocks import total_loss
from sncd._problem.compression import compress_rows
from sncd._problem.far_rows import largest_approached
from sncd._problem.freedom import freedom_of
from sncd._problem.merging import merge_equal_rows
from sncd._problem.scaling import RIDGE_L1_RATIO, Scaled, scale_problem
from sncd._solve.methods.base import Solution
from sncd._solve.paper import follow_as_in_the_paper
from sncd._solve.path.grid import lambda_grid
from sncd._solve.path.lambda_max import LambdaMax, centre_flat_intercept, find_lambda_max
from sncd._solve.route.choice import Choose, cheapest
from sncd._solve.route.prices import new_meter
from sncd._solve.route.route import Route
from sncd._solve.route.task import Start, Task, follow_exactly, skip_null_fit, use_start
from sncd._solve.runtime.bookmarks import Bookmark
from sncd._solve.runtime.workspace import Workspace, new_solutions
from sncd.losses import Loss
from sncd.path import Path

SAME_LEVEL = 1e-14
WILD_START = 1e4  # times the largest |y|; coming back from further would cost digits


class Guess(NamedTuple):
    """Earlier solutions in the user's units: the part of a `Path` that a start needs."""

    lambdas: Floats
    intercepts: Floats
    coefs: Floats


class NullModel(NamedTuple):
    fit: Solution
    lambda_max: LambdaMax


class Variant(NamedTuple):
    """What studies and tests may change, and users may not."""

    solver: Solver | None = None  # in place of the one that the options name
    choose: Choose = cheapest
    work: Floats | None = None  # this and the next are as in `follow_as_in_the_paper`
    bookmark: Bookmark | None = None
    reduces: bool = True  # whether rows may be merged or compressed


class Pipeline:
    """Fits to one set of data. Losses of one kind share its scaled copy."""

    def __init__(
        self, data: Data, options: Options, stop: Ints, variant: Variant | None = None
    ) -> None:
        self._anchored, self._asked, self._stop = anchor(data, options), options, stop
        self._data, self.options, self._anchors = self._anchored
        self._variant = variant or Variant()
        self.choose = self._variant.choose
        self._solver = self._variant.solver or SOLVERS[options.solver]
        self._max_features = UNLIMITED if options.max_features is None else options.max_features
        self.scaled: Scaled | None = None
        self._out: Solutions | None = None
        self.route: Route | None = None  # of the last fit
        self._last: Route | None = None  # that route, while the next fit may take its basis

    def n_solved(self) -> int:
        """Count the λ done so far. Another thread may ask."""
        return 0 if self._out is None else int(np.isfinite(self._out.gaps).sum())

    def path(self, loss: Loss, start: Path | Guess | None, is_neighbour: bool = False) -> Path:
        """`is_neighbour` says that the last fit was to a nearby quantile."""
        self._last = self.route if is_neighbour else None
        return self._run(loss, start, None)[1]

    def grid(self, loss: Loss) -> Floats:
        return self._run(loss, None, 1)[0]

    def _run(
        self, loss: Loss, start: Path | Guess | None, n_wanted: int | None
    ) -> tuple[Floats, Path]:
        """Go through the stages, and again if a fit comes near a row that scaling pulled in."""
        least_reach = 0.0
        while True:
            scaled = self._scale(loss, least_reach)
            lambdas, k, status = self._solve(scaled, loss, start, n_wanted)
            out = self._out
            assert out is not None
            origin, reach = scaled.y_origin, scaled.problem.reach
            fits = out.intercepts[:k] + origin, out.coefs[:k]
            least_reach = largest_approached(self._data, origin, reach, *fits)
            if not least_reach:
                return lambdas, self._unscale(scaled, loss, lambdas, k, status)

    def _scale(self, loss: Loss, least_reach: float) -> Scaled:
        if self.scaled is None or least_reach:
            scaled = scale_problem(self._anchored, loss, least_reach)
            if self._solver.is_exact and self._variant.reduces:
                reduced = merge_equal_rows(compress_rows(scaled.problem, self._stop))
                scaled = scaled if reduced is scaled.problem else replace(scaled, problem=reduced)
            self.scaled = scaled
        problem, (lower, upper, _) = self.scaled.problem, loss._box()
        if problem.upper != upper:
            problem = problem._replace(lower=lower, upper=upper)
        if not self.options.is_convex:  # reweighting overwrites it
            problem = problem._replace(l1=problem.l1.copy())
        return (
            self.scaled if problem is self.scaled.problem else replace(self.scaled, problem=problem)
        )

    def _concave(self, scaled: Scaled) -> Concave | None:
        penalty = self.options.penalty
        if penalty is None or self.options.is_convex:
            return None
        return Concave(*penalty._shape(), scaled.problem.l1.copy(), scaled.stretch)

    def _solve(
        self, scaled: Scaled, loss: Loss, earlier: Path | Guess | None, n_wanted: int | None
    ) -> tuple[Floats, int, Status]:
        """Fill the output. Return the grid, how many of its λ were solved, and why no more."""
        problem, options, given = scaled.problem, self.options, self.options.lambdas
        p = self._data.X.shape[1]
        self._out = out = new_solutions(
            options.n_lambdas, p, scaled.target, scaled.unit, scaled.offset
        )
        rule = RULES[options.screening] if self._solver.screens else NO_RULE
        workspace = Workspace(problem, rule, not self._solver.is_exact, self._concave(scaled))
        control = Control(
            options.max_iter or self._solver.max_iter, options.tol, self._stop, new_meter()
        )
        last, self._last = self._last, None
        route = Route(workspace, control.meter, self.choose)
        if self.route is not None:
            route.learn_from(self.route)
        self.route = route
        rest = self._max_features, control, out, scaled.y_origin
        if given is not None and self._solver.is_exact:
            levels, start = problem.total_weight * given, nearest_start(scaled, earlier, given[0])
            is_inherited = last is not None and route.inherit(last, levels[0])
            if is_inherited or skip_null_fit(route, levels, start, options.tol):
                return given, *self._follow(Task(route, levels, 0, *rest))

        null = self._fit_null(scaled, route, control)
        lambdas = lambda_grid(self._data, loss, options, scaled, null.fit, null.lambda_max)
        levels, certified = problem.total_weight * lambdas[:n_wanted], null.lambda_max.certified
        n_null = int(np.count_nonzero(levels * options.l1_ratio >= certified * (1 - SAME_LEVEL)))
        if not self._solver.departures.exact_start and n_wanted is None:
            n_null = 0  # it starts at zero, so it solves at λmax and above too
        self._record_null(null, out, n_null)
        route.methods = dict.fromkeys(range(n_null), route.methods[0])
        if n_null == len(levels):
            return lambdas, n_null, Status.SOLVED
        null_level = certified / (options.l1_ratio or RIDGE_L1_RATIO)
        use_start(
            route, nearest_start(scaled, earlier, lambdas[n_null]), levels[n_null], null_level
        )
        n_solved, status = self._follow(Task(route, levels[n_null:], n_null, *rest))
        return lambdas, n_null + n_solved, status

    def _follow(self, task: Task) -> tuple[int, Status]:
        """Return how many levels were solved, and why no more."""
        if not self._solver.is_exact:
            return follow_as_in_the_paper(
                self._solver, task, self._variant.work, self._variant.bookmark
            )
        n_solved = follow_exactly(task)
        return n_solved, Status.SOLVED if n_solved == len(task.levels) else Status.TOO_MANY_FEATURES

    def _fit_null(self, scaled: Scaled, route: Route, control: Control) -> NullModel:
        """This stage is exact for every solver, so that all of them get the same grid."""
        problem, options = scaled.problem, self.options
        control = control._replace(max_iter=UNLIMITED, tol=min(self._certified_gap(), EXACT.tol))
        fit, wanted = route.fit_null(control), options.lambdas
        if wanted is not None:
            wanted = problem.total_weight * options.l1_ratio * wanted
        lambda_max = find_lambda_max(problem, scaled.l1_shape, fit, control, wanted)
        if options.fit_intercept and scaled.l1_shape[1:].all():
            before = fit.point.beta[0]
            centre_flat_intercept(problem, fit.point)
            if fit.point.beta[0] != before:  # the capped loss is not flat
                fit = fit._replace(loss=total_loss(problem, fit.point.beta, problem.cap))
        return NullModel(fit, lambda_max)

    def _certified_gap(self) -> float:
        return self.options.tol if self._solver.is_exact else EXACT.tol

    def _record_null(self, null: NullModel, out: Solutions, count: int) -> None:
        beta, gap = null.fit.point.beta, null.lambda_max.gap
        support = np.flatnonzero(beta)
        for slot in range(count):
            if record(out, slot, beta, support) > self._max_features:
                raise ValueError(
                    f"max_features={self._max_features} is less than the number of unpenalized features"
                )
        out.gaps[:count], out.n_iter[:count] = gap, null.fit.n_iter
        out.losses[:count] = null.fit.loss
        out.converged[:count] = gap <= self._certified_gap()

    def _unscale(self, scaled: Scaled, loss: Loss, lambdas: Floats, k: int, status: Status) -> Path:
        out = self._out
        assert out is not None
        assert self.route is not None
        finishers = self.route.methods
        if self._asked.has_bounds:
            restore_bounds(out.coefs[:k], self._anchors, self._asked)
        if self._anchors is not None:  # the solvers counted only those that left their anchors
            is_over = np.count_nonzero(out.coefs[:k], axis=1) > self._max_features
            if is_over.any():
                k, status = int(np.argmax(is_over)), Status.TOO_MANY_FEATURES
        if k == 0 and status == Status.TOO_MANY_FEATURES:
            raise ValueError(
                f"max_features={self._max_features} is exceeded at the first λ, {lambdas[0]:g}"
            )
        return Path(
            lambdas=lambdas[:k],
            intercepts=out.intercepts[:k] + scaled.y_origin,
            coefs=out.coefs[:k],
            gaps=out.gaps[:k],
            converged=out.converged[:k],
            n_iter=out.n_iter[:k],
            n_violations=out.n_violations[:k],
            n_scanned=out.n_scanned[:k],
            loss=loss,
            l1_ratio=self.options.l1_ratio,
            solver=self.options.solver,
            feature_names=self._data.names,
            diverged_at=float(lambdas[k]) if status == Status.DIVERGED else None,
            penalty=self.options.penalty,
            losses=out.losses[:k] / scaled.problem.total_weight,
            n_rows=count_rows(self._data),
            has_offset=self._data.observed is not None,
            methods=np.array([finishers.get(slot, self.options.solver) for slot in range(k)], str),
            _freedom=freedom_of(self._data, self._asked, scaled, out.is_used),
        )


def nearest_start(scaled: Scaled, earlier: Path | Guess | None, lam: float) -> Start | None:
    if earlier is None or len(earlier.lambdas) == 0:
        return None
    k = int(
        np.argmin(np.abs(earlier.lambdas - lam) / (earlier.lambdas + lam + np.finfo(float).tiny))
    )
    with np.errstate(all="ignore"):
        beta = scaled.to_kernel_units(earlier.intercepts[k], earlier.coefs[k])
        is_sane = np.abs(beta).sum() <= WILD_START * np.abs(scaled.problem.y).max()
    return Start(beta, scaled.problem.total_weight * earlier.lambdas[k]) if is_sane else None
