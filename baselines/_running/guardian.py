"""See that no process or temporary file outlives this process, however it ends.

A second process waits for our end of a pipe to close, which even kill -9 brings about. It then kills
what it was told to watch, and removes the temporary folder.
"""

import atexit
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_LOCK = threading.Lock()


@cache
def _start() -> tuple[subprocess.Popen[bytes], str]:
    root = tempfile.mkdtemp(prefix="sncd-")
    guardian = subprocess.Popen(
        [sys.executable, __file__, root],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    atexit.register(guardian.communicate)
    return guardian, root


def temporary_folder() -> Path:
    with _LOCK:
        return Path(tempfile.mkdtemp(dir=_start()[1]))


def watch(pid: int) -> None:
    with _LOCK:
        pipe = _start()[0].stdin
        assert pipe is not None
        pipe.write(b"%d\n" % pid)
        pipe.flush()


def kill(process: psutil.Process) -> None:
    """Kill it with every program that it has started, but for its own guardian, which has yet to clean up."""
    with suppress(psutil.Error):
        for each in (*process.children(recursive=True), process):
            with suppress(psutil.Error):
                if __file__ not in each.cmdline():
                    each.kill()
    is_reused = psutil.pid_exists(process.pid) and not process.is_running()
    if sys.platform != "win32" and not is_reused:
        with suppress(OSError):  # a program whose parent has ended is still in its group
            os.killpg(process.pid, signal.SIGKILL)


def _guard(root: str) -> None:
    watched = []
    for line in sys.stdin:
        with suppress(psutil.Error):
            watched.append(psutil.Process(int(line)))
    for process in watched:
        kill(process)
    for _ in range(2):  # a process may write a last file as it dies
        shutil.rmtree(root, ignore_errors=True)


if __name__ == "__main__":
    _guard(sys.argv[1])
