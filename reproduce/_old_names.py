"""Modules that have moved still import under their released names, as the same objects."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

PREFIX = "reproduce."
EMPTIED_PACKAGES = ("checking", "experiments", "real", "simulation")
NEW_NAMES = {
    "arguments": "harness.arguments",
    "benchmarks.peers.outputs": "benchmarks.peers._released",
    "benchmarks.peers.real": "benchmarks.peers._released",
    "benchmarks.peers.real_outputs": "benchmarks.peers._released",
    "benchmarks.peers.shapes": "benchmarks.peers._released",
    "checking.outside": "harness.outside",
    "checking.reference": "harness.reference",
    "checking.scales": "verification.scales",
    "checkpoints": "harness.checkpoints",
    "claims": "replication.claims",
    "cluster": "harness.cluster",
    "datasets": "sources.datasets",
    "experiment": "harness.experiment",
    "experiments.departures": "replication.departures",
    "experiments.figure2": "replication.figure2.study",
    "experiments.figure2_outputs": "replication.figure2.outputs",
    "experiments.microarray": "replication.tables_6_7.study",
    "experiments.microarray_outputs": "replication.tables_6_7.outputs",
    "experiments.peers": "benchmarks.peers.study",
    "experiments.peers_outputs": "benchmarks.peers._released",
    "experiments.real_data": "replication.tables_1_2",
    "experiments.real_tables": "benchmarks.rdatasets.study",
    "experiments.recovery": "benchmarks.recovery",
    "experiments.scaling": "benchmarks.scaling",
    "experiments.table3": "replication.table3",
    "experiments.table4": "replication.table4",
    "experiments.table5": "replication.table5",
    "experiments.timing": "replication.timing",
    "experiments.variants": "benchmarks.variants",
    "files": "harness.files",
    "judging": "replication.judging",
    "judging.accuracy": "replication.judging.accuracy",
    "judging.claim": "replication.judging.claim",
    "judging.prediction": "replication.judging.prediction",
    "judging.speed": "replication.judging.speed",
    "judging.verdicts": "replication.judging.verdicts",
    "methods": "harness.methods",
    "paper": "sources.paper",
    "progress": "harness.progress",
    "provenance": "harness.provenance",
    "publish": "harness.publish",
    "readers": "sources.readers",
    "readers.arrays": "sources.readers.arrays",
    "readers.bulk": "sources.readers.bulk",
    "readers.cells": "sources.readers.cells",
    "readers.dataset": "sources.readers.dataset",
    "readers.decoding": "sources.readers.decoding",
    "readers.delimited": "sources.readers.delimited",
    "readers.frames": "sources.readers.frames",
    "readers.labels": "sources.readers.labels",
    "readers.numbers": "sources.readers.numbers",
    "readers.solution": "sources.readers.solution",
    "real.checks": "benchmarks.rdatasets.checks",
    "real.peers": "benchmarks.peers._released",
    "real.peers_tables": "benchmarks.peers._released",
    "real.tables": "sources.tables",
    "real.workloads": "sources.workloads",
    "render": "harness.render",
    "report": "replication.report",
    "results": "harness.results",
    "runner": "harness.runner",
    "simulate": "sources.designs",
    "simulation.continuing": "harness.continuing",
    "simulation.estimates": "replication.figure2.estimates",
    "simulation.fits": "replication.figure2.fits",
    "simulation.picture": "replication.figure2.picture",
    "simulation.sampling": "replication.figure2.sampling",
    "simulation.summaries": "replication.figure2.summaries",
    "simulation.unfinished": "replication.figure2.unfinished",
    "verify": "verification.verify",
}


class OldNames(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        old = fullname.removeprefix(PREFIX)
        if old == fullname or not (old in NEW_NAMES or old in EMPTIED_PACKAGES):
            return None
        return ModuleSpec(fullname, self, is_package=old in EMPTIED_PACKAGES)

    def exec_module(self, module: ModuleType) -> None:
        if new := NEW_NAMES.get(module.__name__.removeprefix(PREFIX)):
            sys.modules[module.__name__] = import_module(PREFIX + new)
