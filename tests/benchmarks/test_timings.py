"""Each solver and loss on tall and wide data. `python -m tests.benchmarks.guard` judges the times."""

from inspect import signature

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import sncd
from reproduce.harness.regression import calibration_seconds
from reproduce.sources import paper
from reproduce.sources.designs import timing_design
from reproduce.sources.families import FAMILIES, many_factors
from tests.benchmarks.interfaces import INTERFACES
from tests.problems import labelled_table

SHAPES = {"tall": (3000, 80), "wide": (100, 4000)}
FITS = {
    "auto-quantile": ("auto", sncd.Quantile()),
    "auto-huber": ("auto", sncd.Huber(0.1)),
    "auto-squared": ("auto", sncd.Squared()),
    "sncd-quantile": ("sncd", sncd.Quantile()),
    "sncd-huber": ("sncd", sncd.Huber(0.1)),
    "sncd-squared": ("sncd", sncd.Squared()),
    "sna-huber": ("sna", sncd.Huber(10.0)),
}
CASES = [f"{fit}-{shape}" for fit in FITS for shape in SHAPES]
TABLES = {  # rows, numeric columns, the levels of each label, the loss, and λ if it is one fit
    "one-quantile-tall": (60_000, 10, (), sncd.Quantile(), [0.0]),
    "one-quantile-dummies": (15_000, 3, (400, 12, 5), sncd.Quantile(), [0.0]),
    "path-quantile-dummies": (15_000, 3, (40, 12, 5), sncd.Quantile(), None),
    "path-huber-dummies": (6_000, 0, (900, 300, 5), sncd.Huber(), None),
    "path-squared-dummies": (30_000, 0, (900, 300, 5), sncd.Squared(), None),
    "path-squared-tall-sparse": (60_000, 3, (40, 12, 5), sncd.Squared(), None),
}
RIDGE = {"l1_ratio": 0, "lambdas": [0.05]}
FAMILY_FITS = {  # the family, n, p, the loss, and the options
    "cliff-fixed-effects": ("fixed effects", 20_000, 2000, sncd.Quantile(), {"lambdas": [0.0]}),
    "cliff-four-lambdas": (
        "independent",
        20_000,
        300,
        sncd.Quantile(),
        {"lambdas": np.geomspace(1e-3, 1e-4, 4)},
    ),
    "crowded-huber-text": ("text", 800, 6000, sncd.Huber(), {"n_lambdas": 30}),
    "crowded-quantile-text": ("text", 1000, 8000, sncd.Quantile(), {"n_lambdas": 30, "tol": 1e-3}),
    "crowded-quantile-dense": ("embeddings", 1000, 768, sncd.Quantile(), {}),
    "path-quantile-tall": ("independent", 200_000, 10, sncd.Quantile(), {"lambda_min_ratio": 0.01}),
    "one-huber-tall": ("independent", 400_000, 10, sncd.Huber(), {"lambdas": [0.0]}),
    "ridge-huber-dense": ("embeddings", 4000, 300, sncd.Huber(), RIDGE),
    "ridge-quantile-dense": ("embeddings", 4000, 300, sncd.Quantile(), RIDGE),
    "one-quantile-small": ("independent", 200, 5, sncd.Quantile(), {"lambdas": [0.0]}),
}
CASES += [*TABLES, *FAMILY_FITS, "groups-quantile-labels", "many-windows", *INTERFACES]
# A release that lacks `y_scale` has the paper's objective and grid by default.
AS_IN_PAPER = paper.AS_IN_PAPER if "y_scale" in signature(sncd.fit_path).parameters else {}
BRIEF = ("one-quantile-small", "formula-predict", "estimator-small", "quantreg-small", "rlm-small")
ROUNDS, OTHER_ROUNDS = 9, {"cliff-four-lambdas": 3} | dict.fromkeys(BRIEF, 40)
# The calibration empties the caches. A brief call takes up to 3 times as long to refill them.
WARMING_CALLS = dict.fromkeys(BRIEF, 3)


def job_of(case):
    """Return the call to time. A release that lacks `fit_many` loops."""
    if case in INTERFACES:
        return INTERFACES[case]()
    if case != "many-windows":
        X, y, loss, options = problem_of(case)
        options = AS_IN_PAPER | options
        return lambda: sncd.fit_path(X, y, loss, **options)
    X, y = FAMILIES["independent"](np.random.default_rng(0), 1249, 5)
    if hasattr(sncd, "fit_many"):
        return lambda: sncd.fit_many(X, y, sncd.Quantile(), window=250)
    windows = [slice(first, first + 250) for first in range(1000)]
    return lambda: [sncd.fit_path(X[w], y[w], sncd.Quantile(), lambdas=[0]) for w in windows]


def problem_of(case):
    if case == "groups-quantile-labels":
        X, y, groups = many_factors(np.random.default_rng(0), 300, 60)
        return X, y, sncd.Quantile(), {"solver": "auto", "penalty": sncd.GroupLasso(groups)}
    if case in FAMILY_FITS:
        family, n, p, loss, options = FAMILY_FITS[case]
        return (
            *FAMILIES[family](np.random.default_rng(0), n, p),
            loss,
            {"solver": "auto", **options},
        )
    if case in TABLES:
        n, n_numbers, levels, loss, lambdas = TABLES[case]
        X, y = labelled_table(n, n_numbers, levels)
        return X if levels else X.toarray(), y, loss, {"solver": "auto", "lambdas": lambdas}
    fit, _, shape = case.rpartition("-")
    solver, loss = FITS[fit]
    ratio = 0.2 if fit == "sncd-quantile" else 0.05
    options = {"l1_ratio": 0.9, "solver": solver, "lambda_min_ratio": ratio}
    return *timing_design(np.random.default_rng(0), *SHAPES[shape]), loss, options


@pytest.mark.parametrize("case", CASES)
def test_path(benchmark, case):
    job = job_of(case)
    calibrations = []

    def calibrate_and_warm():
        calibrations.append(calibration_seconds())
        for _ in range(WARMING_CALLS.get(case, 0)):
            job()

    with threadpool_limits(1):
        path = benchmark.pedantic(
            job,
            setup=calibrate_and_warm,
            rounds=OTHER_ROUNDS.get(case, ROUNDS),
            warmup_rounds=1,
        )
    benchmark.extra_info.update(calibration=min(calibrations), steps=0, full_scans=0)
    if case in INTERFACES:  # other tests check their answers
        return
    if isinstance(path, sncd.ManyFits):  # which keeps no counts of work
        assert path.gaps.max() <= 1e-9
        return
    X, _, _, options = problem_of(case)
    benchmark.extra_info.update(
        steps=int(path.n_iter.sum()),  # sweeps, Newton steps or pivots
        full_scans=round(path.n_scanned.sum() / X.shape[1], 1),
    )
    assert path.converged.all()
    assert path.gaps.max() <= (0.5 if options["solver"] == "sncd" else options.get("tol", 1e-9))
