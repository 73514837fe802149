"""Start a solver's process, give it problems, and stop it if it takes too long."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from baselines._running.solver import Solver
from baselines.model import Floats

OK, FAILED, STOPPED = "ok", "failed", "stopped"
CANNOT_SOLVE, NOT_INSTALLED = "cannot solve", "not installed"
_THREADED = (
    "OPENBLAS_NUM",
    "OMP_NUM",
    "MKL_NUM",
    "NUMBA_NUM",
    "RAYON_NUM",
    "POLARS_MAX",
    "VECLIB_MAXIMUM",
)
ONE_THREAD = {f"{library}_THREADS": "1" for library in _THREADED}
TOL_WITH_DEFAULT = 1
TOL_REQUIRED = 2
START_SECONDS = 60.0
LONGEST_POLL = 0.05


class Reply(NamedTuple):
    status: str
    message: str = ""  # why it failed, or what it warned of
    seconds: float = math.nan
    answer: Floats | None = None  # each row's intercept and coefficients, one row after another


def _in_r(value: Any) -> str:
    if isinstance(value, dict):
        return f"list({', '.join(f'`{name}` = {_in_r(each)}' for name, each in value.items())})"
    if isinstance(value, list | tuple):
        return f"c({', '.join(map(_in_r, value))})"
    if value is None or isinstance(value, bool):
        return {None: "NULL", True: "TRUE", False: "FALSE"}[value]
    return json.dumps(value)


def _command(solver: Solver, folder: Path) -> list[str]:
    job = {"source": solver.source, "needs": solver.needs, "parameters": solver.parameters}
    if solver.is_r:
        (folder / "job").write_text(_in_r(job | {"name": solver.function}), "utf-8")
        return ["Rscript", str(Path(__file__).with_name("worker.R")), str(folder)]
    path = [os.getcwd()] if solver.python else [os.getcwd(), *sys.path]
    (folder / "job").write_text(
        json.dumps(job | {"function": solver.function, "path": path}), "utf-8"
    )
    return [
        solver.python or sys.executable,
        str(Path(__file__).with_name("worker.py")),
        str(folder),
    ]


class Process:
    """`handshake` says whether the solver could be loaded. Close it when done."""

    def __init__(self, solver: Solver) -> None:
        self._folder = Path(tempfile.mkdtemp(prefix="solver-"))
        self._process = None
        command = _command(solver, self._folder)
        if shutil.which(command[0]) is None:
            self.handshake = Reply(NOT_INSTALLED, f"{command[0]} is not on the PATH")
            return
        environment = os.environ | ONE_THREAD
        if solver.python:
            environment.pop("PYTHONPATH", None)
        with (self._folder / "log").open("wb") as log:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=environment,
                start_new_session=True,
            )
        self.handshake = self._wait(START_SECONDS)

    @property
    def is_ready(self) -> bool:
        return (
            self.handshake.status == OK
            and self._process is not None
            and self._process.poll() is None
        )

    @property
    def has_tol(self) -> bool:
        """In a handshake, the place of the seconds holds `worker.tol_use`."""
        return self.handshake.seconds in (TOL_WITH_DEFAULT, TOL_REQUIRED)

    @property
    def has_default(self) -> bool:
        return self.handshake.seconds != TOL_REQUIRED

    def run(
        self,
        problem: Path,
        tol: float | None,
        limit: float,
        runs: int = 1,
        repeat_time_limit: float = 0.0,
    ) -> Reply:
        """Return the fastest of up to `runs` runs. None begins after `repeat_time_limit` seconds."""
        assert self._process is not None
        assert self._process.stdin is not None
        line = (
            f"{problem}\t{'default' if tol is None else repr(tol)}\t{runs}\t{repeat_time_limit}\n"
        )
        with suppress(OSError):  # it has crashed, which the wait will tell
            self._process.stdin.write(line.encode())
            self._process.stdin.flush()
        reply = self._wait(limit + repeat_time_limit)
        if reply.status != OK:
            return reply._replace(seconds=limit if reply.status == STOPPED else math.nan)
        answer = np.fromfile(self._folder / "answer")
        if not np.isfinite(answer).all():
            return Reply(FAILED, "returned NaN or infinity")
        if not 0 <= reply.seconds < math.inf:
            return Reply(FAILED, f"gave {reply.seconds} as its own seconds")
        return reply._replace(answer=answer)

    def _wait(self, limit: float) -> Reply:
        assert self._process is not None
        file = self._folder / "reply"
        started = time.monotonic()
        try:
            while not file.exists():
                waited = time.monotonic() - started
                if self._process.poll() is not None and not file.exists():
                    return Reply(FAILED, self._last_words())
                if waited > limit:
                    self._kill()
                    return Reply(STOPPED, f"it was stopped after {limit:g} s")
                time.sleep(min(LONGEST_POLL, 0.001 + waited / 10))
        except BaseException:  # Ctrl-C does not reach its session
            self._kill()
            raise
        status, number, message, *_ = file.read_text("utf-8", "replace").split("\n")
        file.unlink()
        return Reply(status, message.strip(), float(number.replace("NA", "nan")))

    def _last_words(self) -> str:
        assert self._process is not None
        code = self._process.returncode
        how = f"exit status {code}" if code >= 0 else signal.Signals(-code).name
        lines = (self._folder / "log").read_text("utf-8", "replace").strip().splitlines()
        return f"its process ended with {how}" + (f": {lines[-1][:200]}" if lines else "")

    def _kill(self) -> None:
        if self._process is not None:
            if sys.platform != "win32":
                with suppress(OSError):  # with any program that it started
                    os.killpg(self._process.pid, signal.SIGKILL)
            self._process.kill()
            self._process.wait()

    def close(self) -> None:
        self._kill()
        if self._process is not None and self._process.stdin is not None:
            with suppress(OSError):
                self._process.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)
