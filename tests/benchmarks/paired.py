"""Time a commit's solver and the working tree's in alternation, so that both meet the same noise."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from baselines._running.timing import seconds_of

ROOT = Path(__file__).parents[2]
LIMIT, PAIRS, ATTEMPTS = 1.12, 11, 3
PLAINLY_FASTER = 0.5  # no noise explains this, so two pairs are enough


def export(ref):
    """Return a folder with that commit's `sncd`. It is kept, with what it compiles."""

    def git(*arguments):
        return subprocess.run(["git", "-C", ROOT, *arguments], capture_output=True)

    found = git("rev-parse", "--verify", f"{ref}:sncd")
    if found.returncode:
        sys.exit(f"{ref!r} is not a commit that holds sncd")
    folder = ROOT / ".bench" / found.stdout.decode()[:12]
    if not folder.exists():
        with tarfile.open(fileobj=io.BytesIO(git("archive", ref, "sncd").stdout)) as archive:
            archive.extractall(folder, filter="data")
    return folder


@contextmanager
def timer(folder):
    """Yield a function from a case to its seconds, in a process that imports `sncd` from `folder`."""
    command, environment = [sys.executable, "-m", __name__], os.environ | {"PYTHONPATH": str(ROOT)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=folder, env=environment, **pipes) as process:

        def seconds(case):
            print(case, file=process.stdin, flush=True)
            return float(process.stdout.readline() or sys.exit(f"{case} failed in {folder}"))

        yield seconds


def ratio(base, ours, case):
    ratios = []
    for pair in range(PAIRS):
        first, second = (base, ours) if pair % 2 else (ours, base)
        seconds = {first: first(case), second: second(case)}
        ratios.append(seconds[ours] / seconds[base])
        if pair and max(ratios) < PLAINLY_FASTER:
            break
    return statistics.median(ratios)


def check(base, ours, cases):
    for attempt in range(1, ATTEMPTS + 1):
        print(f"Attempt {attempt}: time as a multiple of the base's")
        ratios = {case: ratio(base, ours, case) for case in cases}
        for case, found in ratios.items():
            print(f"  {case:26} {found:.2f}  {'SLOWER' if found > LIMIT else 'ok'}")
        cases = [case for case, found in ratios.items() if found > LIMIT]
        if not cases:
            return True
    return False


def compare_with(ref):
    from tests.benchmarks.test_timings import CASES

    with timer(export(ref)) as base, timer(ROOT) as ours:
        return check(base, ours, CASES)


def serve():
    from threadpoolctl import threadpool_limits

    from tests.benchmarks.test_timings import job_of

    @cache
    def warmed(case):
        job = job_of(case)
        job()
        threadpool_limits(1)
        return job

    for line in sys.stdin:
        print(seconds_of(warmed(line.strip())), flush=True)


if __name__ == "__main__":
    serve()
