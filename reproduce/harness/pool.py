"""The solvers' processes of one command. Each starts at its first use, and serves until the command ends."""

import threading
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from baselines._running.process import FAILED
from baselines._running.runner import Runner
from baselines._running.solver import Solver
from reproduce.errors import InputError
from reproduce.harness.solvers import asked_for, is_built_in, with_interpreters

_RUNNERS: dict[tuple[int, str, str], Runner] = {}


def runner_of(solver: Solver, version: str = "") -> Runner:
    """`version` tells edits of its code apart, for a worker that outlives the command."""
    key = threading.get_ident(), repr(replace(solver, name="")), version
    if key not in _RUNNERS:
        _RUNNERS[key] = Runner(solver)
    return _RUNNERS[key]


def close_all() -> None:
    while _RUNNERS:
        _RUNNERS.popitem()[1].close()


def check_names(options: Mapping[str, Any]) -> None:
    """A slip in a solver's name ends the command. Any other fault costs only its own rows."""
    users = [
        each for each in with_interpreters(asked_for(options), options) if not is_built_in(each)
    ]
    for solver, runner in [(solver, runner_of(solver)) for solver in users]:
        status, message, *_ = runner.process.handshake
        slips = (
            f"No module named '{solver.source.split('.')[0]}",
            f"has no attribute '{solver.function}'",
            "of mode 'function' was not found",
        )
        if status == FAILED and any(slip in message for slip in slips):
            raise InputError(f"the solver {solver.name} cannot be loaded: it {message}")
