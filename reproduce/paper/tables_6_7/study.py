"""Tables 6 and 7: the prediction study of section 5.3."""

import json
import warnings
from argparse import ArgumentParser
from functools import lru_cache
from pathlib import Path

import numpy as np

import sncd
from baselines._running.timing import processor_time
from reproduce.errors import InputError
from reproduce.harness.arguments import add_file_options, at_least, file_options
from reproduce.harness.experiment import Experiment, Output, Row, Settings, Unit
from reproduce.harness.methods import solver_of, warm_up
from reproduce.paper.tables_6_7.outputs import (
    N_PARTITIONS,
    count_selections,
    is_simulated,
    table6,
    table7,
)
from reproduce.sources.datasets import BRCA1, DataUnavailableError, locate
from reproduce.sources.designs import timing_design
from reproduce.sources.paper import AS_IN_PAPER, L1_RATIO, PRINTED
from reproduce.sources.readers import Dataset, ReadOptions, read_dataset
from sncd.losses import Loss

LEAST_RANGE = 2.0
LEAST_CORRELATION = 0.05
TRAINING_SHARE = 300 / 536
N_FOLDS = 5
PAPER_SHAPE = (536, 11_562)
QUICK_SHAPE = (60, 150)
QUICK_PARTITIONS = 2
QUICK_GENES = 150


def add_options(parser: ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--data", type=Path, metavar="FILE", help="microarray data in place of brca1.rds"
    )
    source.add_argument(
        "--simulate",
        action="store_true",
        help="time the protocol on simulated data of the paper's size, written as table6_simulated",
    )
    add_file_options(parser)
    parser.add_argument(
        "--partitions",
        type=at_least(int, 1),
        metavar="N",
        help=f"random partitions ({N_PARTITIONS})",
    )


def units(settings: Settings) -> list[Unit]:
    try:
        for note in _load(settings).notes:
            print(f"note: {note}")
    except DataUnavailableError as error:
        return [{"skipped": f"{error}, or give other data with --data"}]
    count = settings.options.get("partitions", QUICK_PARTITIONS if settings.quick else N_PARTITIONS)
    return [
        {"partition": partition, "model": model, "method": method}
        for partition in range(count)
        for model in PRINTED["table6"]
        for method in ("ASR", "exact")
    ]


def screen_genes(data: Dataset) -> Dataset:
    """Keep genes with a range of at least 2 and an absolute correlation with y of at least 0.05."""
    centred = data.X - data.X.mean(axis=0)
    y = data.y - data.y.mean()
    is_correlated = np.abs(y @ centred) >= LEAST_CORRELATION * np.linalg.norm(y) * np.linalg.norm(
        centred, axis=0
    )
    kept = np.flatnonzero((np.ptp(data.X, axis=0) >= LEAST_RANGE) & is_correlated)
    if len(kept) == 0:
        raise InputError(
            f"no column has both a range of {LEAST_RANGE:g} and a correlation of {LEAST_CORRELATION:g} with the response"
        )
    return data._replace(X=data.X[:, kept], names=[data.names[j] for j in kept])


def _load(settings: Settings) -> Dataset:
    if is_simulated(settings.recorded()):
        return _simulated(settings.seed, *(QUICK_SHAPE if settings.quick else PAPER_SHAPE))
    data = _screened(
        settings.data or locate(BRCA1),
        file_options(settings.options),
        settings.options.get("sha256"),
    )
    return (
        data._replace(X=data.X[:, :QUICK_GENES], names=data.names[:QUICK_GENES])
        if settings.quick
        else data
    )


@lru_cache(maxsize=1)
def _simulated(seed: int, n: int, p: int) -> Dataset:
    X, y = timing_design(Settings(seed=seed).generator("microarray"), n, p)
    return Dataset(X, y, [f"x{j + 1}" for j in range(p)], [])


@lru_cache(maxsize=1)
def _screened(path: Path, options: ReadOptions, checksum: str | None) -> Dataset:
    """Read and screen a file. `checksum` only keys the cache."""
    data = read_dataset(path, options)
    if round(TRAINING_SHARE * len(data.y)) < N_FOLDS:
        raise InputError(
            f"{path.name}: {len(data.y)} rows are too few for {N_FOLDS}-fold CV on a training set"
        )
    if _iqr(data.y) == 0:
        raise InputError(
            f"{path.name}: the response has an IQR of 0, and the protocol takes γ from it"
        )
    return screen_genes(data)


def _iqr(y: np.ndarray) -> float:
    return float(np.ptp(np.percentile(y, [25, 75])))


def _loss(model: str, y: np.ndarray) -> Loss:
    family, _, parameter = model.partition(" ")
    if family == "Huber":
        return sncd.Huber(_iqr(y) / float(parameter.partition("/")[2] or 1))
    return sncd.Quantile(float(parameter)) if family == "Quantile" else sncd.Squared()


def measure(settings: Settings, unit: Unit) -> list[Row]:
    if "skipped" in unit:
        return [unit]
    X, y, names, _ = _load(settings)
    loss = _loss(unit["model"], y)
    rng = settings.generator("partition", unit["partition"])
    train, test = np.split(rng.permutation(len(y)), [round(TRAINING_SHARE * len(y))])
    options: dict = {"solver": "auto"} | solver_of(unit["method"]).parameters | AS_IN_PAPER
    folds = rng.permutation(len(train)) % N_FOLDS
    warm_up(loss, options["solver"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the row records convergence, and the grid is the paper's
        started = processor_time()
        cv = sncd.cross_validate(X[train], y[train], loss, folds, l1_ratio=L1_RATIO, **options)
        seconds = processor_time() - started
    errors = y[test] - cv.predict(X[test])
    index = cv.path.index(cv.lambda_min)
    selected = [names[j] for j in np.flatnonzero(cv.path.coefs[index])]
    return [
        {
            "n": len(y),
            "n_train": len(train),
            "p": X.shape[1],
            "lambda_index": index + 1,
            "nonzeros": len(selected),
            "mape": np.abs(errors).mean(),
            "qpe": sncd.Quantile(getattr(loss, "tau", 0.5))(errors).mean(),
            "gap": cv.path.gaps[index],
            "unconverged_paths": cv.n_unconverged,
            "seconds": round(seconds, 4),
            "selected": json.dumps(selected, ensure_ascii=False),
        }
    ]


OUTPUTS = (
    Output("table6", table6, select=lambda rows: rows.drop(columns="selected")),
    Output(
        "table7",
        table7,
        select=count_selections,
        applies=lambda settings: "simulate" not in settings.options,
    ),
)
EXPERIMENT = Experiment(
    "microarray",
    units,
    measure,
    OUTPUTS,
    is_parallel=True,
    add_options=add_options,
    suffix=lambda settings: "_simulated" if "simulate" in settings.options else "",
)
