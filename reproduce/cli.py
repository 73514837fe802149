"""The command line."""

import hashlib
import sys
from argparse import SUPPRESS, ArgumentParser, Namespace, RawDescriptionHelpFormatter
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

from reproduce.errors import InputError, NothingMeasuredError
from reproduce.harness import pool
from reproduce.harness.arguments import Parser, at_least
from reproduce.harness.experiment import Experiment, Settings

_MODULES = {  # by experiment
    "real_data": "paper.tables_1_2",
    "figure2": "paper.figure2.study",
    "table3": "paper.table3",
    "table4": "paper.table4",
    "table5": "paper.table5",
    "departures": "paper.departures",
    "microarray": "paper.tables_6_7.study",
    "benchmark": "benchmark.study",
    "peers": "benchmark.peers.study",
    "scaling": "studies.scaling",
    "routes": "studies.routes.study",
    "variants": "studies.variants",
    "recovery": "studies.recovery",
    "coverage": "studies.coverage.study",
    "inference": "studies.inference.study",
    "real_tables": "studies.rdatasets.study",
}
# Command: its experiment, and its help. Commands of one experiment share one run.
EXPERIMENTS = {
    "table1": ("real_data", "range of D on the GDP and riboflavin data (with table2 and figure1)"),
    "table2": ("real_data", "time against the LP on those data (with table1 and figure1)"),
    "figure1": ("real_data", "the objective along the path (with table1 and table2)"),
    "figure2": ("figure2", "D on 10,000 simulated data sets"),
    "table3": ("table3", "times for the Huber and squared losses"),
    "table4": ("table4", "SNA against SNCD on 10,000 λ"),
    "table5": ("table5", "times for the quantile loss"),
    "departures": ("departures", "what each of our departures from the printed algorithms buys"),
    "table6": ("microarray", "prediction on microarray data (with table7)"),
    "table7": ("microarray", "genes selected on microarray data (with table6)"),
    "benchmark": (
        "benchmark",
        "time to accuracy for your solver, ours and the rivals, on any data",
    ),
    "peers": ("peers", "that benchmark on our own list of cases, with every installed rival"),
    "scaling": ("scaling", "growth of time and memory, threads, and start-up"),
    "routes": ("routes", "the default's choice of method against each method forced"),
    "variants": ("variants", "the cost of bounds and concave penalties beside the lasso"),
    "recovery": ("recovery", "how often each penalty finds the true features"),
    "coverage": ("coverage", "how often the intervals of quantreg and rlm hold the truth"),
    "inference": ("inference", "standard errors beside R's: agreement and time"),
    "rdatasets": ("real_tables", "check fits and default tuning on 2,000 real tables"),
}
BENCHMARKS = tuple(name for name, module in _MODULES.items() if not module.startswith("paper"))
OTHER_COMMANDS = {
    "all": "every table and figure of the paper, then the report",
    "verify": "compare our path, or any tool's, with the optimum, on the GDP data or your own",
    "report": "judge each claim of the paper from the stored rows, in Markdown and as one HTML file",
}
_JOBS = {
    "reproduce the paper": "table1 table2 figure1 figure2 table3 table4 table5 table6 table7 departures all report",
    "benchmark or verify a solver": "benchmark verify peers",
    "study sncd itself": "scaling routes variants recovery coverage inference rdatasets",
}
MISSED_TARGET = 1
BAD_INPUT = 2
INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    argv = sys.argv[1:] if argv is None else argv
    if hasattr(sys.stdout, "reconfigure"):  # a Windows pipe has no λ
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        return _dispatch(_build_parser(argv[0] if argv else "").parse_args(argv))
    except (InputError, MemoryError, OSError) as error:
        print(f"error: {' '.join(str(error).split())}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        resumes = bool(argv) and argv[0] in (*EXPERIMENTS, "all")
        advice = " Finished units are saved: run the same command to resume." if resumes else ""
        print(f"Interrupted.{advice}", file=sys.stderr)
        return INTERRUPTED
    finally:
        pool.close_all()


def _load(module: str) -> Experiment:
    return import_module(f"reproduce.{_MODULES[module]}").EXPERIMENT


def _paper_experiments() -> list[Experiment]:
    modules = dict.fromkeys(
        module for module, _ in EXPERIMENTS.values() if module not in BENCHMARKS
    )
    return [_load(module) for module in modules]


def _build_parser(command: str) -> ArgumentParser:
    """Give options to the chosen command only, so that only its modules are imported."""
    summaries = {name: entry[1] for name, entry in EXPERIMENTS.items()} | OTHER_COMMANDS
    listing = (
        "\n".join([f"{job}:", *(f"  {name:12}{summaries[name]}" for name in names.split())])
        for job, names in _JOBS.items()
    )
    root = Parser(
        prog="python -m reproduce",
        usage="%(prog)s COMMAND [--help]",
        description="\n\n".join(
            ["Reproduce Yi and Huang (2017), and benchmark any solver.", *listing]
        ),
        formatter_class=RawDescriptionHelpFormatter,
    )
    commands = root.add_subparsers(
        prog=root.prog, dest="command", required=True, metavar="COMMAND", help=SUPPRESS
    )
    for name, summary in summaries.items():
        commands.add_parser(name, description=summary)
    parser = commands.choices.get(command)
    if parser is None:
        return root
    parser.add_argument(
        "--out",
        type=Path,
        default=Path("out"),
        metavar="DIR",
        help="folder for results/ and figures/ (out)",
    )
    if command == "report":
        return root
    parser.add_argument("--quick", action="store_true", help="a small version, labelled as such")
    if command == "verify":
        import_module("reproduce.verify.command").add_options(parser)
        return root
    parser.add_argument(
        "--seed", type=at_least(int, 0), default=0, help="seed of the simulated data and splits (0)"
    )
    parser.add_argument(
        "--redraw", action="store_true", help="render from the stored CSV, without solving"
    )
    experiments = _paper_experiments() if command == "all" else [_load(EXPERIMENTS[command][0])]
    if any(experiment.is_parallel for experiment in experiments):
        parser.add_argument(
            "--jobs",
            type=at_least(int, 1),
            default=-1,
            metavar="N",
            help="local processes (one per core)",
        )
        parser.add_argument(
            "--scheduler", metavar="ADDRESS", help="run on this Dask scheduler instead"
        )
    for experiment in experiments:
        experiment.add_options(parser)
    return root


def _dispatch(arguments: Namespace) -> int:
    if arguments.command == "verify":
        return import_module("reproduce.verify.command").run(arguments)
    if arguments.command == "all":
        for experiment in _paper_experiments():
            try:
                _run(experiment, arguments)
            except NothingMeasuredError as error:  # the others still run
                print(error, file=sys.stderr)
    elif arguments.command != "report":
        return _run(_load(EXPERIMENTS[arguments.command][0]), arguments)
    import_module("reproduce.paper.report").write_report(arguments.out)
    return 0


def _settings(experiment: Experiment, arguments: Namespace) -> Settings:
    own = ArgumentParser()
    experiment.add_options(own)
    options = {name: getattr(arguments, name) for name in vars(own.parse_args([]))}
    data = options.pop("data", None)
    if data is not None and not arguments.redraw:
        with data.open("rb") as file:
            options |= {
                "data": data.name,
                "sha256": hashlib.file_digest(file, "sha256").hexdigest(),
            }
    given = {
        name: value for name, value in options.items() if value is not None and value is not False
    }
    if not arguments.redraw:
        given |= experiment.digests(given)
    return Settings(arguments.quick, arguments.seed, given, data and data.resolve())


def _verdicts(experiment: Experiment, out: Path, name: str) -> list[str]:
    if experiment.name in BENCHMARKS:
        return []
    return import_module("reproduce.paper.report").verdict_lines(name, out)


def _run(experiment: Experiment, arguments: Namespace) -> int:
    settings = _settings(experiment, arguments)
    if settings.options.get("list"):
        return import_module("reproduce.benchmark.listing").show_all(settings)
    from reproduce.harness import command  # whose imports would slow --help

    closing = partial(_verdicts, experiment, arguments.out)
    workers = (arguments.jobs, arguments.scheduler) if experiment.is_parallel else ()
    if arguments.redraw:
        missed = command.redraw(experiment, settings, arguments.out, closing)
    else:
        missed = command.measure(experiment, settings, arguments.out, closing, *workers)
    for target in missed:
        print(f"missed: {target}", file=sys.stderr)
    return MISSED_TARGET if missed else 0
