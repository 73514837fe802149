"""Time a solver on a problem: in its own process, warmed up, on one thread, with a time limit."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from baselines._running.problem import Problem
from baselines._running.process import OK, STOPPED, Process, Reply
from baselines._running.solver import Solver

INDEPENDENT = 1e-10  # share of a column's squared norm that the others must leave
WARM_UP_SHAPE = (2000, 12)
LEAST_WARM_UP_SECONDS = 10.0


def independent_columns(X: Any) -> Any:
    """Return the places of columns that, with an intercept, span them all."""
    gram = X.T @ X
    sums = np.ravel(X.sum(axis=0))
    centred = (gram.toarray() if sparse.issparse(gram) else gram) - np.outer(sums, sums) / X.shape[
        0
    ]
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


class Runner:
    """One solver. Its process serves many problems, and starts again after a crash or a stop."""

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.process = Process(solver)
        self._is_warm = False
        self._kind: tuple[Any, ...] = ()  # of the last problem

    def close(self) -> None:
        self.process.close()

    @contextmanager
    def given(self, problem: Problem) -> Iterator["Trial"]:
        """Hand the problem over in the form that the solver takes."""
        columns = np.arange(problem.X.shape[1])
        if self.solver.full_rank and problem.penalty == "none" and problem.model.fit_intercept:
            columns = independent_columns(problem.X)
        X = problem.X if len(columns) == problem.X.shape[1] else problem.X[:, columns]
        taken = replace(problem, X=X.toarray() if self.solver.densifies(problem) else X)
        with tempfile.TemporaryDirectory(prefix="problem-") as name:
            folder = Path(name)
            small = Path(name, "small")
            small.mkdir()
            taken.write(folder)
            _miniature(taken).write(small)
            self._is_warm &= self._kind == (
                kind := (problem.model.loss, problem.penalty, problem.task, problem.is_sparse)
            )
            self._kind = kind
            yield Trial(self, folder, small, columns, problem.X.shape[1])

    def ready(self, small: Path, tol: float | None, limit: float) -> Reply:
        """Start and warm up the process if need be. Only a hang in the small problem counts as a fault."""
        for is_last_try in (False, True):
            if self.process.handshake.status == OK and not self.process.is_ready:
                self.process.close()
                self.process = Process(self.solver)
                self._is_warm = is_last_try
            if self._is_warm or not self.process.is_ready:
                break
            allowed = max(limit, LEAST_WARM_UP_SECONDS) + self.solver.compile_seconds
            if (reply := self.process.run(small, tol, allowed)).status == STOPPED:
                return reply._replace(seconds=limit)
            self._is_warm = True
        return self.process.handshake


class Trial:
    """One solver with one problem."""

    def __init__(self, runner: Runner, folder: Path, small: Path, columns: Any, p: int) -> None:
        self._runner = runner
        self._folder = folder
        self._small = small
        self.has_run = False
        self._places = np.append(0, columns + 1)
        self._p = p

    def run(
        self, tol: float | None, limit: float, runs: int = 1, repeat_time_limit: float = 0.0
    ) -> Reply:
        """An answer has a row for each fit: its intercept, and then its coefficients."""
        if (state := self._runner.ready(self._small, tol, limit)).status != OK:
            return state
        reply = self._runner.process.run(self._folder, tol, limit, runs, repeat_time_limit)
        self.has_run = True
        if reply.answer is None:
            return reply
        found = reply.answer.reshape(-1, len(self._places))
        answer = np.zeros((len(found), self._p + 1))
        answer[:, self._places] = found
        return reply._replace(answer=answer)
