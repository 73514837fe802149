"""`peers`: the benchmark on our own list of cases, with its headline."""

from argparse import SUPPRESS, ArgumentParser
from dataclasses import replace

from reproduce.benchmark import options, standard_cases, study, tables
from reproduce.benchmark.peers import headline
from reproduce.harness.experiment import Output, Settings


def _has_headline(settings: Settings) -> bool:
    return not settings.quick and "datasets" not in settings.options


def add_options(parser: ArgumentParser) -> None:
    options.add_options(parser)
    parser.add_argument("--update", action="store_true", help=SUPPRESS)  # every run updates


EXPERIMENT = replace(
    study.experiment(
        "peers",
        standard_cases.LOSSES,
        Output("headline", headline.tables, headline.draw, headline.winners, _has_headline),
        Output("shapes", tables.tables, is_retired=True),
        Output("groups", tables.tables, is_retired=True),
    ),
    add_options=add_options,
    suffix=lambda settings: "_data" if "datasets" in settings.options else "",
)
