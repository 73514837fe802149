"""Give a solver a problem in the form that it takes, and time it: warmed up, on one thread, with a limit."""

import math
import re
import secrets
import shutil
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from baselines._running import guardian
from baselines._running.problem import Problem
from baselines._running.process import OK, STOPPED, Process, Reply
from baselines._running.solver import Solver
from baselines._running.timing import TURN_SECONDS, Timing, in_turns
from baselines.model import Floats

# These warnings mean that the solver gave up, and returned whatever it had.
GAVE_UP = re.compile(r"Error info|singular design|Premature end|[Ii]ncrease \w+max|insufficient")
RUN_ONCE_ABOVE = 5.0  # seconds
INDEPENDENT = 1e-10  # share of a column's squared norm that the others must leave
WARM_UP_SHAPE = (2000, 12)
LEAST_WARM_UP_SECONDS = 10.0


def independent_columns(X: Any) -> Any:
    """Return the places of columns that, with an intercept, span them all."""
    from scipy.linalg import lapack

    gram = X.T @ X
    sums = np.ravel(X.sum(axis=0))
    gram = gram.toarray() if sparse.issparse(gram) else gram
    centred = gram - np.outer(sums, sums) / X.shape[0]
    scales = np.sqrt(np.where(centred.diagonal() > 0, centred.diagonal(), np.inf))
    _, order, rank, _ = lapack.dpstrf(centred / scales / scales[:, None], INDEPENDENT)
    return np.sort(order[:rank] - 1)


def _miniature(problem: Problem) -> Problem:
    """Return a small problem of the same kind. It is random, since a corner of dummies may be singular."""
    n, p = np.minimum(problem.X.shape, WARM_UP_SHAPE)
    rng = np.random.default_rng(0)
    model = problem.model
    X = rng.standard_normal((n, min(p, max(1, n // 4))))
    if model.groups is not None:
        model = replace(model, groups=np.arange(X.shape[1]) // 2)
    middle = len(problem.parts) // 2  # quantreg's pfnb can loop at extreme quantiles
    parts = tuple((0, int(n), value) for *_, value in problem.parts[middle : middle + 2])
    y = X[:, 0] + rng.standard_normal(n)
    lambdas = problem.lambdas[-3:]
    return Problem(sparse.csc_array(X) if problem.is_sparse else X, y, model, lambdas, parts)


class _Form(NamedTuple):
    """A problem as some solvers take it."""

    folder: Path
    problem: Problem
    columns: Any  # of the original that it keeps
    means: Floats | None  # that were taken from them


class Handover:
    """One problem, written once in each form that a solver needs. Close it when done."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._forms: dict[tuple[bool, bool], _Form] = {}

    def form_for(self, solver: Solver) -> _Form:
        problem = self.problem
        needs_rank = solver.full_rank and problem.penalty == "none" and problem.model.fit_intercept
        key = needs_rank, solver.densifies(problem)
        if key not in self._forms:
            self._forms[key] = self._write(*key)
        return self._forms[key]

    def _write(self, needs_rank: bool, densifies: bool) -> _Form:
        X = self.problem.X
        columns = independent_columns(X) if needs_rank else np.arange(X.shape[1])
        X = X if len(columns) == X.shape[1] else X[:, columns]
        means = None
        if densifies:
            X = X.toarray()
        if densifies and self.problem.model.fit_intercept:  # as a dense X comes
            means = X.mean(axis=0)
            X -= means
        form = _Form(guardian.temporary_folder(), replace(self.problem, X=X), columns, means)
        form.problem.write(form.folder)
        return form

    def restored(self, form: _Form, values: Floats) -> Floats:
        """Return a row for each fit: its intercept, and then its coefficients, for the original columns."""
        found = values.reshape(-1, len(form.columns) + 1)
        answer = np.zeros((len(found), self.problem.X.shape[1] + 1))
        answer[:, np.append(0, form.columns + 1)] = found
        if form.means is not None:
            answer[:, 0] -= found[:, 1:] @ form.means
        return answer

    def close(self) -> None:
        for form in self._forms.values():
            shutil.rmtree(form.folder, ignore_errors=True)


class Runner:
    """One solver. Its process serves many problems, and starts again after a crash or a stop."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.process = Process(solver)
        self._warm_for: tuple[Any, ...] = ()  # the kind of problem

    def close(self) -> None:
        self.process.close()

    def solve(
        self,
        given: Handover,
        tol: float | None = None,
        limit: float = math.inf,
        seed: int = 0,
        seconds: float = 0.0,
    ) -> Reply:
        """The last two are as in `Process.run`."""
        if (state := self._started()).status != OK:
            return state
        form = given.form_for(self.solver)
        reply = self.process.run(form.folder, tol, limit, seed, seconds)
        if reply.answer is None:
            return reply
        return reply._replace(answer=given.restored(form, reply.answer))

    def _started(self) -> Reply:
        if self.process.handshake.status == OK and not self.process.is_ready:
            self.process.close()
            self.process = Process(self.solver)
            self._warm_for = ()
        return self.process.handshake

    def warm_up(self, given: Handover, tol: float | None, limit: float) -> Reply:
        """Solve a small problem of the same kind. Only a hang there counts as a fault."""
        problem = given.form_for(self.solver).problem
        kind = problem.model.loss, problem.penalty, problem.task, problem.is_sparse
        if (state := self._started()).status != OK or self._warm_for == kind:
            return state
        allowed = max(limit, LEAST_WARM_UP_SECONDS) + self.solver.compile_seconds
        folder = guardian.temporary_folder()
        _miniature(problem).write(folder)
        reply = self.process.run(folder, tol, allowed)
        shutil.rmtree(folder, ignore_errors=True)
        self._warm_for = kind
        return reply._replace(seconds=limit) if reply.status == STOPPED else state


class Measurement:
    """One solver at one tolerance on one problem. It is solved at once, and `time_in_turns` repeats it."""

    def __init__(
        self,
        runner: Runner,
        given: Handover,
        tol: float | None = None,
        limit: float = math.inf,
        seed: int = 0,
        is_first: bool = True,
    ) -> None:
        """A solver's first run on a problem may still compile."""
        self.runner = runner
        self.tol = tol
        self._given = given
        self.limit = limit
        compiling = runner.solver.compile_seconds * is_first
        self.reply = runner.warm_up(given, tol, limit)
        if self.reply.status == OK:
            self.reply = runner.solve(given, tol, limit + compiling, seed)
        is_quick = self.reply.seconds < RUN_ONCE_ABOVE
        self.wants_repeats = self.reply.status == OK and (is_quick or compiling > 0)
        self.timing = Timing.of([self.reply.seconds])
        self.later_answer: Floats | None = None  # of its last repeat

    def repeat(self) -> float:
        """A random arrangement defeats even a memory that a solver keeps on disk."""
        self.runner.warm_up(self._given, self.tol, self.limit)
        seed = 1 + secrets.randbelow(2**30)
        reply = self.runner.solve(self._given, self.tol, self.limit, seed, TURN_SECONDS)
        if reply.status != OK:
            self.reply = reply
            return math.nan
        self.later_answer = reply.answer
        return reply.seconds


def time_in_turns(
    measurements: Sequence[Measurement],
    others: Mapping[str, Callable[[], float]] = {},
    **rounds: Any,
) -> dict[str, Timing]:
    """Set each one's `timing`. Return those of the `others`, which take their turns among them."""
    calls: dict[Any, Any] = {each: each.repeat for each in measurements if each.wants_repeats}
    times = in_turns({**others, **calls}, **rounds)
    for each in calls:
        each.timing = Timing.of(times[each])
    return {name: Timing.of(times[name]) for name in others}
