"""The group lasso as a sequence of elastic nets, whose solvers cope with ties and with any scale of y.

Near a nonzero z, the norm of z + change is |its part along z|, plus its part across z squared over
2‖z‖. So in a basis that starts with z's direction, Newton's step is an elastic net. A group at zero
gets one L1 column for each direction in which its correlation has passed the penalty; in the dual
those are cutting planes. It also gets a steep ridge, which among equally good duals picks the one
with the least correlation. The loss is never approximated.
"""

import math
from collections import defaultdict

import numpy as np

from sncd.compiled import work
from sncd.compiled.arrays import Floats, Ints
from sncd.exact import costs
from sncd.exact.base import OneLambdaMethod
from sncd.exact.forecast import Forecast
from sncd.problem.blocks import (
    MAX_DENSE_ENTRIES,
    certify_point,
    dense_columns,
    take_dense,
    total_loss,
)
from sncd.problem.model import NO_GROUPS, Control, Problem, is_over_limit
from sncd.problem.penalties import GroupNorms
from sncd.problem.workspace import Solution, WarmStart

MAX_ROUNDS = 60
USUAL_ROUNDS = 5
CALLS_PER_ROUND = 400
MAX_HALVINGS = 30
INNER_TOLERANCE = 0.3  # of `tol`
NEGLIGIBLE = 0.01  # of `tol`: what it may cost to take a tiny group as zero
ROUNDING = 1e-13  # of the objective

Directions = dict[int, list[Floats]]  # by group


class SequentialLasso(OneLambdaMethod):
    name = "sequential lasso"
    penalty = GroupNorms
    is_nested = True

    def applies(self, strength: float) -> bool:
        stays_small = self.facts.n * self.facts.p <= MAX_DENSE_ENTRIES
        return strength > 0 and super().applies(strength) and stays_small

    def estimate_solve(self, forecast: Forecast) -> Floats:
        n, k = self.facts.n, forecast.size
        solve = costs.Task(calls=CALLS_PER_ROUND, passes=100 + 10 * k)
        return USUAL_ROUNDS * solve.counts(n, work.Block(k, n * k, 0))

    def _objective(self, beta: Floats, strength: float) -> float:
        return total_loss(self.problem, beta) + strength * self.facts.penalty.value(beta)

    def solve(self, start: WarmStart, strength: float, control: Control) -> Solution | None:
        problem = self.problem
        everything = np.arange(self.facts.p)
        assert isinstance(self.facts.penalty, GroupNorms)
        groups = self.facts.penalty.groups
        members = np.split(groups.columns, groups.first[1:-1])
        inner = control._replace(tol=INNER_TOLERANCE * control.tol, limit=math.inf)
        beta = start.point.beta.copy()
        best = None
        n_steps = 0
        cuts: Directions = defaultdict(list)
        if start.has_correlations:
            _add_cuts(problem, members, beta, start.point.c, strength, cuts)
        for _ in range(MAX_ROUNDS):
            control.meter.counts[work.CALL] += CALLS_PER_ROUND
            negligible = (
                NEGLIGIBLE * control.tol * self._objective(beta, strength) / problem.total_weight
            )
            if not negligible > 0:
                break
            model = _Model(problem, members, beta, cuts, negligible)
            found = self.context.solve_other(model.problem, strength, inner, model.start)
            n_steps += found.n_iter
            target = model.restore(found.point.beta)
            point, gap = certify_point(problem, target, found.point.u, everything, strength)
            if best is None or gap < best.gap:
                best = Solution(point, gap, n_steps)
            if gap <= control.tol or n_steps >= control.max_iter or is_over_limit(control):
                break
            if leaving := model.groups_through_zero(found.point.beta):
                for group in leaving:
                    cuts[group].append(_unit(problem.l1[members[group]] * beta[members[group]]))
                    beta[members[group]] = 0.0
            else:
                beta = self._search(beta, target, strength)
            _add_cuts(problem, members, beta, point.c, strength, cuts)
        return best and best._replace(n_iter=n_steps)

    def _search(self, beta: Floats, target: Floats, strength: float) -> Floats:
        ceiling = self._objective(beta, strength) * (1 + ROUNDING)
        for _ in range(MAX_HALVINGS):
            if self._objective(target, strength) <= ceiling:
                break
            target = 0.5 * (beta + target)
        return target


def _unit(vector: Floats) -> Floats:
    return vector / np.linalg.norm(vector)


def _add_cuts(
    problem: Problem,
    members: list[Ints],
    beta: Floats,
    c: Floats,
    strength: float,
    cuts: Directions,
) -> None:
    for group, columns in enumerate(members):
        if problem.l1[columns[0]] > 0 and not beta[columns].any():
            correlation = c[columns] / problem.l1[columns]
            if np.linalg.norm(correlation) > strength:
                cuts[group].append(_unit(correlation))


class _Model:
    """The elastic net that stands for the problem near β. Its columns are scaled as the kernels expect."""

    def __init__(
        self,
        problem: Problem,
        members: list[Ints],
        beta: Floats,
        cuts: Directions,
        negligible: float,
    ) -> None:
        """A group whose coefficients have a norm below `negligible` counts as zero."""
        self._p = len(beta)
        self._negligible = negligible
        self._zero_groups: list[Ints] = []
        self._loadings: list[tuple[Ints, Floats]] = []  # some columns, and the new ones by them
        self._radial: dict[int, int] = {}  # a nonzero group's first new column
        settings = []  # each new column's l1, l2 and start
        for group, columns in enumerate(members):
            l1 = problem.l1[columns]
            if l1[0] == 0:
                self._loadings.append((columns, np.ones((1, 1))))
                settings.append((0.0, problem.l2[columns[0]], beta[columns[0]]))
                continue
            z = l1 * beta[columns]
            ridge = problem.l2[columns[0]] / l1[0] ** 2
            length = float(np.linalg.norm(z))
            if np.linalg.norm(beta[columns]) > negligible:
                basis = np.linalg.qr(z[:, None], "complete")[0].T
                basis[0] = z / length
                self._radial[group] = len(settings)
                settings.append((1.0, ridge, length))
                settings += [(0.0, ridge + 1 / length, 0.0)] * (len(z) - 1)
                self._loadings.append((columns, basis / l1))
            elif cuts.get(group):
                settings += [(1.0, ridge, 0.0)] * len(cuts[group])
                settings += [(0.0, ridge + 1 / (negligible * l1.min()), 0.0)] * len(z)
                self._loadings.append((columns, np.vstack([cuts[group], np.eye(len(z))]) / l1))
                self._zero_groups.append(columns)
        blocks = [loadings @ take_dense(problem, columns) for columns, loadings in self._loadings]
        X = np.vstack([np.empty((0, len(problem.y))), *blocks])
        sizes = np.linalg.norm(X, axis=1) / math.sqrt(problem.total_weight)
        self._sizes = np.where(sizes > 0, sizes, 1.0)
        l1, l2, start = np.reshape(settings, (-1, 3)).T
        self.start = start * self._sizes
        self.problem = problem._replace(
            X=dense_columns(X / self._sizes[:, None]),
            l1=l1 / self._sizes,
            l2=l2 / self._sizes**2,
            groups=NO_GROUPS,
        )

    def restore(self, coefficients: Floats) -> Floats:
        beta = np.zeros(self._p)
        first = 0
        unscaled = coefficients / self._sizes
        for columns, loadings in self._loadings:
            beta[columns] = unscaled[first : first + len(loadings)] @ loadings
            first += len(loadings)
        for columns in self._zero_groups:
            beta[columns] *= np.linalg.norm(beta[columns]) > self._negligible
        return beta

    def groups_through_zero(self, coefficients: Floats) -> list[int]:
        return [group for group, place in self._radial.items() if coefficients[place] <= 0]
