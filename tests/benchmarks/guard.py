"""Run the benchmarks and compare each case's calibrated time and counts of work with the baseline."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.benchmarks.paired import compare_with

SUITE = Path(__file__).with_name("test_timings.py")
BASELINE = Path(__file__).with_name("baseline.json")
FORMAT_VERSION = 1
# Counts move a little with the processor's rounding; times move with its caches and its neighbours.
LIMITS = {"time": 1.7, "steps": 1.15, "full_scans": 1.15}
ATTEMPTS = 3


def measure(cases=()):
    targets = [f"{SUITE}::test_path[{case}]" for case in cases] or [str(SUITE)]
    with tempfile.TemporaryDirectory() as folder:
        report = Path(folder, "report.json")
        command = [
            sys.executable,
            "-m",
            "pytest",
            "-q",
            "--benchmark-only",
            f"--benchmark-json={report}",
            *targets,
        ]
        run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode != 0:
            sys.exit(f"The benchmarks did not run:\n{run.stdout}{run.stderr}")
        entries = json.loads(report.read_text())["benchmarks"]
    return {
        entry["param"]: {
            "time": entry["stats"]["min"] / entry["extra_info"].pop("calibration"),
            **entry["extra_info"],
        }
        for entry in entries
    }


def faults(found, expected):
    if expected is None:
        return ["no baseline"]
    return [name for name, limit in LIMITS.items() if found[name] > limit * expected[name]]


def check(baseline, measure=measure):
    """Return whether every case passes in at least one of its attempts."""
    suspects = ()
    for attempt in range(1, ATTEMPTS + 1):
        results = measure(suspects)
        print(f"Attempt {attempt}: measured / baseline, with time in units of the calibration")
        for case, found in results.items():
            expected = baseline.get(case)
            figures = "  ".join(
                f"{name} {found[name]:.5g} / {expected[name]:.5g}" for name in LIMITS if expected
            )
            print(f"  {case:24} {figures:72} {', '.join(faults(found, expected)).upper() or 'ok'}")
        suspects = tuple(
            case for case, found in results.items() if faults(found, baseline.get(case))
        )
        if not suspects:
            return True
    print(
        f"Slower than the baseline: {', '.join(suspects)}. If that is meant, run `make bench-baseline`."
    )
    return False


def refresh():
    runs = [measure() for _ in range(ATTEMPTS)]
    cases = {
        case: {
            name: round(statistics.median(run[case][name] for run in runs), 2) for name in LIMITS
        }
        for case in runs[0]
    }
    BASELINE.write_text(
        json.dumps({"format_version": FORMAT_VERSION, "cases": cases}, indent=2) + "\n"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refresh", action="store_true", help="write a new baseline")
    parser.add_argument("--base", metavar="REF", help="compare with this commit, not the baseline")
    arguments = parser.parse_args()
    if arguments.base:
        sys.exit(not compare_with(arguments.base))
    elif arguments.refresh:
        refresh()
    elif not check(json.loads(BASELINE.read_text())["cases"]):
        sys.exit(1)
