"""One solver's rows for one problem: at its default, and then from a loose tolerance to a tight one."""

import math
from collections.abc import Iterator

from baselines._running.problem import Problem
from baselines._running.process import CANNOT_SOLVE, FAILED, OK, STOPPED
from baselines._running.runner import Runner, Trial
from baselines.r_rivals import GAVE_UP
from reproduce.benchmark.case import Judge
from reproduce.benchmark.summary import ACCURACIES, ACCURATE
from reproduce.harness.experiment import Row
from reproduce.harness.regression import calibration_seconds, interpreted_seconds

RUNS = 7
REPEAT_TIME_LIMIT = 0.7  # seconds, after which no run begins
LEAST_SECONDS = 0.2  # a quicker fit is repeated for so long
MOST_RUNS = 200
RUN_ONCE_ABOVE = 5.0  # seconds
LEAST_POINTS = 3
LONGEST_REMARK = 300


def _calibrations() -> dict[str, float]:
    clocks = {"calibration": calibration_seconds, "interpreted": interpreted_seconds}
    return {name: min(clock() for _ in range(3)) for name, clock in clocks.items()}


def timed_row(runner: Runner, trial: Trial, judge: Judge, tol: float | None, limit: float) -> Row:
    """The time is the best of several runs, since the first may still compile or load."""
    compiling = 0.0 if trial.has_run else runner.solver.compile_seconds
    before = _calibrations()
    reply = trial.run(tol, limit + compiling)
    if reply.status == OK and (reply.seconds < RUN_ONCE_ABOVE or compiling):
        runs = min(MOST_RUNS, max(RUNS, math.ceil(LEAST_SECONDS / max(reply.seconds, 1e-6))))
        again = trial.run(tol, limit, runs, REPEAT_TIME_LIMIT)
        reply = again if again.status != OK or again.seconds < reply.seconds else reply
    after = _calibrations()
    row = {"tol": tol, "status": reply.status, "remark": reply.message[:LONGEST_REMARK] or None}
    if reply.answer is None:
        return row | {"seconds": limit if reply.status == STOPPED else None}
    excess = judge.worst_excess(reply.answer)
    if math.isinf(excess):
        return row | {
            "status": FAILED,
            "remark": "its answer breaks a bound, overflows, or has an intercept where there is none",
        }
    if GAVE_UP.search(reply.message) and excess > ACCURATE:
        return row | {"status": FAILED}
    least = {name: min(before[name], after[name]) for name in before}
    return row | {"seconds": reply.seconds, "excess": excess} | least


def sweep(runner: Runner, problem: Problem, judge: Judge, limit: float) -> Iterator[Row]:
    solver, process = runner.solver, runner.process
    is_swept = process.has_tol and "tol" not in solver.parameters
    with runner.given(problem) as trial:
        n_faults = 0
        if process.has_default or not is_swept:
            yield (row := timed_row(runner, trial, judge, None, limit))
            if row["status"] == CANNOT_SOLVE:
                return
            n_faults = row["status"] == FAILED
        for count, tol in enumerate(solver.tolerances if is_swept else (), 1):
            yield (row := timed_row(runner, trial, judge, tol, limit))
            n_faults = n_faults + 1 if row["status"] == FAILED else 0
            is_exact = row.get("excess", math.inf) <= ACCURACIES[-1] and count >= LEAST_POINTS
            if is_exact or n_faults >= LEAST_POINTS or row["status"] in (STOPPED, CANNOT_SOLVE):
                return
