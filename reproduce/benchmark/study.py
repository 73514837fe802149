"""Run every solver on every case."""

import hashlib
from contextlib import closing
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from baselines._running.process import CANNOT_SOLVE, OK, STOPPED
from baselines._running.runner import Handover
from baselines._running.solver import Solver
from reproduce.benchmark import accumulating, baseline, data, figures, options, page, tables, view
from reproduce.benchmark.case import Case, Judge
from reproduce.benchmark.stored_rows import describe_data
from reproduce.benchmark.summary import complete, targets_of
from reproduce.benchmark.sweep import Point, points_at, sweep, timed_rows
from reproduce.harness import solvers
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.pool import runner_of
from reproduce.harness.results import Result, read_result
from reproduce.sources.datasets import DataUnavailableError


def _entrants(settings: Settings) -> dict[str, Solver]:
    found = solvers.entrants(settings.options, solvers.usual())
    return {solver.name: solver for solver in found}


def _key(case: Case) -> Unit:
    return {"case": case.name} | ({"response": case.response} if case.response else {})


def units(usual_losses: tuple[str, ...], settings: Settings) -> list[Unit]:
    entrants = _entrants(settings)
    named = {solver.name for solver in solvers.asked_for(settings.options)}
    return [
        _key(case) | {"repetition": repetition, "solver": name}
        for case in options.cases(settings, usual_losses)
        for repetition in range(settings.options.get("repetitions", 1))
        for name, solver in entrants.items()
        if name in named or case.loss in solver.losses
    ]


def check(usual_losses: tuple[str, ...], settings: Settings, stored: Path) -> None:
    """Find every slip in the command before anything is timed."""
    pairs = {(unit["case"], unit["solver"]) for unit in units(usual_losses, settings)}
    earlier = accumulating.solvers_in(read_result(stored)) if stored.exists() else []
    view.check_reference(settings.options, [*_entrants(settings), *earlier])
    cases = options.cases(settings, usual_losses)
    for case in {(case.data, case.response): case for case in cases}.values():
        for note in case.load(settings).notes if data.has_response(case.data) else ():
            print(f"note: {note}")
    if "baseline" in settings.options:
        baseline.check(settings, pairs, stored)


def measure(
    usual_losses: tuple[str, ...], settings: Settings, unit: Unit, tols: list[Any] | None = None
) -> list[Row]:
    """Sweep each solver's tolerance, or try only `tols`."""
    cases = options.cases(settings, usual_losses)
    case = next(case for case in cases if _key(case).items() <= unit.items())
    try:
        problem = case.problem(settings, unit["repetition"])
    except DataUnavailableError as error:
        return [{"solver": name, "skipped": str(error)} for name in unit["solver"]]
    entrants = [*map(_entrants(settings).__getitem__, unit["solver"])]
    runners = {each.name: runner_of(each) for each in entrants if not each.why_not(problem)}
    judge = Judge(problem)
    targets = targets_of(settings.options)
    points: dict[str, list[Point]] = {}
    with closing(Handover(problem)) as given:
        states = {name: runner.process.handshake for name, runner in runners.items()}
        for name in (name for name, state in states.items() if state.status == OK):
            point = points_at(runners[name], given, judge, options.time_limit(settings))
            points[name] = [*map(point, tols)] if tols else sweep(runners[name], point, targets)
        timed = iter(timed_rows([each for own in points.values() for each in own]))

    rows = []
    for solver in entrants:
        own: list[Row]
        if solver.name in points:
            version = {"version": states[solver.name].message or None}
            own = [row | version for row in islice(timed, len(points[solver.name]))]
            if not any(row.get("excess", 1.0) <= min(targets) for row in own):
                own[0]["shortfall"] = solver.shortfall or None
        elif state := states.get(solver.name):
            own = [{"status": state.status, "remark": state.message}]
        else:
            own = [{"status": CANNOT_SOLVE, "remark": solver.why_not(problem)}]
        about = _about(settings, case, solver) | dict(zip("np", problem.X.shape, strict=True))
        rows += [row | about for row in own]
    return rows


def _about(settings: Settings, case: Case, solver: Solver) -> Row:
    is_named = any(each.name == solver.name for each in solvers.asked_for(settings.options))
    return {
        "solver": solver.name,
        "work": case.work or None,
        "data": describe_data(case.name, settings.recorded(), case.response) or None,
        "time_limit": options.time_limit(settings),
        "is_named": int(is_named),
        "solver_commit": solvers.solver_commit(solver),
    }


def faults(usual_losses: tuple[str, ...], settings: Settings, result: Result) -> list[str]:
    def measure_again(setting: baseline.Setting, repetitions: list[int]) -> list[Row]:
        case = next(
            case
            for case in options.cases(settings, usual_losses)
            if (case.name, describe_data(case.name, settings.recorded(), case.response))
            == setting[:2]
        )
        tol = setting.tol or None
        units = [_key(case) | {"repetition": k, "solver": [setting.solver]} for k in repetitions]
        return [
            unit | row | {"tol": tol}
            for unit in units
            for row in measure(usual_losses, settings, unit, [tol])
        ]

    found = []
    if "baseline" in settings.options:
        found = baseline.regressions(settings, result, measure_again)
    has_run = result.measured["status"].isin([OK, STOPPED]).any()
    return found + ([] if has_run else ["no solver gave an answer"])


def _digests(given: dict[str, Any]) -> dict[str, Any]:
    users = [each for each in solvers.asked_for(given) if not solvers.is_built_in(each)]
    files = [Path(name) for name in given.get("datasets", ()) if data.is_file(name)]
    return {
        "sources": {solver.name: solvers.source_digest(solver) for solver in users},
        "files": {file.name: hashlib.sha256(file.read_bytes()).hexdigest() for file in files},
    }


def experiment(name: str, usual_losses: tuple[str, ...], *more_outputs: Output) -> Experiment:
    output = Output(
        name,
        tables.tables,
        figures.curves,
        complete,
        brief=tables.brief,
        latex=tables.latex,
        page=page.page,
        more_figures={"profile": figures.profile},
    )
    return Experiment(
        name,
        partial(units, usual_losses),
        partial(measure, usual_losses),
        (output, *more_outputs),
        is_timed=True,
        in_turns="solver",
        add_options=options.add_options,
        block=("case",),
        digests=_digests,
        check=partial(check, usual_losses),
        faults=partial(faults, usual_losses),
        merged=accumulating.merged,
        view=view.chosen,
        view_options=view.OPTIONS,
    )


EXPERIMENT = experiment("benchmark", ("quantile",))
