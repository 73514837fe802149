import json
import os
import signal
import subprocess
import sys
import threading
import time

import pandas as pd
import pytest

from reproduce.checkpoints import Checkpoints
from reproduce.cli import main
from reproduce.errors import InputError
from reproduce.experiment import Experiment, Settings
from reproduce.results import read_result
from reproduce.runner import run_units

STUDY = ["figure2", "--datasets", "40", "--max-size", "100"]
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


def rows_of(out):
    rows = read_result(out / "results" / "figure2.csv").rows
    return rows.drop(columns=[*rows.filter(like="seconds"), "commit"])


def saved(out):
    return list(out.glob("checkpoints/*/*.json"))


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    out = tmp_path_factory.mktemp("local")
    assert main([*STUDY, "--jobs", "1", "--out", str(out)]) == 0
    return rows_of(out)


class Counter:
    def __init__(self, fail_at=None):
        self.calls, self.fail_at = [], fail_at

    def measure(self, settings, unit):
        if unit["i"] == self.fail_at:
            raise KeyboardInterrupt
        self.calls.append(unit["i"])
        return [{"draw": settings.generator(unit["i"]).random()}]

    def run(self, out, settings):
        experiment = Experiment("toy", lambda _: [{"i": i} for i in range(5)], self.measure, ())
        return run_units(experiment, settings, Checkpoints(out, "toy", settings))


def test_resuming_loses_and_repeats_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        Counter(fail_at=3).run(tmp_path, Settings())
    resumed = Counter()
    assert resumed.run(tmp_path, Settings()) == Counter().run(tmp_path / "fresh", Settings())
    assert resumed.calls == [3, 4]


@pytest.mark.parametrize(
    "other", [Settings(seed=1), Settings(quick=True), Settings(options={"sha256": "ab"})]
)
def test_other_settings_are_never_mixed_in(tmp_path, other):
    Counter().run(tmp_path, Settings())
    again = Counter()
    again.run(tmp_path, other)
    assert again.calls == [0, 1, 2, 3, 4]


def test_checkpoint_format_version_1(tmp_path):
    path = tmp_path / "checkpoints" / "toy-8f3b9078a48fa23a" / "8f5bf818feb884ee.json"
    path.parent.mkdir(parents=True)
    content = {
        "format_version": 1,
        "settings": {"quick": False, "seed": 0},
        "unit": {"i": 0},
        "rows": [{"i": 0, "draw": 9}],
    }
    checkpoints = Checkpoints(tmp_path, "toy", Settings())
    path.write_text(json.dumps(content))
    assert checkpoints.load({"i": 0}) == content["rows"]
    path.write_text(json.dumps(content)[:-5])
    assert checkpoints.load({"i": 0}) is None
    path.write_text(json.dumps(content | {"format_version": 2}))
    with pytest.raises(InputError, match="format version 2"):
        checkpoints.load({"i": 0})


@posix_only
def test_a_run_survives_ctrl_c_and_a_kill_on_any_number_of_workers(tmp_path, expected, capsys):
    command = [sys.executable, "-m", "reproduce", *STUDY, "--out", str(tmp_path)]
    for count, jobs, sign, status in ((3, "1", signal.SIGINT, 130), (10, "2", signal.SIGKILL, -9)):
        with subprocess.Popen(
            [*command, "--jobs", jobs], start_new_session=True, stderr=subprocess.DEVNULL
        ) as child:
            wait_for(lambda count=count: len(saved(tmp_path)) >= count)
            os.killpg(child.pid, sign)
            assert child.wait() == status
    n_saved = len(saved(tmp_path))
    assert main([*STUDY, "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert f"{n_saved}/40 units already saved" in capsys.readouterr().err
    pd.testing.assert_frame_equal(rows_of(tmp_path), expected, check_exact=True)
    assert not saved(tmp_path)


@posix_only
def test_dask_gives_the_same_rows_when_a_worker_is_killed(tmp_path, expected):
    distributed = pytest.importorskip("distributed")
    options = {
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": "127.0.0.1:0",
        "processes": True,
    }
    with distributed.LocalCluster(n_workers=0, **options) as cluster:
        address = cluster.scheduler_address
        command = [
            sys.executable,
            "-m",
            "distributed.cli.dask_worker",
            address,
            "--host",
            "127.0.0.1",
            "--nthreads",
            "1",
            "--no-nanny",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        workers = [subprocess.Popen(command, stderr=subprocess.DEVNULL) for _ in range(2)]
        killed_at = []

        def kill_midway():
            wait_for(lambda: len(saved(tmp_path)) >= 5)
            workers[0].kill()
            killed_at.append(len(saved(tmp_path)))

        try:
            wait_for(lambda: len(cluster.scheduler.workers) == 2)
            threading.Thread(target=kill_midway, daemon=True).start()
            assert main([*STUDY, "--scheduler", address, "--out", str(tmp_path)]) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert 5 <= killed_at[0] < 40
    pd.testing.assert_frame_equal(rows_of(tmp_path), expected, check_exact=True)
