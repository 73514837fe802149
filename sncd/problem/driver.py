"""The compiled loop over λ, and its step for the elastic net: screen, solve, check, certify, record."""

import math
from typing import Any, NamedTuple

from sncd.compiled import work
from sncd.compiled.arrays import Flags, Floats, Ints
from sncd.compiled.columns import is_dense
from sncd.compiled.jit import entry, kernel, slow_entry, spliced, variable
from sncd.compiled.vectors import copy_scaled
from sncd.problem import screening
from sncd.problem.dispatch import State, solve
from sncd.problem.duality_gap import relative_gap
from sncd.problem.model import Control, Point, Problem, Status, with_steps
from sncd.problem.screening import Screen, WorkingSet

MAX_RETRIES = 3
CONTINUATION = -1
NOT_RECORDED = -1  # in place of a count of features


class Plan(NamedTuple):
    """Which λ to solve, and what ends the path."""

    strengths: Floats  # nλ, falling
    slots: Ints  # where each solution goes in the output; CONTINUATION if it only leads to the next
    must_certify: bool
    max_features: int
    allowance: float = math.inf  # of work, for each λ after the first, with its continuation steps
    pause: float = math.inf  # no strength is begun once the meter's total is past this
    is_null_fit: bool = False  # only the unpenalized columns may be used


class Solutions(NamedTuple):
    """The path in the user's units, with one entry for each of its slots."""

    coefs: Floats
    intercepts: Floats
    gaps: Floats
    losses: Floats  # summed over the rows, with residuals capped at `Problem.cap`
    converged: Flags
    n_iter: Ints
    n_violations: Ints
    n_scanned: Ints
    target: Ints  # (p,) column j adds βⱼ · unitⱼ to coefs[:, targetⱼ], if targetⱼ ≥ 0,
    unit: Floats
    offset: Floats  # and βⱼ · offsetⱼ to the intercept
    is_used: Flags  # (p,) whether column j was ever recorded as nonzero
    duals: Floats  # (k, n) on the kernels' rows, or (0, 0) if they are not wanted


@kernel
def keep_if_best(
    out: Solutions, slot: int, best: Floats, beta: Floats, gap: float, loss: float, is_first: bool
) -> None:
    """A retry can end worse than the try before it. Keep the best one that lacks a certificate."""
    if is_first or gap < out.gaps[slot] or math.isnan(out.gaps[slot]):
        out.gaps[slot] = gap
        out.losses[slot] = loss
        copy_scaled(best, 1.0, beta)


@entry
def record(out: Solutions, slot: int, beta: Floats, columns: Ints) -> int:
    """Write the solution, whose nonzeros lie in `columns`, and count its nonzero features."""
    count = 0
    intercept = 0.0
    for j in columns:
        if beta[j] != 0.0:
            intercept += beta[j] * out.offset[j]
            out.is_used[j] = True
            if out.target[j] >= 0:
                out.coefs[slot, out.target[j]] = beta[j] * out.unit[j]
                count += 1
    out.intercepts[slot] = intercept
    return count


@kernel
def keep_dual(out: Solutions, slot: int, u: Floats) -> None:
    if len(out.duals):
        copy_scaled(out.duals[slot], 1.0, u)


@spliced
def _next_output_slot(plan: Plan, step: int) -> int:
    """Return the slot of the λ that this step is, or leads to."""
    while plan.slots[step] == CONTINUATION:
        step += 1
    return plan.slots[step]


@spliced
def _conclude(
    plan: Plan, out: Solutions, slot: int, status: Status, n_features: int, tol: float
) -> Status:
    """Say how a λ ended, given how its solver did and the gap that is recorded."""
    out.converged[slot] = out.gaps[slot] <= tol if plan.must_certify else status == Status.SOLVED
    if out.converged[slot]:
        status = Status.SOLVED
    elif status == Status.SOLVED:
        status = Status.UNCERTIFIED
    is_answer = status == Status.OUT_OF_STEPS or status == Status.UNSETTLED
    if n_features > plan.max_features and (status == Status.SOLVED or is_answer):
        status = Status.TOO_MANY_FEATURES
    return status


@spliced
def _count_scan(meter: work.Meter, problem: Problem, screen: Screen, n_read: int) -> None:
    n, p = len(problem.y), len(problem.l1)
    values = n_read * len(problem.X.values) // max(1, p)
    read = work.Block(n_read, values * is_dense(problem.X), values * (not is_dense(problem.X)))
    work.count_scans(meter.counts, 1.0, n, p, len(screen.history), read)


@spliced
def follow(
    solve_step: Any, state: Any, plan: Plan, control: Control, out: Solutions, first: int
) -> tuple[int, Status]:
    """Solve from step `first` on. Return the step that needs the caller, or the end, and why.

    `solve_step` returns its status, its iterations, and the features that it recorded in `out`.
    """
    meter = control.meter
    limit = control.limit
    for step in range(first, len(plan.strengths)):
        if step > first and work.spent(meter) > plan.pause:
            return step, Status.PAUSED
        budget = Control(control.max_iter, control.tol, control.stop, meter, limit)
        status, n_iter, n_features = solve_step(state, plan, step, budget, out)
        out.n_iter[_next_output_slot(plan, step)] += n_iter
        if n_features != NOT_RECORDED:
            status = _conclude(plan, out, plan.slots[step], status, n_features, control.tol)
            limit = work.spent(meter) + plan.allowance
        if status != Status.SOLVED:
            return step, status
    return len(plan.strengths), Status.SOLVED


@spliced
def _solve_screened(
    arrays: Any, plan: Plan, step: int, control: Control, out: Solutions
) -> tuple[Status, int, int]:
    """Steps (a) to (c) of section 4, and then the certificate."""
    state, problem, point, best, working_set, screen, r, support = arrays
    is_null = plan.is_null_fit
    slot, strength = plan.slots[step], plan.strengths[step]
    if is_null:
        screening.choose_unpenalized(problem, working_set)
    else:
        screening.choose_working_set(problem, point, working_set, screen, strength)
    # The scan must find what the next λ's rule will keep, before that rule's M is known.
    following = plan.strengths[min(step + 1, len(plan.strengths) - 1)]
    multiplier = screen.max_multiplier if screen.reads_all else screen.multiplier[0]
    floor = 0.0 if is_null else screening.rule_threshold(screen, multiplier, strength, following)

    n_iter = 0
    n_violations = 0
    attempt = variable(0)
    is_best_kept = False
    while True:
        budget = with_steps(control, control.max_iter - n_iter)
        status, taken = solve(state, problem, point, working_set, strength, attempt, budget)
        n_iter += taken
        n_read = screen.n_read[0]
        screening.scan(problem, point, working_set, screen, floor)
        _count_scan(control.meter, problem, screen, screen.n_read[0] - n_read + working_set.size[0])
        if status == Status.SOLVED and not is_null:
            admitted = screening.admit_violators(problem, point, working_set, screen, strength)
            n_violations += admitted
            if admitted:
                continue
        if status == Status.OVER_LIMIT or status == Status.TOO_LARGE:
            slot = CONTINUATION  # it may go on, so there is nothing to record yet
        if slot == CONTINUATION:
            break
        checked = screening.members(working_set) if is_null else screen.near[: screen.n_near[0]]
        gap, loss = relative_gap(problem, point, checked, strength, r, support, working_set.scratch)
        is_best_kept = plan.must_certify and not gap <= control.tol
        if not is_best_kept:
            out.gaps[slot] = gap
            out.losses[slot] = loss
            break
        keep_if_best(out, slot, best, point.beta, gap, loss, attempt == 0)
        if status != Status.SOLVED or attempt == MAX_RETRIES:
            break
        attempt += 1
    screening.update_trend(problem, point, screen, strength)

    n_features = NOT_RECORDED
    if slot != CONTINUATION:
        out.n_violations[slot] = n_violations
        out.n_scanned[slot] = screen.n_read[0]
        screen.n_read[0] = 0
        keep_dual(out, slot, point.u)
        beta = best if is_best_kept else point.beta
        n_features = record(out, slot, beta, screening.members(working_set))
    return status, n_iter, n_features


@slow_entry
def follow_path(
    state: State,
    problem: Problem,
    point: Point,
    best: Floats,
    working_set: WorkingSet,
    screen: Screen,
    plan: Plan,
    control: Control,
    out: Solutions,
    r: Floats,
    support: Ints,
    first: int,
) -> tuple[int, Status]:
    """Do as `follow`, with the solver that belongs to the state's type.

    Overwrites all but `problem`, `plan` and `control`'s settings. r (n,) and `support` (p,) are scratch.
    If an exact solver stops at a λ that it could not certify, `best` (p,) is the β that it recorded there.
    """
    arrays = state, problem, point, best, working_set, screen, r, support
    return follow(_solve_screened, arrays, plan, control, out, first)
