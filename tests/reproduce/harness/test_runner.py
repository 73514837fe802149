import json
import os
import signal
import subprocess
import sys

import pandas as pd
import pytest

from reproduce.cli import main
from reproduce.errors import InputError
from reproduce.harness.checkpoints import Checkpoints
from reproduce.harness.experiment import Experiment, Settings
from reproduce.harness.results import read_result
from reproduce.harness.runner import run_units

STUDY = ["figure2", "--datasets", "40", "--max-size", "20", "--budget", "2e6", "--finish", "0.1"]
SIGNAL_ITSELF = """
import itertools, os, sys
from reproduce.harness.checkpoints import Checkpoints
from reproduce.cli import main
save, counter = Checkpoints.save, itertools.count(1)
def save_then_signal(*arguments):
    save(*arguments)
    if next(counter) == {count}:
        os.killpg(0, {sign})
Checkpoints.save = save_then_signal
sys.exit(main())
"""
posix_only = pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")


def rows_of(out):
    rows = read_result(out / "results" / "figure2.csv").rows
    return rows.drop(columns=[*rows.filter(regex="seconds|worker"), "commit"])


def saved(out):
    return list(out.glob("checkpoints/*/*.json"))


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
@pytest.mark.slow
def test_a_run_survives_ctrl_c_and_a_kill_on_any_number_of_workers(tmp_path, expected, capsys):
    for count, jobs, sign, status in ((3, "1", signal.SIGINT, 130), (7, "2", signal.SIGKILL, -9)):
        code = SIGNAL_ITSELF.format(count=count, sign=int(sign))
        command = [sys.executable, "-c", code, *STUDY, "--jobs", jobs, "--out", str(tmp_path)]
        child = subprocess.run(command, start_new_session=True, stderr=subprocess.DEVNULL)
        assert child.returncode == status
    assert main([*STUDY, "--jobs", "1", "--out", str(tmp_path)]) == 0
    assert "10/40 units already saved" in capsys.readouterr().err
    pd.testing.assert_frame_equal(rows_of(tmp_path), expected, check_exact=True)
    assert not saved(tmp_path)


@posix_only
@pytest.mark.slow
def test_dask_gives_the_same_rows_when_a_worker_is_killed(tmp_path, expected, monkeypatch):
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
        save = Checkpoints.save

        def save_then_kill(*arguments):
            save(*arguments)
            if len(saved(tmp_path)) == 5:
                workers[0].kill()

        monkeypatch.setattr(Checkpoints, "save", save_then_kill)
        monkeypatch.setattr(
            "reproduce.harness.runner.TASKS_IN_FLIGHT", 8
        )  # so that most come later
        try:
            cluster.wait_for_workers(2)
            assert main([*STUDY, "--scheduler", address, "--out", str(tmp_path)]) == 0
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    pd.testing.assert_frame_equal(rows_of(tmp_path), expected, check_exact=True)


def die(settings, unit):
    os._exit(1)


def nothing(settings, unit):
    return [{}]


def run_toy(out, measure, *workers):
    experiment = Experiment("toy", lambda _: [{"i": i} for i in range(3)], measure, ())
    return run_units(experiment, Settings(), Checkpoints(out, "toy", Settings()), *workers)


def test_a_killed_local_worker_gives_one_line(tmp_path):
    with pytest.raises(InputError, match=r"was killed.*same command to resume"):
        run_toy(tmp_path, die, 2)


@pytest.fixture
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with pytest.importorskip("distributed").LocalCluster(n_workers=0, **options) as cluster:
        yield cluster


@pytest.mark.slow
def test_dask_says_what_it_waits_for_and_refuses_other_code(cluster, tmp_path, monkeypatch):
    said = []
    monkeypatch.setattr(
        "reproduce.harness.cluster.print",
        lambda text, **_: (said.append(text), cluster.scale(1)),
        raising=False,
    )
    rows = run_toy(tmp_path, nothing, 1, cluster.scheduler_address)
    assert "Waiting for a worker" in said[0]
    assert "cores" in rows[0]["worker"]
    monkeypatch.setattr("reproduce.harness.cluster.source_digest", lambda: "edited")
    with pytest.raises(InputError, match="has other code"):
        run_toy(tmp_path / "again", nothing, 1, cluster.scheduler_address)


@pytest.mark.slow
def test_a_lost_scheduler_gives_one_line(cluster, tmp_path, monkeypatch):
    cluster.scale(1)
    monkeypatch.setattr("reproduce.harness.runner.TASKS_IN_FLIGHT", 1)
    monkeypatch.setattr("reproduce.harness.runner.CONNECT_SECONDS", 3)
    monkeypatch.setattr(Checkpoints, "save", lambda *_: cluster.close())
    with pytest.raises(InputError, match=r"lost the Dask scheduler.*same command to resume"):
        run_toy(tmp_path, nothing, 1, cluster.scheduler_address)


@pytest.mark.slow
def test_workers_that_lack_the_project_are_named(cluster, tmp_path, monkeypatch):
    cluster.scale(1)
    monkeypatch.setattr("distributed.Client.run", lambda *_: {"tcp://127.0.0.1:1": None})
    with pytest.raises(InputError, match=r"cannot be imported on tcp://127\.0\.0\.1:1"):
        run_toy(tmp_path, nothing, 1, cluster.scheduler_address)


@pytest.mark.slow
def test_a_unit_that_kills_its_workers_gives_one_line(cluster, tmp_path):
    cluster.scheduler.allowed_failures = 0
    cluster.scale(1)
    with pytest.raises(InputError, match=r"killed several workers.*same command to resume"):
        run_toy(tmp_path, die, 1, cluster.scheduler_address)
