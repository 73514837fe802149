"""Run the benchmarks and compare each case's calibrated time and counts of work with the baseline."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from baselines._running.timing import LoadMeter, is_busy, processor_time
from reproduce.harness.provenance import describe_hardware
from reproduce.harness.regression import ATTEMPTS, TIME_LIMIT, lasting_faults
from tests.benchmarks.paired import compare_with

SUITE = Path(__file__).with_name("test_timings.py")
BASELINE = Path(__file__).with_name("baseline.json")
FORMAT_VERSION = 1
# Counts move a little with the processor's rounding; times move with its caches and its neighbours.
LIMITS = {"time": TIME_LIMIT, "steps": 1.15, "full_scans": 1.15}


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
            f"--benchmark-timer={processor_time.__module__}.{processor_time.__name__}",
            f"--benchmark-json={report}",
            *targets,
        ]
        meter = LoadMeter()
        run = subprocess.run(command, capture_output=True, text=True)
        if is_busy(load := meter.cores()):
            print(f"The machine is busy: other programs used {load:.1f} cores")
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

    def attempt(number, suspects):
        print(f"Attempt {number}: measured / baseline, with time in units of the calibration")
        named = {}
        for case, found in measure(suspects).items():
            expected = baseline.get(case)
            figures = "  ".join(
                f"{name} {found[name]:.5g} / {expected[name]:.5g}" for name in LIMITS if expected
            )
            named[case] = ", ".join(faults(found, expected)).upper()
            print(f"  {case:24} {figures:72} {named[case] or 'ok'}")
        return {case: fault for case, fault in named.items() if fault}

    if slower := lasting_faults(attempt):
        print(
            f"Slower than the baseline: {', '.join(slower)}. If that is meant, run `make bench-baseline`."
        )
    return not slower


def expected_on(hardware, stored):
    """The calibration does not carry memory-bound or interpreted work from one processor to another."""
    times = stored.get("times_by_hardware", {}).get(hardware, {})
    return {
        case: figures | {"time": times.get(case, figures["time"])}
        for case, figures in stored["cases"].items()
    }


def refreshed(hardware, stored, runs):
    """Other hardware keeps its times. `cases` gets the slowest, for hardware that has none."""
    cases = {
        case: {
            name: round(statistics.median(run[case][name] for run in runs), 3) for name in LIMITS
        }
        for case in runs[0]
    }
    own_times = {case: figures["time"] for case, figures in cases.items()}
    by_hardware = stored.get("times_by_hardware", {}) | {hardware: own_times}
    for case, figures in cases.items():
        figures["time"] = max(times.get(case, 0.0) for times in by_hardware.values())
    return {"format_version": FORMAT_VERSION, "cases": cases, "times_by_hardware": by_hardware}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--refresh", action="store_true", help="write a new baseline")
    parser.add_argument("--base", metavar="REF", help="compare with this commit, not the baseline")
    arguments = parser.parse_args()
    if arguments.base:
        sys.exit(not compare_with(arguments.base))
    stored = json.loads(BASELINE.read_text())
    if arguments.refresh:
        stored = refreshed(describe_hardware(), stored, [measure() for _ in range(ATTEMPTS)])
        BASELINE.write_text(json.dumps(stored, indent=2) + "\n")
    elif not check(expected_on(describe_hardware(), stored)):
        sys.exit(1)
