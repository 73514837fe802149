import os
import signal
from importlib import import_module

import matplotlib
import pytest
from hypothesis import settings
from threadpoolctl import threadpool_limits

import sncd

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
# No test may reach the network or depend on this machine's data files.
os.environ["SNCD_OFFLINE"] = "1"
os.environ.pop("SNCD_DATA", None)
# A shell's background job ignores Ctrl-C, and the tests that send it would wait for ever.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--problems", type=int, default=0, help="another size for the property test")
    parser.addoption("--tables", type=int, default=0, help="real tables to fit with other tools")
    parser.addoption("--formulas", type=int, default=0, help="real tables to try formulas on in R")


@pytest.fixture(autouse=True)
def empty_download_cache(tmp_path, monkeypatch):
    monkeypatch.setattr("pooch.os_cache", lambda name: tmp_path / "cache" / name)


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread_in_each_worker():
    """A BLAS thread that waits for work keeps a core from the other worker."""
    if "PYTEST_XDIST_WORKER" in os.environ:
        import_module("scipy.linalg")  # it loads a BLAS of its own
        threadpool_limits(1, "blas")


@pytest.fixture(scope="session", autouse=True)
def share_the_compiling():
    """Two workers would each compile every solver. This way each finds half of them in the cache."""
    median, huber = sncd.Quantile(), sncd.Huber(50)
    concave, grouped = {"penalty": sncd.MCP()}, {"penalty": sncd.GroupLasso([0, 0])}
    halves = {
        "gw0": [(median, {}), (median, concave), (huber, {"solver": "sna"})],
        "gw1": [(huber, {}), (huber, concave), (huber, grouped), (huber, {"solver": "sncd"})],
    }
    worker = os.environ.get("PYTEST_XDIST_WORKER")
    for loss, options in halves.get(worker, []):
        sncd.fit_path([[0, 1], [1, 0], [3, 2]], [0, 1, 2], loss, n_lambdas=2, **options)
    if worker == "gw0":  # the bootstrap reuses the simplex, which this process has just compiled
        sncd.quantreg("y ~ x", {"x": range(30), "y": [k * k for k in range(30)]}, se="boot")
