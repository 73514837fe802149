"""Memory, imports, the cache, interruption, and what the compiler made of the kernels."""

import os
import re
import signal
import subprocess
import sys
import threading
import tracemalloc

import numba
import numpy as np
import pytest
from scipy import sparse

import sncd
from sncd.compiled import columns, vectors
from sncd.paper.huber_rows import HuberRows, derivatives, shift
from sncd.problem.blocks import dense_columns
from tests.internals import callable_form
from tests.problems import regression

ENDLESS = {"solver": "sncd", "tol": 1e-300, "max_iter": 10**15, "lambdas": [1e-6]}


def peak_bytes(call):
    tracemalloc.start()
    try:
        return call(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def python(code, **environment):
    return subprocess.run(
        [sys.executable, "-c", code],
        capture_output=True,
        text=True,
        check=True,
        env=os.environ | environment,
    )


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("solver", ["auto", "sncd"])
def test_memory_is_one_copy_of_x_plus_the_output(solver, dtype):
    X, y = regression(400, 20_000)
    X = X.astype(dtype)
    sncd.fit_path(X[:, :5], y, sncd.Huber(1.0), solver=solver)
    path, peak = peak_bytes(
        lambda: sncd.fit_path(X, y, sncd.Huber(1.0), solver=solver, n_lambdas=20)
    )
    assert peak < 1.2 * 8 * X.size + path.coefs.nbytes


@pytest.mark.parametrize("loss", [sncd.Quantile(), sncd.Huber(), sncd.Squared()], ids=str)
def test_large_sparse_problem_stays_sparse(loss):
    rng = np.random.default_rng(0)
    X = sparse.random_array((10_000, 100_000), density=0.001, format="csr", random_state=rng)
    y = X[:, :50] @ np.full(50, 30.0) + rng.standard_normal(10_000)
    path, peak = peak_bytes(lambda: sncd.fit_path(X, y, loss, lambda_min_ratio=0.75))
    assert path.n_nonzero[-1] > 0
    assert peak < 0.4e9


def test_a_later_process_neither_compiles_nor_loads_heavy_packages():
    code = (
        "import sys, sncd\n"
        "sncd.fit_path([[1, 2], [2, 1], [4, 4]], [1, 2, 4], sncd.Huber())\n"
        "print(sorted({'sklearn', 'pandas', 'matplotlib', 'cvxpy', 'joblib', 'formulaic', 'baselines', 'reproduce'} & set(sys.modules)))"
    )
    python(code)
    second = python(code)
    assert (second.stdout, second.stderr) == ("[]\n", "")


def test_a_cache_that_cannot_be_written_is_still_read():
    fit = "import sncd; sncd.fit_path([[1, 2], [2, 1], [4, 4]], [1, 2, 4], sncd.Huber())"
    python(fit)
    # Permissions do not bind root, so the probe for a writable folder is made to fail.
    read_only = "import tempfile; tempfile.TemporaryFile = lambda dir: open(dir + '/no/file')"
    assert python(f"{read_only}\n{fit}").stderr == ""


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.parametrize("call", ["fit_path(X, y, loss,", "cross_validate(X, y, loss, n_jobs=2,"])
def test_ctrl_c_stops_a_fit_that_would_never_end(call):
    code = f"""
import threading, sncd
from tests.internals import callable_form
from tests.problems import regression
X, y = regression(60, 200)
loss = sncd.Quantile()
sncd.fit_path(X[:, :3], y, loss, solver="sncd")
sncd.cross_validate
try:
    print(flush=True)
    sncd.{call} **{ENDLESS})
except KeyboardInterrupt:
    for thread in threading.enumerate():
        if thread.name == "sncd":
            thread.join()
    print("stopped")
"""
    with subprocess.Popen([sys.executable, "-c", code], stdout=subprocess.PIPE, text=True) as child:
        try:
            child.stdout.readline()
            threading.Timer(0.5, child.send_signal, [signal.SIGINT]).start()
            assert child.communicate()[0] == "stopped\n"
        finally:
            child.kill()


def test_time_limit():
    with pytest.raises(TimeoutError, match=r"time_limit of 0\.2 s"):
        sncd.fit_path(*regression(60, 200), sncd.Quantile(), time_limit=0.2, **ENDLESS)


def test_a_fit_that_ends_after_its_time_limit_is_late_however_brief():
    with pytest.raises(TimeoutError):
        sncd.fit_path(*regression(5, 2), sncd.Quantile(), n_lambdas=1, time_limit=1e-12)


VECTOR, COLUMNS, INDEX = np.ones(64), dense_columns(np.ones((4, 64))), np.arange(4)
ROWS = HuberRows(VECTOR, VECTOR, VECTOR, 1.0, -1.0, 1.0, False)


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (vectors.dot, (VECTOR, VECTOR)),
        (vectors.add_scaled, (VECTOR, 1.0, VECTOR)),
        (vectors.dot4, (VECTOR,) * 6),
        (vectors.add4, (VECTOR,) * 6),
        (columns.correlate, (COLUMNS, INDEX, VECTOR, VECTOR)),
        (derivatives, (COLUMNS, 0, ROWS)),
        (shift, (COLUMNS, 0, ROWS, 1.0)),
    ],
    ids=lambda value: getattr(value, "__name__", ""),
)
def test_hot_loops_vectorize(kernel, arguments):
    fresh = callable_form(kernel)
    signature = tuple(map(numba.typeof, arguments))
    fresh.compile(signature)
    packed_arithmetic = r"\bv?(fn?madd\d+|mul)pd\b|\bfml[as](\.2d|\s+[vz]\d+\.2?d)"
    assert re.search(packed_arithmetic, fresh.inspect_asm(signature))
