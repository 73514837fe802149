"""The build hook, and an install without prebuilt kernels. The compiled wheel has tests/wheel."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from tests.sncd.exact.test_resources import python

ROOT = Path(__file__).parents[1]


def build(folder, kind="wheel", **environment):
    code = f"import hatchling.build as b; b.build_{kind}({str(folder)!r})"
    usual = {name: value for name, value in os.environ.items() if name != "SNCD_PREBUILD"}
    return subprocess.run(
        [sys.executable, "-c", code],
        cwd=ROOT,
        env=usual | environment,
        capture_output=True,
        text=True,
    )


def test_unasked_the_wheel_is_pure(tmp_path):
    assert build(tmp_path).returncode == 0
    (wheel,) = tmp_path.iterdir()
    assert wheel.name.endswith("py3-none-any.whl")
    assert not [
        name
        for name in zipfile.ZipFile(wheel).namelist()
        if name.endswith((".so", ".nbc", "manifest.json"))
    ]


@pytest.mark.parametrize(
    ("kind", "environment", "reasons"),
    [
        (
            "wheel",
            {"SNCD_PREBUILD": "1", "CC": "no-such-compiler"},
            ("no C compiler", "only on x86-64 Linux"),
        ),
        ("editable", {"SNCD_PREBUILD": "1"}, ("editable install", "only on x86-64 Linux")),
        ("wheel", {"SNCD_PREBUILD": "yes"}, ("must be 0 or 1",)),
    ],
)
def test_a_build_that_cannot_be_done_fails_and_says_why(kind, environment, reasons, tmp_path):
    done = build(tmp_path, kind, **environment)
    assert done.returncode != 0
    assert any(reason in done.stderr for reason in reasons)
    assert not list(tmp_path.iterdir())


def test_importing_loads_no_numba_and_the_report_names_the_kernels():
    report = python(
        "import runpy, sys; runpy.run_module('sncd', run_name='__main__'); assert 'numba' not in sys.modules"
    ).stdout
    lines = dict(line.split(None, 1) for line in report.splitlines())
    assert "compiled by numba on first use" in lines["kernels"]
    assert {"sncd", "Python", "BLAS", "numpy", "numba"} <= set(lines)


def test_naming_a_target_that_is_not_there_is_an_error():
    with pytest.raises(subprocess.CalledProcessError) as caught:
        python("import sncd; sncd.fit_path([[0], [1]], [0, 1], sncd.Huber())", SNCD_KERNELS="plain")
    assert "SNCD_KERNELS is set, but" in caught.value.stderr
