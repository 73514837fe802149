"""Run every solver on every case."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from baselines._running.problem import Problem
from baselines._running.process import CANNOT_SOLVE, FAILED, OK
from baselines._running.runner import Runner
from baselines._running.solver import Solver
from reproduce.benchmark import baseline, data, entrants, figures, options, page, tables
from reproduce.benchmark.case import Case, Judge
from reproduce.benchmark.summary import complete
from reproduce.benchmark.sweep import sweep, timed_row
from reproduce.errors import InputError
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.results import Result
from reproduce.sources.datasets import DataUnavailableError


class _Drawn:
    """One repetition of a case. Its solvers come in a row, so it is made once."""

    def __init__(self, case: Case, settings: Settings, repetition: int) -> None:
        self.key = case, repetition
        self.problem: Problem = case.problem(settings, repetition)
        self.judge = Judge(self.problem)


class Study:
    """It keeps each solver's process from one case to the next, until `resources` ends."""

    def __init__(self, name: str, usual_losses: tuple[str, ...]) -> None:
        self.name = name
        self._usual_losses = usual_losses
        self._runners: dict[str, Runner] = {}
        self._drawn: _Drawn | None = None
        self._baseline: Result | None = None

    def _cases(self, settings: Settings) -> dict[str, Case]:
        return {case.name: case for case in options.cases(settings, self._usual_losses)}

    def units(self, settings: Settings) -> list[Unit]:
        solvers = entrants.entrants(settings.options)
        return [
            {"case": name, "repetition": repetition, "solver": solver.name}
            for name, case in self._cases(settings).items()
            for repetition in range(settings.options.get("repetitions", 1))
            for solver in solvers
            if "solver" in settings.options or case.loss in solver.losses
        ]

    @contextmanager
    def resources(self, settings: Settings, out: Path) -> Iterator[None]:
        """Find every slip in the command before anything is timed."""
        pairs = {(unit["case"], unit["solver"]) for unit in self.units(settings)}
        solvers = entrants.entrants(settings.options)
        if (reference := settings.options.get("reference", solvers[0].name)) not in [
            s.name for s in solvers
        ]:
            raise InputError(
                f"--reference {reference} is none of: {', '.join(s.name for s in solvers)}"
            )
        for name in settings.options.get("datasets", ()):
            for note in () if data.simulated(name) else data.load(name, settings).notes:
                print(f"note: {note}")
        if "baseline" in settings.options:
            self._baseline = baseline.read_baseline(
                settings, pairs, out / "results" / f"{self.name}.csv"
            )
        try:
            for solver in (each for each in solvers if not entrants.is_built_in(each)):
                _check_loaded(self._runner(solver))
            yield
        finally:
            while self._runners:
                self._runners.popitem()[1].close()
            self._drawn = self._baseline = None

    def _runner(self, solver: Solver) -> Runner:
        if solver.name not in self._runners:
            self._runners[solver.name] = Runner(solver)
        return self._runners[solver.name]

    def _draw(self, settings: Settings, name: str, repetition: int) -> _Drawn:
        case = self._cases(settings)[name]
        key = case, repetition if data.simulated(case.data) else 0
        if self._drawn is None or self._drawn.key != key:
            self._drawn = None  # it may be large
            self._drawn = _Drawn(case, settings, key[1])
        return self._drawn

    def measure(self, settings: Settings, unit: Unit, tols: list[Any] | None = None) -> list[Row]:
        """Sweep the tolerance, or try only `tols`."""
        try:
            drawn = self._draw(settings, unit["case"], unit["repetition"])
        except DataUnavailableError as error:
            return [{"skipped": str(error)}]
        problem = drawn.problem
        solver = entrants.named(settings.options, unit["solver"])
        about = {
            "work": drawn.key[0].work or None,
            "n": problem.X.shape[0],
            "p": problem.X.shape[1],
        }
        about["solver_commit"] = entrants.solver_commit(solver)
        if reason := solver.why_not(problem):
            return [{"status": CANNOT_SOLVE, "remark": reason} | about]
        runner, limit = self._runner(solver), options.time_limit(settings)
        if (handshake := runner.process.handshake).status != OK:
            return [{"status": handshake.status, "remark": handshake.message} | about]
        about["version"] = handshake.message or None
        if tols is None:
            return [row | about for row in sweep(runner, problem, drawn.judge, limit)]
        with runner.given(problem) as trial:
            return [timed_row(runner, trial, drawn.judge, tol, limit) | about for tol in tols]

    def regressions(self, settings: Settings, result: Result) -> list[str]:
        def measure_again(setting: baseline.Setting, repetitions: list[int]) -> list[Row]:
            tol = setting.tol or None
            units = [
                {"case": setting.case, "repetition": k, "solver": setting.solver}
                for k in repetitions
            ]
            return [
                unit | row | {"tol": tol}
                for unit in units
                for row in self.measure(settings, unit, [tol])
            ]

        return baseline.regressions(self._baseline, result, measure_again) if self._baseline else []

    def experiment(self, *more_outputs: Output, **more: Any) -> Experiment:
        output = Output(
            self.name,
            tables.tables,
            figures.curves,
            complete,
            brief=tables.brief,
            latex=tables.latex,
            page=page.page,
            more_figures={"profile": figures.profile},
        )
        return Experiment(
            self.name,
            self.units,
            self.measure,
            (output, *more_outputs),
            add_options=options.add_options,
            block=("case",),
            digests=_digests,
            resources=self.resources,
            regressions=self.regressions,
            **more,
        )


def _check_loaded(runner: Runner) -> None:
    """A slip in the solver's name ends the run. Any other fault costs only its own rows."""
    status, message, *_ = runner.process.handshake
    module = runner.solver.source.split(".")[0]
    slips = (
        f"No module named '{module}",
        f"has no attribute '{runner.solver.function}'",
        "of mode 'function' was not found",
    )
    if status == FAILED and any(slip in message for slip in slips):
        raise InputError(f"the solver {runner.solver.name} cannot be loaded: it {message}")


def _digests(given: dict[str, Any]) -> dict[str, Any]:
    users = [each for each in entrants.entrants(given) if not entrants.is_built_in(each)]
    files = [Path(name) for name in given.get("datasets", ()) if data.is_file(name)]
    return {
        "sources": {solver.name: entrants.source_digest(solver) for solver in users},
        "files": {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files},
    }


EXPERIMENT = Study("benchmark", ("quantile",)).experiment()
