"""Measure some solvers on one problem: each at its default and along its tolerances, and all timed in turns."""

import math
from collections.abc import Callable, Sequence
from itertools import pairwise

from baselines._running.process import CANNOT_SOLVE, FAILED, OK, STOPPED
from baselines._running.runner import GAVE_UP, Handover, Measurement, Runner, time_in_turns
from reproduce.benchmark.case import Judge
from reproduce.benchmark.summary import ACCURATE
from reproduce.harness.experiment import Row
from reproduce.harness.regression import calibration_seconds, interpreted_seconds

LEAST_POINTS = 3
LONGEST_REMARK = 300
FINEST_STEP = 10  # between two tolerances
UNREPEATABLE = 100  # a repeat's excess over the first, from which the repeat counts
BAD_ANSWER = "its answer breaks a bound, overflows, or has an intercept where there is none"


class Point:
    """One solver at one tolerance, and how good its answer is."""

    def __init__(self, measured: Measurement, judge: Judge) -> None:
        self.measured = measured
        self._judge = judge
        self.excess = self.median_excess = math.nan
        if (answer := measured.reply.answer) is not None:
            self.excess, self.median_excess = judge.worst_and_median(answer)
        measured.wants_repeats &= self.status == OK

    @property
    def status(self) -> str:
        reply = self.measured.reply
        gave_up = GAVE_UP.search(reply.message) and self.excess > ACCURATE
        return FAILED if gave_up or math.isinf(self.excess) else reply.status

    def row(self) -> Row:
        """An answer must be as good on the rearranged data that it was timed on."""
        measured = self.measured
        if measured.later_answer is not None:
            later = self._judge.worst_and_median(measured.later_answer)
            if later[0] > max(UNREPEATABLE * self.excess, ACCURATE / UNREPEATABLE):
                self.excess, self.median_excess = later
        remark = BAD_ANSWER if math.isinf(self.excess) else measured.reply.message
        row = {
            "tol": measured.tol,
            "status": self.status,
            "remark": remark[:LONGEST_REMARK] or None,
        }
        if self.status != OK:
            return row | {"seconds": measured.limit if self.status == STOPPED else None}
        scores = {"excess": self.excess, "median_excess": self.median_excess}
        return row | measured.timing._asdict() | scores


def points_at(
    runner: Runner, given: Handover, judge: Judge, limit: float
) -> Callable[[float | None], Point]:
    """Return a function from a tolerance to its point. Each gets its own arrangement of the data."""
    is_first = True

    def point(tol: float | None) -> Point:
        nonlocal is_first
        seed = 0 if tol is None else 1 + round(abs(100 * math.log10(tol)))
        measured = Measurement(runner, given, tol, limit, seed, is_first)
        is_first = False
        return Point(measured, judge)

    return point


def sweep(
    runner: Runner, point: Callable[[float | None], Point], targets: Sequence[float]
) -> list[Point]:
    solver, process = runner.solver, runner.process
    is_swept = process.has_tol and "tol" not in solver.parameters
    default = [point(None)] if process.has_default or not is_swept else []
    if not is_swept or (default and default[0].status == CANNOT_SOLVE):
        return default
    swept: dict[float, Point] = {}
    for tol in solver.tolerances:
        swept[tol] = last = point(tol)
        recent = [each.status for each in (*default, *swept.values())][-LEAST_POINTS:]
        is_exact = last.excess <= min(targets) and len(swept) >= LEAST_POINTS
        if is_exact or recent == [FAILED] * LEAST_POINTS or last.status in (STOPPED, CANNOT_SOLVE):
            break
    between = {_between(swept, default, target) for target in targets} - {None}
    swept |= {tol: point(tol) for tol in sorted(filter(None, between), reverse=True)}
    return [*default, *(swept[tol] for tol in sorted(swept, reverse=True))]


def _between(swept: dict[float, Point], default: list[Point], target: float) -> float | None:
    """Return a tolerance between the last that misses the target and the next, if they lie far apart."""
    for loose, tight in pairwise(swept):
        is_boundary = swept[tight].excess <= target or swept[tight].status == STOPPED
        if swept[loose].excess > target and is_boundary and loose > 1.5 * FINEST_STEP * tight:
            default_passes = any(each.excess <= target for each in default)
            return float(f"{loose / FINEST_STEP if default_passes else tight * FINEST_STEP:.3g}")
    return None


def timed_rows(points: Sequence[Point]) -> list[Row]:
    """Two fixed workloads take their turns too, for `--baseline`."""
    workloads = {"calibration": calibration_seconds, "interpreted": interpreted_seconds}
    timings = time_in_turns([point.measured for point in points], workloads)
    calibrations = {name: timing.seconds_low for name, timing in timings.items()}
    rows = [point.row() for point in points]
    return [row | calibrations if row["status"] == OK else row for row in rows]
