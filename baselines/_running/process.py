"""Start a solver's process, give it problems, and stop it if it takes too long."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Mapping
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil

from baselines._running import guardian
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
KEPT_OUTPUT = 2**16  # bytes, from the end of what a solver prints


class Reply(NamedTuple):
    status: str
    message: str = ""  # why it failed, or what it warned of
    seconds: float = math.nan
    answer: Floats | None = None  # each row's intercept and coefficients, one row after another
    facts: Mapping[str, Floats] = {}  # the further numbers that it returned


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
    """It starts at once, and `handshake` waits to hear whether the solver could be loaded."""

    def __init__(self, solver: Solver) -> None:
        self._folder = guardian.temporary_folder()
        self._command = _command(solver, self._folder)
        self._process = None
        self._output: deque[bytes] = deque(maxlen=2)
        if shutil.which(self._command[0]) is None:
            return
        environment = os.environ | ONE_THREAD | {"TMPDIR": str(self._folder)}
        if solver.python:
            environment.pop("PYTHONPATH", None)
        self._process = psutil.Popen(
            self._command,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=environment,
            start_new_session=True,
        )
        guardian.watch(self._process.pid)
        self._reader = threading.Thread(target=self._keep_tail, args=[self._process.stdout])
        self._reader.daemon = True
        self._reader.start()

    def _keep_tail(self, output: Any) -> None:
        with output:
            self._output.extend(iter(lambda: output.read(KEPT_OUTPUT), b""))

    @cached_property
    def handshake(self) -> Reply:
        if self._process is None:
            return Reply(NOT_INSTALLED, f"{self._command[0]} is not on the PATH")
        return self._wait(START_SECONDS)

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
        self, problem: Path, tol: float | None, limit: float, seed: int = 0, seconds: float = 0.0
    ) -> Reply:
        """Solve the problem as `seed` rearranges it. Repeat that for so many seconds, and give the median time."""
        assert self._process is not None
        line = f"{problem}\t{'default' if tol is None else repr(tol)}\t{seed}\t{seconds}\n"
        with suppress(OSError):  # it has crashed, which the wait will tell
            self._process.stdin.write(line.encode())
            self._process.stdin.flush()
        reply = self._wait(limit + seconds)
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
        status, number, message, *lines = file.read_text("utf-8", "replace").split("\n")
        file.unlink()
        named = (line.replace("NA", "nan").split() for line in lines if line.strip())
        facts = {name: np.array(values, np.float64) for name, *values in named}
        return Reply(status, message.strip(), float(number.replace("NA", "nan")), None, facts)

    def _last_words(self) -> str:
        assert self._process is not None
        code = self._process.returncode
        how = f"exit status {code}" if code >= 0 else signal.Signals(-code).name
        self._reader.join(1.0)  # a program that it started may hold the pipe open
        lines = b"".join(list(self._output)).decode(errors="replace").strip().splitlines()
        return f"its process ended with {how}" + (f": {lines[-1][-200:]}" if lines else "")

    def _kill(self) -> None:
        if self._process is not None:
            guardian.kill(self._process)
            self._process.wait()

    def close(self) -> None:
        self._kill()
        if self._process is not None and self._process.stdin is not None:
            with suppress(OSError):
                self._process.stdin.close()
        shutil.rmtree(self._folder, ignore_errors=True)
