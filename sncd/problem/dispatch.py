"""Call the solver that belongs to a state's type.

Choosing by type compiles only the solver in use and, unlike passing a function, can be cached.
"""

from collections.abc import Callable
from typing import Any

from sncd.compiled.jit import Function, chooses_for
from sncd.problem.model import Control, Point, Problem, Status
from sncd.problem.screening import WorkingSet

State = tuple[Any, ...]  # a solver's own NamedTuple, which it keeps from one λ to the next
_SOLVERS: dict[type, Callable[..., tuple[Status, int]]] = {}


def solves(state: type) -> Callable[[Function], Function]:
    """Register a function with the signature and the contract of `solve`."""

    def register(function: Function) -> Function:
        _SOLVERS[state] = function
        return function

    return register


def solve(
    state: State,
    problem: Problem,
    point: Point,
    working_set: WorkingSet,
    strength: float,
    attempt: int,
    control: Control,
) -> tuple[Status, int]:
    """Minimize over the working set, and return the status and the number of steps.

    `point.c` is current on the working set before and after. `attempt` counts the certificates
    that failed at this strength. Overwrites `state`, `point`, `working_set.is_active` and `.scratch`.
    """
    return _SOLVERS[type(state)](state, problem, point, working_set, strength, attempt, control)


@chooses_for(solve)
def _compiled_solve(state: Any, *others: Any) -> Callable[..., tuple[Status, int]]:
    return _SOLVERS[state.instance_class]
