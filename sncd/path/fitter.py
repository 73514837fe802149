"""The one entry to the solvers: reduce the problem, find the grid, solve, and restore the answer."""

from typing import NamedTuple

import numpy as np

from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.exact.costs import new_meter
from sncd.exact.router import Choose, cheapest
from sncd.exact.solver import ExactSolver
from sncd.inputs.data import Data, effective_rows
from sncd.losses import Loss
from sncd.paper.checkpoints import Checkpoint
from sncd.paper.departures import ALL_DEPARTURES, AS_PRINTED, Departures
from sncd.paper.run import PaperRun
from sncd.path.freedom import Freedom
from sncd.path.grid import lambda_grid, moderate_lambda
from sncd.path.hat_matrix import hat_trace
from sncd.path.lambda_max import NullModel, fit_null_model
from sncd.path.result import Path
from sncd.path.supports import refitter
from sncd.problem import penalty
from sncd.problem.concave import Concave
from sncd.problem.driver import Plan, Solutions, record
from sncd.problem.model import UNLIMITED, Control, Status, is_bounded, is_quantile, is_squared
from sncd.problem.options import EXACT, SOLVERS, Options
from sncd.problem.reductions import Reduced, Request, reduce
from sncd.problem.scaling import RIDGE_L1_RATIO
from sncd.problem.screening import NO_RULE, RULES
from sncd.problem.workspace import NO_DUALS, WarmStart, plan_for, start_at

STRENGTH_ROUNDING = 1e-14
LARGEST_START = 1e4  # times the largest |y|; coming back from further would cost digits


class Fits(NamedTuple):
    """Solutions in the user's units: the part of a `Path` that a start needs."""

    lambdas: Floats
    intercepts: Floats
    coefs: Floats


class Variant(NamedTuple):
    """What the library's own callers, studies and tests may change, and users may not."""

    departures: Departures | None = None  # in place of those of the solver that the options name
    choose: Choose = cheapest
    work: Floats | None = None  # this and the next are as in `PaperRun`
    checkpoint: Checkpoint | None = None
    keeps_rows: bool = False  # as they are, each with its own dual
    keeps_duals: bool = False  # in `Fitter.duals`


class Solved(NamedTuple):
    lambdas: Floats
    methods: list[str]  # for each λ that was solved
    status: Status = Status.SOLVED  # why no more were


class Fitter:
    """Fits to one set of data. Losses of one kind share its reductions."""

    reduced: Reduced  # these three are of the last fit
    exact: ExactSolver
    control: Control

    def __init__(
        self, data: Data, options: Options, stop: Ints, variant: Variant | None = None
    ) -> None:
        self._variant = variant or Variant()
        self._solver = SOLVERS[options.solver]
        usual = AS_PRINTED if self._solver.is_printed else ALL_DEPARTURES
        self._departures = self._variant.departures or usual
        self._max_features = UNLIMITED if options.max_features is None else options.max_features
        self._rule = RULES[options.screening] if self._solver.screens else NO_RULE
        is_exact = self._solver.is_exact
        may_rotate = is_exact and (options.lambdas is None or options.lambdas[-1] > 0)
        may_change_rows = is_exact and not self._variant.keeps_rows
        self._request = Request(data, options, stop, may_change_rows, may_rotate)
        self._shared: Reduced | None = None
        self._out: Solutions | None = None
        self.options = options
        self.choose = self._variant.choose
        self.duals = NO_DUALS  # for each λ, on the kernels' rows

    def n_solved(self) -> int:
        """Count the λ done so far. Another thread may ask."""
        return 0 if self._out is None else int(np.isfinite(self._out.gaps).sum())

    def path(self, loss: Loss, start: Path | Fits | None, is_neighbour: bool = False) -> Path:
        """`is_neighbour` says that the last fit was to a nearby quantile."""
        while True:
            earlier = None if self._shared is None else self.exact
            out = self._prepare(loss)
            if earlier is not None and earlier.router is not None:
                self.exact.route_from_now_on()
                self.exact.misses = earlier.misses
            solved = self._solve(loss, start, earlier if is_neighbour else None, out)
            out = self.reduced.restore(out)
            if not self._must_clip_less(out, len(solved.methods)):
                return self._as_path(loss, solved, out)

    def grid(self, loss: Loss) -> Floats:
        self._request = self._request._replace(may_rotate=False)
        while True:
            out = self._prepare(loss)
            null = self._fit_null()
            self._record_null(null, out, 1)
            if not self._must_clip_less(self.reduced.restore(out), 1):
                return lambda_grid(self.reduced, loss, null)

    def moderate_lambda(self, loss: Loss) -> float:
        """Return a λ that predicts about as well as a tuned one."""
        self._request = self._request._replace(may_rotate=False, may_change_rows=False)
        self._prepare(loss)
        return moderate_lambda(self.reduced, loss)

    def _prepare(self, loss: Loss) -> Solutions:
        options = self.options
        self._shared = self._shared or reduce(self._request, loss)
        self.reduced = reduced = self._shared.for_loss(loss, options.is_convex)
        concave = None
        if options.penalty is not None and not options.is_convex:
            shape = options.penalty._shape(1.0 if is_squared(reduced.problem) else options.y_scale)
            concave = Concave(*shape, reduced.problem.l1.copy(), reduced.scaled.stretch)
        self.exact = ExactSolver(
            reduced.problem, self._rule, concave, self.choose, independent=reduced.independent
        )
        max_iter = options.max_iter or self._solver.max_iter
        self.control = Control(max_iter, options.tol, self._request.stop, new_meter())
        self._out = reduced.new_solutions(options.n_lambdas)
        if self._variant.keeps_duals:
            self.duals = np.zeros((options.n_lambdas, len(reduced.problem.y)))
            self._out = self._out._replace(duals=self.duals)
        return self._out

    def _must_clip_less(self, restored: Solutions, count: int) -> bool:
        """If a fit comes near an outlier that was clipped, the problem must be reduced again."""
        if least_clip_level := self.reduced.outlier_approached(restored, count):
            self._request = self._request._replace(least_clip_level=least_clip_level)
            self._shared = None
        return least_clip_level > 0

    def _solve(
        self, loss: Loss, fits: Path | Fits | None, neighbour: ExactSolver | None, out: Solutions
    ) -> Solved:
        exact, options = self.exact, self.options
        n = exact.problem.total_weight
        if (given := options.lambdas) is not None and self._solver.is_exact:
            plan = plan_for(n * given, 0, self._max_features)
            is_inherited = neighbour is not None and exact.inherit(neighbour, plan.strengths[0])
            if is_inherited or self._starts_without_null_fit(plan, fits, out):
                return self._follow(Solved(given, []), plan, out)

        solved, null_strength = self._solve_null_lambdas(loss, out)
        n_null = len(solved.methods)
        if n_null == len(solved.lambdas):
            return solved
        plan = plan_for(n * solved.lambdas[n_null:], n_null, self._max_features)
        start = self._nearest_start(fits, plan.strengths[0])
        if start is not None and _is_nearer(start.strength, null_strength, plan.strengths[0]):
            exact.start = start._replace(strength=max(start.strength, plan.strengths[0]))
        return self._follow(solved, plan, out)

    def _solve_null_lambdas(self, loss: Loss, out: Solutions) -> tuple[Solved, float]:
        """Find the grid, and record the null fit where it is optimal. Also return the strength of λmax."""
        null = self._fit_null()
        options = self.options
        n = self.exact.problem.total_weight
        lambdas = lambda_grid(self.reduced, loss, null)
        n_null = 0
        if self._departures.exact_start and not self._variant.keeps_duals:
            least = null.lambda_max.certified * (1 - STRENGTH_ROUNDING)
            n_null = int(np.count_nonzero(n * lambdas * options.l1_ratio >= least))
        self._record_null(null, out, n_null)
        null_strength = null.lambda_max.certified / (options.l1_ratio or RIDGE_L1_RATIO)
        return Solved(lambdas, [null.method] * n_null), null_strength

    def _starts_without_null_fit(
        self, plan: Plan, fits: Path | Fits | None, out: Solutions
    ) -> bool:
        """If the null fit is needless, put the solver at its start."""
        exact = self.exact
        strength = float(plan.strengths[0])
        problem = exact.problem
        p = len(exact.problem.l1)
        if p == 0 or not (problem.y[0] or problem.y.any()):  # only it is exact for a constant y
            return False
        start = self._nearest_start(fits, strength)
        if start is None and strength == 0 and len(problem.y) > p:  # there is no path to follow
            exact.start = start_at(problem, np.zeros(p), 0.0)
            return True
        is_on_the_way = start is not None and start.strength >= strength
        if start is not None and is_on_the_way:
            is_on_the_way = start.point.beta[~penalty.is_free(problem.l1, problem.l2)].any()
        if not is_on_the_way and exact.needs_null_fit(plan, self.control, out):
            return False
        if start is not None:
            exact.start = start._replace(strength=max(start.strength, strength))
        return True

    def _nearest_start(self, fits: Path | Fits | None, strength: float) -> WarmStart | None:
        problem = self.exact.problem
        scaled = self.reduced.scaled
        if fits is None or len(fits.lambdas) == 0 or self.reduced.unrotate:
            return None
        if is_bounded(problem) and is_quantile(problem):  # the first basis may move β out of bounds
            return None
        strengths = problem.total_weight * fits.lambdas
        k = int(
            np.argmin(np.abs(strengths - strength) / (strengths + strength + np.finfo(float).tiny))
        )
        with np.errstate(all="ignore"):
            beta = scaled.to_kernel_units(fits.intercepts[k], fits.coefs[k])
            is_sane = np.abs(beta).sum() <= LARGEST_START * np.abs(problem.y).max()
        return start_at(problem, beta, float(strengths[k])) if is_sane else None

    def _follow(self, solved: Solved, plan: Plan, out: Solutions) -> Solved:
        exact, variant = self.exact, self._variant
        if (algorithm := self._solver.algorithm) is not None:
            origin = self.reduced.scaled.y_origin
            run = PaperRun(
                algorithm,
                self._departures,
                exact.problem,
                self._rule,
                exact.start,
                origin,
                variant.work,
            )
            count, status = run.follow(plan, self.control, out, variant.checkpoint)
            return Solved(solved.lambdas, solved.methods + [self.options.solver] * count, status)
        if exact.follow(plan, self.control, out) < len(plan.strengths):
            solved = solved._replace(status=Status.TOO_MANY_FEATURES)
        return solved._replace(methods=solved.methods + exact.finishers)

    def _certified_gap(self) -> float:
        return self.options.tol if self._solver.is_exact else EXACT.tol

    def _fit_null(self) -> NullModel:
        """This stage is exact for every solver, so that all of them get the same grid."""
        tol = min(self._certified_gap(), EXACT.tol)
        control = self.control._replace(max_iter=UNLIMITED, tol=tol)
        return fit_null_model(self.reduced, self.exact, control)

    def _record_null(self, null: NullModel, out: Solutions, count: int) -> None:
        beta = null.fit.point.beta
        gap = null.lambda_max.gap
        support = np.flatnonzero(beta)
        for slot in range(count):
            if record(out, slot, beta, support) > self._max_features:
                raise ValueError(
                    f"max_features={self._max_features} is less than the number of unpenalized features"
                )
        out.gaps[:count] = gap
        out.n_iter[:count] = null.fit.n_iter
        out.losses[:count] = null.fit.loss
        out.converged[:count] = gap <= self._certified_gap()

    def _as_path(self, loss: Loss, solved: Solved, out: Solutions) -> Path:
        lambdas, methods, status = solved
        data, _, anchors = self.reduced.anchored
        k = len(methods)
        if anchors is not None or self.reduced.unrotate:  # the methods counted other coefficients
            is_over = np.count_nonzero(out.coefs[:k], axis=1) > self._max_features
            if is_over.any():
                k = int(np.argmax(is_over))
                status = Status.TOO_MANY_FEATURES
        if k == 0 and status == Status.TOO_MANY_FEATURES:
            raise ValueError(
                f"max_features={self._max_features} is exceeded at the first λ, {lambdas[0]:g}"
            )
        return Path(
            lambdas=lambdas[:k],
            intercepts=out.intercepts[:k],
            coefs=out.coefs[:k],
            gaps=out.gaps[:k],
            converged=out.converged[:k],
            n_iter=out.n_iter[:k],
            n_violations=out.n_violations[:k],
            n_scanned=out.n_scanned[:k],
            loss=loss,
            l1_ratio=self.options.l1_ratio,
            solver=self.options.solver,
            feature_names=data.names,
            diverged_at=float(lambdas[k]) if status == Status.DIVERGED else None,
            penalty=self.options.penalty,
            losses=out.losses[:k] / self.reduced.problem.total_weight,
            n_rows=effective_rows(data),
            has_offset=data.observed is not None,
            methods=np.array(methods[:k], str),
            y_scale=self.options.y_scale,
            _encoder=data.encoder,
            _freedom=self._freedom(out.coefs[:k], out.is_used),
            _is_cut_by_max_features=status == Status.TOO_MANY_FEATURES,
        )

    def _freedom(self, coefs: Floats, is_used: Flags) -> Freedom:
        options, scaled = self.options, self.reduced.scaled
        has_choice = options.l1_ratio > 0 and len(coefs) > 1 and options.is_convex
        return Freedom(
            bounds=options.given_bounds(coefs.shape[1]) if options.has_bounds else None,
            trace=hat_trace(scaled, options, is_used),
            refit=refitter(scaled, coefs, is_used) if has_choice else None,
        )


def _is_nearer(start_strength: float, null_strength: float, strength: float) -> bool:
    """Say whether a start is nearer to `strength` than the null fit is, on a log scale."""
    return start_strength < null_strength and (
        strength == 0 or start_strength * null_strength >= strength**2
    )
