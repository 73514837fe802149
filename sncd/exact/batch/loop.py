"""Fit runs of rows at one λ. A run that needs more care keeps an infinite gap, for the caller to fit."""

import math
from typing import Any, NamedTuple

from sncd.compiled.arrays import LARGEST, SMALLEST, Flags, Floats, Ints
from sncd.compiled.columns import stored
from sncd.compiled.jit import slow_entry, spliced, variable
from sncd.compiled.selection import select
from sncd.compiled.vectors import copy_scaled, fill
from sncd.exact.batch.rank import Basis, drop_redundant
from sncd.exact.batch.restart import restart
from sncd.problem.dispatch import solve
from sncd.problem.duality_gap import relative_gap
from sncd.problem.model import QUADRATIC, Control, Point, Problem
from sncd.problem.normalize import (
    CRITERION_CAP,
    OUTLIER_SIZE,
    RESCALE,
    normalize_column,
    size_and_spread,
)
from sncd.problem.screening import WorkingSet, members, refresh_correlations


class Runs(NamedTuple):
    """Fit t is to the rows from first[t] up to end[t], for the response Y[t] or the only one."""

    X: Floats  # (rows, p)
    Y: Floats  # (m, rows), or (1, rows)
    weights: Floats  # (rows,), or (0,)
    first: Ints  # (m,), like the next three
    end: Ints
    gammas: Floats
    y_scales: Floats
    boxes: Floats  # (q, 2) the lower and upper end for each loss
    kind: int  # of the losses
    lam: float
    l1_ratio: float
    preprocess: int
    fit_intercept: bool
    overlap: bool  # whether a fit should begin at the one before


class Answers(NamedTuple):
    """By loss and fit, in the user's units."""

    coefs: Floats  # (q, m, p + 1) the intercept first
    gaps: Floats
    losses: Floats  # the mean, with capped residuals
    n_iter: Ints
    is_unidentified: Flags  # (m, p + 1) at λ = 0


class BatchWorkspace(NamedTuple):
    """Arrays by row have the length of the longest run, and column 0 is the intercept's."""

    problem: Problem
    point: Point
    working_set: WorkingSet  # all columns
    origin: Floats  # (p + 1,) the kernels see (x − origin) / size
    size: Floats  # 0 for a column that is left out
    r: Floats  # scratch, like the next
    support: Ints
    basis: Basis


@spliced
def _copy_rows(workspace: BatchWorkspace, runs: Runs, fit: int) -> int:
    """Copy those of positive weight, with the weights scaled to a mean of 1, and count them."""
    X, y, weights = workspace.problem.X, workspace.problem.y, workspace.problem.root_weight
    response = runs.Y[fit if len(runs.Y) > 1 else 0]
    n = 0
    largest = 0.0
    for row in range(runs.first[fit], runs.end[fit]):
        weights[n] = runs.weights[row] if len(runs.weights) else 1.0
        y[n] = response[row]
        for j in range(1, len(X.start)):
            X.values[X.start[j] + n] = runs.X[row, j - 1]
        largest = max(largest, weights[n])
        n += weights[n] > 0.0
    if len(runs.weights):
        total = 0.0
        for i in range(n):
            weights[i] /= largest
            total += weights[i]
        for i in range(n):
            weights[i] = math.sqrt(weights[i] * (n / total))
    for j in range(len(X.start)):
        X.stop[j] = X.start[j] + n
    return n


@spliced
def _centre_response(workspace: BatchWorkspace, runs: Runs, n: int) -> tuple[float, float, float]:
    """Return y's origin, and the lower median and the largest of its nonzero distances from that."""
    y = workspace.problem.y[:n]
    values = workspace.r[:n]
    origin = 0.0
    if runs.fit_intercept:
        copy_scaled(values, 1.0, y)
        origin = select(values, n // 2)
    count = 0
    largest = 0.0
    for i in range(n):
        values[count] = abs(y[i] - origin)
        largest = max(largest, values[count])
        count += values[count] > 0.0
        y[i] = (y[i] - origin) * workspace.problem.root_weight[i]
    return origin, select(values[:count], (count - 1) // 2) if count else 0.0, largest


@spliced
def _scale_columns(workspace: BatchWorkspace, runs: Runs, n: int, y_scale: float) -> bool:
    """Do as `scale_problem` does. Return False if some column cannot be squared."""
    problem = workspace.problem
    root_weight = workspace.problem.root_weight[:n]
    ridge_weight = (1.0 - runs.l1_ratio) / y_scale if runs.lam > 0.0 else 0.0
    workspace.size[0] = 1.0 * runs.fit_intercept
    copy_scaled(stored(problem.X, 0), workspace.size[0], root_weight)
    for j in range(1, len(workspace.size)):
        x = stored(problem.X, j)
        least = largest = x[0]
        for i in range(n if runs.preprocess == RESCALE else 0):
            least, largest = min(least, x[i]), max(largest, x[i])
        mean, deviation, size = normalize_column(x, root_weight, runs.fit_intercept)
        if not size < LARGEST:
            return False
        size, spread = size_and_spread(
            mean, deviation, size, largest - least, runs.preprocess, runs.fit_intercept
        )
        if size == 0.0:
            fill(x, 0.0)
        stretch = spread / size if size > 0.0 else 1.0
        workspace.origin[j] = mean if runs.fit_intercept else 0.0
        workspace.size[j] = size
        problem.l1[j] = runs.l1_ratio * stretch
        problem.l2[j] = ridge_weight * stretch * stretch
    return True


@spliced
def _to_kernel_units(workspace: BatchWorkspace, coefs: Floats, y_origin: float) -> None:
    beta = workspace.point.beta
    intercept = coefs[0] - y_origin
    for j in range(1, len(beta)):
        beta[j] = coefs[j] * workspace.size[j]
        intercept += coefs[j] * workspace.origin[j] * (workspace.size[j] > 0.0)
    beta[0] = intercept * workspace.size[0]


@spliced
def _to_users_units(workspace: BatchWorkspace, coefs: Floats, y_origin: float) -> None:
    beta = workspace.point.beta
    intercept = workspace.point.beta[0]
    for j in range(1, len(beta)):
        coefs[j] = beta[j] / workspace.size[j] if beta[j] != 0.0 else 0.0
        intercept -= coefs[j] * workspace.origin[j]
    coefs[0] = intercept + y_origin


@spliced
def _problem(shared: Problem, runs: Runs, n: int, q: int, gamma: float, cap: float) -> Problem:
    return Problem(
        shared.X,
        shared.y[:n],
        shared.root_weight[:n],
        shared.l1,
        shared.l2,
        runs.kind,
        runs.boxes[q, 0],
        runs.boxes[q, 1],
        gamma,
        1.0 * n,
        math.inf,
        cap,
        shared.bounds,
        shared.groups,
    )


@slow_entry
def fit_runs(
    state: Any,
    workspace: BatchWorkspace,
    runs: Runs,
    first: int,
    end: int,
    control: Control,
    out: Answers,
) -> None:
    """Make the fits from `first` up to `end`. Overwrites `state` and `workspace`.

    A fit begins at the run before it if they overlap, or else at the loss before it, or at zero.
    """
    working_set = workspace.working_set
    for fit in range(first, end):
        if out.gaps[-1, fit] <= control.tol:  # the caller has made it
            continue
        n = _copy_rows(workspace, runs, fit)
        if n == 0:
            continue
        y_origin, typical, largest = _centre_response(workspace, runs, n)
        gamma = runs.gammas[fit]
        scale = math.inf if runs.kind == QUADRATIC else max(typical, gamma)
        is_in_range = largest == 0.0 or SMALLEST < largest < OUTLIER_SIZE * scale
        if not (is_in_range and _scale_columns(workspace, runs, n, runs.y_scales[fit])):
            continue
        if runs.lam == 0.0 and not drop_redundant(
            workspace.problem.X,
            n,
            workspace.origin,
            workspace.size,
            workspace.basis,
            out.is_unidentified[fit],
        ):
            continue
        if largest == 0.0:  # y is its origin
            for q in range(len(runs.boxes)):
                fill(out.coefs[q, fit], 0.0)
                out.coefs[q, fit, 0] = y_origin
                out.gaps[q, fit] = out.losses[q, fit] = 0.0
            continue
        point = Point(workspace.point.beta, workspace.point.u[:n], workspace.point.c)
        strength = n * runs.lam
        for q in range(len(runs.boxes)):
            problem = _problem(workspace.problem, runs, n, q, gamma, CRITERION_CAP * scale)
            fill(point.beta, 0.0)
            if runs.overlap and fit > first and out.gaps[q, fit - 1] <= control.tol:
                _to_kernel_units(workspace, out.coefs[q, fit - 1], y_origin)
            elif q > 0 and out.gaps[q - 1, fit] <= control.tol:
                _to_kernel_units(workspace, out.coefs[q - 1, fit], y_origin)
            own = restart(state, problem, point, working_set, typical, workspace.support)
            refresh_correlations(problem, point, working_set)
            out.n_iter[q, fit] = solve(
                own, problem, point, working_set, strength, variable(0), control
            )[1]
            gap, loss = relative_gap(
                problem,
                point,
                members(working_set),
                strength,
                workspace.r[:n],
                workspace.support,
                working_set.scratch,
            )
            out.gaps[q, fit] = gap
            out.losses[q, fit] = loss / n
            _to_users_units(workspace, out.coefs[q, fit], y_origin)
