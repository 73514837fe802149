"""`peers`: the benchmark on our own list of cases, with its headline."""

from argparse import ArgumentParser
from dataclasses import replace
from typing import Any

from reproduce.benchmark import options, standard_cases, tables
from reproduce.benchmark.peers import headline, updating
from reproduce.benchmark.study import Study
from reproduce.errors import InputError
from reproduce.harness.experiment import Output, Settings


def _is_whole(settings: Settings) -> bool:
    parts = (
        {"datasets", "solver"}
        if "update" in settings.options
        else {"datasets", "only", "solver", "loss"}
    )
    return not (settings.quick or parts & settings.options.keys())


def add_options(parser: ArgumentParser) -> None:
    options.add_options(parser)
    parser.add_argument(
        "--update",
        action="store_true",
        help="replace only the cases of --only or --loss in the stored peers.csv",
    )


def _digests(given: dict[str, Any]) -> dict[str, Any]:
    if "update" in given and {"datasets", "solver"} & given.keys():
        raise InputError(
            "--update is for our own cases and every solver: leave out --data and --solver"
        )
    return _STUDY.digests(given)


_STUDY = Study("peers", standard_cases.LOSSES).experiment(
    Output("headline", headline.tables, headline.draw, headline.winners, _is_whole),
    Output("shapes", tables.tables, is_retired=True),
    Output("groups", tables.tables, is_retired=True),
    suffix=lambda settings: "_data" if "datasets" in settings.options else "",
)
EXPERIMENT = replace(_STUDY, add_options=add_options, digests=_digests, merged=updating.merged)
units, measure = EXPERIMENT.units, EXPERIMENT.measure
