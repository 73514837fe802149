"""The compiled wheel, once installed. `make test-wheel` runs these."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import sncd
from sncd.compiled import library
from sncd.compiled.manifest import LIBRARY, MANIFEST
from sncd.problem import calls
from sncd.problem.blocks import dense_columns

EVERYTHING = """
import sys, numpy as np, sncd
sncd.precompile()
X = np.random.default_rng(0).standard_normal((60, 4))
y = X[:, 0] + X[::-1, 1]
path = sncd.cross_validate(X, y, sncd.Huber(), n_jobs=2).path
sncd.certify(X, y, path.loss, path.lambdas, path.intercepts, path.coefs)
for kind in (sncd.QuantileNet, sncd.HuberNet, sncd.QuantileNetCV, sncd.HuberNetCV, sncd.QuantileRegressor):
    kind().fit(X, y)
sncd.quantreg("y ~ x", {"x": X[:, 0], "y": y}, se="boot"), sncd.rlm("y ~ x", {"x": X[:, 0], "y": y})
print(sorted({"numba", "llvmlite"} & set(sys.modules)))
"""
ONE_KERNEL = """
import sys, numpy as np
from sncd.problem.calls import correlate
from sncd.problem.blocks import dense_columns
out = np.empty(2)
for _ in range(2):
    correlate(dense_columns(np.eye(2)), np.arange(2), np.array([3, 4], {}), out)
print(out, "numba" in sys.modules)
"""


def run(*arguments, cwd=None, **environment):
    usual = {name: value for name, value in os.environ.items() if name != library.SETTING}
    return subprocess.run(
        [sys.executable, *arguments],
        cwd=cwd,
        env=usual | environment,
        capture_output=True,
        text=True,
        check=True,
    )


def test_it_is_the_installed_wheel_that_is_tested():
    assert "site-packages" in sncd.__file__
    assert "prebuilt, " in run("-m", "sncd").stdout


@pytest.mark.parametrize("target", ["", "plain"])
def test_nothing_compiles_or_is_written_to_an_empty_home(target, tmp_path):
    tmp_path.chmod(0o555)
    done = run("-W", "ignore", "-c", EVERYTHING, HOME=str(tmp_path), SNCD_KERNELS=target)
    assert (done.stdout, done.stderr, list(tmp_path.iterdir())) == ("[]\n", "", [])


def test_table3_compiles_nothing(tmp_path):
    run("-m", "reproduce", "table3", "--quick", cwd=tmp_path, SNCD_KERNELS="plain")
    assert (tmp_path / "out" / "results" / "table3.md").exists()


def edit(old, new):
    return lambda path: path.write_bytes(path.read_bytes().replace(old, new, 1))


@pytest.mark.parametrize(
    ("file", "spoil", "reason"),
    [
        (f"compiled/{LIBRARY}", Path.unlink, "cannot be read"),
        (f"compiled/{MANIFEST}", Path.unlink, "cannot be read"),
        (f"compiled/{LIBRARY}", lambda path: os.truncate(path, 50_000), "is damaged"),
        (f"compiled/{MANIFEST}", lambda path: os.truncate(path, 100), "is damaged"),
        (f"compiled/{MANIFEST}", edit(b"[f81", b"[f41"), "is damaged"),
        (f"compiled/{MANIFEST}", edit(b"x86_64", b"aarch64"), "another platform"),
        (
            "compiled/vectors.py",
            edit(b"total += x[i]", b"total += 2 * x[i]"),
            "source has changed",
        ),
    ],
)
def test_an_unusable_library_gives_way_to_compiling_with_one_line(file, spoil, reason, tmp_path):
    shutil.copytree(
        Path(sncd.__file__).parent, tmp_path / "sncd", ignore=shutil.ignore_patterns("__pycache__")
    )
    spoil(tmp_path / "sncd" / file)
    done = run("-c", ONE_KERNEL.format("float"), cwd=tmp_path)
    assert done.stdout == ("[6. 8.] True\n" if "changed" in reason else "[3. 4.] True\n")
    (line,) = done.stderr.splitlines()
    assert reason in line


def test_arguments_that_the_build_missed_are_compiled_for_with_one_line(tmp_path):
    done = run("-c", ONE_KERNEL.format("np.float32"), NUMBA_CACHE_DIR=str(tmp_path))
    assert done.stdout == "[3. 4.] True\n"
    (line,) = done.stderr.splitlines()
    assert "no prebuilt form of sncd.problem.calls.correlate" in line


VECTOR = np.arange(3.0)
WRONG = {
    "single": VECTOR.astype(np.float32),
    "whole": VECTOR.astype(np.int64),
    "swapped": VECTOR.astype(">f8"),
    "strided": np.arange(6.0)[::2],
    "matrix": VECTOR[None],
    "read-only": np.frombuffer(VECTOR.tobytes()),
    "unaligned": np.frombuffer(bytearray(25), np.float64, offset=1),
    "list": [0.0, 1.0, 2.0],
    "number": 1.0,
    "none": None,
}


@pytest.mark.parametrize("wrong", WRONG.values(), ids=WRONG)
def test_a_wrong_array_is_refused(wrong):
    X, columns, out = dense_columns(np.eye(3)), np.arange(3), np.full(3, -1.0)
    for arguments in (
        (X, columns, wrong, out),
        (X._replace(values=wrong), columns, VECTOR, out),
        (X[:3], columns, VECTOR, out),
    ):
        with pytest.raises(RuntimeError, match="no prebuilt form"):
            calls.correlate(*arguments)
    assert (out == -1).all()
    calls.correlate(X, columns, VECTOR, out)
    np.testing.assert_array_equal(out, VECTOR)
