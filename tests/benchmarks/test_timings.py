"""Each solver and loss on tall and wide data. `python -m tests.benchmarks.guard` judges the times."""

import time

import numba
import numpy as np
import pytest
from threadpoolctl import threadpool_limits

import sncd
from reproduce.simulate import timing_design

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
ROUNDS = 9


@numba.njit(fastmath={"reassoc", "contract"})
def calibration(table, vector):
    """Fixed work of the kernels' kind, sharing no code with them: short dots and updates in cache."""
    for _ in range(200):
        for j in range(table.shape[0]):
            total = 0.0
            for i in range(len(vector)):
                total += table[j, i] * vector[i]
            for i in range(len(vector)):
                vector[i] += (1e-3 - 1e-4 * total) * table[j, i]


@pytest.mark.parametrize("case", CASES)
def test_path(benchmark, case):
    fit, _, shape = case.rpartition("-")
    solver, loss = FITS[fit]
    X, y = timing_design(np.random.default_rng(0), *SHAPES[shape])
    table, calibrations = np.random.default_rng(0).standard_normal((500, 160)), []

    def calibrate():  # between the rounds, so that both meet the same noise
        started = time.perf_counter()
        calibration(table, np.ones(160))
        calibrations.append(time.perf_counter() - started)

    options = {
        "l1_ratio": 0.9,
        "solver": solver,
        "lambda_min_ratio": 0.2 if fit == "sncd-quantile" else 0.05,
    }
    with threadpool_limits(1):
        path = benchmark.pedantic(
            lambda: sncd.fit_path(X, y, loss, **options),
            setup=calibrate,
            rounds=ROUNDS,
            warmup_rounds=1,
        )
    benchmark.extra_info.update(
        calibration=min(calibrations),
        steps=int(path.n_iter.sum()),  # sweeps, Newton steps or pivots
        full_scans=round(path.n_scanned.sum() / X.shape[1], 1),
    )
    assert path.converged.all()
    assert path.gaps.max() <= (0.5 if solver == "sncd" else 1e-9)
